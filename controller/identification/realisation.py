"""From a rational fit to state space, with as few states as the measurement justifies.

Each input first gets its own copy of the fitted poles. Balanced truncation then merges the copies,
and C and D are fitted again by weighted least squares. Unless the order is given, a bisection finds
the lowest order whose cost stays close to that of the full fit.
"""

from bisect import bisect_left

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from sparse_ilc.controller.identification import basis
from sparse_ilc.controller.identification.frf_data import FrfData
from sparse_ilc.controller.identification.vector_fitting import Rational, real_rows, solve
from sparse_ilc.controller.lti.evaluation import evalfr
from sparse_ilc.controller.lti.state_space import ANY_RATE, StateSpace
from sparse_ilc.controller.validation import Array

TOLERATED = 1.1  # allowed cost ratio, on top of the noise that the dropped states had fitted


def realised(frf: FrfData, fit: Rational, order: int | None) -> StateSpace:
    """The dynamics of `fit`, without its delay."""
    outputs, inputs, _ = fit.coefficients.shape
    one_a, one_b = basis.realisation(fit.poles)
    a, b = block_diag(*[one_a] * inputs), block_diag(*[one_b[:, None]] * inputs)
    c, d = fit.coefficients[..., :-1].reshape(outputs, -1), fit.coefficients[..., -1]
    full = StateSpace(a, b, c, d, ANY_RATE)
    if inputs == 1 or not len(a) or order == len(a):
        return full

    # The controllability Gramian is I, so the observability Gramian's eigenvectors balance it.
    gramian = solve_discrete_lyapunov(a.T, c.T @ c, method="bilinear")
    directions = np.linalg.eigh(gramian)[1][:, ::-1]

    def truncated(states: int) -> tuple[StateSpace, float]:
        kept = directions[:, :states]
        return _refitted(frf, fit.delay, kept.T @ a @ kept, kept.T @ b)

    if order is None:
        allowed = fit.cost * (TOLERATED + fit.coefficients.size / frf.equations)
        order = bisect_left(range(len(a)), True, 1, key=lambda n: truncated(n)[1] <= allowed)
    return full if order == len(a) else truncated(order)[0]


def _refitted(frf: FrfData, delay: int, a: Array, b: Array) -> tuple[StateSpace, float]:
    """Truncation ignores the frequency weights, so C and D are fitted again with them."""
    states, inputs = b.shape
    identity = np.eye(states + inputs)
    functions = evalfr(
        StateSpace(a, b, identity[:, :states], identity[:, states:], ANY_RATE), frf.z
    )
    functions = (functions * frf.z[:, None, None] ** -delay).swapaxes(1, 2)
    rows = []
    for weights, values in zip(frf.weights.swapaxes(0, 1), frf.values.swapaxes(0, 1), strict=True):
        equations = weights[..., None] * np.concatenate([functions, values[..., None]], axis=-1)
        rows.append(solve(real_rows(equations.reshape(-1, states + inputs + 1))))
    c_and_d = np.array(rows)
    cost = frf.cost((functions @ c_and_d.T).swapaxes(1, 2))
    return StateSpace(a, b, c_and_d[:, :states], c_and_d[:, states:], ANY_RATE), cost
