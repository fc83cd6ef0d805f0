"""A peer's run through a problem's updates, and the choice of its form and tolerance."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from ours import measure
from peers import PEERS, TOLERANCES, forms_for
from problems import Problem
from programs import Program
from runs import timed
from stoppable import OutOfTimeError, forked, stop_after

ACCURATE = 1e-6
SENSITIVITY = 1e3  # of the objective to a limit, at most: a peer gains by exceeding the limit
WARM_UP_VALUES = 400  # up to this size, the page faults after a fork would show in a peer's time
TUNING_SAMPLES = {1: 400, 6: 100}  # by axes
TUNING_LIMIT = 2.0  # seconds for one update


class Answer(NamedTuple):
    seconds: float
    is_accurate: bool
    refutation: str  # how it shows ours to be wrong, if it does
    has_converged: bool = True


class Attempt(NamedTuple):
    """A peer's run. If it was stopped, `seconds` is a lower bound."""

    form: object
    seconds: float
    is_finished: bool
    answers: list[Answer]

    @property
    def is_accurate(self):
        return all(answer.is_accurate for answer in self.answers)


def best_attempt(problem, budget):
    """The fastest form at its loosest accurate tolerance; or at its loosest, if none is accurate.

    A form that fails is not tried again on a longer trial of the same kind.
    """
    short = problem.case._replace(samples=TUNING_SAMPLES[problem.case.axes])
    program, left = cache(partial(Program, problem)), _candidates(short)
    while left:
        result = _attempt(program(left[0].split), left[0], problem.instances, budget)
        if not all(answer.has_converged for answer in result.answers):
            left[:] = [form for form in left if form[:-1] != result.form[:-1]]
        elif result.is_accurate:
            return result
        else:
            del left[0]
    form = _ranked(short)[0]._replace(tolerance=TOLERANCES[0])
    return _attempt(program(form.split), form, problem.instances, budget, is_strict=False)


@cache
def _candidates(case):
    """Clarabel follows the fastest form, since a stall of PIQP could pass for a slow solve."""
    ranked = _ranked(case)
    clarabel = next(form for form in ranked if form.peer == "Clarabel")
    forms = dict.fromkeys([ranked[0], clarabel, clarabel._replace(refine=True)])
    return [form._replace(tolerance=tolerance) for form in forms for tolerance in TOLERANCES]


@cache
def _ranked(case):
    """By the time for one update. A form is stopped once it is slower than the best so far."""
    problem = Problem(case, measure(case, 3))
    program, forms = cache(partial(Program, problem)), forms_for(problem)
    seconds = dict.fromkeys(forms, TUNING_LIMIT)
    for form in forms if problem.instances else ():
        limit = min(1.5 * min(seconds.values()), TUNING_LIMIT)
        result = _attempt(program(form.split), form, problem.instances[-1:], limit)
        if result.is_finished and all(answer.has_converged for answer in result.answers):
            seconds[form] = result.seconds
    return sorted(forms, key=seconds.get)


def _attempt(program, form, instances, budget, *, is_strict=True):
    """If it is strict, it ends at the first answer that is inaccurate or has not converged."""

    def work():
        if program.problem.response.size <= WARM_UP_VALUES:
            list(answers_of(program, form, instances[:1], TUNING_LIMIT))
        for answer in answers_of(program, form, instances, budget):
            yield answer
            if is_strict and not (answer.is_accurate and answer.has_converged):
                return

    answers = []
    try:
        for answer in forked(work):
            answers.append(answer)
    except OutOfTimeError:
        return Attempt(form, budget, False, answers)
    return Attempt(form, sum(answer.seconds for answer in answers), True, answers)


def judged(problem, instance, unknown, x, seconds):
    objective = problem.cost(instance.target, instance.centre, x) + problem.penalty(unknown)
    excess, violation = objective / instance.objective - 1, max(problem.usage(instance, x) - 1, 0)
    is_accurate, refutation = excess <= ACCURATE and violation <= ACCURATE, ""
    if is_accurate:
        allowed = ACCURATE + SENSITIVITY * violation
        # The cost is strongly convex, so two nearly optimal commands are close in its norm.
        distance = problem.cost(0.0, 0.0, x - instance.ours) / instance.objective
        if -excess > allowed:
            refutation = f"lies {-excess:.1e} above a peer's objective"
        elif distance > 4 * allowed:
            refutation = f"has a command {distance:.1e} from a peer's, in the cost's norm"
    return Answer(seconds, is_accurate, refutation)


def answers_of(program, form, instances, budget):
    """The first answer's time includes the set-up."""
    data, solve = [program.data(each) for each in instances], None
    set_up = PEERS[form.peer](program, data[0], form)
    for instance, each in zip(instances, data, strict=True):
        stop_after(max(budget, 1e-6))
        solve, building = (solve, 0.0) if solve else timed(set_up)
        (found, has_converged), seconds = timed(solve, each)
        stop_after(0)
        budget -= building + seconds
        z = each.unit * np.asarray(found)
        x = (program.command @ z).reshape(instance.ours.shape)
        answer = judged(program.problem, instance, program.unknown @ z, x, building + seconds)
        yield answer._replace(has_converged=has_converged)
