"""Rows of cells as a table of numbers, below whatever titles and headers they have."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

import numpy as np

from sparse_ilc.errors import InputError
from sparse_ilc.files.raw import Array

_NUMBER = re.compile(r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|nan|inf|infinity)", re.I)
_BROKEN = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")  # what a spreadsheet puts in a failed cell
COMMENT = re.compile(rf"\s*(?!{_BROKEN.pattern})(?:#|%|//)")

Row = tuple[int, list[str]]  # a line's number and its cells, without empty ones at the end


@dataclass(frozen=True, eq=False)
class Columns:
    values: Array
    labels: list[list[str]]  # the one or two cells above each column: its name and its unit
    lines: list[int]  # of each row, for messages


def tabulated(path: Path, rows: list[Row]) -> Columns:
    first = next((i for i, (_, cells) in enumerate(rows) if all(map(_is_number, cells))), None)
    if first is None:
        raise InputError(
            f"{path} has no row of numbers alone; give a row for each sample, and no text column"
        )
    width = mode(len(cells) for _, cells in rows[first:])
    while first and _is_damaged_sample(rows[first - 1][1], width):
        first -= 1
    if first and len(rows[first - 1][1]) > width:
        raise InputError(
            f"{path}, line {rows[first - 1][0]}: more columns are named than the {width} that hold "
            "values; fill or remove the empty ones, or begin the line with # if it is a remark"
        )
    data = rows[first:]
    values = np.array([_numbers(path, row, width) for row in data])
    _check_decimal_mark(path, data)
    headers = [cells for _, cells in rows[:first] if len(cells) == width][-2:]
    labels = [[cells[column] for cells in headers] for column in range(width)]
    return Columns(values, labels, [line for line, _ in data])


def trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip().replace("−", "-") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def words_of(*labels: str) -> list[str]:
    """`FreqHz`, `freq_hz` and `Freq [Hz]` all give freq and hz."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", " ".join(labels)).lower().replace("°", " deg")
    return re.findall(r"[^\W\d_]+|\d+", text)


def channel_of(name: str) -> tuple[int, int] | None:
    """`real_1_2` and `h12` belong to output 1 and input 2."""
    match = re.search(r"(\d+)[_, ](\d+)|(?<!\d)(\d)(\d)(?!\d)", name)
    return (int(match[1] or match[3]), int(match[2] or match[4])) if match else None


def channel_counts(path: Path, channels: list[tuple[int, int]]) -> tuple[int, int]:
    """Of outputs and inputs, which must all be paired."""
    outputs, inputs = (sorted({channel[side] for channel in channels}) for side in (0, 1))
    if missing := [(o, i) for o in outputs for i in inputs if (o, i) not in channels]:
        raise InputError(f"{path} lacks output {missing[0][0]}, input {missing[0][1]}; add it")
    return len(outputs), len(inputs)


def _is_damaged_sample(cells: list[str], width: int) -> bool:
    """Taking one for a header would shift the whole signal by a sample."""
    return len(cells) == width and any(_is_number(cell) or _BROKEN.match(cell) for cell in cells)


def _numbers(path: Path, row: Row, width: int) -> list[float]:
    line, cells = row
    if len(cells) != width:
        raise InputError(
            f"{path}, line {line}: {len(cells)} value(s), where other rows have {width}; "
            "mend the row, or begin it with # if it is a remark"
        )
    numbers = [float(cell.replace(",", ".")) if _is_number(cell) else math.nan for cell in cells]
    for cell, number in zip(cells, numbers, strict=True):
        if not math.isfinite(number):
            raise InputError(
                f"{path}, line {line}: {cell[:40]!r} is not a finite number; "
                "correct it, or begin the line with # if it is a remark"
            )
    return numbers


def _check_decimal_mark(path: Path, data: list[Row]) -> None:
    """A comma in a number is a decimal mark, unless the file's points suggest thousands."""
    comma, point = (
        next((line for line, cells in data if mark in "".join(cells)), None) for mark in ",."
    )
    if comma and point:
        raise InputError(
            f"{path} has a comma in a number on line {comma} and a point on line {point}; "
            "use one decimal mark, and no thousands separator"
        )


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))
