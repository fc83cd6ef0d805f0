"""Fitting a stable, sampled state-space model to a frequency response.

The response is scaled and weighted (frf_data.py), vector fitting finds the poles for each candidate
order and delay (order_selection.py), and the best fit is realised (realisation.py).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.identification.frf_data import FrfData, make_frf_data
from sparse_ilc.controller.identification.order_selection import most_poles, select_order
from sparse_ilc.controller.identification.realisation import realised
from sparse_ilc.controller.identification.vector_fitting import Rational
from sparse_ilc.controller.lti.evaluation import evalfr
from sparse_ilc.controller.lti.shift_register import delay_inputs
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.progress import working_on

POOR_FIT = 0.2  # a misfit that deserves a warning


@dataclass(frozen=True, eq=False)
class Fit:
    """
    system:    the model, including the delay.
    delay:     seconds from a command to its first effect, in whole samples.
    order:     the number of states, without those of the delay.
    misfit:    the RMS of fit − response, relative to the response, both weighted as in the fit.
    """

    system: StateSpace
    delay: float
    order: int
    misfit: float


@working_on("fitting a model to the response")
def fit_response(
    hertz: ArrayLike,
    values: ArrayLike,
    dt: float,
    *,
    std: ArrayLike | None = None,
    order: int | None = None,
    least_delay: int = 0,
) -> Fit:
    """`values` and their standard deviations `std` are `(frequencies, outputs, inputs)`.

    Only frequencies above 0 and up to half the sample rate are used. Without `std`, each value is
    taken to have the same relative error. Without `order`, the data decide it. `least_delay`
    is in samples.
    """
    frf = make_frf_data(hertz, values, dt, std)
    advance = frf.z[:, None, None] ** least_delay
    frf = replace(frf, values=frf.values * advance)
    return as_fit(frf, best_rational(frf, order), dt, order, least_delay)


def best_rational(frf: FrfData, order: int | None) -> Rational:
    inputs = len(frf.input_scale)
    check_order(order, frf.measured, inputs)
    if order is None or inputs == 1:
        return select_order(frf, order)
    return select_order(frf, least_poles=-(-order // inputs))


def as_fit(
    frf: FrfData, rational: Rational, dt: float, order: int | None, least_delay: int = 0
) -> Fit:
    """Realises `rational` in the units of the response."""
    dynamics = realised(frf, rational, order)

    measured, weights = frf.values[: frf.measured], frf.weights[: frf.measured]
    fitted = evalfr(delay_inputs(dynamics, rational.delay), frf.z[: frf.measured])
    misfit = np.linalg.norm(weights * (fitted - measured)) / np.linalg.norm(weights * measured)

    delay = least_delay + rational.delay
    a, b, c, d = delay_inputs(dynamics, delay).matrices
    rows, columns = frf.output_scale[:, None], frf.input_scale
    system = StateSpace(a, b * columns, rows * c, rows * d * columns, dt)
    return Fit(system, delay * dt, dynamics.states, float(misfit))


def check_order(order: int | None, frequencies: int, inputs: int) -> None:
    most = most_poles(frequencies) * inputs
    if order is not None and not 1 <= order <= most:
        raise ValueError(
            f"order is {order}, but can be 1 to {most} for this response; "
            "lower it, or leave it out to have it chosen"
        )
