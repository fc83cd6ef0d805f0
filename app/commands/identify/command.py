"""`sparse-ilc identify`: a model of the stage of a node, or of a response from a file."""

import sys
from pathlib import Path

from sparse_ilc.commands.console import Console
from sparse_ilc.commands.identify.files import Files
from sparse_ilc.commands.identify.plot import bode
from sparse_ilc.commands.identify.report import Report
from sparse_ilc.commands.identify.session import measure_stage
from sparse_ilc.commands.session import interrupt_once_on_signals
from sparse_ilc.config.axes import read_axes
from sparse_ilc.config.identify import model_to_write, read_identification
from sparse_ilc.config.table import Table
from sparse_ilc.controller.identification.fit import fit_response
from sparse_ilc.errors import InputError
from sparse_ilc.files.responses import Response, read_response
from sparse_ilc.model import Model


def identify_stage(
    path: Path, out: Path | None, *, order: int | None, virtual_time: bool, as_json: bool
) -> None:
    file = Table.load(path)
    plan = read_identification(file, order=order, virtual_time=virtual_time)
    files, dt = Files.beside(model_to_write(file, out)), plan.multisine.dt
    console = Console(sys.stderr if as_json else sys.stdout)
    interrupt_once_on_signals()
    found, noise_at_rest = measure_stage(plan, console.say)
    response = Response(found.hertz, found.values, found.std)
    files.write_table(response)  # first: whatever happens now, the stage need not be shaken again
    console.say("")

    # A node measures before it acts, so J has no direct term.
    fit = fit_response(
        found.hertz, found.values, dt, std=found.std, order=plan.order, least_delay=1
    )
    noise = {"response_noise_std": found.noise_std, "noise_rms": found.noise_rms}
    files.write_model(fit, dt, response, noise)
    model = Model.from_state_space(*fit.matrices, dt=dt)
    axes = read_axes(file, model.inputs, model.outputs)
    files.write_plot(bode(response, model, axes, found.noise_std))
    _tell(Report(files, axes, fit, found, noise_at_rest), as_json)


def identify_response(
    path: Path, dt: float, out: Path, *, order: int | None, as_json: bool
) -> None:
    files, response = Files.beside(out), read_response(path)
    try:
        fit = fit_response(response.hertz, response.values, dt, std=response.std, order=order)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    files.write_table(response)
    files.write_model(fit, dt, response, {})
    model = Model.from_state_space(*fit.matrices, dt=dt)
    axes = read_axes(Table({}, path), model.inputs, model.outputs)
    files.write_plot(bode(response, model, axes, None))
    _tell(Report(files, axes, fit), as_json)


def _tell(report: Report, as_json: bool) -> None:
    Console().say(report.as_json() if as_json else report.as_text())
