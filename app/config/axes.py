"""The [axes] table: names and units, which label results. No value is ever converted."""

from sparse_ilc.config.table import Table
from sparse_ilc.controller.axes import KEYS, Axes
from sparse_ilc.controller.errors import InputError


def read_axes(file: Table, inputs: int, outputs: int) -> Axes:
    values = file.table("axes", KEYS).values
    try:
        return Axes.of(values, inputs, outputs)
    except ValueError as error:
        raise InputError(f"{file.place('axes')}.{error}") from None
