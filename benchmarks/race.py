"""One case: our run, then the same updates by the general solvers, whose answers check ours."""

import math
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from cases import ACTS_FROM
from ours import Run, measure
from peers import PEERS, TOLERANCES, forms_for
from problems import PROJECTING, Problem
from programs import Program
from runs import timed
from stoppable import OutOfTimeError, forked, stop_after

ACCURATE = 1e-6
SENSITIVITY = 1e3  # of the objective to a limit, at most: a peer gains by exceeding the limit
ROUNDING = 1e-7  # of a predicted signal over its limit
ALWAYS_ALLOWED = 2.0  # seconds for a peer's run
WARM_UP_VALUES = 400  # up to this size, the page faults after a fork would show in a peer's time
TUNING_SAMPLES = {1: 400, 6: 100}  # by axes
TUNING_LIMIT = 30.0  # seconds for one update
FINALISTS = 5  # the fastest forms, among which an accurate one is sought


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


class Result(NamedTuple):
    run: Run
    acted: int  # updates at the limit
    attempts: list[Attempt]
    faults: list[str]

    @property
    def best(self):
        """An inaccurate peer counts if none was accurate. None if there was nothing to solve."""
        return min(self.attempts, key=lambda a: (not a.is_accurate, a.seconds), default=None)


def race(case, trials, patience, **changes):
    """A peer is stopped once it has taken `patience` times as long as we did."""
    run = measure(case, trials, **changes)
    usage = run.usage(case)
    is_exact = case.limit in ("command_limit", "rate_limit")
    allowed = 1 if is_exact else math.inf if case.method == "auto" else 1 + ROUNDING
    faults = [f"uses {max(usage):.12g} of the limit"] * (max(usage) > allowed)
    budget, shared = max(patience * run.seconds, ALWAYS_ALLOWED), 0.0
    if case.method in PROJECTING:  # a peer only projects, so it needs the unlimited law as well
        shared = measure(case._replace(limit="none"), trials).seconds
    # "auto" solves a lasso problem in each update, and more. The peers solve only that one.
    posed = case._replace(method="lasso") if case.method == "auto" else case
    problem = Problem(posed, run if posed == case else measure(posed, trials))
    attempts = list(_attempts(problem, budget, shared)) if problem.instances else []
    faults += [a.refutation for each in attempts for a in each.answers if a.refutation][:1]
    return Result(run, sum(each > ACTS_FROM for each in usage), attempts, faults)


def _attempts(problem, budget, shared):
    """A form that is inaccurate gets a tighter tolerance; one that stalls gives way to the next."""
    short = problem.case._replace(samples=TUNING_SAMPLES[problem.case.axes])
    for form in best_forms(short):
        for tolerance in (form.tolerance, form.tolerance / 30):
            yield (last := _attempt(problem, form._replace(tolerance=tolerance), budget, shared))
            if not all(answer.has_converged for answer in last.answers):
                break
            if last.is_accurate or not last.is_finished:
                return


def _attempt(problem, form, budget, shared):
    def work():
        program = Program(problem, form.split)
        if problem.response.size <= WARM_UP_VALUES:
            list(_answers(program, form, problem.instances[:1], budget))
        return _answers(program, form, problem.instances, budget - shared)

    answers = []
    try:
        for answer in forked(work):
            answers.append(answer)
    except OutOfTimeError:
        return Attempt(form, budget, False, answers)
    return Attempt(form, shared + sum(answer.seconds for answer in answers), True, answers)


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


def _answers(program, form, instances, budget):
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


@cache
def best_forms(case):
    """The two fastest forms on a short trial, at their loosest accurate tolerance."""
    (forms,) = forked(_tune, Problem(case, measure(case, 3)))
    return forms


def _tune(problem):
    programs = cache(lambda split: Program(problem, split))

    @cache
    def answer(form, index=-1):
        (only,) = _answers(programs(form.split), form, [problem.instances[index]], TUNING_LIMIT)
        return only

    def loosest(form):
        """None if no tolerance is accurate, for the last update and for the first."""
        for each in (form._replace(tolerance=tolerance) for tolerance in TOLERANCES):
            if not answer(each).has_converged:
                break
            if answer(each).is_accurate and answer(each, 0).is_accurate:
                return each
        return None

    ranked = sorted(forms_for(problem), key=lambda form: answer(form).seconds)
    best = list(islice(filter(None, map(loosest, ranked[:FINALISTS])), 2)) or ranked[:1]
    yield sorted(best, key=lambda form: answer(form).seconds)
