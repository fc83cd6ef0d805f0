"""One case: our run, then the same updates by the general solvers, whose answers check ours."""

import math
from typing import NamedTuple

from attempts import Attempt, answers_of, best_attempt
from cases import ACTS_FROM
from ours import TIME_LIMIT, Run, measure
from problems import PROJECTING, Problem
from programs import Program
from runs import timed

ROUNDING = 1e-7  # of a predicted signal over its limit
ALWAYS_ALLOWED = 1.5  # seconds for a peer's run


class Result(NamedTuple):
    run: Run
    acted: int  # updates at the limit
    peer: Attempt | None  # None if there was nothing to solve
    faults: list[str]


def race(case, trials, patience, time_limit=TIME_LIMIT, **changes):
    """The peer is stopped once it has taken `patience` times as long as we did."""
    run = measure(case, trials, time_limit, **changes)
    usage = run.usage(case)
    is_exact = case.limit in ("command_limit", "rate_limit")
    # "auto" predicts with a model of its own, so the given model cannot check its predictions.
    allowed = 1 if is_exact else math.inf if case.method == "auto" else 1 + ROUNDING
    faults = [f"uses {max(usage):.12g} of the limit"] * (max(usage) > allowed)
    # It solves a lasso problem in each update, and much more. The peer solves only that one.
    posed = case._replace(method="lasso") if case.method == "auto" else case
    problem, peer = Problem(posed, run if posed == case else measure(posed, trials)), None
    if problem.instances:
        shared = 0.0
        if case.method in PROJECTING:  # a peer only projects, so it needs the unlimited law as well
            shared = measure(case._replace(limit="none"), trials).seconds
        peer = best_attempt(problem, max(patience * run.seconds - shared, ALWAYS_ALLOWED))
        peer = peer._replace(seconds=shared + peer.seconds)
        faults += [answer.refutation for answer in peer.answers if answer.refutation][:1]
    return Result(run, sum(each > ACTS_FROM for each in usage), peer, faults)


def in_turn(case, result, **changes):
    """Repeats a race, and yields our seconds and the peer's answer for each update.

    Taking turns leaves the processor's caches cold, as a trial between two updates would.
    """
    problem, form = Problem(case, result.run), result.peer.form
    answers = answers_of(Program(problem, form.split), form, problem.instances, TIME_LIMIT)
    learner = case.learner(**changes)
    for trial, answer in zip(result.run.trials, answers, strict=True):
        yield timed(learner.update, trial.command, trial.error)[1], answer
