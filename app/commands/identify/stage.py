"""A node's stage, held where it stands and shaken."""

import math
from collections.abc import Callable
from itertools import count

import numpy as np

from sparse_ilc.commands.connection import connected
from sparse_ilc.config.identify import Identification
from sparse_ilc.controller.learning.identification.estimate import Measurement
from sparse_ilc.controller.learning.identification.level import Room
from sparse_ilc.controller.learning.identification.procedure import (
    MeasurementError,
    Outcome,
    measure,
)
from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.controller.service.compression import ERROR_STEP
from sparse_ilc.errors import InputError, RunError
from sparse_ilc.files.raw import Array
from sparse_ilc.local_node import LocalNode
from sparse_ilc.protocol.integers import grid_step, rounded
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.messages import Enable, Enabled, Trace, Welcome
from sparse_ilc.protocol.wire import random_id

COMMAND_STEP = 2.0**-14  # of its peak: it then travels as small integers
LEAST_MARGIN = 25  # times the noise, to an end of the travel
FAR = 1e12  # in any unit: where the search for the travel's end begins, without an error limit
_FROM_SHAKING = ("effort", "following_error", "travel")
_HEADING = "trial  for             command    error  (peaks, as shares of their limits)"


def measure_stage(plan: Identification, say: Callable[[str], None]) -> tuple[Measurement, Array]:
    """The measurement, and each output's noise at rest. However it ends, the stage is let go."""
    try:
        with connected(plan.node, random_id()) as (node, welcome, address):
            _check_fit(plan, welcome)
            hertz = plan.multisine.hertz
            say(
                f"{len(hertz)} frequencies from {hertz[0]:.3g} to {hertz[-1]:.4g} Hz, in "
                f"{'virtual' if welcome.virtual_time else 'real'} time, on the node at {address}"
                + (f"\nThe loop lacks {welcome.lacking}" if welcome.lacking else "")
            )
            stage = _Stage(node, plan, welcome.own_clock, say)
            room = Room(plan.largest_command(stage.command_limit), stage.error_margin())
            say(f"\n{_HEADING}")
            measurement = measure(stage, plan.multisine, room, plan.draws, np.random.default_rng(0))
            node.release(halt=False)
            return measurement, stage.noise
    except NodeError as error:
        reset = "" if isinstance(plan.node, LocalNode) else " Clear it with `sparse-ilc reset`."
        gentler = " A lower identify.amplitude may avoid it." * (error.cause in _FROM_SHAKING)
        raise RunError(f"{error}.{reset}{gentler}" if error.latched else str(error)) from None
    except (LinkError, MeasurementError) as error:
        raise RunError(str(error)) from None


def _check_fit(plan: Identification, node: Welcome) -> None:
    """Before anything is energised."""
    if not math.isclose(node.sample_rate * plan.multisine.dt, 1.0):
        raise plan.file.error("sample_rate", f"must be the node's, which is {node.sample_rate:g}")
    if plan.virtual_time and not node.virtual_time:
        raise InputError(
            "--virtual-time was given, but the node runs in real time; "
            "leave the flag out, or start the node with it too"
        )
    plan.check_axes(node.inputs, node.outputs)


class _Stage:
    """Enables the node, and plays trials whose reference is the position at which it was."""

    def __init__(
        self, node: NodeClient, plan: Identification, own_clock: bool, say: Callable[[str], None]
    ) -> None:
        self._node, self._plan, self._own_clock, self._say = node, plan, own_clock, say
        self._enabled = enabled = node._ask(Enable(), Enabled)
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
                        "of limits.travel, and has no room to be shaken; move it further in"
                    )
        return np.asarray(margin)

    def __call__(self, command: Array, purpose: str, *, counts: bool) -> Outcome:
        own_step = self._enabled.command_step[0]
        fine_step = grid_step(COMMAND_STEP * np.abs(command).max(axis=0))
        command = rounded(command, np.where(own_step > 0, own_step, fine_step))
        if len(command) != self._loaded:
            self._load(np.repeat(self._enabled.position, len(command), axis=0))
        for _ in range(1 + self._plan.repeats):
            number = next(self._numbers)
            trace = self._node.play(number, command).trace.message
            assert isinstance(trace, Trace)
            gapped = counts and self._own_clock and trace.late_ticks > self._plan.missed_ticks
            self._say(
                f"{number:5d}  {purpose:<14}{_share(command, self.command_limit)}"
                f"{_share(trace.error, self._error_limit)}"
                + "  (saturated: not used)" * bool(trace.saturated_ticks)
                + f"  (missed {trace.late_ticks} ticks: not used)" * gapped
            )
            if trace.saturated_ticks or not gapped:
                return Outcome(command, trace.error, bool(trace.saturated_ticks))
        raise MeasurementError(
            f"a trial missed more than service.missed_ticks = {self._plan.missed_ticks} ticks, "
            f"{1 + self._plan.repeats} times in a row; follow `sparse-ilc check-host` on the "
            "node's computer, shorten identify.period, or allow more"
        )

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


def _share(signal: Array, limit: Array) -> str:
    return f"{100 * (np.abs(signal) / limit).max():7.3f} %"
