"""The [simulator] table: the true plant, controller and non-idealities of a simulated stage."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from sparse_ilc.config.sources import plant_and_controller
from sparse_ilc.config.table import Table
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.files.raw import Array
from sparse_ilc.plant_sim.nonidealities import NonIdealities
from sparse_ilc.plant_sim.sampling import tustin, zero_order_hold
from sparse_ilc.plant_sim.stage import Stage
from sparse_ilc.protocol.wire import MAX_AXES

NON_IDEALITIES = tuple(field.name for field in fields(NonIdealities))
_PAIRS = (
    ("cogging", "cogging_pitch"),
    ("friction", "presliding"),
    ("mass_factor", "mass_change_at"),
    ("bump", "bump_at"),
    ("glitch", "glitch_at"),
)
_NEEDS = {"bump_duration": "bump", "bump_trial": "bump", "glitch_trial": "glitch"}
TRIAL_KEYS = ("bump_trial", "glitch_trial")
_FROM_POSITION = ("cogging", "friction", "viscous_friction")
_ABOVE_ZERO = ("saturation", "cogging_pitch", "presliding", "mass_factor")


def simulator_table(file: Table) -> Table:
    return file.table(
        "simulator", ("plant", "controller", "noise_std", "seed", "own_clock", *NON_IDEALITIES)
    )


def read_loop(file: Table, dt: float) -> tuple[StateSpace, StateSpace]:
    """The plant and the controller, sampled."""
    table = simulator_table(file)
    plant, controller = plant_and_controller(table, dt)
    if max(plant.inputs, plant.outputs) > MAX_AXES:
        raise table.error("plant", f"has more than the {MAX_AXES} axes that a node takes")
    try:
        with np.errstate(over="raise", invalid="raise"):
            return zero_order_hold(plant, dt), tustin(controller, dt)
    except (FloatingPointError, ValueError):
        raise file.error(
            "simulator", "has a pole too unstable to sample; check the systems' signs and dt"
        ) from None


def read_stage(file: Table, plant: StateSpace) -> tuple[Stage, Array]:
    """The stage, and the standard deviation of its sensor noise."""
    table = simulator_table(file)
    noise_std = non_negative(table, "noise_std", plant.outputs)
    seed, non_idealities = table.whole("seed", 0, default=0), _read_non_idealities(table, plant)
    return Stage(plant, plant.dt, noise_std, seed, non_idealities), noise_std


def _read_non_idealities(table: Table, plant: StateSpace) -> NonIdealities | None:
    given = [key for key in NON_IDEALITIES if key in table]
    for pair in _PAIRS:
        for key, partner in (pair, pair[::-1]):
            if key in table and partner not in table:
                raise table.error(key, f"needs {partner} beside it; give both, or neither")
    for key, needed in _NEEDS.items():
        if key in table and needed not in table:
            raise table.error(key, f"has no effect without {needed}; give that, or remove it")
    for key in _FROM_POSITION:
        if key in table and plant.inputs != plant.outputs:
            raise table.error(key, "needs one position for each actuator; use a square plant")
    values: dict[str, Any] = {key: _read_non_ideality(table, key, plant) for key in given}
    if "viscous_friction" in values and not _stays_stable(plant, values["viscous_friction"]):
        raise table.error(
            "viscous_friction",
            "is too strong to apply once in each sample; put the damping into the plant's A",
        )
    return NonIdealities(**values) if values else None


def non_negative(table: Table, key: str, axes: int) -> Array:
    return table.per_axis(key, axes, 0.0, "a number, zero or more", lambda v: 0 <= v < math.inf)


def _stays_stable(plant: StateSpace, viscous: Array) -> bool:
    """Whether friction computed from the previous sample's velocity adds no instability."""
    force, zeros = plant.b * viscous / plant.dt, np.zeros((plant.outputs, plant.outputs))
    damped = np.block([[plant.a - force @ plant.c, force], [plant.c, zeros]])
    before, after = (np.abs(np.linalg.eigvals(a)).max(initial=1.0) for a in (plant.a, damped))
    return bool(after <= before + 1e-4)


def _read_non_ideality(table: Table, key: str, plant: StateSpace) -> Array | float:
    if key in ("mass_change_at", "bump_duration"):
        return table.positive(key)
    if key in ("bump_at", "glitch_at"):
        return table.non_negative(key)
    if key in TRIAL_KEYS:
        return table.whole(key, 0)
    if key in ("drift", "load", "bump", "glitch"):
        axes = plant.outputs if key == "glitch" else plant.inputs
        return table.per_axis(key, axes, None, "a finite number", math.isfinite)
    if key in _ABOVE_ZERO:
        return table.per_axis(key, plant.inputs, None, "a number above zero", lambda v: v > 0)
    return non_negative(table, key, plant.outputs)
