"""The trial cycle: play, hand over the result, learn, and play again."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sparse_ilc.controller.learning.adaptation.regression import Posterior
from sparse_ilc.controller.learning.learner import Learner, history_of, law_of
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.update import REPLAY, Update
from sparse_ilc.controller.service.client import NodeError
from sparse_ilc.controller.service.compression import Compression
from sparse_ilc.controller.service.divergence import DivergenceWatch
from sparse_ilc.controller.service.metrics import record
from sparse_ilc.controller.service.outliers import OutlierWatch
from sparse_ilc.controller.service.plausibility import (
    AT_REST,
    grows_within_a_limit,
    oversized,
    standing_at_rest,
    standing_error_text,
    standing_in_log,
)
from sparse_ilc.controller.service.records import OUTLIER, Task, Trial
from sparse_ilc.controller.service.sequencer import TaskSequencer, TrialData
from sparse_ilc.controller.service.stage import Stage
from sparse_ilc.protocol.can_cost import BusTiming
from sparse_ilc.protocol.signals import Array

__all__ = ["Cycle", "Plan", "Stage"]

LARGE_STANDING_ERROR = 0.1  # of the peak error without a command
FIRST_STEPS = 3  # trials

Note = Callable[[str, str], None]


@dataclass(frozen=True, eq=False)
class Plan:
    tasks: list[Task]
    compression: Compression
    bus: BusTiming  # for the figures
    missed_ticks: int  # that a trial may have, on a machine with its own clock
    repeats: int  # of a trial with more
    divergence: float

    def task_of(self, trial: int) -> int | None:
        ends = np.cumsum([task.trials for task in self.tasks])
        return int(np.searchsorted(ends, trial, side="right")) if trial < ends[-1] else None


class Cycle:
    def __init__(self, learner: Learner, plan: Plan) -> None:
        self._learner, self._plan = learner, plan
        self._last: Trial | None = None
        self._rejected = False  # the last trial is an outlier
        self._watch = self._watch_before = DivergenceWatch(plan.divergence)
        self._outliers: OutlierWatch | None = None  # it has the accepted trials before the last
        self._course = TaskSequencer(learner, plan.tasks)
        self._adapts = law_of(learner).spec.adapts

    @property
    def number(self) -> int:
        """Of the next trial."""
        return self._last.figures.trial + 1 if self._last else 0

    @property
    def posterior(self) -> Posterior | None:
        """Of the corrected model. It is another object whenever that has changed."""
        return history.posterior if (history := history_of(self._learner)) else None

    def use_noise(self, noise_rms: Array) -> None:
        """That a stored run began with."""
        self._course.use_node(noise_rms)

    def catch_up(self, trial: Trial, *, outlier: bool = False) -> None:
        """With a stored trial, which may be on record as an `outlier`."""
        self._course.catch_up(_lesson(trial))
        self._remember(trial)
        if outlier:
            self._reject()

    def trials(
        self, stage: Stage, note: Note, warn: Callable[[str], None] = lambda _: None
    ) -> Iterator[Trial]:
        """Nothing more is computed or sent until the caller, having stored a trial, asks again.

        `note` is told the cause and detail of each trial that is thrown away, and of each OUTLIER,
        which is the trial last stored. A trial that faults, or an update that is not certified,
        raises: neither is ever used.
        """
        plan, loaded = self._plan, None
        self._course.use_node(stage.noise, stage.limits(len(stage.command_step)))
        if (standing := self._standing_error(stage)).any():
            warn(self._standing_error_text(stage, standing))
        if not stage.recalled:  # or the learner that died had gone on from the last trial
            self._screen(stage, note)
        while (task := plan.task_of(self.number)) is not None:
            reference = plan.tasks[task].reference
            if task != loaded:
                stage.node.set_task(reference, plan.compression.error_step(stage.noise))
            if task != loaded or (self._adapts and not self._rejected):
                model, loaded = self._learner.model, task
                step = plan.compression.command_step(stage.noise, model, len(reference))
            with stage.node.thinking():
                command, update = self._course.next_command(task, step, stage.command_step)
                if update and not self._may_send(stage, task, command, note, warn):
                    continue
            trial = self._play(stage, task, command, update, note)
            if self._last and self._rejected and not update:
                trial = _as_replay(trial, self._last)
            self._course.add(_lesson(trial))
            self._remember(trial)
            yield trial
            if trial.figures.saturated_ticks and plan.task_of(self.number) is not None:
                raise _saturated(trial)
            self._screen(stage, note)
            floor = float(np.linalg.norm(stage.noise)) * math.sqrt(len(command))
            # The first steps of a learner that adapts are its measurements, and may go wrong.
            is_judged = not (self._rejected or (self._adapts and self.number <= FIRST_STEPS))
            if is_judged and self._watch.diverges(floor):
                yield from self._retreat(stage, trial, note)
        if self._adapts:
            with stage.node.thinking():
                self._course.conclude()

    def _remember(self, trial: Trial) -> None:
        last, task, spec = self._last, trial.figures.task, law_of(self._learner).spec
        if not (last and self._outliers) or last.figures.task != task:
            self._watch = DivergenceWatch(self._plan.divergence, self._watch.ceiling)
            self._outliers = OutlierWatch(spec.model, self._plan.tasks[task].reference)
        elif not (self._adapts or self._rejected or last.figures.saturated_ticks):
            self._outliers.add(last.command, last.error)
        self._last, self._rejected = trial, False
        weighted = spec.error_weight @ trial.error.ravel()
        self._watch_before, self._watch = self._watch, self._watch.copy()
        self._watch.add(trial, float(np.linalg.norm(weighted)))

    def _reject(self) -> None:
        if not self._adapts:  # one that does sets the trial aside by itself
            self._course.reject()
        self._rejected, self._watch = True, self._watch_before

    def _may_reject(self, last: Trial) -> bool:
        """A replay is accepted whatever it shows, so a change of the machine costs one trial."""
        figures = last.figures
        return not (self._rejected or figures.saturated_ticks or figures.solver == REPLAY)

    def _screen(self, stage: Stage, note: Note) -> None:
        """Rejects the last trial if its error is far from the prediction."""
        last = self._last
        if not (last and self._outliers and self._may_reject(last)):
            return
        if history := history_of(self._learner):
            objection = history.objection(last.command, last.error)
        else:
            objection = self._outliers.objection(last.command, last.error, stage.noise)
        if objection:
            replayed = self._plan.task_of(self.number) == last.figures.task
            outcome = "its command is played again" if replayed else "it is not learned from"
            note(OUTLIER, f"trial {last.figures.trial} is an outlier: {objection}, so {outcome}")
            self._reject()

    def _may_send(
        self, stage: Stage, task: int, command: Array, note: Note, warn: Callable[[str], None]
    ) -> bool:
        """If not, it rejects the last trial: the first ones have no prediction to speak of."""
        last = self._last
        assert last
        same_move, refused = last.figures.task == task, stage.refuses(command)
        warning = oversized(
            command,
            last.command,
            last.error,
            self._controller(stage),
            feeds_reference=bool(stage.feeds_reference),
        )
        # A learner that adapts cuts its spike off at the node's limit, where none refuses it.
        spikes = self._adapts and (np.abs(command[:AT_REST]) > stage.command_limit / 2).any()
        if spikes or ((refused or warning) and not last.command.any()):
            self._require_no_standing_error(stage, last.error, command)
        if refused and same_move and not self._adapts and self._may_reject(last):
            note(
                OUTLIER,
                f"trial {last.figures.trial} may be an outlier: the node would refuse the command "
                "learned from it, so it is played again",
            )
            self._reject()
            return False
        if warning and not grows_within_a_limit(law_of(self._learner).spec):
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
        return standing_error_text(error, self._controller(stage), stage.holding_effort)

    def _controller(self, stage: Stage) -> LinearModel | None:
        """The model's, where a drive closes the loop or the node does not say."""
        return stage.controller or law_of(self._learner).spec.options.get("controller")

    def _play(
        self,
        stage: Stage,
        task: int,
        command: Array,
        update: Update | None,
        note: Note,
    ) -> Trial:
        plan, number = self._plan, self.number
        if stage.recalled and stage.recalled.trial == number:
            trial = record(stage.recalled, stage.command_step, task, update, plan.bus)
            if not self._gapped(stage, trial):
                return trial
        for _ in range(1 + plan.repeats):
            played = stage.node.play(number, command)
            trial = record(played, stage.command_step, task, update, plan.bus)
            if not self._gapped(stage, trial):
                return trial
            note(
                "missed_ticks", f"trial {number} missed {trial.figures.late_ticks} ticks: discarded"
            )
        raise NodeError(
            "gapped",
            f"trial {number} missed more than service.missed_ticks = {plan.missed_ticks} ticks, "
            f"{1 + plan.repeats} times in a row; give the node what `sparse-ilc status` says that "
            "it lacks, stop other work on its computer, or allow more",
        )

    def _gapped(self, stage: Stage, trial: Trial) -> bool:
        return stage.own_clock and trial.figures.late_ticks > self._plan.missed_ticks

    def _retreat(self, stage: Stage, worst: Trial, note: Note) -> Iterator[Trial]:
        best, task = self._watch.best, worst.figures.task
        assert best is not None
        mend = f"The best command is that of trial {best.figures.trial}"
        # A run may have been resumed with tighter limits than that command was made for.
        allowed = law_of(self._learner).spec.keeps_command_limits(best.command)
        if allowed and self._plan.task_of(self.number) == task:
            yield replace(self._play(stage, task, best.command, None, note), terms=best.terms)
            mend += ", and was played again as the last"
        careful = 'method "auto", a larger w_df, w_f or lam, or a lower alpha or q_cutoff'
        if self._adapts:
            careful = "a w_df or w_f"
        raise NodeError(
            "diverged",
            f"learning diverges: the error grew from {best.figures.error_norm:.3g} to "
            f"{worst.figures.error_norm:.3g}. {mend}. Check the model's gain, sign and delay; or "
            f"learn more carefully, with {careful}",
        )


def _lesson(trial: Trial) -> TrialData:
    task, lam, ticks = trial.figures.task, trial.figures.lam, trial.figures.saturated_ticks
    is_replay = trial.figures.solver == REPLAY
    return TrialData(
        task, trial.command, trial.error, lam, saturated=ticks > 0, is_replay=is_replay
    )


def _as_replay(trial: Trial, outlier: Trial) -> Trial:
    figures = replace(trial.figures, solver=REPLAY, coefficients=outlier.figures.coefficients)
    return replace(trial, figures=figures, terms=outlier.terms)


def _saturated(trial: Trial) -> NodeError:
    number, ticks = trial.figures.trial, trial.figures.saturated_ticks
    mend = "set learning.effort_limit below the saturation, or " if number else ""
    return NodeError(
        "saturated",
        f"the actuator saturated for {ticks} ticks of trial {number}, and learning from that "
        f"would wind up; {mend}slow the move",
    )
