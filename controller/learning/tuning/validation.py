"""λ from trials that repeat one command, and so differ by their noise alone.

A command is learned from each trial, and judged by the error that it would leave in the others.
Too large a λ leaves error that repeats. Too small a λ fits noise, which the others do not share.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError

REPEATS = 3
FIRST = 32.0  # times the λ that noise alone would call for
SPAN = 1e-12, 1e-5, 0.5  # over λ_max: the least λ, and the least and largest to begin with
PATIENCE = 3  # halvings of λ without a gain
GAIN = 0.02  # of the squared error; for less, the sparser command is better
CAUTION = 1.0  # a model that is off passes on more noise than it predicts
CANCELLED = 1e-10  # share of the squared error; without noise, nothing else ends the search


@dataclass(frozen=True, eq=False)
class Repeats:
    """The last trials in a row that played one command."""

    command: Array | None = None
    errors: tuple[Array, ...] = ()

    def including(self, command: Array, error: Array) -> "Repeats":
        same = self.command is not None and np.array_equal(command, self.command)
        return Repeats(command.copy(), (*(self.errors if same else ()), error.copy())[-REPEATS:])

    @property
    def suffice(self) -> bool:
        return len(self.errors) == REPEATS


def validated_lam(
    errors: Sequence[Array],
    effect: Callable[[int, float], Array],
    lam_max: float,
    noise_lam: float,
) -> float:
    """`effect` is what the update from a trial, at a λ, would take off its error."""
    lam = float(np.clip(FIRST * noise_lam, SPAN[1] * lam_max, SPAN[2] * lam_max))
    best, least, waited = lam, np.inf, 0
    while waited < PATIENCE and lam > SPAN[0] * lam_max and least > CANCELLED * _square(errors[0]):
        try:
            score = _score(errors, [effect(trial, lam) for trial in range(len(errors))])
        except InfeasibleError:
            raise
        except UncertifiedError:
            break
        if score < (1 - GAIN) * least:
            best, least, waited = lam, score, 0
        waited += lam != best and lam < noise_lam
        lam /= 2
    return best


def _score(errors: Sequence[Array], effects: Sequence[Array]) -> float:
    pairs = list(permutations(range(len(errors)), 2))
    left = np.mean([_square(errors[i] - effects[j]) for i, j in pairs])
    passed_on = np.mean([_square(effects[i] - effects[j]) for i, j in pairs]) / 2
    return float(left + CAUTION * passed_on)


def _square(signal: Array) -> float:
    return float(np.vdot(signal, signal))
