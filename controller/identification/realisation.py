"""From a rational fit to state space, with as few states as the measurement justifies."""

from bisect import bisect_left

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from sparse_ilc.controller.identification import basis
from sparse_ilc.controller.identification.frf_data import Target
from sparse_ilc.controller.identification.vector_fitting import Rational, real_rows, solve
from sparse_ilc.controller.learning.model import LinearModel, transfer
from sparse_ilc.controller.lti.closed_loop import Matrices
from sparse_ilc.controller.validation import Array, Complex

TOLERATED = 1.1  # rise in cost, besides that of the noise which the dropped states had fitted


def realised(target: Target, fit: Rational, order: int | None) -> Matrices:
    """Without the delay. Each input has its own copy of the poles, until truncation merges them."""
    outputs, inputs, _ = fit.coefficients.shape
    one_a, one_b = basis.realisation(fit.poles)
    a, b = block_diag(*[one_a] * inputs), block_diag(*[one_b[:, None]] * inputs)
    c, d = fit.coefficients[..., :-1].reshape(outputs, -1), fit.coefficients[..., -1]
    if inputs == 1 or not len(a) or order == len(a):
        return a, b, c, d

    # The controllability Gramian is I, so the other one's eigenvectors balance the states.
    gramian = solve_discrete_lyapunov(a.T, c.T @ c, method="bilinear")
    directions = np.linalg.eigh(gramian)[1][:, ::-1]

    def truncated(states: int) -> tuple[Matrices, float]:
        kept = directions[:, :states]
        return _refitted(target, fit.delay, kept.T @ a @ kept, kept.T @ b)

    if order is None:
        allowed = fit.cost * (TOLERATED + fit.coefficients.size / target.equations)
        order = bisect_left(range(len(a)), True, 1, key=lambda n: truncated(n)[1] <= allowed)
    return (a, b, c, d) if order == len(a) else truncated(order)[0]


def delayed(matrices: Matrices, samples: int) -> Matrices:
    """With a shift register before each input."""
    a, b, c, d = matrices
    inputs, held = b.shape[1], samples * b.shape[1]
    if not samples:
        return matrices
    oldest = np.eye(inputs, held, held - inputs)
    return (
        np.block([[a, b @ oldest], [np.zeros((held, len(a))), np.eye(held, k=-inputs)]]),
        np.vstack([0 * b, np.eye(held, inputs)]),
        np.hstack([c, d @ oldest]),
        0 * d,
    )


def response_of(matrices: Matrices, z: Complex) -> Complex:
    return transfer(LinearModel.from_state_space(*matrices, dt=1.0), z)


def _refitted(target: Target, delay: int, a: Array, b: Array) -> tuple[Matrices, float]:
    """Truncation knows no weights, so C and D are found again with them."""
    states, inputs = b.shape
    shown = np.eye(states + inputs)
    functions = response_of((a, b, shown[:, :states], shown[:, states:]), target.z)
    functions = (functions * target.z[:, None, None] ** -delay).swapaxes(1, 2)
    rows = []
    for weights, values in zip(
        target.weights.swapaxes(0, 1), target.values.swapaxes(0, 1), strict=True
    ):
        equations = weights[..., None] * np.concatenate([functions, values[..., None]], axis=-1)
        rows.append(solve(real_rows(equations.reshape(-1, states + inputs + 1))))
    c_and_d = np.array(rows)
    cost = target.cost((functions @ c_and_d.T).swapaxes(1, 2))
    return (a, b, c_and_d[:, :states], c_and_d[:, states:]), cost
