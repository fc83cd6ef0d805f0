"""Which trials' signals a report carries: all of them, as long as it still opens quickly."""

from collections.abc import Iterator, Sequence

from sparse_ilc.controller.service.stored_run import StoredRun
from sparse_ilc.report.numbers import packed

MOST_BYTES = 48 * 2**20  # before base64
_MOST_PER_VALUE, _MOST_PER_TRIAL = 8, 32  # bytes, if deflating gains nothing


def embedded(runs: Sequence[StoredRun]) -> list[list[int]]:
    """The numbers of each run's trials, in the order in which the page should load them."""
    return [_within(run, MOST_BYTES // len(runs)) for run in runs]


def _within(run: StoredRun, bytes_left: int) -> list[int]:
    if not (numbers := run.numbers):
        return []
    musts = {numbers[0], numbers[-1], run.best().trial}
    spread = (numbers[at] for at in _coarse_to_fine(len(numbers)))
    order = [*sorted(musts), *(trial for trial in spread if trial not in musts)]
    values = max(map(len, run.references)) * len(run.axes.inputs + run.axes.outputs)
    if len(order) * (_MOST_PER_VALUE * values + _MOST_PER_TRIAL) <= bytes_left:
        return order
    for count, trial in enumerate(order):
        bytes_left -= len(packed(run.trial(trial)))
        if bytes_left < 0 and trial not in musts:
            return order[:count]
    return order


def _coarse_to_fine(count: int) -> Iterator[int]:
    """The transient first. However soon this is cut off, the rest is evenly spread."""
    yield from range(min(count, 5))
    for power in reversed(range(count.bit_length())):
        yield from range(2**power, count, 2 ** (power + 1))
