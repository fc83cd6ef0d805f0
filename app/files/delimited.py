"""A table of numbers from CSV and its relatives, as spreadsheets and loggers save them."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparse_ilc.errors import InputError
from sparse_ilc.files.raw import Array, read_text

_NUMBER = re.compile(r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|nan|inf|infinity)", re.I)
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//)")  # #N/A and #REF! are broken cells

_Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True, eq=False)
class Columns:
    values: Array
    labels: list[str]  # all that stands above each column: its name, then its unit
    lines: list[int]  # of each row, for messages


def read_columns(path: Path) -> Columns:
    rows = _rows(path)
    first = next((i for i, (_, cells) in enumerate(rows) if all(map(_is_number, cells))), None)
    if first is None:
        raise InputError(f"{path} has no row of numbers; give one row for each sample")
    above, data = rows[:first], rows[first:]
    width = len(data[0][1])
    headers = [(line, cells) for line, cells in above if len(cells) == width]
    # A damaged first sample must not pass for a header.
    damaged = [row for row in headers if any(map(_is_number, row[1]))]
    values = [_numbers(path, row, width) for row in damaged + data]
    _check_decimal_mark(path, data)
    labels = [" ".join(cells[column] for _, cells in headers).strip() for column in range(width)]
    return Columns(np.array(values), labels, [line for line, _ in data])


def _rows(path: Path) -> list[_Row]:
    lines = [
        (number, line.replace("−", "-"))
        for number, line in enumerate(read_text(path).split("\n"), start=1)
        if re.search(r"[^\s,;|\"\x1a]", line) and not _COMMENT.match(line)
    ]
    typical = lines[len(lines) // 2][1].strip() if lines else ""
    delimiter = next((mark for mark in "\t;|," if mark in typical), " " if " " in typical else ",")
    rows = []
    for number, line in lines:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}; save the file as CSV") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows += [(number, cells)] if cells else []
    return rows


def _numbers(path: Path, row: _Row, width: int) -> list[float]:
    line, cells = row
    if len(cells) != width:
        raise InputError(
            f"{path}, line {line}: {len(cells)} values, where the first row of numbers has "
            f"{width}; complete the row, or begin it with # if it is a remark"
        )
    numbers = [float(cell.replace(",", ".")) if _is_number(cell) else math.nan for cell in cells]
    for cell, number in zip(cells, numbers, strict=True):
        if not math.isfinite(number):
            raise InputError(
                f"{path}, line {line}: {cell[:40]!r} is not a finite number; "
                "correct it, or begin the line with # if it is a remark"
            )
    return numbers


def _check_decimal_mark(path: Path, data: list[_Row]) -> None:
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
