"""The number of cycles from a target to the position that belongs to it.

No object gives this lag. But a drive that sends its position demand, or its following error, shows
it in the first move: the demand repeats the targets that many cycles later.
"""

from collections.abc import Sequence

from sparse_ilc.drivers.base import MAX_LAG

USUAL_LAG = 1
LEAST_DEMANDS = 4  # different ones: a demand that stands still fits the oldest target
ENOUGH_CYCLES = 200  # in motion
MOST_MISFIT = 0.3  # of the squared steps; a demand midway between two targets has 0.25


class Lag:
    """One value for all axes. Where they differ, the axis that moves most decides."""

    def __init__(self, given: int | None = None, *, measure: bool = False, delay: int = 0) -> None:
        """`delay` is the fieldbus's own part of it."""
        self.cycles = USUAL_LAG + delay if given is None else given
        self.is_given, self.is_wanted = given is not None, measure and given is None
        self._misfits, self._steps, self._seen = [0] * (MAX_LAG + 1), 0, 0
        self._demands: set[int] = set()

    @property
    def is_measuring(self) -> bool:
        return self.is_wanted and self._seen < ENOUGH_CYCLES

    def observe(self, targets: Sequence[int], demand: int) -> None:
        """`targets` are the latest, newest first. A demand that fits none of them is ignored."""
        if targets[0] == targets[MAX_LAG]:
            return
        self._seen += 1
        self._demands.add(demand)
        self._steps += (targets[0] - targets[1]) ** 2
        misfits = self._misfits = [
            misfit + (demand - target) ** 2
            for misfit, target in zip(self._misfits, targets, strict=False)
        ]
        best = min(misfits)
        is_better = best < misfits[self.cycles] and best < MOST_MISFIT * self._steps
        if is_better and len(self._demands) >= LEAST_DEMANDS:
            self.cycles = misfits.index(best)
