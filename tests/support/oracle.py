"""Random learning problems, and their optima by Clarabel. No code is shared with the learner."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse
from scipy.linalg import toeplitz
from scipy.signal import lfilter


def random_response(random, samples):
    """Up to three resonances, zeros on either side of the unit circle, and a delay."""
    count = random.integers(1, 4)
    poles = random.uniform(0.2, 0.97, count) * np.exp(1j * random.uniform(0, np.pi, count))
    zeros = random.uniform(-2.5, 2.5, random.integers(0, 4))
    numerator = np.r_[np.zeros(random.integers(0, 4)), np.poly(zeros)]
    response = lfilter(numerator, np.poly([*poles, *poles.conj()]).real, np.eye(samples)[0])
    return response / np.linalg.norm(response)


def lift(h):
    samples, outputs, inputs = h.shape
    matrix = np.zeros((samples * outputs, samples * inputs))
    for i, j in np.ndindex(outputs, inputs):
        matrix[i::outputs, j::inputs] = toeplitz(h[:, i, j], np.zeros(samples))
    return matrix


def penalty_matrix(method, samples, axes, jump_weight):
    identity = np.eye(samples * axes)
    differences = identity - np.eye(samples * axes, k=-axes)
    return {
        "norm-optimal": identity[:0],
        "fused": differences,
        "sparse-fused": np.vstack([jump_weight * differences, identity]),
    }.get(method, identity)


def random_weight(random, samples, axes, size):
    """A weight in one of the forms that users may give, and its matrix."""
    count = samples * axes
    form = random.integers(4)
    if form == 0:
        return size, size * np.eye(count)
    if form == 1:
        window = size * random.uniform(0.2, 2, samples) * (random.random(samples) > 0.15)
        window[-1] = size
        return window, np.diag(np.repeat(window, axes))
    if form == 2:
        each = size * random.uniform(0.2, 2, (samples, axes))
        return each, np.diag(each.ravel())
    rows = count + random.integers(-3, 4)
    matrix = size * (np.eye(rows, count) + random.normal(size=(rows, count)) / count)
    return matrix, matrix


@dataclass
class Case:
    """½‖b − A x‖² + λ‖D x‖₁ with the learner's options that mean the same."""

    h: np.ndarray
    options: dict
    weights: dict
    d: np.ndarray

    def least_squares(self, f, e):
        j, w = lift(self.h), self.weights
        a = np.vstack([w["w_e"] @ j, w["w_f"], w["w_df"]])
        error, command = e.ravel(), f.ravel()
        b = np.r_[w["w_e"] @ (error + j @ command), np.zeros(len(w["w_f"])), w["w_df"] @ command]
        return a, b

    def objective(self, f, e, lam, x):
        a, b = self.least_squares(f, e)
        return np.sum((b - a @ x.ravel()) ** 2) / 2 + lam * np.abs(self.d @ x.ravel()).sum()

    def optimum(self, f, e, lam, held_at_zero=None):
        """Clarabel's minimiser, optionally subject to held_at_zero @ x = 0."""
        a, b = self.least_squares(f, e)
        gain, size = np.linalg.norm(a, 2), np.linalg.norm(b)
        d = self.d if lam else self.d[:0]
        held = self.d[:0] if held_at_zero is None else held_at_zero
        (m, n), k = a.shape, len(d)
        # Variables: x, the residual, and the bounds t ≥ |D x|.
        constraints = np.block(
            [
                [a / gain, np.eye(m), np.zeros((m, k))],
                [held, np.zeros((len(held), m + k))],
                [d, np.zeros((k, m)), -np.eye(k)],
                [-d, np.zeros((k, m)), -np.eye(k)],
            ]
        )
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-13
        solution = clarabel.DefaultSolver(
            sparse.diags(np.r_[np.zeros(n), np.ones(m), np.zeros(k)], format="csc"),
            np.r_[np.zeros(n + m), np.full(k, lam / gain / size)],
            sparse.csc_matrix(constraints),
            np.r_[b / size, np.zeros(len(held) + 2 * k)],
            [clarabel.ZeroConeT(m + len(held)), clarabel.NonnegativeConeT(2 * k)],
            settings,
        ).solve()
        return np.array(solution.x[:n]) * size / gain


def random_case(random, method):
    """A plant with a gain from 1e-9 to 1e9, and a trial on it: the case, f and e."""
    samples = int(random.integers(12, 60))
    outputs, inputs = (1, 1) if random.random() < 0.7 else random.integers(1, 4, 2)
    gain, error_size, error_weight = 10.0 ** random.uniform([-9, -9, -3], [9, 3, 3])
    responses = [random_response(random, samples) for _ in range(outputs * inputs)]
    h = gain * np.array(responses).T.reshape(samples, outputs, inputs)

    options = {"method": method, "jump_weight": 10.0 ** random.uniform(-1, 1.5)}
    weights = {}
    options["w_e"], weights["w_e"] = random_weight(random, samples, outputs, error_weight)
    ridge = method in ("norm-optimal", "elastic-net")
    for name, chance in (("w_f", 0.5 if ridge else 0.2), ("w_df", 1 if ridge else 0.2)):
        size = error_weight * gain * 10.0 ** random.uniform(-3, 0) * (random.random() < chance)
        options[name], weights[name] = random_weight(random, samples, inputs, size)
    if method == "norm-optimal":  # strictly convex, so that Clarabel can reach the optimum
        size = error_weight * gain * 10.0 ** random.uniform(-3, 0)
        options["w_df"] = size * random.uniform(0.5, 2, (samples, inputs))
        weights["w_df"] = np.diag(options["w_df"].ravel())
    else:
        options["lam_relative"] = 10.0 ** random.uniform(-4, -0.3)

    f = random.normal(size=(samples, inputs)) * error_size / gain * random.integers(2)
    e = random.normal(size=(samples, outputs)) * error_size
    e = np.cumsum(e, axis=0) if random.random() < 0.5 else e
    d = penalty_matrix(method, samples, inputs, options["jump_weight"])
    return Case(h, options, weights, d), f, e
