"""Writing results in the format of a file's extension, exactly, and whole or not at all."""

import csv
import io
import os
import re
import secrets
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.errors import InputError
from sparse_ilc.files.c_header import c_header
from sparse_ilc.files.frequency import Response
from sparse_ilc.files.raw import ARRAYS, TABLES, Array

COMMAND_FORMATS = (*TABLES, *ARRAYS, ".h")
_WORKBOOK_ROWS = 2**20


def check_output(path: Path, formats: Collection[str], inputs: Iterable[Path]) -> None:
    if path.suffix.lower() not in formats:
        raise InputError(f"--out is {path}; end it in one of {', '.join(formats)}")
    if os.path.isdir(path):  # noqa: PTH112, for it does not raise on a name that is too long
        raise InputError(f"--out is {path}, which is a folder; name a file")
    for other in inputs:
        with suppress(OSError, ValueError):
            if path.samefile(other):
                break
    else:
        return
    raise InputError(f"--out would overwrite the input {other}; choose another name")


def replace_file(path: Path, data: bytes) -> None:
    """Whoever reads `path`, even after a power cut, finds the old content or the new."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def encoded_command(path: Path, command: Array, dt: float, labels: Sequence[str]) -> bytes:
    suffix, times = path.suffix.lower(), times_of(len(command), dt)
    if suffix == ".h":
        return c_header(path.stem, command, dt, labels)
    if suffix in TABLES:
        return encoded_table(path, ["time", *labels], np.column_stack([times, command]))
    if suffix == ".npy":
        np.save(stream := io.BytesIO(), command, allow_pickle=False)
        return stream.getvalue()
    return encoded_arrays(path, {"time": times, "command": command})


def response_columns(response: Response) -> dict[str, Array]:
    """A frequency response as a table that is read back as one. Axes count from 1 in its names."""
    _, outputs, inputs = response.values.shape
    parts = {"real": response.values.real, "imag": response.values.imag, "std": response.std}
    columns = {"frequency_hz": response.hertz}
    for row, column in np.ndindex(outputs, inputs):
        ending = f"_{row + 1}_{column + 1}" if outputs * inputs > 1 else ""
        columns |= {k + ending: v[:, row, column] for k, v in parts.items() if v is not None}
    return columns


def times_of(samples: int, dt: float) -> Array:
    """Divided by the rate, so that they print as 0.009 and not as 0.009000000000000001."""
    return np.arange(samples) / float(f"{1 / dt:.14g}")


def encoded_arrays(path: Path, arrays: dict[str, Any]) -> bytes:
    """Lists of text become cell arrays in a .mat file."""
    stream = io.BytesIO()
    if path.suffix.lower() == ".mat":
        from scipy.io import savemat

        cells = {k: np.array(v, dtype=object) for k, v in arrays.items() if isinstance(v, list)}
        savemat(stream, arrays | cells, oned_as="column")
    else:
        np.savez(stream, **arrays)
    return stream.getvalue()


def encoded_table(path: Path, labels: Sequence[str], values: Array) -> bytes:
    """One header row. Numbers have the fewest digits that read back as the same."""
    header = [_as_text(label) for label in labels]
    rows = ([repr(value).removesuffix(".0") for value in row.tolist()] for row in values)
    if path.suffix.lower() == ".xlsx":
        if len(values) >= _WORKBOOK_ROWS:
            raise InputError(f"{len(values)} rows are too many for {path}; write a .csv or .mat")
        return _workbook(header, rows)
    text, delimiter = io.StringIO(), "," if path.suffix.lower() == ".csv" else "\t"
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue().encode()


def _as_text(label: str) -> str:
    """An apostrophe keeps a name from passing for a number, or for a spreadsheet's formula."""
    is_word = label[:1].isalpha() and label.lower().strip() not in ("nan", "inf", "infinity")
    # Where the list separator is another, a spreadsheet splits the name there.
    return re.sub(r"([;,][\s\"]*)(?=[=+\-@])", r"\1'", label if is_word else f"'{label}")


def _workbook(header: list[str], rows: Iterable[list[str]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(header)
    for row in rows:
        cells = [WriteOnlyCell(sheet, digits) for digits in row]
        for cell in cells:  # given a float, openpyxl would keep only 16 digits
            cell.data_type = "n"
        sheet.append(cells)
    book.save(stream := io.BytesIO())
    return stream.getvalue()
