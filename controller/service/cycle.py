"""The trial cycle: play, hand over the result, learn, and play again."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sparse_ilc.controller.learning.learner import Learner, law_of
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.service.client import NodeClient, NodeError, Played
from sparse_ilc.controller.service.compression import Compression
from sparse_ilc.controller.service.course import Course, Lesson
from sparse_ilc.controller.service.divergence import DivergenceWatch
from sparse_ilc.controller.service.figures import record
from sparse_ilc.controller.service.records import Task, Trial
from sparse_ilc.protocol.can_cost import BusTiming
from sparse_ilc.protocol.signals import Array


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


@dataclass(frozen=True, eq=False)
class Stage:
    """A node that is enabled. `recalled` is a trial that it finished and nobody stored."""

    node: NodeClient
    own_clock: bool
    noise: Array
    command_step: Array  # what the machine rounds commands to; 0 if it does not
    recalled: Played | None = None


class Cycle:
    def __init__(self, learner: Learner, plan: Plan) -> None:
        self._learner, self._plan = learner, plan
        self._last: Trial | None = None
        self._watch = DivergenceWatch(plan.divergence)
        self._course = Course(learner, plan.tasks)

    @property
    def number(self) -> int:
        """Of the next trial."""
        return self._last.figures.trial + 1 if self._last else 0

    def catch_up(self, trial: Trial) -> None:
        """With a stored trial."""
        self._course.catch_up(_lesson(trial))
        self._remember(trial)

    def trials(self, stage: Stage, note: Callable[[str, str], None]) -> Iterator[Trial]:
        """Nothing more is computed or sent until the caller, having stored a trial, asks again.

        `note` is told the cause and detail of each trial that is thrown away. A trial that faults,
        or an update that is not certified, raises: neither is ever used.
        """
        plan, loaded = self._plan, None
        while (task := plan.task_of(self.number)) is not None:
            if task != loaded:
                step, loaded = self._load(stage, plan.tasks[task]), task
            with stage.node.thinking():
                command, update = self._course.next_command(task, step, stage.command_step)
            trial = self._play(stage, task, command, update, note)
            self._course.add(_lesson(trial))
            self._remember(trial)
            yield trial
            if trial.figures.saturated_ticks and plan.task_of(self.number) is not None:
                raise _saturated(trial)
            if self._watch.diverges(float(np.linalg.norm(stage.noise)) * math.sqrt(len(command))):
                yield from self._retreat(stage, trial, note)

    def _load(self, stage: Stage, task: Task) -> Array:
        """Returns the step that this task's commands are rounded to."""
        compression, model = self._plan.compression, law_of(self._learner).setting.model
        stage.node.set_task(task.reference, compression.error_step(stage.noise))
        return compression.command_step(stage.noise, model, len(task.reference))

    def _remember(self, trial: Trial) -> None:
        if self._last and self._last.figures.task != trial.figures.task:
            self._watch = DivergenceWatch(self._plan.divergence, self._watch.ceiling)
        self._last = trial
        weighted = law_of(self._learner).setting.error_weight @ trial.error.ravel()
        self._watch.add(trial, float(np.linalg.norm(weighted)))

    def _play(
        self,
        stage: Stage,
        task: int,
        command: Array,
        update: Update | None,
        note: Callable[[str, str], None],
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

    def _retreat(
        self, stage: Stage, worst: Trial, note: Callable[[str, str], None]
    ) -> Iterator[Trial]:
        best, task = self._watch.best, worst.figures.task
        assert best is not None
        mend = f"The best command is that of trial {best.figures.trial}"
        if self._plan.task_of(self.number) == task:
            yield replace(self._play(stage, task, best.command, None, note), terms=best.terms)
            mend += ", and was played again as the last"
        raise NodeError(
            "diverged",
            f"learning diverges: the error grew from {best.figures.error_norm:.3g} to "
            f"{worst.figures.error_norm:.3g}. {mend}. Check the model's gain, sign and delay; or "
            "learn more carefully, with a larger w_df, w_f or lam, or a lower alpha or q_cutoff",
        )


def _lesson(trial: Trial) -> Lesson:
    task, lam, ticks = trial.figures.task, trial.figures.lam, trial.figures.saturated_ticks
    return Lesson(task, trial.command, trial.error, lam, saturated=ticks > 0)


def _saturated(trial: Trial) -> NodeError:
    number, ticks = trial.figures.trial, trial.figures.saturated_ticks
    mend = "set learning.effort_limit below the saturation, or " if number else ""
    return NodeError(
        "saturated",
        f"the actuator saturated for {ticks} ticks of trial {number}, and learning from that "
        f"would wind up; {mend}slow the move",
    )
