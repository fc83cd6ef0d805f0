"""The README's picture, from a run of the demo: `make picture`."""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from matplotlib.figure import Figure

from support.processes import read_trials, run_json

BLUE, RED, GREY = "#0072b2", "#d55e00", "#7d8a96"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        result = run_json("demo", "--virtual-time", "--out", folder)
        trials = read_trials(result["store"])
    first, last = trials[0], trials[-1]
    times = np.arange(len(last["error"])) / 1000
    figure = Figure((11, 2.7), layout="constrained")
    curve, error, command = figure.subplots(1, 3)

    curve.semilogy([1e6 * np.sqrt(np.mean(t["error"] ** 2)) for t in trials], ".-", color=BLUE)
    curve.axhline(1e6 * result["outputs"][0]["noise"], color=GREY, ls=":", label="Noise floor")
    curve.set(title="Error per trial", xlabel="Trial", ylabel="RMS error [µm]")
    error.plot(times, 1e6 * first["error"], color=GREY, label="Feedback only")
    error.plot(times, 1e6 * last["error"], color=BLUE, label=f"Trial {last['trial']}")
    error.set(title="Error in the move", xlabel="Time [s]", ylabel="Error [µm]")
    command.step(times, last["command"], where="post", color=RED, lw=1)
    title = f"Command: {last['nonzeros']} non-zeros, {last['command_bytes']} bytes"
    command.set(title=title, xlabel="Time [s]", ylabel="Force [N]")
    for plot in (curve, error):
        plot.legend(frameon=False)
    for plot in figure.axes:
        plot.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parents[1] / "docs/demo.png", dpi=130)
