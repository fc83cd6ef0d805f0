"""A learner on its way through the moves: what it is told of each trial, and what it answers."""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.adaptation.node_limits import NodeLimits
from sparse_ilc.controller.learning.learner import (
    Learner,
    accept_next_trial,
    law_of,
    replay,
    use_node,
)
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.service.compression import compressed, message_bytes
from sparse_ilc.controller.service.records import Task
from sparse_ilc.protocol.signals import Array


class TrialData(NamedTuple):
    """A trial that was played. `lam` is that of the update that made its command, if one did."""

    task: int
    command: Array
    error: Array
    lam: float | None
    saturated: bool = False
    outlier: bool = False  # it is not learned from
    is_replay: bool = False  # of an outlier


class _Checkpoint:
    """A learner before it learns from `lesson`. An update rebinds its state, and edits none."""

    def __init__(self, learner: Learner, lesson: TrialData) -> None:
        self.lesson = lesson
        self._saved = [(part, dict(vars(part))) for part in (learner, law_of(learner))]

    def restore(self) -> None:
        for part, attributes in self._saved:
            part.__dict__ = dict(attributes)


class TaskSequencer:
    def __init__(self, learner: Learner, tasks: list[Task]) -> None:
        self._learner, self._tasks = learner, tasks
        self._last: TrialData | None = None
        self._task = 0  # that the learner is on
        self._checkpoint: _Checkpoint | None = None  # before the latest trial that it learned from
        self._node: tuple[Array, NodeLimits | None] | None = None

    def use_node(self, noise_rms: Array, limits: NodeLimits | None = None) -> None:
        """The first measure of the noise stays, so that a resumed run learns as it did."""
        self._node = self._node[0] if self._node else noise_rms, limits
        use_node(self._learner, *self._node)

    def conclude(self) -> None:
        """No command follows the last trial, but it may still correct the model."""
        if self._last and not (self._last.saturated or self._last.outlier):
            replay(self._learner, self._last.command, self._last.error, None)

    def catch_up(self, lesson: TrialData) -> None:
        """With a stored trial. Its command is known, so the update that made it is not repeated."""
        if self._last and not (self._last.saturated or self._last.outlier):
            self._prepare_for(self._last)
            replay(self._learner, self._last.command, self._last.error, lesson.lam)
        self._switch_to(lesson.task)
        self.add(lesson)

    def add(self, lesson: TrialData) -> None:
        """The trial that the last `next_command` was for."""
        self._last = lesson

    def reject(self) -> None:
        """The last trial is an outlier. What has been learned from it is rolled back."""
        assert self._last
        if self._checkpoint and self._checkpoint.lesson is self._last:
            self._checkpoint.restore()
            self._checkpoint = None
        self._last = self._last._replace(outlier=True)

    def next_command(
        self, task: int, step: Array, machine_step: Array
    ) -> tuple[Array, Update | None]:
        """Rounded to the steps. There is no update before the first trial, or for a repeat."""
        last, spec = self._last, law_of(self._learner).spec
        if last is None:
            return np.zeros((spec.samples, spec.model.inputs)), None
        same_move = task == self._task
        if last.outlier and same_move and spec.keeps_command_limits(last.command):
            return last.command, None
        if (last.outlier or last.saturated) and self._checkpoint:
            # From the trial before it once more: the move or the limits may be others now.
            self._checkpoint.restore()
            last = self._checkpoint.lesson
            self._task = last.task
        elif last.saturated and same_move:  # resumed: it may go better now
            return last.command, None

        def as_sent(command: Array, is_spline: bool) -> Array:
            """Rounding would turn a spline's few knots into samples."""
            keeps_limits = law_of(self._learner).spec.keeps_command_limits
            return compressed(command, 0 * step if is_spline else step, machine_step, keeps_limits)

        splines = spec.method == "trend"
        law_of(self._learner).message_bytes = lambda f: message_bytes(as_sent(f, splines))
        update = None
        if not last.saturated:
            self._prepare_for(last)
            update = self._learner.update(last.command, last.error)
        update = self._switch_to(task) or update
        assert update is not None
        return as_sent(update.command, update.is_spline), update

    def _prepare_for(self, lesson: TrialData) -> None:
        self._checkpoint = _Checkpoint(self._learner, lesson)
        if self._node:  # a checkpoint may be from before the node was known
            use_node(self._learner, *self._node)
        if lesson.is_replay:
            accept_next_trial(self._learner)

    def _switch_to(self, number: int) -> Update | None:
        if number == self._task:
            return None
        task, self._task = self._tasks[number], number
        return self._learner.switch(task.reference, columns=task.columns, window=task.window)
