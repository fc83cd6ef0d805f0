"""The one place where users' files are opened and decoded."""

import codecs
import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparse_ilc.errors import InputError

Array = NDArray[np.float64]

MAX_FILE_BYTES = 300 * 2**20  # a 6000 × 6000 weight matrix just fits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """With every kind of line end as a newline."""
    data = _read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    # In a legacy code page only labels and comments differ: numbers and keys are ASCII in all.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not text in a marked encoding; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_numpy(path: Path) -> dict[str, NDArray[Any]]:
    """The arrays of an .npz file by name, or that of an .npy file. Nothing is unpickled."""
    stream = io.BytesIO(_read_bytes(path))
    try:
        loaded = np.load(stream, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {path.stem: loaded}
        size = sum(member.file_size for member in loaded.zip.infolist())
        arrays = {} if size > MAX_FILE_BYTES else {key: np.asarray(loaded[key]) for key in loaded}
    except (ValueError, EOFError, OSError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path} is damaged, is not a NumPy file, or holds Python objects; "
            "save plain arrays with numpy.save or numpy.savez"
        ) from None
    _check_size(path, size)
    return arrays


def real_numbers(array: NDArray[Any], place: str) -> Array:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{place} holds {array.dtype} values; save real numbers")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{place} holds {array[tuple(index)]} at {index}; all must be finite")
    return array.astype(np.float64)


def _read_bytes(path: Path) -> bytes:
    try:
        _check_size(path, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its name") from None


def _check_size(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} holds more than {MAX_FILE_BYTES // 2**20} MiB; save only what is needed"
        )
