"""The table of readers: from a file's first bytes, or else its suffix, to its contents."""

from collections.abc import Callable
from pathlib import Path

from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.progress import working_on
from sparse_ilc.files.columns import Columns
from sparse_ilc.files.delimited import read_columns
from sparse_ilc.files.logs import linuxcnc, twincat
from sparse_ilc.files.logs.hdf5 import read_hdf5
from sparse_ilc.files.logs.mdf import read_mdf
from sparse_ilc.files.logs.tdms import read_tdms
from sparse_ilc.files.matlab.container import read_matlab
from sparse_ilc.files.numpy_files import read_numpy
from sparse_ilc.files.raw import TEXT, first_bytes, is_text, read_text
from sparse_ilc.files.variables import Variables
from sparse_ilc.files.workbook import read_workbook

Contents = Columns | Variables
# A reader takes the text after the file name's colon, and returns the part that it has not used.
Reader = Callable[[Path, str | None], tuple[Contents, str | None]]

# Each returns None for a text that is not in its format.
_TEXT_FORMATS = (linuxcnc.read_halscope, linuxcnc.read_halsampler, twincat.read_scope)


def _whole_file(read: Callable[[Path], Contents]) -> Reader:
    return lambda path, selection: (read(path), selection)


def _parse_text(path: Path, text: str) -> Contents:
    known = (contents for read in _TEXT_FORMATS if (contents := read(path, text)) is not None)
    return next(known, None) or read_columns(path, text)


READERS: dict[str, Reader] = {
    **dict.fromkeys(TEXT, _whole_file(lambda path: _parse_text(path, read_text(path)))),
    ".xlsx": read_workbook,
    ".npy": _whole_file(read_numpy),
    ".npz": _whole_file(read_numpy),
    ".mat": _whole_file(read_matlab),
}
LOG_READERS: dict[str, Reader] = {  # formats that are only read
    ".tdms": _whole_file(read_tdms),
    **dict.fromkeys((".mf4", ".mdf"), _whole_file(read_mdf)),
    **dict.fromkeys((".h5", ".hdf5"), _whole_file(read_hdf5)),
}
_SIGNATURES = {
    b"MATLAB 5.0 MAT": ".mat",
    b"MATLAB 7.3 MAT": ".mat",
    b"\x93NUMPY": ".npy",
    b"TDSm": ".tdms",
    b"MDF     ": ".mf4",
    b"UnFinMF ": ".mf4",
    b"\x89HDF\r\n": ".h5",
}


def reader_of(path: Path) -> Reader:
    head, readers = first_bytes(path), READERS | LOG_READERS
    signed = (suffix for signature, suffix in _SIGNATURES.items() if head.startswith(signature))
    suffix = next(signed, path.suffix.lower())
    if suffix not in readers and not is_text(head):
        raise InputError(f"{path} is neither text nor a {', '.join(readers)} file; save it as one")
    return readers.get(suffix, READERS[".txt"])


@working_on("reading a file")
def read_log(path: Path, selection: str | None) -> tuple[Contents, str | None]:
    """A table may have cells without a number, since they matter only where it is used."""
    return reader_of(path)(path, selection)
