"""Error against bytes, with a curve for each method."""

from collections.abc import Callable

from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from sparse_ilc.api.tune.result import TuneResult, by_method, strength_of

SHOWN = 30  # times the least error; beyond, the differences that matter would not show


def error_against_bytes(result: TuneResult, new_figure: Callable[..., Figure] = Figure) -> Figure:
    points, best, tolerance = result.points, result.recommended, result.tolerance
    label = "error, 2-norm" + f" [{result.error_unit}]" * bool(result.error_unit)
    if {"w_e", "window"} & set(best.learning):
        label = "weighted error, 2-norm"
    figure = new_figure(figsize=(8, 5.5), layout="constrained")
    panel, sound = figure.subplots(), [point for point in points if not point.failure]
    least = min(point.error_norm for point in sound)
    shown = [point for point in sound if point.error_norm <= SHOWN * least or point.from_file]
    for name, group in by_method(shown).items():
        sizes, worst = [p.command_bytes for p in group], [p.error_norm for p in group]
        style = "kx" if group[0].from_file else "o-"
        (line,) = panel.plot(sizes, worst, style, label=name, markersize=9 if "x" in style else 4)
        mildest = [min(point.error_norms) for point in group]
        panel.vlines(sizes, mildest, worst, color=line.get_color(), alpha=0.35)
    near = f"within {100 * tolerance:g} % of the least"
    panel.axhspan(least, (1 + tolerance) * least, color="0.88", label=near, zorder=0)
    panel.plot(
        best.command_bytes, best.error_norm, "ko", ms=14, fillstyle="none", label="recommended"
    )
    panel.set(xscale="log", yscale="log" if least else "linear", xlabel="command message [bytes]")
    panel.xaxis.set_major_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    panel.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    panel.set_ylabel(label, parse_math=False)
    panel.set_title("Points: the worst model error. Bars reach down to the mildest.", size="medium")
    figure.suptitle(
        f"Recommended: {best.learning['method']}, {strength_of(best) or 'as in the file'}"
    )
    panel.grid(alpha=0.3, which="both")
    figure.legend(loc="outside lower center", ncols=4)
    return figure
