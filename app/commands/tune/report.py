"""What `tune` found, as text and as JSON."""

import json
import re
from collections import Counter
from typing import Any

from sparse_ilc.commands.tune.settings import swept_key
from sparse_ilc.commands.tune.sweep import Point, Sweep, recommended

_HEADING = f"{'':<15}{'worst error':>12}{'bytes':>8}{'non-zeros':>11}{'jumps':>7}"


def by_method(points: list[Point]) -> dict[str, list[Point]]:
    groups: dict[str, list[Point]] = {}
    for point in points:
        name = "this file" if point.candidate.is_own else point.candidate.method
        groups.setdefault(name, []).append(point)
    return groups


def strength_of(point: Point) -> str:
    key = swept_key(point.candidate.method)
    return "" if point.candidate.is_own else f"{key} = {_toml(point.candidate.learning[key])}"


def commonest_failure(points: list[Point]) -> str:
    return str(Counter(point.failure for point in points if point.failure).most_common(1)[0][0])


def as_text(points: list[Point], best: Point, tolerance: float) -> str:
    lines = [_HEADING]
    for name, group in by_method(points).items():
        if point := best if best in group else recommended(group, tolerance):
            figures = (
                f"{point.error:12.3e}{point.command_bytes:8.0f}{point.nonzeros:11.0f}"
                f"{point.jumps:7.0f}  {strength_of(point):<21}"
                + "  (still falling: raise tune.trials)"
                * point.still_falls
            )
        lines.append(f"{name:<15}{figures if point else ' ' + commonest_failure(group)}".rstrip())
    if failed := [point for point in points if point.failure]:
        lines.append(
            f"{len(failed)} of {len(points)} settings are ruled out, "
            f"most often as a run {commonest_failure(failed)}."
        )
    least = min(point.error for point in points)
    lines.append(
        f"\nThe fewest bytes within {100 * tolerance:g} % of the least error, {least:.3e}, "
        f"come from{' what the file has' * best.candidate.is_own}:\n"
    )
    return "\n".join([*lines, as_toml(best)])


def as_toml(point: Point) -> str:
    return "\n".join(["[learning]", *_pairs(point.candidate.learning)])


def as_json(sweep: Sweep, points: list[Point], best: Point) -> dict[str, Any]:
    def described(point: Point) -> dict[str, Any]:
        figures = {
            "error_norm": point.error,
            "error_norms": point.errors,
            "command_bytes": point.command_bytes,
            "nonzeros": point.nonzeros,
            "jumps": point.jumps,
            "still_falls": point.still_falls,
        }
        # JSON has no infinity, and a limit may be one.
        learning = json.loads(json.dumps(point.candidate.learning), parse_constant=lambda _: "inf")
        return {"learning": learning, "failure": point.failure} | ({} if point.failure else figures)

    return {
        "recommended": described(best) | {"toml": as_toml(best)},
        "model_errors": [each._asdict() for each in sweep.mismatches],
        "points": [described(point) | {"from_file": point.candidate.is_own} for point in points],
    }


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
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
