"""Frequency responses from users' files."""

from pathlib import Path

from sparse_ilc.controller.lti.frd import FRD
from sparse_ilc.controller.progress import working_on
from sparse_ilc.files.systems import read_any_system


@working_on("reading the frequency response")
def read_response(
    path: Path, variable: str | None = None, *, unit: str | None = None, dt: float | None = None
) -> FRD:
    """The arguments are those of `read_any_system`."""
    response = read_any_system(path, variable, unit=unit, dt=dt, only_responses=True)
    assert isinstance(response, FRD)
    return response
