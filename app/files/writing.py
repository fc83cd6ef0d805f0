"""Writing results in the format of a file's suffix. A file is replaced atomically."""

import os
import secrets
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.controller.errors import InputError, cannot_write
from sparse_ilc.controller.lti.frd import FRD
from sparse_ilc.files.raw import Array
from sparse_ilc.files.writers import WRITERS, ArraysWriter, CommandWriter, TableWriter

COMMAND_FORMATS = tuple(WRITERS)


def check_output(path: Path, formats: Collection[str], inputs: Iterable[Path]) -> None:
    if path.suffix.lower() not in formats:
        raise InputError(f"--out is {path}; end it in one of {', '.join(formats)}")
    if os.path.isdir(path):  # noqa: PTH112, as it does not raise on a name that is too long
        raise InputError(f"--out is {path}, which is a folder; name a file")
    for other in inputs:
        with suppress(OSError, ValueError):
            if path.samefile(other):
                break
    else:
        return
    raise InputError(f"--out would overwrite the input {other}; choose another name")


def replace_file(path: Path, data: bytes | Iterable[bytes]) -> None:
    """A reader of `path` finds the complete old or new content, even after a power cut."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.writelines([data] if isinstance(data, bytes) else data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(cannot_write(path, error, "choose another place")) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def encoded_command(path: Path, command: Array, dt: float, labels: Sequence[str]) -> bytes:
    writer, times = WRITERS.get(path.suffix.lower()), times_of(len(command), dt)
    if isinstance(writer, CommandWriter):
        return writer.encode(path.stem, command, dt, labels)
    if isinstance(writer, TableWriter):
        return encoded_table(path, ["time", *labels], np.column_stack([times, command]))
    return encoded_arrays(path, {"time": times, "command": command})


def encoded_arrays(path: Path, arrays: dict[str, Any]) -> bytes:
    if not isinstance(writer := WRITERS.get(path.suffix.lower()), ArraysWriter):
        raise _unsuitable(path, "named arrays", ArraysWriter)
    return writer.encode(arrays)


def encoded_table(path: Path, labels: Sequence[str], values: Array) -> bytes:
    """One header row, and then the values."""
    if not isinstance(writer := WRITERS.get(path.suffix.lower()), TableWriter):
        raise _unsuitable(path, "a table", TableWriter)
    return writer.encode(path, labels, values)


def response_columns(response: FRD) -> dict[str, Array]:
    """The columns that `read_response` reads back. Their names count the axes from 1."""
    _, outputs, inputs = response.values.shape
    parts = {"real": response.values.real, "imag": response.values.imag, "std": response.std}
    parts["coherence"] = response.coherence
    columns = {"frequency_hz": response.hertz}
    for row, column in np.ndindex(outputs, inputs):
        ending = f"_{row + 1}_{column + 1}" if outputs * inputs > 1 else ""
        columns |= {k + ending: v[:, row, column] for k, v in parts.items() if v is not None}
    return columns


def times_of(samples: int, dt: float) -> Array:
    """Divides by the rate, so that a time prints as 0.009 and not as 0.009000000000000001."""
    return np.arange(samples) / float(f"{1 / dt:.14g}")


def _unsuitable(path: Path, contents: str, kind: type) -> InputError:
    suffixes = [suffix for suffix, writer in WRITERS.items() if isinstance(writer, kind)]
    return InputError(f"{path} cannot hold {contents}; end its name in {', '.join(suffixes)}")
