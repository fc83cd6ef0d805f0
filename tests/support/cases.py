"""Random learning problems, for comparison with Clarabel."""

import os
from dataclasses import replace

import numpy as np
import pytest
import pywt
from scipy.signal import lfilter

from support.oracle import Case, lift

LIMITS = ("command_limit", "rate_limit", "error_limit", "effort_limit")
MORE = int(os.environ.get("SPARSE_ILC_SEEDS", "1"))  # multiplies the number of seeds


def seeds(count):
    return pytest.mark.parametrize("seed", range(count * MORE))


def generator(*keys):
    return np.random.default_rng(list(repr(keys).encode()))


def random_response(random, samples):
    """Up to three resonances, zeros on either side of the unit circle, and a delay."""
    count = random.integers(1, 4)
    poles = random.uniform(0.2, 0.97, count) * np.exp(1j * random.uniform(0, np.pi, count))
    zeros = random.uniform(-2.5, 2.5, random.integers(0, 4))
    numerator = np.r_[np.zeros(random.integers(0, 4)), np.poly(zeros)]
    response = lfilter(numerator, np.poly([*poles, *poles.conj()]).real, np.eye(samples)[0])
    return response / np.linalg.norm(response)


def penalty_matrix(method, samples, axes, jump_weight=1.0, order=1, D=None, **_):
    identity = np.eye(samples * axes)
    differences = identity - np.eye(samples * axes, k=-axes)
    match method:
        case "norm-optimal":
            return identity[:0]
        case "fused":
            return differences
        case "sparse-fused":
            return np.vstack([jump_weight * differences, identity])
        case "trend":
            return np.linalg.matrix_power(differences, order + 1)
        case "wavelet":
            bands = pywt.wavedec(np.eye(samples), "db2", "periodization", level=2, axis=0)
            return np.kron(np.vstack(bands), np.eye(axes))
        case "generalised-lasso":
            return np.kron(D, np.eye(axes))
    return identity


def _random_matrix(random, samples):
    """Wide, square, tall or of low rank; some rows say that samples are zero or equal."""
    rows = int(samples * random.uniform(0.3, 1.8))
    match random.integers(3):
        case 0:
            return random.normal(size=(rows, samples)) * 10.0 ** random.uniform(-1, 1, (rows, 1))
        case 1:
            return random.normal(size=(rows, 8)) @ random.normal(size=(8, samples))
    first, second = np.eye(samples)[random.integers(samples, size=(2, rows))]
    return first - second * (random.random((rows, 1)) < 0.8)


def random_weight(random, samples, axes, size, forms):
    """A weight in one of the forms that users may give, and its matrix."""
    count = samples * axes
    form = random.integers(forms)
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


def random_case(random, method, shape=None, solver="osqp"):
    """A plant with a gain from 1e-9 to 1e9, and a trial on it: the case, f and e."""
    samples = 4 * int(random.integers(3, 15 if shape is None else 9))
    outputs, inputs = shape or ((1, 1) if random.random() < 0.7 else random.integers(1, 4, 2))
    gain, error_size, error_weight = 10.0 ** random.uniform([-9, -9, -3], [9, 3, 3])
    responses = [random_response(random, samples) for _ in range(outputs * inputs)]
    h = gain * np.array(responses).T.reshape(samples, outputs, inputs)

    forms = 3 if solver == "riccati" else 4  # the last is a full matrix
    options = {"method": method, "solver": solver} | {
        "sparse-fused": {"jump_weight": 10.0 ** random.uniform(-1, 1.5)},
        "trend": {"order": int(random.integers(1, 4))},
        "wavelet": {"wavelet": "db2", "wavelet_levels": 2},
        "generalised-lasso": {"D": _random_matrix(random, samples)},
    }.get(method, {})
    weights = {}
    options["w_e"], weights["w_e"] = random_weight(random, samples, outputs, error_weight, forms)
    ridge = method in ("norm-optimal", "elastic-net")
    for name, chance in (("w_f", 0.5 if ridge else 0.2), ("w_df", 1 if ridge else 0.2)):
        size = error_weight * gain * 10.0 ** random.uniform(-3, 0) * (random.random() < chance)
        options[name], weights[name] = random_weight(random, samples, inputs, size, forms)
    if method in ("norm-optimal", "generalised-lasso"):  # else Clarabel cannot reach the optimum
        size = error_weight * gain * 10.0 ** random.uniform(-3, 0)
        options["w_df"] = size * random.uniform(0.5, 2, (samples, inputs))
        weights["w_df"] = np.diag(options["w_df"].ravel())
    d = penalty_matrix(samples=samples, axes=inputs, **options)
    if method != "norm-optimal":
        options["lam_relative"] = 10.0 ** random.uniform(-4, -0.3) / 5 ** options.get("order", 0)
        options["w_lam"] = 10.0 ** random.uniform(-1, 1, inputs)
        d = np.resize(options["w_lam"], len(d))[:, None] * d

    f = random.normal(size=(samples, inputs)) * error_size / gain * random.integers(2)
    e = random.normal(size=(samples, outputs)) * error_size
    e = np.cumsum(e, axis=0) if random.random() < 0.5 else e
    return Case(h, options, weights, d), f, e


def grouped(case):
    return replace(case, options=case.options | {"group_axes": True}, group=case.h.shape[2])


def with_limits(random, case, f, e, names=None):
    """Limits that some command keeps, by a margin, and that the free optimum mostly does not."""
    names = names or random.choice(LIMITS, random.integers(len(LIMITS)) + 1, False).tolist()
    (samples, outputs, inputs), gain = case.h.shape, np.linalg.norm(lift(case.h), 2)
    feedback = random.normal(size=(3, inputs, outputs)) / gain
    case = replace(case, feedback=np.pad(feedback, ((0, samples - 3), (0, 0), (0, 0))))
    a, b = case.least_squares(f, e)
    a = a if case.basis is None else a @ case.basis
    ridge = 0.05 * np.linalg.norm(a, 2) ** 2 * np.eye(a.shape[1])
    modest = case.command(np.linalg.solve(a.T @ a + ridge, a.T @ b))
    limits = {}
    for name in names:
        matrix, offset = case.limited(name, f, e)
        used = np.abs(matrix @ modest + offset).reshape(samples, -1)
        each_sample = used + random.uniform(0.05, 0.5) * used.max(axis=0)
        each_axis = np.tile(1.05 * used.max(axis=0), (samples, 1))
        limits[name] = each_sample if random.random() < 0.3 else each_axis
    return replace(case, limits=limits)
