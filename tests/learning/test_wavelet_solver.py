"""The structured solver for wavelets. `test_against_clarabel.py` has its single-block cases."""

import copy

import numpy as np
import pytest
import pywt
from scipy.signal import fftconvolve

from sparse_ilc import InfeasibleError, Learner, Model
from sparse_ilc.controller.learning.penalties.wavelet import Transform
from sparse_ilc.controller.learning.solvers.wavelet import lifting
from sparse_ilc.plant_sim import wafer
from support.cases import LIMITS, generator, grouped, random_case, seeds, with_limits
from support.comparing import assert_debiased, assert_optimal
from support.wafer import wafer_model

NAMES = ["haar", "db4", "sym6", "bior2.2", "rbio3.5"]
DT = 1e-3


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr(lifting, "SPAN", 8)
    monkeypatch.setattr(lifting, "ONE_BLOCK", 0)


def random_system(random, outputs, inputs, gain=1.0):
    a = random.normal(size=(3, 3))
    a *= 0.8 / np.abs(np.linalg.eigvals(a)).max()
    b, c = random.normal(size=(3, inputs)), gain * random.normal(size=(outputs, 3))
    return Model.from_state_space(a, b, c, gain * random.normal(size=(outputs, inputs)), DT)


def smooth_error(random, samples, outputs):
    return np.cumsum(random.normal(size=(samples, outputs)), axis=0)


@pytest.mark.parametrize("samples", [5, 48, 61])
@pytest.mark.parametrize("name", NAMES)
def test_the_filter_bank_is_the_inverse_transform_and_its_transpose(name, samples):
    transform = Transform(samples, {"wavelet": name})
    each = np.eye(transform.length)
    bands = np.split(each, transform.band_edges[1:-1])
    matrix = pywt.waverec(bands, name, "periodization", axis=0)[:samples]
    assert np.array_equal(transform.synthesis(each), matrix)
    np.testing.assert_allclose(transform.transposed(np.eye(samples)), matrix.T, atol=1e-14)


@seeds(8)
@pytest.mark.usefixtures("short_blocks")
def test_updates_over_many_blocks_are_optimal(seed):
    random = generator("wavelet blocks", seed)
    case, f, e = random_case(random, "wavelet", (2, 2) if seed % 2 else (1, 1), "riccati")
    case = grouped(case) if seed % 4 == 1 else case
    case = with_limits(random, case, f, e, [LIMITS[seed // 2 % 4]]) if seed else case
    plain, debiased = (case.learner(debias=flag).update(f, e) for flag in (False, True))
    assert_optimal(case, f, e, plain)
    assert_debiased(case, f, e, plain.command, debiased)


@pytest.mark.parametrize("limits", [(), LIMITS], ids=["free", "limited"])
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.usefixtures("short_blocks")
def test_a_padded_trial_on_a_state_space_model_matches_the_dense_path(name, limits):
    random, samples = generator("wavelet padded", name), 53
    model, error = random_system(random, 2, 1), smooth_error(random, samples, 2)
    options = {"wavelet": name, "lam_relative": 0.02, "w_df": 0.05, "window": [0.005, 0.045]}
    rest = np.zeros((samples, 1))
    if limits:
        free = Learner(model, samples, "wavelet", solver="osqp", **options).update(rest, error)
        size, steps = np.abs(free.command).max(), np.abs(np.diff(free.command, axis=0)).max()
        options |= {"command_limit": 0.7 * size, "rate_limit": 0.5 * steps}
        options |= {"error_limit": np.abs(error).max(), "effort_limit": 0.7 * size}
        options["controller"] = random_system(random, 1, 2, 0.02 * size / np.abs(error).max())
    ours, dense = (
        Learner(model, samples, "wavelet", solver=s, **options) for s in ("riccati", "osqp")
    )
    for scale in (1.0, 0.9):  # the second update starts from the first
        found, expected = (learner.update(rest, scale * error) for learner in (ours, dense))
        assert found.objective == pytest.approx(expected.objective, rel=1e-6)
        assert found.lam == pytest.approx(expected.lam, rel=1e-12)
        if name != "haar":  # cut off by the end, two of its wavelets can be the same signal
            assert found.coefficients == expected.coefficients
        assert np.abs(found.command).max() <= options.get("command_limit", np.inf)
        steps = np.abs(np.diff(found.command, axis=0, prepend=0.0))
        assert steps.max() <= options.get("rate_limit", np.inf)


def test_limits_that_conflict_are_named():
    options = {"command_limit": 0.5, "rate_limit": 10.0, "error_limit": 0.25}
    identity = Model.from_impulse_response([1.0], DT)
    learner = Learner(identity, 32, "wavelet", lam=0.1, solver="riccati", **options)
    with pytest.raises(InfeasibleError, match=r"factor of 1\.33") as raised:
        learner.update(np.zeros(32), np.ones(32))
    assert raised.value.limits == ("command_limit", "error_limit")


@pytest.mark.parametrize(("size", "lam"), [(0.0, 1.0), (1.0, 1e3)])
def test_the_command_is_zero_without_an_error_or_above_the_largest_lam(size, lam):
    random = generator("wavelet zero")
    learner = Learner(random_system(random, 1, 1), 40, "wavelet", lam=lam, solver="riccati")
    update = learner.update(np.zeros(40), size * random.normal(size=40))
    assert (update.coefficients, update.command.any()) == (0, False)


def test_a_copy_continues_bit_for_bit():
    random = generator("wavelet copy")
    options = {"lam_relative": 0.01, "command_limit": 0.5, "solver": "riccati"}
    learner = Learner(random_system(random, 1, 1), 600, "wavelet", **options)
    error = smooth_error(random, 600, 1)
    command = learner.update(0 * error, error).command
    first, second = (each.update(command, error / 2) for each in (copy.deepcopy(learner), learner))
    assert np.array_equal(first.command, second.command)


def test_a_trial_too_long_for_dense_matrices_learns_with_few_wavelets():
    samples, model, random = 6144, wafer_model(), generator("wavelet long")
    response = model.impulse_response(samples)[:, 0, 0]
    wanted = np.zeros(samples)  # levels 5 and 6 of the transform
    wanted[random.choice(np.arange(96, 384), 30, replace=False)] = random.uniform(100, 300, 30)
    transform = Transform(samples, {})
    error = fftconvolve(response, transform.synthesis(wanted))[:samples]
    learner = Learner(model, samples, "wavelet", lam_relative=1e-4, debias=True)
    update = learner.update(0 * error, error + random.normal(0, wafer.NOISE_STD / 100, samples))
    found = transform.transposed(update.command.ravel())
    assert update.solver == "riccati"
    assert np.count_nonzero(np.abs(found) > 1e-9) == update.coefficients < 100
    np.testing.assert_allclose(found, wanted, atol=0.5)
