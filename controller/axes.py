"""The names and units of a machine's axes. They label results; no value is ever converted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

KEYS = ("input_names", "input_units", "output_names", "output_units")


@dataclass(frozen=True)
class Axis:
    name: str
    unit: str  # empty if it was not given

    @property
    def label(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


@dataclass(frozen=True)
class Axes:
    inputs: list[Axis]
    outputs: list[Axis]

    @classmethod
    def of(cls, table: Mapping[str, object], inputs: int, outputs: int) -> "Axes":
        """From an experiment's [axes]. The message of a ValueError begins with the key."""
        return cls(_side(table, "input", inputs), _side(table, "output", outputs))


def _side(table: Mapping[str, object], side: str, count: int) -> list[Axis]:
    names = _labels(table, f"{side}_names", [f"{side} {i}" for i in range(count)])
    if len(set(names)) < count:
        raise ValueError(f"{side}_names must be {count} different names")
    return [*map(Axis, names, _labels(table, f"{side}_units", [""] * count))]


def _labels(table: Mapping[str, object], key: str, default: list[str]) -> list[str]:
    """One text for all axes, or a list with one for each."""
    value, count = table.get(key, default), len(default)
    each: list[Any] = value if isinstance(value, list) else [value] * count
    if len(each) != count or not all(isinstance(v, str) and v.isprintable() for v in each):
        raise ValueError(
            f"{key} must be one line of text in quotes, or a list of {count}, but is {value!r:.60}"
        )
    return each
