"""The [check] table: what is known of the machine, besides the learner's model."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from sparse_ilc.config.experiment import LearningProblem
from sparse_ilc.config.model import Loop, model_table, read_loop, read_plant
from sparse_ilc.config.simulator import non_negative, simulator_table
from sparse_ilc.config.sources import described
from sparse_ilc.config.table import Table
from sparse_ilc.controller.lti.closed_loop import Matrices
from sparse_ilc.files.frequency import Response
from sparse_ilc.files.raw import Array, located, read_numpy, real_numbers
from sparse_ilc.files.responses import read_response
from sparse_ilc.files.signals import read_signal
from sparse_ilc.files.systems import about

_TRUTHS = ("plant", "closed_loop")


@dataclass(frozen=True, eq=False)
class CheckConfig:
    """`truth` stands for model.plant, or else for J; `source` is the key that gave it."""

    truth: Response | Matrices | None
    source: str
    simulated: Loop | None
    uncertainty: Array | None  # rows of a frequency in Hz and a share of J
    noise_std: Array
    error: Array | None  # of the first move, without feedforward


def check_table(file: Table) -> Table:
    return file.table("check", (*_TRUTHS, "uncertainty", "noise_std", "error"))


def read_check_config(problem: LearningProblem) -> CheckConfig:
    file, believed, dt = problem.file, problem.loop, problem.model.dt
    table, samples = check_table(file), len(problem.tasks[0].reference)
    shape = believed.j[3].shape
    truth, source, noise = _stated_truth(table, believed, dt) or _stored_truth(file, dt)
    simulated, node = None, file.table("node", None)
    if "simulator" in file and "address" not in node:
        where = node.choice("feedforward", (believed.feedforward, "input", "reference"))
        simulated = read_loop(simulator_table(file), dt, where)
        if simulated.j[3].shape == shape:
            noise = non_negative(simulator_table(file), "noise_std", shape[0])
    if "noise_std" in table or noise is None:
        noise = non_negative(table, "noise_std", shape[0])
    error = None
    if "error" in table:
        named = problem.axes.outputs
        error = table.read("error", partial(read_signal, axes=shape[0], dt=dt, named=named))
        if len(error) != samples:
            raise table.error(
                "error",
                f"has {len(error)} samples, and the move has {samples}; cut it to the trial",
            )
    return CheckConfig(truth, source, simulated, _uncertainty(table), noise, error)


_Found = tuple[Response | Matrices | None, str, Array | None]  # with its source, and any noise


def _stated_truth(table: Table, believed: Loop, dt: float) -> _Found | None:
    keys = [key for key in _TRUTHS if key in table]
    if not keys:
        return None
    if len(keys) > 1:
        raise table.error("plant", "and closed_loop both say what is true; keep one of them")
    key, found = keys[0], described(table, keys[0], dt)
    truth: Response | Matrices
    if isinstance(found, Response):
        with about(table.place(key)):
            truth = found.as_sampled(dt)
    else:
        truth = read_plant(table, key, dt)
    shape = truth.values.shape[1:] if isinstance(truth, Response) else truth[3].shape
    wanted = (believed.plant if key == "plant" else believed.j)[3].shape
    if shape != wanted:
        raise table.error(
            key,
            f"has {shape[0]} outputs and {shape[1]} inputs, and the model {wanted[0]} and "
            f'{wanted[1]}; pick them, as in "file.mat:P(2,1)"',
        )
    return truth, f"check.{key}", None


def _stored_truth(file: Table, dt: float) -> _Found:
    """The response that model.plant was fitted to, here or by `identify`."""
    if "model" not in file:
        return None, "", None
    table, source = model_table(file), "the response in model.plant"
    if isinstance(found := described(table, "plant", dt), Response):
        return found.as_sampled(dt), source, None
    name = table.values["plant"]
    path, variable = located(file.file.parent / name) if isinstance(name, str) else (None, None)
    if not path or variable or path.suffix.lower() != ".npz":
        return None, "", None
    if not {"frequency_hz", "response"} <= set(arrays := read_numpy(path)):
        return None, "", None
    noise = real_numbers(arrays["noise_rms"], str(path)) if "noise_rms" in arrays else None
    return table.read("plant", read_response).as_sampled(dt), source, noise


def _uncertainty(table: Table) -> Array | None:
    if "uncertainty" not in table:
        return None
    value = table.values["uncertainty"]
    rows = value if isinstance(value, list) else [[1.0, value]]

    def is_point(row: object) -> bool:
        numbers = isinstance(row, list) and [v for v in row if type(v) in (int, float)]
        return bool(numbers and numbers == row and len(numbers) == 2 and 0 < numbers[0] < math.inf)

    if rows and all(is_point(row) and 0 <= row[1] < math.inf for row in rows):
        return np.array(sorted(rows), dtype=np.float64)
    raise table.error(
        "uncertainty",
        "must be a share of J, such as 0.3; or [Hz, share] pairs, as in [[10, 0.1], [300, 1]]",
    )
