from dataclasses import replace

import numpy as np
import pytest

from sparse_ilc import Learner, Model, make_move
from support.cases import random_case, with_limits
from support.comparing import assert_optimal, assert_within_limits, least_cost

DT = 1e-3
IDENTITY = Model.from_impulse_response([1.0], DT)
BOUNDS = {
    "velocity": 0.3,
    "acceleration": 10,
    "jerk": 1e3,
    "snap": 2e5,
    "lead_in": 0.01,
    "lead_out": 0.01,
}
MOVE, OTHER = (make_move(DT, distance=distance, **BOUNDS).reference for distance in (0.02, -0.05))
TERMS = ["position", "velocity", "acceleration", "jerk", "coulomb", "drag", "offset"]


def force(reference):
    velocity = np.gradient(reference[:, 0], DT)
    acceleration = np.diff(np.pad(reference[:, 0], 1, "edge"), 2) / DT**2
    return 22 * acceleration + 15 * velocity + 2 * np.sign(velocity) + np.sin(300 * reference[:, 0])


def learned(**options):
    columns = {"cogging": lambda reference: np.sin(300 * reference)}
    options = {"lam_relative": 1e-6, "debias": True, "terms": TERMS, "columns": columns} | options
    learner = Learner(IDENTITY, len(MOVE), "basis", reference=MOVE, **options)
    return learner, learner.update(np.zeros(len(MOVE)), force(MOVE))


def test_the_terms_of_a_force_are_found_in_physical_units():
    values = {term.name: term.value for term in learned()[1].terms if abs(term.value) > 1e-9}
    assert values == pytest.approx({"velocity": 15, "acceleration": 22, "coulomb": 2, "cogging": 1})


def test_a_larger_lambda_keeps_fewer_terms():
    update = learned(lam_relative=0.5)[1]
    assert [term.name for term in update.terms] == ["acceleration"]
    assert update.coefficients == 1


def test_theta_carries_over_to_a_move_of_another_length():
    learner, update = learned()
    switched = learner.switch(OTHER)
    assert switched.command[:, 0] == pytest.approx(force(OTHER), abs=1e-8)
    assert (switched.terms, learner.lam) == (update.terms, update.lam)
    assert learner.update(switched.command, np.zeros(len(OTHER))).command == pytest.approx(
        switched.command
    )


def test_the_first_command_of_a_harder_move_satisfies_the_limits():
    learner, update = learned(command_limit=300)
    switched = learner.switch(2 * MOVE)
    assert np.abs(update.command).max() < 299.999 < np.abs(switched.command).max() <= 300
    assert {term.name for term in switched.terms} <= {term.name for term in update.terms}
    assert learner.switch(MOVE).command == pytest.approx(update.command)


def test_a_sample_wise_command_stays_and_a_failed_switch_changes_nothing():
    learner = Learner(IDENTITY, len(MOVE), "lasso", lam_relative=0.1)
    update = learner.update(np.zeros(len(MOVE)), force(MOVE))
    with pytest.raises(ValueError, match='only method "basis"'):
        learner.switch(OTHER)
    assert np.array_equal(learner.switch(-MOVE).command, update.command)
    assert learner.lam == update.lam


def test_preview_reads_ahead_and_finds_a_delay():
    delayed = Model.from_impulse_response([0, 0, 0, 1.0], DT)
    velocity = np.gradient(MOVE[:, 0], DT)
    options = {"reference": MOVE, "terms": ["velocity"], "lam_relative": 1e-3, "debias": True}
    learner = Learner(delayed, len(MOVE), "basis", preview=[0, 1, 2, 3, 4], **options)
    (term,) = learner.update(0 * velocity, 5 * velocity).terms
    assert (term.preview, term.value) == (3, pytest.approx(5))


def test_a_term_from_one_axis_can_drive_another():
    reference, model = np.hstack([0 * MOVE, MOVE]), Model.from_impulse_response(np.eye(2)[None], DT)
    error = np.column_stack([7 * np.gradient(MOVE[:, 0], DT), 0 * MOVE])
    learner = Learner(
        model, len(MOVE), "basis", reference=reference, lam_relative=1e-3, debias=True
    )
    (term,) = learner.update(0 * error, error).terms
    assert (term.name, term.output, term.input, term.value) == ("velocity", 1, 0, pytest.approx(7))


def random_basis(seed):
    random = np.random.default_rng([seed, 5])
    case, f, e = random_case(random, "lasso", (2, 2) if seed % 3 == 0 else (1, 1))
    samples, outputs, inputs = case.h.shape
    signals = random.normal(size=(6, samples)) * 10.0 ** random.uniform(-6, 6, (6, 1))
    basis = np.kron(signals.T, np.eye(inputs))
    effects = np.linalg.norm(case.least_squares(f, e)[0] @ basis, axis=0)
    options = case.options | {"method": "basis", "w_lam": None, "terms": []}
    options |= {
        "reference": np.zeros((samples, outputs)),
        "columns": dict(zip("abcdef", signals, strict=True)),
    }
    case = replace(case, options=options, basis=basis / effects, d=np.eye(len(effects)))
    return with_limits(random, case, f, e) if seed % 2 else case, f, e, effects


def coefficients(update, effects):
    theta = np.zeros((6, len(effects) // 6))
    for term in update.terms:
        theta["abcdef".index(term.name), term.input] = term.value
    return theta.ravel() * effects


@pytest.mark.parametrize("seed", range(12))
def test_both_forms_and_their_debiasing_match_clarabel(seed):
    case, f, e, effects = random_basis(seed)
    update = case.learner().update(f, e)
    assert_optimal(case, f, e, update, coefficients(update, effects))

    samples = replace(case, basis=None, d=np.zeros((0, f.size)))
    debiased = case.learner(debias=True).update(f, e)
    kept = case.basis[:, coefficients(update, effects) != 0]
    assert debiased.objective == pytest.approx(least_cost(samples, f, e, kept), rel=1e-6)

    bounded = case.learner(lam_relative=None, tau_relative=1.001).update(f, e)
    tau = 1.001 * least_cost(samples, f, e, case.basis)
    assert samples.objective(f, e, 0, bounded.command) <= tau * (1 + 1e-9)
    assert_within_limits(case, f, e, bounded.command)
    theirs = np.abs(case.optimum(f, e, 1, tau=tau)).sum()
    assert np.abs(coefficients(bounded, effects)).sum() == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": None}, "basis needs reference"),
        ({"reference": 0 * MOVE}, "check that the reference moves"),
        ({"terms": ["mass"]}, "choose from position, velocity"),
        ({"terms": "jerk"}, "must be a list of names"),
        ({"terms": []}, "make 0 basis functions"),
        ({"columns": {"jerk": MOVE}}, "rename 'jerk'"),
        ({"columns": {"short": [1, 2]}}, r"columns\['short'\] has shape"),
        ({"preview": 1e9}, "within the trial"),
        ({"lam": None, "tau_relative": 1}, "tau_relative must be a finite number above 1"),
        ({"group_axes": True}, "no effect on basis"),
    ],
)
def test_a_bad_library_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        Learner(IDENTITY, len(MOVE), "basis", **{"reference": MOVE, "lam": 1} | options)
