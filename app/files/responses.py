"""Frequency responses from users' files."""

from pathlib import Path

from sparse_ilc.errors import InputError
from sparse_ilc.files.delimited import read_columns
from sparse_ilc.files.frequency import Response, checked_response, hertz_per_unit
from sparse_ilc.files.raw import read_numpy
from sparse_ilc.files.response_table import tabulated_response

__all__ = ["Response", "read_response"]


def read_response(path: Path, variable: str | None = None, *, unit: str | None = None) -> Response:
    """`unit` is that of the frequencies, for a file that does not say."""
    if path.suffix.lower() != ".npz":
        return tabulated_response(path, read_columns(path), unit)
    arrays = read_numpy(path)
    if not {"frequency_hz", "response"} <= set(arrays):
        raise InputError(f"{path} holds no frequency response; save frequency_hz and response")
    hertz = arrays["frequency_hz"] * hertz_per_unit(str(path), "Hz", unit)
    return checked_response(str(path), hertz, arrays["response"], arrays.get("response_std"))
