"""Fitting a response from a file, which may be as raw as `tfestimate` left it.

The response is screened (screening.py) and fitted, and loses the barely damped poles that it does
not call for (low_poles.py). If the controller is known and the fit is unstable under it, other fits
are tried: without the bins up to the unstable pole, if those lie below the loop's bandwidth, and of
other orders. One is taken only if the measured Nyquist curve agrees that the loop is stable, so a
controller that really fails is never hidden.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sparse_ilc.controller.identification.fit import POOR_FIT, Fit, as_fit, best_rational
from sparse_ilc.controller.identification.frf_data import (
    GUARD_POINTS,
    FrfData,
    make_frf_data,
    with_bounds,
    without_bins,
)
from sparse_ilc.controller.identification.low_bins import SUSPECTS
from sparse_ilc.controller.identification.low_poles import without_spikes
from sparse_ilc.controller.identification.order_selection import add_poles, most_poles, remove_poles
from sparse_ilc.controller.identification.screening import Screened, screen
from sparse_ilc.controller.identification.vector_fitting import Rational
from sparse_ilc.controller.lti.closed_loop import Loop, largest_pole
from sparse_ilc.controller.lti.evaluation import response_of
from sparse_ilc.controller.lti.frd import FRD, encircle_alike, left_out
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.progress import working_on

TOLERATED = 1.5  # times the least cost, for a fit of another order that is stable in the loop


@dataclass(frozen=True, eq=False)
class MeasuredFit:
    """`response` holds the bins that were fitted, and notes on the others."""

    fit: Fit
    response: FRD

    @property
    def warnings(self) -> list[str]:
        poor = (
            f"the fit misses the response by {100 * self.fit.misfit:.0f} %; give a band in which "
            "the response is clean, and look at the plot of `sparse-ilc identify --response`"
        )
        return [*self.response.notes, *[poor] * (self.fit.misfit > POOR_FIT)]


@working_on("fitting a model to the response")
def fit_measured(
    response: FRD, dt: float, order: int | None = None, controller: StateSpace | None = None
) -> MeasuredFit:
    """If no good fit is stable under `controller`, the result is the best one all the same."""
    screened = screen(response, dt)
    frf = _frf_data(screened, dt)
    rational = best_rational(frf, order)
    best = _finished(screened.response, frf, rational, dt, order)
    if controller is None or abs(pole := _slowest_pole(best, controller)) < 1:
        return best
    for other in _without_low_bins(screened, pole, controller, order):
        if _is_stable(other, controller):
            return other
    for changed in _of_other_orders(frf, rational) if order is None else ():
        other = _finished(screened.response, frf, changed, dt, None)
        if _is_stable(other, controller):
            return other
    return best


def _frf_data(screened: Screened, dt: float) -> FrfData:
    kept, noise, least = screened.response, screened.noise, screened.error.min()
    frf = make_frf_data(kept.hertz, kept.values, dt, kept.std, least / screened.error)
    if not len(noise.hertz) or kept.std is not None:
        return frf
    parts = np.array_split(np.arange(len(noise.hertz)), min(GUARD_POINTS, len(noise.hertz) // 8))
    middles = np.array([noise.hertz[part[len(part) // 2]] for part in parts])
    levels = np.array([np.abs(noise.values[part]).max(axis=0) for part in parts])
    # Below the band, feedback or friction may have made the estimate smaller than the truth.
    levels[middles < kept.hertz[0]] = 0.0
    return with_bounds(frf, 2 * np.pi * dt * middles, np.where(levels > 0, levels / least, np.inf))


def _finished(
    data: FRD, frf: FrfData, rational: Rational, dt: float, order: int | None
) -> MeasuredFit:
    rational, bins = without_spikes(frf, rational, keep_order=order is not None)
    if bins:
        spikes = np.isin(np.arange(len(data.hertz)), bins)
        data = data.at(~spikes).noting(left_out(data.hertz, spikes, "a spike"))
    return MeasuredFit(as_fit(without_bins(frf, bins), rational, dt, order), data)


def _without_low_bins(
    screened: Screened, pole: complex, controller: StateSpace, order: int | None
) -> Iterator[MeasuredFit]:
    data, dt = screened.response, controller.dt
    below = np.searchsorted(data.hertz, abs(np.log(pole)) / (2 * np.pi * dt))
    for count in (below + 2, 2 * below + 5):
        if count > min(2 * SUSPECTS[1], len(data.hertz) // 4):
            return
        cut = np.arange(len(data.hertz)) < count
        note = left_out(data.hertz, cut, "to make the fit stable in the loop")
        rest = replace(screened, response=data.at(~cut).noting(note), error=screened.error[~cut])
        if order is not None and order > most_poles(len(rest.error)):
            return
        frf = _frf_data(rest, dt)
        other = _finished(rest.response, frf, best_rational(frf, order), dt, order)
        edge = data.hertz[[count]]
        gain = response_of(other.fit.system, edge) @ response_of(controller, edge)
        if np.abs(np.linalg.eigvals(gain)).min() > 1:
            yield other


def _of_other_orders(frf: FrfData, best: Rational) -> Iterator[Rational]:
    fit = best
    while fit.states > 1 and (fit := remove_poles(frf, fit, 1)).cost < TOLERATED * best.cost:
        yield fit
    fit = best
    for _ in range(min(3, (most_poles(frf.measured) - best.states) // 2)):
        yield (fit := add_poles(frf, fit, 2))


def _is_stable(candidate: MeasuredFit, controller: StateSpace) -> bool:
    data = candidate.response
    c, fitted = response_of(controller, data.hertz), response_of(candidate.fit.system, data.hertz)
    is_stable = abs(_slowest_pole(candidate, controller)) < 1
    return is_stable and encircle_alike(data.values @ c, fitted @ c)


def _slowest_pole(candidate: MeasuredFit, controller: StateSpace) -> complex:
    return largest_pole(Loop(candidate.fit.system, controller, "input").j)
