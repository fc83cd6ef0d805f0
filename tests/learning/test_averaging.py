import numpy as np
import pytest

from sparse_ilc import InfeasibleError, Learner, Model

N = 200
MODEL = Model.from_impulse_response(0.7 * np.eye(2)[None], 1e-3)


def learn(trials, disturbance, seed=0, noise=1.0):
    """The truth is J = I, on two axes in very different units."""
    random, units = np.random.default_rng(seed), np.array([1.0, 1e-6])
    learner, f, errors, averaged = Learner(MODEL, N, average=True), np.zeros((N, 2)), [], []
    for trial in range(trials):
        e = units * (1000 + disturbance(trial) + noise * random.normal(size=(N, 2))) - f
        update = learner.update(f, e)
        f = update.command
        errors.append(np.sqrt(np.mean((e / units) ** 2)))
        averaged.append(update.averaged)
    return np.array(errors), np.array(averaged)


@pytest.mark.parametrize("seed", range(10))
def test_the_noise_is_not_amplified_and_raises_no_false_alarm(seed):
    errors, averaged = learn(200, lambda _: 0, seed)
    assert (averaged[:7] == 1).all()
    assert averaged[-1] > 180
    assert np.mean(errors[100:] ** 2) == pytest.approx(1, abs=0.03)  # 3.5 without averaging


def test_a_change_on_the_smaller_axis_drops_the_average_at_once():
    errors, averaged = learn(80, lambda trial: np.array([0, 3.0]) * (trial >= 40))
    assert averaged[39] > 20
    assert averaged[40] == 1
    assert errors[60:].mean() < 1.05


def test_a_slow_drift_is_followed():
    errors, _ = learn(300, lambda trial: 0.02 * trial)
    assert errors[100:].max() < 2
    assert np.sqrt(np.mean(errors[100:] ** 2)) < 1.25  # one average of all would leave 2.3


def test_without_noise_convergence_is_not_slowed():
    errors, _ = learn(30, lambda _: 0, noise=0)
    assert errors[-1] == pytest.approx(1000 * (3 / 7) ** 29, rel=0.01)


def test_a_failed_update_is_left_out_of_the_average():
    random, rest = np.random.default_rng(0), np.zeros((N, 2))
    learner = Learner(MODEL, N, average=True, error_limit=10, command_limit=10)
    counts = [learner.update(rest, random.normal(size=(N, 2))).averaged for _ in range(9)]
    learner.update(rest, rest + 100)  # alone, it is taken for an outlier
    with pytest.raises(InfeasibleError):
        learner.update(rest, rest + 100)
    assert learner.update(rest, random.normal(size=(N, 2))).averaged == counts[-1] + 1 > 5


@pytest.mark.parametrize("size", [6.0, 1e4])
def test_a_lone_outlier_is_dropped(size):
    errors, averaged = learn(50, lambda trial: np.array([0, size]) * (trial == 40))
    assert errors[41:].max() < 1.15
    assert averaged[39] == averaged[40] == averaged[41] - 1


def test_a_gross_change_is_accepted_in_its_second_trial():
    errors, averaged = learn(70, lambda trial: 100.0 * (trial >= 40))
    assert (averaged[40], averaged[41]) == (averaged[39], 1)
    assert errors[60:].max() < 1.2


def test_an_outlier_in_the_transient_does_not_begin_a_mean():
    errors, averaged = learn(25, lambda trial: 1e4 * (trial == 4))
    assert (averaged[:12] == 1).all()
    assert errors[-1] < 1.3
