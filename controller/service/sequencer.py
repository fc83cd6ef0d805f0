"""Takes the learner through the moves: tells it each trial, and rounds the command that it returns.

`run`, `step` and the simulation of `check` and `tune` all learn through this class, so they round
commands alike, count a byte budget alike, and agree on whether learning diverges.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.adaptation.node_limits import NodeLimits
from sparse_ilc.controller.learning.engine import Checkpoint, LearningEngine
from sparse_ilc.controller.learning.update import Term, Update
from sparse_ilc.controller.service.divergence import DivergenceWatch
from sparse_ilc.controller.service.plan import Plan
from sparse_ilc.controller.service.records import noise_floor
from sparse_ilc.controller.service.rounding import Packet, Rounding
from sparse_ilc.protocol.integers import grid_step, rounded
from sparse_ilc.protocol.signals import Array
from sparse_ilc.protocol.wavelets import Expansion
from sparse_ilc.protocol.wire import Extension

FIRST_STEPS = 3  # trials; they are an adaptive learner's measurements, and may go wrong


class TrialData(NamedTuple):
    """A trial that was played. `lam` is that of the update that made its command, if one did."""

    trial: int
    task: int
    command: Array
    error: Array
    lam: float | None = None
    saturated: bool = False
    is_replay: bool = False  # of an outlier
    terms: tuple[Term, ...] = ()
    expansion: Expansion | None = None  # that its command travelled as


class _Trend(NamedTuple):
    watch: DivergenceWatch
    best: TrialData | None = None  # of this move


class TaskSequencer:
    def __init__(self, engine: LearningEngine, plan: Plan) -> None:
        self._engine, self._plan, self._adapts = engine, plan, engine.spec.adapts
        self._task = 0  # that the learner is on
        self._last: TrialData | None = None
        self.last_is_outlier = False
        # The learner before the latest trial that it learned from, and that trial.
        self._checkpoint: tuple[Checkpoint, TrialData] | None = None
        self._node: tuple[Array, NodeLimits | None] | None = None
        self._noise: Array = np.zeros(engine.model.outputs)
        self._machine_step: Array = np.zeros(engine.model.inputs)
        self._extensions = Extension.ALL
        self._expansion: Expansion | None = None  # of the latest command that had one
        self._step: tuple[int, Array] | None = None  # a task, and what its commands are rounded to
        self._trend = self._trend_before = _Trend(DivergenceWatch(plan.divergence))

    @property
    def best(self) -> TrialData:
        """The trial of this move with the least weighted error."""
        assert self._trend.best
        return self._trend.best

    @property
    def diverges(self) -> bool:
        last = self._last
        if not last or self.last_is_outlier or (self._adapts and last.trial < FIRST_STEPS):
            return False
        floor = noise_floor(self._noise, len(last.error))
        return self._trend.watch.diverges(float(np.linalg.norm(last.error)), floor)

    def use_node(
        self,
        noise_rms: Array,
        limits: NodeLimits | None = None,
        machine_step: Array | float = 0.0,
        extensions: Extension = Extension.ALL,
    ) -> None:
        """Until this is called, no noise is known, and only a stated resolution rounds commands.

        The learner keeps the first measure of the noise, so that a resumed run learns as it did.
        """
        self._node = self._node[0] if self._node else noise_rms, limits
        self._noise, self._machine_step = noise_rms, 0 * self._machine_step + machine_step
        self._extensions = extensions
        self._engine.use_node(*self._node)

    def add(self, trial: TrialData) -> None:
        """The trial that the last `next_command` was for."""
        trial = trial._replace(expansion=self._expansion_of(trial.command))
        if self._last and self._last.task != trial.task:
            self._trend = _Trend(self._trend.watch.for_another_move())
        watch, best = self._trend_before = self._trend
        error = float(np.linalg.norm(self._engine.spec.error_weight @ trial.error.ravel()))
        self._trend = _Trend(watch.including(error), trial if error < watch.least else best)
        self._last, self.last_is_outlier = trial, False

    def replay(self, trial: TrialData) -> None:
        """Add a stored trial. Its command is known, so the update that made it is not repeated."""
        if last := self._usable_last():
            self._prepare_for(last)
            self._engine.replay(last.command, last.error, trial.lam)
        self._switch_to(trial.task)
        self.add(trial)

    def reject(self) -> None:
        """The last trial is an outlier. What has been learned from it is rolled back.

        A learner that adapts is still given the trial, because it sets outliers aside by itself.
        """
        self.last_is_outlier, self._trend = True, self._trend_before
        if not self._adapts and self._checkpoint and self._checkpoint[1] is self._last:
            self._engine.roll_back(self._checkpoint[0])
            self._checkpoint = None

    def conclude(self) -> None:
        """No command follows the last trial, but that trial may still correct the model."""
        if last := self._usable_last():
            self._engine.replay(last.command, last.error, None)

    def next_command(self, task: int) -> tuple[Array, Update | None]:
        """Rounded for the link. There is no update before the first trial, or for a repeat."""
        engine, last, step = self._engine, self._last, self._command_step(task)
        if last is None:
            return np.zeros((engine.samples, engine.model.inputs)), None
        same_move, skipped = task == self._task, self.last_is_outlier and not self._adapts
        if skipped and same_move and engine.spec.satisfies_command_limits(last.command):
            return last.command, None
        if (skipped or last.saturated) and self._checkpoint:
            # Learn from the trial before it once more: the move or the limits may have changed.
            checkpoint, last = self._checkpoint
            engine.roll_back(checkpoint)
            self._task = last.task
        elif last.saturated and same_move:  # the run was resumed, and it may go better now
            return last.command, None

        engine.use_message_size(self._rounding(step).message_bytes)
        update = None
        if not last.saturated:
            self._prepare_for(last)
            update = engine.update(last.command, last.error)
        update = self._switch_to(task) or update
        assert update is not None
        if not update.wavelets and self._expansion_of(update.command):  # a repeat
            return update.command, update
        packet = self._rounding(step).of(
            update.command, update.wavelets, is_spline=update.is_spline
        )
        self._expansion = packet.expansion or self._expansion
        return packet.command, update

    def packet(self, command: Array) -> Packet:
        """The shortest way to send the next command, or to send one that was played once more."""
        if expansion := self._expansion_of(command):
            return Packet(command, expansion)
        is_played = rounded(command, self._machine_step) == command
        return Packet(
            np.where(is_played, rounded(command, grid_step(self._machine_step / 2)), command)
        )

    def _expansion_of(self, command: Array) -> Expansion | None:
        known = self._expansion, *(t.expansion for t in (self._last, self._trend.best) if t)
        return next((e for e in known if e and np.array_equal(e.command, command)), None)

    def _rounding(self, step: Array) -> Rounding:
        automatic = bool(self._node) and self._plan.compression.command_resolution is None
        return Rounding(self._engine.spec, step, self._machine_step, automatic, self._extensions)

    def _usable_last(self) -> TrialData | None:
        last, skipped = self._last, self.last_is_outlier and not self._adapts
        return None if not last or last.saturated or skipped else last

    def _command_step(self, task: int) -> Array:
        """It follows the corrected model, except for a replay, which must be rounded as before."""
        follows_model = self._adapts and not self.last_is_outlier
        if not self._step or self._step[0] != task or follows_model:
            samples, model = len(self._plan.tasks[task].reference), self._engine.model
            self._step = task, self._plan.compression.command_step(self._noise, model, samples)
        return self._step[1]

    def _prepare_for(self, trial: TrialData) -> None:
        self._checkpoint = self._engine.checkpoint(), trial
        if self._node:  # a checkpoint may be from before the node was known
            self._engine.use_node(*self._node)
        if trial.is_replay:
            self._engine.accept_next_trial()

    def _switch_to(self, number: int) -> Update | None:
        if number == self._task:
            return None
        task, self._task = self._plan.tasks[number], number
        return self._engine.switch(task.reference, task.columns, task.window)
