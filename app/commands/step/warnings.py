"""What `run` would act on, and `step` can only point out: it plays nothing itself."""

from collections.abc import Iterator

import numpy as np

from sparse_ilc.commands.step.state import State, Step
from sparse_ilc.config.experiment import LearningProblem
from sparse_ilc.controller.learning.learner import law_of
from sparse_ilc.controller.service.cycle import Plan
from sparse_ilc.controller.service.outliers import HISTORY, OutlierWatch
from sparse_ilc.controller.service.plausibility import (
    grows_within_a_limit,
    oversized,
    standing_error_text,
    standing_in_log,
)
from sparse_ilc.model import Model


def warnings(problem: LearningProblem, plan: Plan, state: State, step: Step) -> Iterator[str]:
    """`state` is as it was before this step."""
    matrices, feeds_reference = problem.loop.controller, problem.loop.feedforward == "reference"
    controller = Model.from_state_space(*matrices, dt=problem.model.dt) if matrices else None
    if not step.command.any() and (standing := standing_in_log(step.error)).any():
        text = standing_error_text(standing, controller)
        yield f"Warning: {text}, or add that to the rig's own effort; then log this trial again."
    spec = law_of(problem.learner).spec  # a learner that adapts asks for a replay by itself
    if not spec.adapts and (objection := _objection(problem, plan, state, step)):
        yield (
            f"Warning: {objection}. If the trial was disturbed, do not play the new command: play "
            "the last one again, and give that log with the same --command."
        )
    last = step.command, step.error
    warning = oversized(step.answer, *last, controller, feeds_reference=feeds_reference)
    if warning and not grows_within_a_limit(spec):
        yield f"Warning: {warning}."


def _objection(problem: LearningProblem, plan: Plan, state: State, step: Step) -> str | None:
    task = plan.task_of(step.trial) or 0
    watch = OutlierWatch(problem.model, plan.tasks[task].reference)
    for trial in range(max(0, step.trial - HISTORY - 1), step.trial):
        if plan.task_of(trial) == task:
            earlier = state.step(trial)
            watch.add(earlier.command, earlier.error)
    return watch.objection(step.command, step.error, np.zeros(problem.model.outputs))
