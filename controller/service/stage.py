"""What a learner knows of a node after enabling it."""

import math
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.learning.adaptation.node_limits import NodeLimits
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.service.client import NodeClient, Played
from sparse_ilc.protocol.messages import Enabled, Welcome
from sparse_ilc.protocol.signals import Array
from sparse_ilc.protocol.wire import Extension, agreed


@dataclass(frozen=True, eq=False)
class Stage:
    """Arrays have one value for each axis. A limit is inf if there is none, or it is not known."""

    node: NodeClient
    own_clock: bool
    noise: Array
    command_step: Array  # what the machine rounds commands to; 0 if it does not
    recalled: Played | None = None  # a trial that the node finished and nobody stored
    command_limit: Array | float = math.inf  # the node refuses a larger command
    error_limit: Array | float = math.inf
    effort_limit: Array | float = math.inf  # on feedback, command and holding effort together
    holding_effort: Array | float = 0.0
    standing_error: Array | None = None  # the mean error at rest; None if the node does not say
    feeds_reference: bool | None = None  # the command is added to the reference; None likewise
    controller: LinearModel | None = None  # the node's feedback, from error to effort
    extensions: Extension = Extension.NONE  # of the protocol, that both ends know
    owns_move: bool = False  # the machine plays whole trials, of a move of its own

    @classmethod
    def of(
        cls, node: NodeClient, welcome: Welcome, enabled: Enabled, recalled: Played | None
    ) -> "Stage":
        def limit(row: Array | None) -> Array | float:
            return math.inf if row is None else np.where(row[0] > 0, row[0], np.inf)

        return cls(
            node,
            welcome.own_clock,
            enabled.noise_rms[0],
            enabled.command_step[0],
            recalled,
            command_limit=limit(enabled.command_limit),
            error_limit=limit(enabled.error_limit),
            effort_limit=limit(enabled.effort_limit),
            holding_effort=0.0 if enabled.holding_effort is None else enabled.holding_effort[0],
            standing_error=None if enabled.standing_error is None else enabled.standing_error[0],
            feeds_reference=enabled.feeds_reference,
            controller=_controller(enabled, 1 / welcome.sample_rate),
            extensions=agreed(welcome.extensions),
            owns_move=bool(welcome.owns_move),
        )

    def limits(self, inputs: int) -> NodeLimits:
        """An older node reports only the command's limit, which is also that of the effort."""
        on_effort = self.command_limit if self.feeds_reference is None else self.effort_limit
        command, effort, holding_effort = (
            np.full(inputs, each) for each in (self.command_limit, on_effort, self.holding_effort)
        )
        feeds_reference, standing = bool(self.feeds_reference), self.standing_error
        return NodeLimits(
            command,
            effort,
            holding_effort,
            self.controller,
            feeds_reference,
            standing,
            self.owns_move,
        )

    def refuses(self, command: Array) -> bool:
        return bool((np.abs(command) > self.command_limit).any())


def _controller(enabled: Enabled, dt: float) -> LinearModel | None:
    n, values = enabled.controller_states, enabled.controller
    if n is None or values is None or enabled.effort_limit is None:
        return None
    rows, columns = n + enabled.effort_limit.size, n + enabled.noise_rms.size
    if values.size != rows * columns:
        return None
    m = values.reshape(rows, columns)
    return LinearModel.from_state_space(m[:n, :n], m[:n, n:], m[n:, :n], m[n:, n:], dt)
