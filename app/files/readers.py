"""The table of readers: from a file's suffix to its columns or its variables."""

from collections.abc import Callable
from pathlib import Path

from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.columns import Columns
from sparse_ilc.files.delimited import read_columns
from sparse_ilc.files.matlab.container import read_matlab
from sparse_ilc.files.raw import TEXT, read_numpy
from sparse_ilc.files.variables import Variables
from sparse_ilc.files.workbook import read_workbook

# A reader takes the text after the file name's colon, and returns the part that it has not used.
Reader = Callable[[Path, str | None], tuple[Columns | Variables, str | None]]


def _whole_file(read: Callable[[Path], Columns | Variables]) -> Reader:
    return lambda path, selection: (read(path), selection)


READERS: dict[str, Reader] = {
    **dict.fromkeys(TEXT, _whole_file(read_columns)),
    ".xlsx": read_workbook,
    ".npy": _whole_file(read_numpy),
    ".npz": _whole_file(read_numpy),
    ".mat": _whole_file(read_matlab),
}


def read_file(path: Path, selection: str | None) -> tuple[Columns | Variables, str | None]:
    if not (reader := READERS.get(path.suffix.lower())):
        raise InputError(f"{path} is not a {', '.join(READERS)} file; save it as one")
    return reader(path, selection)
