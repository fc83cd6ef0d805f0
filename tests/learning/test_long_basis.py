"""Basis functions under many rows of limits, and over trials whose matrices could not exist."""

import re

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.signal import lfilter

from sparse_ilc import InfeasibleError, Learner, Model
from sparse_ilc.controller.learning.solvers.subspace import backend, span
from support.comparing import assert_optimal
from support.oracle import Case, lift

DT = 1e-3
TAPS, FEEDBACK = [0, 1, 0.6, 0.2], [0.5, -0.3]
LIMITS = ("command_limit", "rate_limit", "error_limit", "effort_limit")


def waves(samples, count=5):
    """Smooth, so that neighbouring rows of a limit are nearly parallel."""
    times = np.arange(samples) / 40
    return np.array([np.sin((1 + 0.37 * k) * times) * np.tanh(times / 3) for k in range(count)])


def keywords(signals, axes=1):
    columns = {f"wave {index}": signal for index, signal in enumerate(signals)}
    return {"terms": [], "columns": columns, "reference": np.zeros((signals.shape[1], axes))}


def limited(name, x, error):
    left = error - lfilter(TAPS, 1, x)
    effort = x + lfilter(FEEDBACK, 1, left)
    return dict(zip(LIMITS, (x, np.diff(x, prepend=0), left, effort), strict=True))[name]


def learner(signals, **options):
    model, controller = (Model.from_impulse_response(taps, DT) for taps in (TAPS, FEEDBACK))
    options |= keywords(signals) | {"controller": controller}
    return Learner(model, signals.shape[1], "basis", **options)


def disturbance(signals):
    return lfilter(TAPS, 1, np.array([3, -2, 0, 1, 0.5]) @ signals)


@pytest.mark.parametrize("homotopy", [True, False])
@pytest.mark.parametrize("dependent", [True, False])
def test_a_run_of_two_axes_at_its_limits_matches_clarabel(homotopy, dependent, monkeypatch):
    monkeypatch.setattr(span, "ENTRIES", 500)  # several stretches
    if not homotopy:
        monkeypatch.setattr(backend, "by_homotopy", lambda *_: None)
    random, signals = np.random.default_rng(0), waves(150)
    if dependent:
        signals = np.vstack([signals, 3 * signals[1], signals[0] - signals[2]])
    h = np.pad(random.normal(size=(4, 2, 2)), ((0, 146), (0, 0), (0, 0)))
    j, basis, w_e = lift(h), np.kron(signals.T, np.eye(2)), random.uniform(0.5, 2, (150, 2))
    weights = {"w_e": np.diag(w_e.ravel()), "w_f": 0.1 * np.eye(300), "w_df": 0.3 * np.eye(300)}
    effects = np.linalg.norm(
        np.vstack([weights["w_e"] @ j, *list(weights.values())[1:]]) @ basis, axis=0
    )
    limits = {"command_limit": np.full((150, 2), 1.0), "rate_limit": np.full((150, 2), 0.06)}
    options = keywords(signals, 2) | {"method": "basis", "lam_relative": 1e-3}
    case = Case(h, options, weights, np.eye(len(effects)), limits=limits, basis=basis / effects)
    law = Learner(
        Model.from_impulse_response(h, DT), 150, w_e=w_e, w_f=0.1, w_df=0.3, **options | limits
    )
    f, wanted = np.zeros((150, 2)), basis @ random.normal(size=len(effects))
    for _ in range(3):
        e = (1.3 * j @ (wanted - f.ravel())).reshape(f.shape) + 0.1 * random.normal(size=f.shape)
        update, theta = law.update(f, e), np.zeros((len(signals), 2))
        for term in update.terms:
            theta[int(term.name.split()[1]), term.input] = term.value
        assert_optimal(case, f, e, update, theta.ravel() * effects)
        assert max(case.usage(f, e, update.command).values()) > 1 - 1e-9
        f = update.command


@pytest.mark.parametrize("name", LIMITS)
def test_a_very_long_trial_is_learned_within_each_limit(name):
    signals = waves(100_000)  # a matrix of this trial would take 80 GB
    error = disturbance(signals)
    free = learner(signals, lam_relative=0.05).update(0 * error, error)
    size = 0.7 * np.abs(limited(name, free.command[:, 0], error)).max()
    update = learner(signals, lam_relative=0.05, **{name: size}).update(0 * error, error)
    assert 1 - 1e-9 < np.abs(limited(name, update.command[:, 0], error)).max() / size <= 1 + 1e-12
    assert update.gap <= 1e-6
    assert free.objective < update.objective


def test_a_very_long_trial_gives_its_coefficients_back():
    signals = waves(100_000)
    error = disturbance(signals)
    update = learner(signals, lam_relative=1e-3, debias=True).update(0 * error, error)
    found = {term.name: term.value for term in update.terms}
    assert found == pytest.approx({"wave 0": 3, "wave 1": -2, "wave 3": 1, "wave 4": 0.5})


def test_limits_that_conflict_are_named_with_the_factor_of_the_whole_linear_program():
    signals = waves(600)
    error, names = disturbance(signals), {"command_limit": 2.0, "error_limit": 1.5}
    offsets = np.concatenate([limited(n, 0 * error, error) / size for n, size in names.items()])
    rows = np.hstack(
        [[limited(n, each, 0 * error) / size for each in signals] for n, size in names.items()]
    ).T
    sides = np.column_stack([np.vstack([rows, -rows]), -np.ones(2 * len(rows))])
    factor = linprog(np.eye(6)[5], sides, np.append(-offsets, offsets), bounds=(None, None)).fun
    with pytest.raises(InfeasibleError, match="command_limit and error_limit together") as caught:
        learner(signals, lam_relative=0.01, rate_limit=9, **names).update(0 * error, error)
    stated = re.search(r"factor of ([\d.]+)", str(caught.value))[1]
    assert float(stated) == pytest.approx(factor, rel=1e-3)
    raised = {name: 1.001 * factor * size for name, size in names.items()}
    assert learner(signals, lam_relative=0.01, **raised).update(0 * error, error).gap <= 1e-6


@pytest.mark.long
def test_a_long_trial_adapts_to_the_wrong_sign_within_its_limit_and_changes_its_move():
    signals, random = waves(7000), np.random.default_rng(0)
    reference = signals[0] + signals[3]
    options = {"terms": ["position", "velocity"], "lam": 0, "command_limit": 9, "error_limit": 1}
    wrong = Model.from_impulse_response(-np.array(TAPS), DT)
    law = Learner(wrong, 7000, "basis", reference=reference, adapt=True, preview=0, **options)
    command = np.zeros(7000)
    for _ in range(4):
        error = lfilter(TAPS, 1, 2 * reference - command) + 1e-3 * random.normal(size=7000)
        command = law.update(command, error).command[:, 0]
    assert np.abs(command - 2 * reference).max() < 0.01
    assert np.abs(law.switch(signals[1]).command[:, 0] - 2 * signals[1]).max() < 0.01
