"""The [check] table: what is known of the machine, besides the learner's model."""

import math

import numpy as np

from sparse_ilc.config.driver import read_driver
from sparse_ilc.config.experiment import LearningProblem
from sparse_ilc.config.model import model_table, read_loop, stored_response, usable_part
from sparse_ilc.config.rig import PLACEHOLDER_ADDRESSES, read_rig
from sparse_ilc.config.simulator import non_negative, simulator_table
from sparse_ilc.config.sources import described, signal
from sparse_ilc.config.table import Table
from sparse_ilc.controller.analysis.linear_machine import LinearMachine
from sparse_ilc.controller.lti.c2d import c2d
from sparse_ilc.controller.lti.closed_loop import Loop
from sparse_ilc.controller.lti.frd import FRD
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array, is_number
from sparse_ilc.files.context import about

_TRUTHS = ("plant", "closed_loop")


def read_machine(problem: LearningProblem) -> LinearMachine:
    file, believed, dt = problem.file, problem.loop, problem.model.dt
    table = file.table("check", (*_TRUTHS, "uncertainty", "noise_std", "error"))
    samples, outputs = len(problem.tasks[0].reference), problem.model.outputs
    truth, source, noise = _stated_truth(table, believed, dt) or _stored_truth(problem)
    simulated, node = None, file.table("node", None)
    if "simulator" in file and "address" not in node:
        where = node.choice("feedforward", (believed.feedforward, "input", "reference"))
        loop, _ = read_loop(simulator_table(file), dt, where)
        if loop.j.d.shape == believed.j.d.shape:
            simulated, noise = loop, non_negative(simulator_table(file), "noise_std", outputs)
    if "noise_std" in table or noise is None:
        noise = non_negative(table, "noise_std", outputs)
    error = signal(table, "error", outputs, dt, problem.axes.outputs) if "error" in table else None
    if error is not None and len(error) != samples:
        raise table.error(
            "error", f"has {len(error)} samples, and the move has {samples}; cut it to the trial"
        )
    return LinearMachine(
        believed=believed,
        simulated=simulated,
        truth=truth,
        source=source,
        fitted=problem.fitted,
        uncertainty=_uncertainty(table),
        noise_std=noise,
        logged_error=error,
        knows_the_move=problem.tasks[0].has_reference,
    )


def stated_limits(problem: LearningProblem) -> dict[str, Array]:
    """Those under [limits]. A node that is named by its address has its own."""
    table, model = problem.file.table("limits", None), problem.model
    if "address" in problem.file.table("node", None):
        return {}
    return {
        key: table.per_axis(key, axes, None, "a number above zero", lambda v: v > 0)
        for key, axes in (("effort", model.inputs), ("following_error", model.outputs))
        if key in table and not (key == "effort" and problem.owns_move)  # it bounds no feedback
    }


def machine_step(problem: LearningProblem) -> Array:
    """What a local node's drives round each command to; 0 if they do not, or are not known."""
    file, step = problem.file, np.zeros(problem.model.inputs)
    if "address" in file.table("node", None):
        return step
    if "driver" in file:
        driver = read_driver(file, file.positive("sample_rate"))
    elif "rig" in file:
        rig = read_rig(file, local=True)
        driver = rig.driver(PLACEHOLDER_ADDRESSES[rig.protocol])
    else:
        return step
    return step + driver.command_step if driver.inputs == len(step) else step


_Found = tuple[FRD | StateSpace | None, str, Array | None]  # with its source, and any noise


def _stated_truth(table: Table, believed: Loop, dt: float) -> _Found | None:
    keys = [key for key in _TRUTHS if key in table]
    if not keys:
        return None
    if len(keys) > 1:
        raise table.error("plant", "and closed_loop both say what is true; keep one of them")
    key, found = keys[0], described(table, keys[0], dt)
    truth: FRD | StateSpace
    with about(table.place(key)):
        truth = usable_part(found, dt) if isinstance(found, FRD) else c2d(found, dt)
    shape = truth.outputs, truth.inputs
    wanted = (believed.plant if key == "plant" else believed.j).d.shape
    if shape != wanted:
        raise table.error(
            key,
            f"has {shape[0]} outputs and {shape[1]} inputs, and the model {wanted[0]} and "
            f'{wanted[1]}; pick them, as in "file.mat:P(2,1)"',
        )
    return truth, f"check.{key}", None


def _stored_truth(problem: LearningProblem) -> _Found:
    """The response that model.plant was fitted to, here or by `identify`."""
    file, dt = problem.file, problem.model.dt
    if "model" not in file:
        return None, "", None
    table, source = model_table(file), "the response in model.plant"
    if problem.fitted:
        return problem.fitted.response, source, None
    stored = stored_response(table, dt)
    return (stored[0], source, stored[1]) if stored else (None, "", None)


def _uncertainty(table: Table) -> Array | None:
    if "uncertainty" not in table:
        return None
    value = table.values["uncertainty"]
    rows = value if isinstance(value, list) else [[1.0, value]]

    def is_point(row: object) -> bool:
        numbers = isinstance(row, list) and [v for v in row if is_number(v)]
        return bool(numbers and numbers == row and len(numbers) == 2 and 0 < numbers[0] < math.inf)

    if rows and all(is_point(row) and 0 <= row[1] < math.inf for row in rows):
        return np.array(sorted(rows), dtype=np.float64)
    raise table.error(
        "uncertainty",
        "must be a fraction of J, such as 0.3; "
        "or [Hz, fraction] pairs, as in [[10, 0.1], [300, 1]]",
    )
