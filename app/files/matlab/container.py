"""The variables of a .mat file, with structs, cells and tables opened."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.raw import MAX_FILE_BYTES, check_size, read_bytes

_HEADER_BYTES, _COMPRESSED = 128, 15
_DEEPEST = 12


def read_matlab(path: Path) -> dict[str, Any]:
    """The variables, under the names that MATLAB would use: `fit.P`, `runs(2).e`, `models{1}`."""
    data = read_bytes(path)
    with warnings.catch_warnings(action="ignore"):  # it sets an option that pandas has deprecated
        import matio
    try:
        check_size(path, _unpacked_bytes(path, data))
        with warnings.catch_warnings(action="ignore"):  # warnings about unsupported classes
            loaded = matio.load_from_mat(path, raw_data=True)
        loaded.pop("__globals__", None)
        return dict(leaf for name, value in loaded.items() for leaf in _leaves(name, value, 0))
    except InputError:
        raise
    except Exception:  # mat-io passes on whatever its parsers raise
        raise InputError(
            f"{path} is damaged, or is not a MATLAB file; save it again, with -v7 or -v7.3"
        ) from None


def class_of(value: object) -> str:
    """The MATLAB class of an object, or an empty string for any other value."""
    return str(getattr(value, "classname", None) or "")


def text_of(value: object) -> str:
    """The text of a char array, or an empty string for the [] that stands for a default."""
    return "".join(item for item in np.ravel(np.asarray(value)).tolist() if isinstance(item, str))


def _leaves(name: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    if hasattr(value, "toarray"):
        if 8 * value.shape[0] * value.shape[1] <= MAX_FILE_BYTES:
            yield name, value.toarray()
    elif depth < _DEEPEST and (parts := _parts(value)):
        yield name, value  # the cells of num and den are read as a whole
        for suffix, part in parts:
            yield from _leaves(name + suffix, part, depth + 1)
    else:
        yield name, value


def _parts(value: Any) -> list[tuple[str, Any]]:
    if class_of(value) == "table":
        names, columns = (value.properties[key].ravel() for key in ("varnames", "data"))
        return [(f".{text_of(name)}", part) for name, part in zip(names, columns, strict=True)]
    if class_of(value) or not isinstance(value, np.ndarray) or not value.dtype.hasobject:
        return []
    items = list(enumerate(value.ravel(order="F"), start=1))
    if value.dtype.names:
        return [
            (f"({number}).{field}" if value.size > 1 else f".{field}", item[field])
            for number, item in items
            for field in value.dtype.names
        ]
    return [(f"{{{number}}}", item) for number, item in items]


def _unpacked_bytes(path: Path, data: bytes) -> int:
    """Reads only the headers, so that a file that is too large is never unpacked."""
    if data[124:_HEADER_BYTES] in (b"\0\2IM", b"\2\0MI"):
        import h5py

        sizes: list[int] = []
        with h5py.File(path, "r") as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        return sum(sizes)
    if 0 in data[:4]:  # version 4, which is never compressed
        return len(data)
    order, place, total = {b"IM": "<", b"MI": ">"}[data[126:_HEADER_BYTES]], _HEADER_BYTES, 0
    while place < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, place)
        start, place = place + 8, place + 8 + size
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(data[start : start + 4096], 8)
            _, size = struct.unpack(f"{order}II", tag)
        total += size
    return total
