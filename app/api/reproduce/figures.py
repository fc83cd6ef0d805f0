"""The counterparts of the paper's figures, in its order."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparse_ilc.api.demo import MODEL_GAIN, wafer_model
from sparse_ilc.api.reproduce.claims import Runs
from sparse_ilc.api.reproduce.experiments import (
    SHOWN,
    SWITCH,
    noise_spectrum,
    predicted_spectrum,
)
from sparse_ilc.model import Model
from sparse_ilc.plant_sim import wafer

TIME = np.arange(wafer.SAMPLES) * wafer.DT
ZOOM = slice(40, 240)  # the constant velocity, where the command is small


def figures(runs: Runs) -> Iterator[tuple[str, Figure]]:
    yield "system", _system()
    yield "task", _task()
    yield "norm-optimal-signals", _signals(runs, ["feedback-only", "norm-optimal"])
    yield "norm-optimal-varying-part", _varying_part(runs)
    yield "norm-optimal-spectra", _spectra(runs)
    yield "lasso-non-zeros", _nonzeros(runs)
    names = ["norm-optimal", "lasso", "lasso-debiased", "elastic-net"]
    yield "lasso-convergence", _convergence(runs, names, "Error of each trial", SHOWN + 1)
    yield "lasso-signals", _signals(runs, ["lasso", "lasso-debiased"])
    yield "elastic-net-signals", _signals(runs, ["elastic-net"])
    yield "fused-signals", _signals(runs, ["fused"], zoom=True)
    yield "sparse-fused-signals", _signals(runs, ["sparse-fused"], zoom=True)
    names = ["switch-feedback-only", "switch-lasso", "switch-basis"]
    yield "switch", _convergence(runs, names, f"Another move from trial {SWITCH} on", 2 * SWITCH)


def _panels(title: str, x_label: str, *y_labels: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(8, 2 + 2 * len(y_labels)), layout="constrained")
    figure.suptitle(title)
    panels = list(figure.subplots(len(y_labels), squeeze=False)[:, 0])
    for panel, label in zip(panels, y_labels, strict=True):
        panel.set_ylabel(label)
        panel.grid(alpha=0.3)
    panels[-1].set_xlabel(x_label)
    return figure, panels


def _system() -> Figure:
    figure, (gain, phase) = _panels("The stage", "frequency [Hz]", "gain [m/N]", "phase [°]")
    hertz = np.geomspace(1, 499, 1000)
    for label, model in (
        ("open loop", Model.from_state_space(*wafer.plant().matrices, dt=wafer.DT)),
        ("closed loop", wafer_model()),
        ("model J", wafer_model(MODEL_GAIN)),
    ):
        response = model.frequency_response(hertz).ravel()
        gain.loglog(hertz, np.abs(response), label=label)
        phase.semilogx(hertz, np.degrees(np.unwrap(np.angle(1j * response))) - 90)
    gain.legend()
    return figure


def _task() -> Figure:
    figure, (position, acceleration) = _panels(
        "The move", "time [s]", "position [mm]", "acceleration [m/s²]"
    )
    reference = wafer.reference()[:, 0]
    position.plot(TIME, 1e3 * reference)
    acceleration.plot(TIME, np.diff(reference, 2, prepend=[0, 0]) / wafer.DT**2)
    return figure


def _signals(runs: Runs, names: list[str], *, zoom: bool = False) -> Figure:
    labels = ["error [µm]", "command [N]"] + ["command, enlarged [N]"] * zoom
    figure, (error, command, *enlarged) = _panels(f"Trial {SHOWN}", "time [s]", *labels)
    for name in names:
        played = runs[name].commands[SHOWN]
        error.plot(TIME, 1e6 * runs[name].errors[SHOWN], linewidth=1, label=name)
        for panel in (command, *enlarged):
            panel.step(TIME, played, where="post", linewidth=1)
        for panel in enlarged:
            reach = 2 * max(float(np.abs(played[ZOOM]).max()), 0.05)
            panel.set_ylim(-reach, reach)
    error.legend()
    return figure


def _varying_part(runs: Runs) -> Figure:
    title = "Error less its mean after convergence"
    figure, (panel,) = _panels(title, "trial", "2-norm [m]")
    for name in ("feedback-only", "norm-optimal", "norm-optimal-exact-model"):
        varying = runs[name].errors - runs[name].split.repeating.T
        panel.semilogy(np.linalg.norm(varying, axis=1), ".-", label=name)
    panel.legend()
    return figure


def _spectra(runs: Runs) -> Figure:
    figure, (panel,) = _panels(
        "Spectrum of the trial-varying error", "frequency [Hz]", "variance [m²]"
    )
    hertz = runs["norm-optimal"].split.frequencies[1:-1]
    for name in ("feedback-only", "norm-optimal", "norm-optimal-exact-model"):
        panel.loglog(hertz, runs[name].split.spectrum[1:-1], linewidth=1, label=name)
    noise = noise_spectrum(hertz)
    panel.loglog(hertz, noise, "k:", label="φ_v")
    panel.loglog(hertz, 2 * noise, "k--", label="2 φ_v")
    panel.loglog(
        hertz, predicted_spectrum(hertz), "k-", linewidth=1, label="Theorem 2, model 0.7 J"
    )
    panel.legend()
    return figure


def _nonzeros(runs: Runs) -> Figure:
    figure, (panel,) = _panels("Sparsity of the command", "trial", "non-zero samples")
    for name in ("norm-optimal", "lasso"):
        panel.plot([trial.nonzeros for trial in runs[name].trials[: SHOWN + 1]], ".-", label=name)
    panel.legend()
    return figure


def _convergence(runs: Runs, names: list[str], title: str, trials: int) -> Figure:
    figure, (panel,) = _panels(title, "trial", "2-norm of the error [m]")
    for name in names:
        panel.semilogy(runs[name].norms[:trials], ".-", label=name.removeprefix("switch-"))
    floor = runs["feedback-only"].variance ** 0.5
    panel.axhline(floor, color="black", linestyle=":", label="noise floor")
    panel.legend()
    return figure
