"""The [axes] table: names and units, which label results. No value is ever converted."""

from dataclasses import dataclass

from sparse_ilc.config.table import Table
from sparse_ilc.files.units import Axis

__all__ = ["Axes", "Axis", "read_axes"]


@dataclass(frozen=True)
class Axes:
    inputs: list[Axis]
    outputs: list[Axis]


def read_axes(file: Table, inputs: int, outputs: int) -> Axes:
    table = file.table("axes", ("input_names", "input_units", "output_names", "output_units"))

    def side(name: str, count: int) -> list[Axis]:
        names = table.labels(f"{name}_names", count, [f"{name} {i}" for i in range(count)])
        if len(set(names)) < count:
            raise table.error(f"{name}_names", f"must be {count} different names")
        return [*map(Axis, names, table.labels(f"{name}_units", count, [""] * count))]

    return Axes(side("input", inputs), side("output", outputs))
