"""The structured solver's time against the trial's length."""

from pathlib import Path
from statistics import median

from cases import Case
from matplotlib import rc_context
from matplotlib.figure import Figure

LENGTHS = (400, 1200, 4000, 12_000, 40_000, 100_000)
PLOT = Path(__file__).parents[1] / "docs" / "speed.svg"


def seconds_by_length(method, trials):
    """The runs take turns, so that a temporary slowdown of the computer affects them all."""
    cases = [Case(method, samples=samples) for samples in LENGTHS]
    runs = [case.stage.run(case.learner(solver="riccati"), trials) for case in cases]
    rounds = [[trial.seconds for trial in each] for each in zip(*runs, strict=True)]
    return dict(zip(LENGTHS, map(median, zip(*rounds[1:], strict=True)), strict=True))


def draw(seconds):
    figure = Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    for method, each in seconds.items():
        axes.loglog(LENGTHS, [1e3 * each[n] for n in LENGTHS], "o-", label=method)
    axes.loglog(LENGTHS, [n / 1e3 for n in LENGTHS], ":", color="grey", label="1 µs a sample")
    axes.set(xlabel="Samples in a trial, N", ylabel="Median update, ms")
    axes.legend()
    axes.grid(alpha=0.3)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "speed"}):
        figure.savefig(PLOT, metadata={"Date": None})
