"""One learning run, in which the learner's two paths and the peers solve each update in turn."""

import time
from collections import defaultdict
from functools import cache
from operator import itemgetter
from statistics import median
from typing import NamedTuple

import numpy as np
from peers import FORMS, Problem
from runs import convolved, stage_of

ACCURATE = 1e-6
TUNING_TRIALS = 10  # trials; the last three choose a peer's form and tolerance
FINALISTS = 2  # forms that are tried again at the trial's full length
GIVE_UP_ABOVE = 1.5  # times the fastest form so far


class Result(NamedTuple):
    first: float  # seconds
    median: float  # of the later updates
    excess: float  # of the objective over the least that anyone found, in the worst update
    form: dict


class _Scaled:
    """The run as the peers see it: J and each move's error have unit size."""

    def __init__(self, samples, axes, method):
        self.stage = stage = stage_of(samples, axes)
        self._response = stage.model().impulse_response(samples)
        trials = list(stage.run(stage.learner(method, "riccati"), TUNING_TRIALS))
        self._gain = gain = np.linalg.norm(self._response) / np.sqrt(axes)
        self._size = np.linalg.norm(stage.feedback_only[:400])
        a, b, c, d = stage.matrices
        lam = trials[0][2].lam / gain / self._size
        self.problem = Problem((a, b, c / gain, d), self._response / gain, method, lam)
        self._samples = [(self.target(f, e), self.command(u)) for f, e, u in trials[-3:]]

    def target(self, command, error):
        return (error + convolved(self._response, command)) / self._size

    def command(self, update):
        return update.command.ravel() * self._gain / self._size

    def loosest_accurate(self, tolerances, time_limit=np.inf):
        """Whether the peer fails, its time, and its loosest tolerance that is accurate."""
        for make in tolerances:
            solve, seconds = make(self.problem), []
            for target, best in self._samples:
                x, took = _timed(solve, target)
                seconds.append(took)
                ours, theirs = (self.problem.objective(target, each) for each in (best, x))
                if not theirs <= (1 + ACCURATE) * ours or min(seconds) > time_limit:
                    break
            else:
                return False, min(seconds), make
            if min(seconds) > time_limit:
                break
        return True, min(seconds), make


@cache
def _finalists(name, axes, method):
    """The best formulations on a short trial; trying them all on a long one takes many minutes.

    Each is a list of tolerances, starting from the one that was accurate on the short trial.
    """
    scaled, tried = _Scaled(400 if axes == 1 else 100, axes, method), []
    for tolerances in FORMS[name]:
        fastest = min((seconds for fails, seconds, _ in tried if not fails), default=np.inf)
        fails, seconds, make = scaled.loosest_accurate(tolerances, GIVE_UP_ABOVE * fastest)
        tried.append((fails, seconds, tolerances[tolerances.index(make) :]))
    tried.sort(key=itemgetter(0, 1))
    return [tolerances for fails, _, tolerances in tried[:FINALISTS] if fails == tried[0][0]]


def _best_form(scaled, name, axes, method):
    entries = map(scaled.loosest_accurate, _finalists(name, axes, method))
    return min(entries, key=itemgetter(0, 1))[2]


def race(samples, axes, method, names, trials):
    """`names` are those of `FORMS`, or "osqp". The commands played are those of "riccati"."""
    scaled = _Scaled(samples, axes, method)
    stage, problem = scaled.stage, scaled.problem
    makers = {name: _best_form(scaled, name, axes, method) for name in names if name in FORMS}
    peers = {name: make(problem) for name, make in makers.items()}
    learners = {
        name: stage.learner(method, name) for name in ("riccati", *names) if name not in FORMS
    }
    seconds, excesses = defaultdict(list), defaultdict(list)
    command, random = 0 * stage.feedback_only, np.random.default_rng(0)
    for _ in range(trials):
        error = stage.play(command, random)
        target, updates, found = scaled.target(command, error), {}, {}
        for name, learner in learners.items():
            updates[name], took = _timed(learner.update, command, error)
            found[name] = scaled.command(updates[name])
            seconds[name].append(took)
        for name, solve in peers.items():
            found[name], took = _timed(solve, target)
            seconds[name].append(took)
        objectives = {name: problem.objective(target, x) for name, x in found.items()}
        for name, objective in objectives.items():
            excesses[name].append(objective / np.nanmin([*objectives.values()]) - 1)
        command = updates["riccati"].command
    forms = {name: make.keywords for name, make in makers.items()}
    return {
        name: Result(each[0], median(each[1:]), np.max(excesses[name]), forms.get(name, {}))
        for name, each in seconds.items()
    }


def _timed(function, *arguments):
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began
