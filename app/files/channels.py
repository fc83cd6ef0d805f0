"""A selection of a system's outputs and inputs, written as in MATLAB: `P(2,1)`, `P(1:3,:)`."""

import re

from sparse_ilc.controller.errors import InputError

_RANGE = r"\s*(:|\d+:\d+|\d+|\[\s*\d[\d\s,]*\])\s*"
_SELECTION = re.compile(rf"(.*)\({_RANGE},{_RANGE}\)")

Channels = tuple[str, str]


def split_channels(variable: str | None) -> tuple[str | None, Channels | None]:
    match = _SELECTION.fullmatch(variable or "")
    return (match[1] or None, (match[2], match[3])) if match else (variable, None)


def channel_indices(text: str, count: int, kind: str) -> list[int]:
    """Indices from 0, for a selection that counts from 1."""
    numbers = [int(digits) for digits in re.findall(r"\d+", text)] or [1, count]
    if not 1 <= min(numbers) <= max(numbers) <= count:
        raise InputError(f"the system has {count} {kind}, so {text} is out of range; count from 1")
    if ":" in text:
        return list(range(min(numbers) - 1, max(numbers)))
    return [number - 1 for number in numbers]
