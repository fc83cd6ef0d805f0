"""Error against bytes, with a curve for each method."""

from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from sparse_ilc.commands.tune.report import by_method, strength_of
from sparse_ilc.commands.tune.sweep import Point

SHOWN = 30  # times the least error; beyond, the differences that matter would not show


def error_against_bytes(points: list[Point], best: Point, tolerance: float, label: str) -> Figure:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    panel, sound = figure.subplots(), [point for point in points if not point.failure]
    least = min(point.error for point in sound)
    shown = [point for point in sound if point.error <= SHOWN * least or point.candidate.is_own]
    for name, group in by_method(shown).items():
        sizes, worst = [p.command_bytes for p in group], [p.error for p in group]
        style = "kx" if group[0].candidate.is_own else "o-"
        (line,) = panel.plot(sizes, worst, style, label=name, markersize=9 if "x" in style else 4)
        mildest = [min(point.errors) for point in group]
        panel.vlines(sizes, mildest, worst, color=line.get_color(), alpha=0.35)
    near = f"within {100 * tolerance:g} % of the least"
    panel.axhspan(least, (1 + tolerance) * least, color="0.88", label=near, zorder=0)
    panel.plot(best.command_bytes, best.error, "ko", ms=14, fillstyle="none", label="recommended")
    panel.set(xscale="log", yscale="log" if least else "linear", xlabel="command message [bytes]")
    panel.xaxis.set_major_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    panel.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    panel.set_ylabel(label, parse_math=False)
    panel.set_title("Points: the worst model error. Bars reach down to the mildest.", size="medium")
    figure.suptitle(
        f"Recommended: {best.candidate.method}, {strength_of(best) or 'as in the file'}"
    )
    panel.grid(alpha=0.3, which="both")
    figure.legend(loc="outside lower center", ncols=4)
    return figure
