"""Frequency responses from users' files."""

from pathlib import Path

from sparse_ilc.files.frequency import Response
from sparse_ilc.files.systems import read_description

__all__ = ["Response", "read_response"]


def read_response(path: Path, variable: str | None = None, *, unit: str | None = None) -> Response:
    """`unit` is that of the frequencies, for a file that does not say."""
    response = read_description(path, variable, unit=unit, only_responses=True)
    assert isinstance(response, Response)
    return response
