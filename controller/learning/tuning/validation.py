"""Chooses λ by cross-validation on trials that repeat one command, and so differ only by noise.

A command is learned from each trial, and scored by the error that it would leave in the others.
Too large a λ leaves repeating error. Too small a λ fits noise that the other trials do not have.
λ is halved until the score stops improving.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.validation import Array

REPEATS = 3
EXTRA_REPEATS = 3  # at most, to replace trials that disagree with the others
DISAGREES = 6.0  # times the energy of the others' difference; a short trial is allowed more
NEGLIGIBLE = 1e-6  # of the error's energy: without noise, repeats differ by rounding
FIRST = 32.0  # times the λ at which noise alone gives no command
SPAN = 1e-12, 1e-5, 0.5  # times λ_max: the smallest λ, and the range of the first λ
PATIENCE = 3  # halvings of λ without an improvement
MIN_IMPROVEMENT = 0.02  # of the squared error; otherwise the sparser command is preferred
NOISE_WEIGHT = 1.0  # weight of the amplified noise: a wrong model amplifies more than it predicts
CANCELLED = 1e-10  # fraction of the squared error; without noise, nothing else ends the search


@dataclass(frozen=True, eq=False)
class Repeats:
    """The last trials in a row that played one command, without those that disagree."""

    command: Array | None = None
    errors: tuple[Array, ...] = ()
    dropped: int = 0

    def including(self, command: Array, error: Array) -> "Repeats":
        same = self.command is not None and np.array_equal(command, self.command)
        earlier = self if same else Repeats()
        errors, dropped = [*earlier.errors, error.copy()][-REPEATS:], earlier.dropped
        if len(errors) == REPEATS and dropped < EXTRA_REPEATS:
            agreeing = _agreeing(errors)
            errors, dropped = agreeing, dropped + len(errors) - len(agreeing)
        return Repeats(command.copy(), tuple(errors), dropped)

    @property
    def suffice(self) -> bool:
        return len(self.errors) == REPEATS


def validated_lam(
    errors: Sequence[Array],
    effect: Callable[[int, float], Array],
    lam_max: float,
    noise_lam: float,
) -> float:
    """`effect` is what the update from a trial, at a λ, would subtract from its error."""
    lam = float(np.clip(FIRST * noise_lam, SPAN[1] * lam_max, SPAN[2] * lam_max))
    best, least, waited = lam, np.inf, 0
    while waited < PATIENCE and lam > SPAN[0] * lam_max and least > CANCELLED * _square(errors[0]):
        try:
            score = _score(errors, [effect(trial, lam) for trial in range(len(errors))])
        except InfeasibleError:
            raise
        except UncertifiedError:
            break
        if score < (1 - MIN_IMPROVEMENT) * least:
            best, least, waited = lam, score, 0
        waited += lam != best and lam < noise_lam
        lam /= 2
    return best


def _agreeing(errors: list[Array]) -> list[Array]:
    """Leaves out an error that, on some axis, lies far from both of the others."""

    def energy(signal: Array) -> Array:
        return np.asarray((signal**2).sum(axis=0))

    allowed = DISAGREES + 100 / len(errors[0])
    for odd, error in enumerate(errors):
        others = errors[:odd] + errors[odd + 1 :]
        spread = np.max([energy(a - b) for a, b in combinations(others, 2)], axis=0)
        distance = np.min([energy(error - other) for other in others], axis=0)
        if (distance > allowed * spread + NEGLIGIBLE * energy(error)).any():
            return others
    return errors


def _score(errors: Sequence[Array], effects: Sequence[Array]) -> float:
    pairs = list(permutations(range(len(errors)), 2))
    left = np.mean([_square(errors[i] - effects[j]) for i, j in pairs])
    amplified = np.mean([_square(effects[i] - effects[j]) for i, j in pairs]) / 2
    return float(left + NOISE_WEIGHT * amplified)


def _square(signal: Array) -> float:
    return float(np.vdot(signal, signal))
