"""Frequency responses from users' files."""

from pathlib import Path

from sparse_ilc.controller.lti.frd import FRD
from sparse_ilc.files.systems import read_any_system


def read_response(path: Path, variable: str | None = None, *, unit: str | None = None) -> FRD:
    """`unit` is the unit of the frequencies, for a file that does not state it."""
    response = read_any_system(path, variable, unit=unit, only_responses=True)
    assert isinstance(response, FRD)
    return response
