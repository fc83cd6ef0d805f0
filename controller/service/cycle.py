"""The trial cycle: play a command, hand over the trial, learn from it, and play again."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sparse_ilc.controller.learning.adaptation.regression import Posterior
from sparse_ilc.controller.learning.engine import LearningEngine
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.update import REPLAY, Update
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.client import NodeError, Played
from sparse_ilc.controller.service.command_checks import (
    AT_REST,
    grows_within_a_limit,
    oversized,
    standing_at_rest,
    standing_error_text,
    standing_in_log,
)
from sparse_ilc.controller.service.metrics import record
from sparse_ilc.controller.service.outliers import OutlierWatch
from sparse_ilc.controller.service.plan import Plan
from sparse_ilc.controller.service.records import (
    DISCARDED,
    MISSED_TICKS,
    OUTLIER,
    RecordedMove,
    Trial,
)
from sparse_ilc.controller.service.repeats import is_usable, play_until_usable
from sparse_ilc.controller.service.sequencer import TaskSequencer, TrialData
from sparse_ilc.controller.service.stage import Stage
from sparse_ilc.protocol.signals import Array

LARGE_STANDING_ERROR = 0.1  # of the peak error without a command

Note = Callable[[str, str], None]


class Cycle:
    def __init__(self, engine: LearningEngine, plan: Plan) -> None:
        self._engine, self._plan, self._adapts = engine, plan, engine.spec.adapts
        self._sequencer = TaskSequencer(engine, plan)
        self._last: Trial | None = None
        self._outliers: OutlierWatch | None = None  # it has the accepted trials before the last
        self.recorded_move: RecordedMove | None = None  # known before its trial is handed over

    @property
    def number(self) -> int:
        """Of the next trial."""
        return self._last.trial + 1 if self._last else 0

    @property
    def posterior(self) -> Posterior | None:
        """Of the corrected model. It is another object whenever that model has changed."""
        return history.posterior if (history := self._engine.history) else None

    def use_noise(self, noise_rms: Array) -> None:
        """The noise that a stored run began with."""
        self._sequencer.use_node(noise_rms)

    def replay(self, trial: Trial, *, outlier: bool = False) -> None:
        """Take in a stored trial, which may be on record as an `outlier`."""
        self._remember(trial)
        self._sequencer.replay(_data_of(trial))
        if outlier:
            self._sequencer.reject()

    def trials(
        self, stage: Stage, note: Note, warn: Callable[[str], None] = lambda _: None
    ) -> Iterator[Trial]:
        """Nothing more is computed or sent until the caller, having stored a trial, asks again.

        `note` is told the cause and detail of each trial that is discarded, and of each OUTLIER,
        which is the trial last stored. A trial that faults, or an update that is not certified,
        raises: neither is ever used.
        """
        plan, sequencer, loaded, is_expected = self._plan, self._sequencer, None, False
        limits, extensions = stage.limits(len(stage.command_step)), stage.extensions
        sequencer.use_node(stage.noise, limits, stage.command_step, extensions)
        if (standing := self._standing_error(stage)).any():
            warn(self._standing_error_text(stage, standing))
        if not stage.recalled:  # otherwise the learner that died had accepted the last trial
            self._screen(stage, note)
        while (task := plan.task_of(self.number)) is not None:
            if task != loaded:
                error_step, loaded = plan.compression.error_step(stage.noise, extensions), task
                with working_on("sending the move"):
                    stage.node.set_task(
                        plan.tasks[task].reference, error_step, plan.compression.error_bits
                    )
            if self.recorded_move and not is_expected:
                with working_on("sending the move"):
                    stage.node.expect(self.recorded_move.setpoint)
                is_expected = True
            computing = working_on(f"computing the command for trial {self.number}")
            with stage.node.keeping_alive(), computing:
                command, update = sequencer.next_command(task)
                if update and not self._may_send(stage, task, command, note, warn):
                    continue
            trial = self._play(stage, task, command, update, note)
            if (last := self._last) and sequencer.last_is_outlier and not update:
                trial = replace(
                    trial, solver=REPLAY, coefficients=last.coefficients, terms=last.terms
                )
            with working_on(f"taking in trial {trial.trial}"):
                self._remember(trial)
                sequencer.add(_data_of(trial))
            yield trial
            if trial.saturated_ticks and plan.task_of(self.number) is not None:
                raise _saturated(trial)
            self._screen(stage, note)
            if sequencer.diverges:
                yield from self._roll_back(stage, trial, note)
        if self._adapts:
            with stage.node.keeping_alive(), working_on("correcting the model"):
                sequencer.conclude()

    def _remember(self, trial: Trial) -> None:
        """Call it before the sequencer is told of `trial`."""
        last, reference = self._last, self._plan.tasks[trial.task].reference
        if not (last and self._outliers) or last.task != trial.task:
            self._outliers = OutlierWatch(self._engine.spec.model, reference)
        elif not (self._adapts or self._sequencer.last_is_outlier or last.saturated_ticks):
            self._outliers.add(last.command, last.error)
        self._last = trial

    def _may_reject(self, last: Trial) -> bool:
        """A replay is accepted whatever it shows, so a change of the machine costs one trial."""
        rejected = self._sequencer.last_is_outlier
        return not (rejected or last.saturated_ticks or last.solver == REPLAY)

    @working_on("comparing the trial with its prediction")
    def _screen(self, stage: Stage, note: Note) -> None:
        """Rejects the last trial if its error is far from the prediction."""
        last = self._last
        if not (last and self._outliers and self._may_reject(last)):
            return
        if history := self._engine.history:
            outlier_reason = history.outlier_reason(last.command, last.error)
        else:
            outlier_reason = self._outliers.outlier_reason(last.command, last.error, stage.noise)
        if outlier_reason:
            replayed = self._plan.task_of(self.number) == last.task
            outcome = "its command is played again" if replayed else "it is not learned from"
            note(OUTLIER, f"trial {last.trial} is an outlier: {outlier_reason}, so {outcome}")
            self._sequencer.reject()

    def _may_send(
        self, stage: Stage, task: int, command: Array, note: Note, warn: Callable[[str], None]
    ) -> bool:
        """If not, the last trial is rejected: the first trials have no prediction to fail."""
        last = self._last
        assert last
        same_move, refused = last.task == task, stage.refuses(command)
        warning = oversized(
            command,
            last.command,
            last.error,
            self._controller(stage),
            feeds_reference=bool(stage.feeds_reference),
        )
        # An adaptive learner clips a spike at the node's limit, so the node would accept it.
        spikes = self._adapts and (np.abs(command[:AT_REST]) > stage.command_limit / 2).any()
        if spikes or ((refused or warning) and not last.command.any()):
            self._require_no_standing_error(stage, last.error, command)
        if refused and same_move and not self._adapts and self._may_reject(last):
            note(
                OUTLIER,
                f"trial {last.trial} may be an outlier: the node would refuse the command "
                "learned from it, so it is played again",
            )
            self._sequencer.reject()
            return False
        if warning and not grows_within_a_limit(self._engine.spec, is_limited=stage.owns_move):
            warn(warning)
        return True

    def _require_no_standing_error(self, stage: Stage, error: Array, command: Array) -> None:
        """A small one, as from stiction, does not explain a command that is far too large."""
        standing = self._standing_error(stage)
        if not standing.any():  # the node may not measure it, or have stood somewhere else
            standing = standing_in_log(error)
        if (np.abs(standing) > LARGE_STANDING_ERROR * np.abs(error).max(axis=0)).any():
            raise NodeError(
                "standing_error",
                f"a command of {np.abs(command).max():.4g} was not sent: "
                f"{self._standing_error_text(stage, standing)}, and start a new run",
            )

    def _standing_error(self, stage: Stage) -> Array:
        if stage.standing_error is None:
            return np.zeros_like(stage.noise)
        return standing_at_rest(stage.standing_error, stage.noise, self._plan.tasks[0].reference)

    def _standing_error_text(self, stage: Stage, error: Array) -> str:
        controller = self._controller(stage)
        return standing_error_text(
            error, controller, stage.holding_effort, own_loop=stage.owns_move
        )

    def _controller(self, stage: Stage) -> LinearModel | None:
        """The node's; or the model's, if a drive closes the loop or the node does not say."""
        return stage.controller or self._engine.spec.options.get("controller")

    def _play(
        self, stage: Stage, task: int, command: Array, update: Update | None, note: Note
    ) -> Trial:
        plan, number, played = self._plan, self.number, stage.recalled
        allowed = plan.missed_ticks if stage.own_clock else math.inf

        def discard(unusable: Played) -> None:
            if reason := unusable.outcome.discard:
                note(DISCARDED, f"trial {number} is discarded: {reason}")
            else:
                note(MISSED_TICKS, f"trial {number} missed {unusable.late_ticks} ticks: discarded")

        with working_on(f"playing trial {number}"):
            if not (played and played.trial == number and is_usable(played, allowed)):
                packet = self._sequencer.packet(command)
                played = play_until_usable(
                    lambda: stage.node.play(number, *packet), allowed, plan.repeats, discard
                )
            if (setpoint := played.outcome.setpoint) is not None:
                self.recorded_move = RecordedMove(setpoint, bool(stage.feeds_reference))
            return record(played, stage.command_step, task, update, plan.bus)

    def _roll_back(self, stage: Stage, worst: Trial, note: Note) -> Iterator[Trial]:
        """After divergence: plays the best command once more, and ends the run."""
        best = self._sequencer.best
        outcome = f"The best command is that of trial {best.trial}"
        # A run may have been resumed with tighter limits than that command was made for.
        allowed = self._engine.spec.satisfies_command_limits(best.command)
        if allowed and self._plan.task_of(self.number) == worst.task:
            yield replace(self._play(stage, worst.task, best.command, None, note), terms=best.terms)
            outcome += ", and was played again as the last"
        careful = 'method "auto", a larger w_df, w_f or lam, or a lower alpha or q_cutoff'
        if self._adapts:
            careful = "a w_df or w_f"
        raise NodeError(
            "diverged",
            f"learning diverges: the error grew from {np.linalg.norm(best.error):.3g} to "
            f"{worst.error_norm:.3g}. {outcome}. Check the model's gain, sign and delay; or "
            f"learn more carefully, with {careful}",
        )


def _data_of(trial: Trial) -> TrialData:
    return TrialData(
        trial.trial,
        trial.task,
        trial.command,
        trial.error,
        trial.lam,
        saturated=trial.saturated_ticks > 0,
        is_replay=trial.solver == REPLAY,
        terms=trial.terms,
    )


def _saturated(trial: Trial) -> NodeError:
    fix = "set learning.effort_limit below the saturation, or " if trial.trial else ""
    return NodeError(
        "saturated",
        f"the actuator saturated for {trial.saturated_ticks} ticks of trial {trial.trial}, and "
        f"learning from that would make the command wind up; {fix}slow the move",
    )
