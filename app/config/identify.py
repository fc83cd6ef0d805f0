"""The [identify] table, and the other parts of an experiment that a measurement needs."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparse_ilc.config.axes import read_axes
from sparse_ilc.config.experiment import EXPERIMENT_KEYS
from sparse_ilc.config.learning import learning_table
from sparse_ilc.config.link import node_table
from sparse_ilc.config.node_selection import select_node
from sparse_ilc.config.simulator import read_loop
from sparse_ilc.config.table import Table
from sparse_ilc.config.tasks import read_tasks
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.identification.excitation import EFFORT_FRACTION
from sparse_ilc.controller.identification.fit import check_order
from sparse_ilc.controller.identification.multisine import Multisine, odd_lines
from sparse_ilc.controller.progress import working_on
from sparse_ilc.files.raw import Array
from sparse_ilc.local_node import LocalNode
from sparse_ilc.protocol.addresses import Address
from sparse_ilc.protocol.wire import MAX_VALUES

_KEYS = ("amplitude", "band", "period", "periods", "draws", "order")
FEWEST_LINES = 8
DEFAULT_PERIOD_SAMPLES = 256, 2**14  # between these, about a second
MOST_EFFORT_FRACTION = 0.5  # feedback may double it


@dataclass(frozen=True, eq=False)
class Identification:
    file: Table
    node: Address | LocalNode
    virtual_time: bool
    multisine: Multisine
    realisations: int
    order: int | None
    missed_ticks: int  # that a trial may have, on a machine with its own clock
    repeats: int  # of a trial with more

    def largest_command(self, limit: Array) -> Array:
        """For each input, given the node's limit."""
        table = _table(self.file)
        if "amplitude" not in table:
            if np.isinf(limit).any():
                raise table.error(
                    "amplitude", "is needed where limits.effort is inf; give the largest command"
                )
            return EFFORT_FRACTION * limit
        wanted = "a number above zero"
        largest = table.per_axis("amplitude", len(limit), None, wanted, lambda v: 0 < v < math.inf)
        if (largest > MOST_EFFORT_FRACTION * limit).any():
            most = ", ".join(f"{value:g}" for value in MOST_EFFORT_FRACTION * limit)
            raise table.error(
                "amplitude",
                f"leaves too little for the feedback within the node's limit; give {most} or less",
            )
        return largest

    def check_axes(self, inputs: int, outputs: int) -> None:
        """What can be checked once the node has reported its axes."""
        _check_length(self.file, self.multisine.samples * max(inputs, outputs))
        read_axes(self.file, inputs, outputs)
        if "amplitude" in _table(self.file):
            self.largest_command(np.full(inputs, np.inf))
        try:
            check_order(self.order, len(self.multisine.lines), inputs)
        except ValueError as error:
            raise InputError(f"{self.file.file}: {error}") from None


@working_on("reading the experiment")
def read_identification(file: Table, *, order: int | None, virtual_time: bool) -> Identification:
    """`order`, if given, overrides the file's."""
    file.allow(EXPERIMENT_KEYS)
    table, service = _table(file), file.table("service", None)
    dt = 1 / file.positive("sample_rate")
    return Identification(
        file,
        select_node(file, _reference(file, dt), virtual_time),
        virtual_time,
        _multisine(file, dt),
        realisations=table.whole("draws", 2, default=6),
        order=order or (table.whole("order", 1) if "order" in table else None),
        missed_ticks=service.whole("missed_ticks", 0, default=0),
        repeats=service.whole("repeats", 0, default=3),
    )


def model_to_write(file: Table, out: Path | None) -> Path:
    """`out`, or else the file that model.plant names."""
    model = file.table("model", None)
    plant = model.values.get("plant")
    named = plant.get("file") if isinstance(plant, dict) else plant
    own = file.file.parent / named if isinstance(named, str) and named.endswith(".npz") else None
    if not (path := out or own):
        raise model.error("plant", "names no .npz file to write; name one there, or with --out")
    if own and own.resolve() == path.resolve() and "controller" in model:
        raise model.error(
            "controller",
            "would close the loop again, because identify measures the closed loop; remove it",
        )
    return path


def _table(file: Table) -> Table:
    return file.table("identify", _KEYS)


def _reference(file: Table, dt: float) -> Array | None:
    """A simulated node takes its default limits from the moves, as it does for a run."""
    if "address" in node_table(file) or "simulator" not in file or "task" not in file:
        return None
    plant = read_loop(file, dt)[0]
    outputs = read_axes(file, plant.inputs, plant.outputs).outputs
    tasks = read_tasks(file, learning_table(file), outputs, dt, 1)
    return np.vstack([task.reference for task in tasks])


def _multisine(file: Table, dt: float) -> Multisine:
    table = _table(file)
    usual = np.clip(2.0 ** round(-math.log2(dt)), *DEFAULT_PERIOD_SAMPLES) * dt
    samples, periods = table.positive("period", usual) / dt, table.whole("periods", 2, default=2)
    _check_length(file, samples * (periods + 1))
    period = 2 * round(samples / 2)
    low, high = table.ranges("band", 1, np.array([0, np.inf]))[0]
    lines = odd_lines(period, dt, low, high)
    if len(lines) < FEWEST_LINES:
        raise table.error(
            "band" if "band" in table else "period",
            f"leaves {len(lines)} frequencies below half the sample rate, of the {FEWEST_LINES} "
            "needed; give a wider band (in Hz), or a longer period (in seconds)",
        )
    return Multisine(dt, period, lines, periods)


def _check_length(file: Table, values: float) -> None:
    if values > MAX_VALUES:
        raise _table(file).error(
            "period",
            f"and periods make trials of more than {MAX_VALUES} values; the period is in seconds: "
            "shorten it, or raise identify.draws in place of identify.periods",
        )
