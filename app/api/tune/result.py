"""What `tune` found."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sparse_ilc.api.tune.candidates import swept_key
from sparse_ilc.api.tune.sweep import TunePoint, recommended
from sparse_ilc.config.experiment import plain_value
from sparse_ilc.controller.service.simulation import Mismatch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADING = f"{'':<15}{'worst error':>12}{'bytes':>8}{'non-zeros':>11}{'jumps':>7}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TuneResult:
    """Printing it gives the command line's table.

    recommended:   the `TunePoint` with the fewest bytes among those within `tolerance` of the least
                   error. Its `learning` can be used as the experiment's.
    points:        every setting that was tried.
    model_errors:  the (gain, delay) pairs that each setting was tried against.
    notes:         what the simulation left out.
    error_unit:    the unit of the errors; empty if the outputs have no common one.
    """

    recommended: TunePoint
    points: list[TunePoint]
    model_errors: list[Mismatch]
    tolerance: float
    notes: list[str]
    error_unit: str

    def plot(self) -> "Figure":
        """A new pyplot figure of the error against the size of the command's message."""
        from matplotlib import pyplot

        from sparse_ilc.api.tune.plot import error_against_bytes

        return error_against_bytes(self, pyplot.figure)

    def __repr__(self) -> str:
        return "\n".join([*self.notes, table_text(self)])


def by_method(points: list[TunePoint]) -> dict[str, list[TunePoint]]:
    groups: dict[str, list[TunePoint]] = {}
    for point in points:
        name = "this file" if point.from_file else point.learning["method"]
        groups.setdefault(name, []).append(point)
    return groups


def strength_of(point: TunePoint) -> str:
    key = swept_key(point.learning["method"])
    return "" if point.from_file else f"{key} = {_toml(point.learning[key])}"


def commonest_failure(points: list[TunePoint]) -> str:
    return str(Counter(point.failure for point in points if point.failure).most_common(1)[0][0])


def table_text(result: TuneResult) -> str:
    points, best, lines = result.points, result.recommended, [_HEADING]
    for name, group in by_method(points).items():
        point = best if best in group else recommended(group, result.tolerance)
        lines.append(f"{name:<15}{_row(point) if point else ' ' + commonest_failure(group)}")
    if failed := [point for point in points if point.failure]:
        lines.append(
            f"{len(failed)} of {len(points)} settings are ruled out, "
            f"most often because a run {commonest_failure(failed)}."
        )
    least = min(point.error_norm for point in points)
    lines.append(
        f"\nOf the settings within {100 * result.tolerance:g} % of the least error, {least:.3e}, "
        f"this one sends the fewest bytes{'. The file already has it' * best.from_file}:\n"
    )
    return "\n".join([*lines, as_toml(best)])


def as_toml(point: TunePoint) -> str:
    return "\n".join(["[learning]", *_pairs(point.learning)])


def as_data(result: TuneResult) -> dict[str, Any]:
    """For JSON."""
    names = "error_norm", "error_norms", "command_bytes", "nonzeros", "jumps", "still_falls"

    def described(point: TunePoint) -> dict[str, Any]:
        figures = {} if point.failure else {name: getattr(point, name) for name in names}
        return {"learning": plain_value(point.learning), "failure": point.failure} | figures

    return {
        "recommended": described(result.recommended) | {"toml": as_toml(result.recommended)},
        "model_errors": [each._asdict() for each in result.model_errors],
        "points": [described(point) | {"from_file": point.from_file} for point in result.points],
        "notes": result.notes,
    }


def _row(point: TunePoint) -> str:
    return (
        f"{point.error_norm:12.3e}{point.command_bytes:8.0f}{point.nonzeros:11.0f}"
        f"{point.jumps:7.0f}  {strength_of(point):<21}"
        + "  (still falling: raise tune.trials)"
        * point.still_falls
    ).rstrip()


def _pairs(table: dict[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value)}"
        for key, value in table.items()
    ]


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(plain_value(value), ensure_ascii=False)
