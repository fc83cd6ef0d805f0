"""Some of a system's outputs and inputs, written as in MATLAB: `P(2,1)`, `P(1:3,:)`."""

import re
from dataclasses import replace

import numpy as np

from sparse_ilc.errors import InputError
from sparse_ilc.files.delays import Delayed
from sparse_ilc.files.impulse import Impulse
from sparse_ilc.files.plain_systems import Description

_RANGE = r"\s*(:|\d+:\d+|\d+|\[\s*\d[\d\s,]*\])\s*"
_PICKED = re.compile(rf"(.*)\({_RANGE},{_RANGE}\)")

Channels = tuple[str, str]


def split_channels(variable: str | None) -> tuple[str | None, Channels | None]:
    match = _PICKED.fullmatch(variable or "")
    return (match[1] or None, (match[2], match[3])) if match else (variable, None)


def picked(system: Description, channels: Channels) -> Description:
    if isinstance(system, Delayed):
        shape: tuple[int, ...] = system.outputs, system.inputs
    else:
        shape = (system.taps if isinstance(system, Impulse) else system.values).shape[1:]
    rows, columns = map(_indices, channels, shape, ("outputs", "inputs"))
    if isinstance(system, Delayed):
        return system.between(np.eye(shape[1])[:, columns], np.eye(shape[0])[rows])
    if isinstance(system, Impulse):
        return replace(system, taps=system.taps[:, rows][:, :, columns])
    std = None if system.std is None else system.std[:, rows][:, :, columns]
    return replace(system, values=system.values[:, rows][:, :, columns], std=std)


def _indices(text: str, count: int, kind: str) -> list[int]:
    numbers = [int(digits) for digits in re.findall(r"\d+", text)] or [1, count]
    if not 1 <= min(numbers) <= max(numbers) <= count:
        raise InputError(f"it has {count} {kind}, so {text} is none of them; count from 1")
    if ":" in text:
        return list(range(min(numbers) - 1, max(numbers)))
    return [number - 1 for number in numbers]
