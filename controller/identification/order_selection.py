"""How many poles a response needs, and how much delay: the least description length decides."""

from collections.abc import Iterator

import numpy as np

from sparse_ilc.controller.identification import basis
from sparse_ilc.controller.identification.frf_data import Target
from sparse_ilc.controller.identification.vector_fitting import Rational, refined, with_poles
from sparse_ilc.controller.validation import Complex

MOST_POLES = 48
FIRST_POLES = 6  # with which delays are compared at first
PATIENCE = 4  # pairs of poles that may be added in vain
WORTHWHILE = 0.01  # the least share of the cost that a pole must save, however many the values


def best_structure(target: Target, poles: int | None = None, least_poles: int = 0) -> Rational:
    """With exactly `poles`, if that is given."""
    most = most_poles(target.measured)
    start = _spread(target, min(FIRST_POLES, most))
    best = min((refined(target, d, start) for d in _delays(target)), key=lambda fit: fit.cost)
    best = _polished(target, _grown(target, best, most), most)
    wanted = max(best.states, least_poles) if poles is None else poles
    while best.states != wanted:
        if best.states > wanted:
            best = _with_fewer(target, best, min(2, best.states - wanted))
        else:
            best = _with_more(target, best, min(2, wanted - best.states))
    return best


def most_poles(frequencies: int) -> int:
    return min(MOST_POLES, frequencies // 2)


def _length(target: Target, fit: Rational) -> float:
    per_pole = (1 + fit.coefficients[..., 0].size) * np.log(target.equations) / target.equations
    return float(np.log(fit.cost) + max(per_pole, WORTHWHILE) * fit.states)


def _grown(target: Target, best: Rational, most: int) -> Rational:
    latest = best
    while latest.states + 2 <= min(most, best.states + 2 * PATIENCE):
        if best.cost < 1.01 * target.floor:
            break
        latest = _with_more(target, latest, 2)
        best = min(best, latest, key=lambda fit: _length(target, fit))
    return best


def _polished(target: Target, best: Rational, most: int) -> Rational:
    """Takes any small change that pays. A sample of delay can stand in for a pole at 0."""
    while True:
        for neighbour in _neighbours(target, best, most):
            # Of two delays that fit alike, the shorter only has a first response of zero.
            bonus = (neighbour.delay - best.delay) * WORTHWHILE / 2
            if _length(target, neighbour) - bonus < _length(target, best) - WORTHWHILE / 10:
                best = neighbour
                break
        else:
            return best


def _neighbours(target: Target, fit: Rational, most: int) -> Iterator[Rational]:
    if fit.states:
        yield refined(target, fit.delay + 1, _without_fastest(fit.poles))
    yield refined(target, fit.delay + 1, fit.poles)
    for count in (2, 1):
        if fit.states >= count:
            yield _with_fewer(target, fit, count)
    if fit.delay:
        yield refined(target, fit.delay - 1, fit.poles)
    if fit.states < most:
        if fit.delay:
            yield refined(target, fit.delay - 1, np.append(fit.poles, 0.0))
        yield _with_more(target, fit, 1)
    if fit.states + 2 <= most:
        yield _with_more(target, fit, 2)


def _with_more(target: Target, fit: Rational, count: int) -> Rational:
    """One real pole or a pair, which starts where the misfit is largest."""
    misfit = (np.abs(target.weights * (fit.fitted - target.values)) ** 2).sum(axis=(1, 2))
    worst = np.convolve(misfit[: target.measured], [1, 2, 1], "same").argmax()
    angle = min(target.angles[worst], 3.0)
    pole = np.exp(-angle) if count == 1 else np.exp((1j - 0.05) * angle)
    return refined(target, fit.delay, np.append(fit.poles, pole))


def _with_fewer(target: Target, fit: Rational, count: int) -> Rational:
    """Without the one or two poles that are missed least."""
    choices = []
    for index, pole in enumerate(fit.poles):
        others = np.delete(fit.poles, index)
        surplus = basis.states_of(others) - (fit.states - count)
        if surplus < 0:  # half of a pair stays, as a real pole
            others = np.append(others, pole.real)
        choices.append(_without_fastest(others) if surplus > 0 else others)
    least_missed = min(choices, key=lambda poles: with_poles(target, fit.delay, poles).cost)
    return refined(target, fit.delay, least_missed)


def _without_fastest(poles: Complex) -> Complex:
    """One state fewer."""
    index = int(np.abs(poles).argmin())
    others = np.delete(poles, index)
    return np.append(others, poles[index].real) if poles[index].imag else others


def _spread(target: Target, states: int) -> Complex:
    low, high = target.angles[0], target.angles[target.measured - 1]
    return np.asarray(np.exp((1j - 0.3) * np.geomspace(low, high, states // 2 + 2)[1:-1]))


def _delays(target: Target) -> list[int]:
    """Up to the median group delay, which resonances hardly move, for they are narrow."""
    values, weights = target.values[: target.measured], target.weights[: target.measured]
    clear = values * weights
    turns = -np.angle((clear[1:] * clear[:-1].conj()).sum(axis=(1, 2)))
    steps = np.diff(target.angles[: target.measured])
    turns, steps = turns[steps > 0], steps[steps > 0]
    typical = np.quantile(turns / steps, 0.5, weights=steps, method="inverted_cdf")
    return sorted({int(delay) for delay in np.linspace(0, max(typical, 0) + 1, 8)})
