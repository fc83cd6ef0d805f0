"""The [model] and [learning] tables: what the learner believes, and how it learns."""

from typing import Any

import numpy as np

from sparse_ilc.config.sources import plant_and_controller
from sparse_ilc.config.table import Table
from sparse_ilc.controller.learning.closed_loop import Matrices, process_sensitivity, sampled
from sparse_ilc.controller.learning.learner import Learner
from sparse_ilc.controller.learning.methods import METHODS
from sparse_ilc.errors import InputError
from sparse_ilc.files.raw import Array
from sparse_ilc.files.signals import read_array, read_signal
from sparse_ilc.model import Model
from sparse_ilc.plant_sim.system import System

_KEYS = ("method", "lam", "lam_relative", "jump_weight", "w_e", "w_f", "w_df", "debias", "solver")


def read_model(file: Table, dt: float) -> Matrices:
    """J in state space: `gain` times the closed loop, or times the plant if that stands alone."""
    table = file.table("model", ("plant", "controller", "gain"))
    plant, controller = plant_and_controller(table, dt)
    try:
        with np.errstate(over="raise", invalid="raise"):
            a, b, c, d = process_sensitivity(
                _sampled(plant, dt, "zoh"), _sampled(controller, dt, "bilinear")
            )
            radius = float(np.abs(np.linalg.eigvals(a)).max(initial=0.0))
    except (FloatingPointError, ValueError):
        radius = np.inf
    if radius > 1 + 1e-4:  # rounding moves a repeated pole at 1 almost this far
        raise file.error(
            "model",
            f"is unstable, with a pole of magnitude {radius:.5g}; check each file's dt, "
            "and the controller's sign and gain: it acts on reference − position",
        )
    gain = table.positive("gain", 1.0)
    return a, b, gain * c, gain * d


def read_learner(file: Table, model: Model, samples: int) -> tuple[Learner, dict[str, Array]]:
    """The learner, and the weights that it got from files."""
    table = file.table("learning", _KEYS)
    axes = {"w_e": model.outputs, "w_f": model.inputs, "w_df": model.inputs}
    from_files = {
        key: _weight_file(table, key, count, model.dt)
        for key, count in axes.items()
        if isinstance(table.values.get(key), str)
    }
    options: dict[str, Any] = {
        **table.values,
        **from_files,
        "method": table.text("method", f"one of {', '.join(METHODS)}"),
        "debias": table.flag("debias"),
    }
    try:
        return Learner(model, samples, **options), from_files
    except ValueError as error:
        raise InputError(f"{file.file}: [learning] {error}") from None


def _sampled(system: System, dt: float, method: str) -> Matrices:
    return system.matrices if system.dt else sampled(system.matrices, dt, method)


def _weight_file(table: Table, key: str, axes: int, dt: float) -> Array:
    may_be_matrix = table.values[key].lower().endswith(".npy")
    return table.read(key, read_array if may_be_matrix else lambda p: read_signal(p, axes, dt))
