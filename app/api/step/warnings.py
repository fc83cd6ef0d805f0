"""What `run` would act on, and `step` can only point out: it plays nothing itself."""

from collections.abc import Iterator

import numpy as np

from sparse_ilc.api.step.state import State, Step
from sparse_ilc.config.experiment import LearningProblem
from sparse_ilc.controller.service.command_checks import (
    grows_within_a_limit,
    oversized,
    standing_error_text,
    standing_in_log,
)
from sparse_ilc.controller.service.outliers import HISTORY, OutlierWatch


def warnings(problem: LearningProblem, state: State, step: Step, diverges: bool) -> Iterator[str]:
    """`state` is as it was before this step."""
    controller, feeds_reference = problem.controller, problem.loop.feedforward == "reference"
    yield from (f"Warning: {text}" for text in problem.warnings)
    if diverges:
        yield (
            "Warning: the error has grown so much that learning diverges. Before you play the "
            "command, check that the error is reference − position, and run `sparse-ilc check`."
        )
    if not step.command.any() and (standing := standing_in_log(step.error)).any():
        text = standing_error_text(standing, controller)
        yield f"Warning: {text}, or add that to the rig's own effort; then log this trial again."
    spec = problem.engine.spec  # a learner that adapts asks for a replay by itself
    if not spec.adapts and (reason := _outlier_reason(problem, state, step)):
        yield (
            f"Warning: {reason}. If the trial was disturbed, do not play the new command: play "
            "the last one again, and give that log with the same --command."
        )
    last = step.command, step.error
    warning = oversized(step.answer, *last, controller, feeds_reference=feeds_reference)
    if warning and not grows_within_a_limit(spec):
        yield f"Warning: {warning}."


def _outlier_reason(problem: LearningProblem, state: State, step: Step) -> str | None:
    plan = problem.plan
    task = plan.task_of(step.trial) or 0
    watch = OutlierWatch(problem.model, plan.tasks[task].reference)
    for trial in range(max(0, step.trial - HISTORY - 1), step.trial):
        if plan.task_of(trial) == task:
            earlier = state.step(trial)
            watch.add(earlier.command, earlier.error)
    return watch.outlier_reason(step.command, step.error, np.zeros(problem.model.outputs))
