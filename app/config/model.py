"""The [model] table: what the learner believes."""

import numpy as np

from sparse_ilc.config.sources import plant_and_controller
from sparse_ilc.config.table import Table
from sparse_ilc.controller.learning.closed_loop import Matrices, process_sensitivity, sampled
from sparse_ilc.plant_sim.system import System


def read_model(file: Table, dt: float) -> tuple[Matrices, Matrices | None]:
    """J, which is `gain` times the closed loop; and the controller, if one is named."""
    table = file.table("model", ("plant", "controller", "gain"))
    plant, controller = plant_and_controller(table, dt)
    try:
        with np.errstate(over="raise", invalid="raise"):
            feedback = _sampled(controller, dt, "bilinear")
            a, b, c, d = process_sensitivity(_sampled(plant, dt, "zoh"), feedback)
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
    return (a, b, gain * c, gain * d), feedback if "controller" in table else None


def _sampled(system: System, dt: float, method: str) -> Matrices:
    return system.matrices if system.dt else sampled(system.matrices, dt, method)
