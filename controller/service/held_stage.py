"""A node's stage, held where it stands and excited for identification."""

import math
from collections.abc import Callable
from itertools import count

import numpy as np

from sparse_ilc.controller.identification.procedure import MeasurementError, Outcome
from sparse_ilc.controller.service.client import NodeClient, NodeError, Played
from sparse_ilc.controller.service.compression import ERROR_STEP
from sparse_ilc.controller.service.repeats import play_until_usable
from sparse_ilc.controller.validation import Array
from sparse_ilc.protocol.integers import grid_step, rounded
from sparse_ilc.protocol.messages import Enabled

COMMAND_STEP = 2.0**-14  # of its peak: it then travels as small integers
LEAST_MARGIN = 25  # times the noise, to an end of the travel
FAR = 1e12  # in any unit: where the search for the travel's end begins, without an error limit
HEADING = "trial  for             command    error  (peaks, as percentages of their limits)"


class HeldStage:
    """Plays trials whose reference is the position at which the node was enabled."""

    def __init__(
        self,
        node: NodeClient,
        enabled: Enabled,
        missed_ticks: float,
        repeats: int,
        say: Callable[[str], None],
    ) -> None:
        """A trial that misses more than `missed_ticks` is played again, up to `repeats` times."""
        self._node, self._enabled, self._say = node, enabled, say
        self._missed_ticks, self._repeats = missed_ticks, repeats
        self.noise: Array = enabled.noise_rms[0]
        self.command_limit, self._error_limit = (
            np.where(limit[0] > 0, limit[0], np.inf)
            for limit in (enabled.command_limit, enabled.error_limit)
        )
        self._numbers, self._loaded = count(), 0

    def error_margin(self) -> Array:
        """The following-error limit, or less where an end of the travel is nearer than that."""
        margin = np.minimum(self._error_limit, FAR)
        for axis in range(len(margin)):
            while not self._within_travel(axis, margin[axis]):
                margin[axis] /= 2
                if margin[axis] < max(LEAST_MARGIN * self.noise[axis], 1 / FAR):
                    raise MeasurementError(
                        f"axis {axis} stands at {self._enabled.position[0, axis]:.6g}, at an end "
                        "of limits.travel, and has no room to be excited; move it further in"
                    )
        return np.asarray(margin)

    def __call__(self, command: Array, purpose: str, *, counts: bool) -> Outcome:
        own_step = self._enabled.command_step[0]
        fine_step = grid_step(COMMAND_STEP * np.abs(command).max(axis=0))
        command = rounded(command, np.where(own_step > 0, own_step, fine_step))
        if len(command) != self._loaded:
            self._load(np.repeat(self._enabled.position, len(command), axis=0))

        def tell(played: Played, remark: str) -> None:
            self._say(
                f"{played.trial:5d}  {purpose:<14}{_percentage(command, self.command_limit)}"
                f"{_percentage(played.outcome.error, self._error_limit)}{remark}"
            )

        played = play_until_usable(
            lambda: self._node.play(next(self._numbers), command),
            self._missed_ticks if counts else math.inf,
            self._repeats,
            lambda late: tell(late, f"  (missed {late.late_ticks} ticks: not used)"),
        )
        saturated = bool(played.outcome.saturated_ticks)
        tell(played, "  (saturated: not used)" * saturated)
        return Outcome(command, played.outcome.error, saturated)

    def _within_travel(self, axis: int, distance: float) -> bool:
        """The node refuses a reference outside its travel, and loading one moves nothing."""
        reference = np.repeat(self._enabled.position, 2, axis=0)
        reference[:, axis] += (-distance, distance)
        try:
            self._load(reference)
        except NodeError as error:
            if error.cause != "refused":
                raise
            return False
        return True

    def _load(self, reference: Array) -> None:
        self._node.set_task(reference, grid_step(ERROR_STEP * self.noise))
        self._loaded = len(reference)


def _percentage(signal: Array, limit: Array) -> str:
    return f"{100 * (np.abs(signal) / limit).max():7.3f} %"
