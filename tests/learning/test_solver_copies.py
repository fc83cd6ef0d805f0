"""A used learner can be copied and pickled, and can update in any thread, on both solver paths."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sparse_ilc import Learner, Model
from support.cases import generator

N = 48
MODEL = Model.from_state_space([[0.8, 0.3], [-0.3, 0.8]], np.eye(2), [[1, 0.2], [0, 1]], 0, 1e-3)
ONE_AXIS = Model.from_state_space([[0.8, 0.3], [-0.3, 0.8]], [[0], [1]], [[1, 0]], 0, 1e-3)
LIMITS = {"command_limit": 0.3, "rate_limit": 0.2}
BOTH_PATHS = {
    "norm-optimal": (ONE_AXIS, "norm-optimal", {"w_df": 0.1}),
    "norm-optimal at limits": (ONE_AXIS, "norm-optimal", {"w_df": 0.1, **LIMITS}),
    "lasso": (ONE_AXIS, "lasso", {"lam": 0.1}),
    "fused, debiased": (ONE_AXIS, "fused", {"lam": 0.1, "debias": True}),
    "sparse-fused at limits": (ONE_AXIS, "sparse-fused", {"lam": 0.1, **LIMITS}),
    "trend": (ONE_AXIS, "trend", {"lam": 0.1}),
    "two axes": (MODEL, "lasso", {"lam_relative": 0.05}),
}
DENSE_ONLY = {
    "groups": (MODEL, "lasso", {"lam": 0.1, "group_axes": True}),
    "wavelet": (ONE_AXIS, "wavelet", {"lam": 0.1}),
}
CASES = BOTH_PATHS | DENSE_ONLY

pytestmark = pytest.mark.parametrize(
    ("case", "solver"),
    [(case, "osqp") for case in CASES] + [(case, "riccati") for case in BOTH_PATHS],
)


def learner_and_errors(case, solver):
    """Errors that change much or little, because OSQP runs only after a large change."""
    model, method, options = CASES[case]
    noise = generator("copies", case).normal(size=(5, N, model.outputs))
    sizes = np.array([0.2, 1e-4, 1e-4, 0.5, 1e-4])[:, None, None]
    errors = np.sin(np.arange(N) / 4)[:, None] + np.cumsum(sizes * noise, axis=0)
    return Learner(model, N, method, solver=solver, **options), errors


def results(learner, errors):
    updates = [learner.update(0 * error, error) for error in errors]
    return [(u.command.tobytes(), u.objective, u.gap, u.solver) for u in updates]


def test_a_copy_continues_bit_for_bit_and_leaves_the_original_alone(case, solver):
    expected = results(*learner_and_errors(case, solver))
    learner, errors = learner_and_errors(case, solver)
    results(learner, errors[:2])
    for each in (copy.deepcopy(learner), pickle.loads(pickle.dumps(learner)), learner):
        assert results(each, errors[2:]) == expected[2:]


def test_learners_in_two_threads_give_the_same_updates_and_print_nothing(case, solver, capfd):
    expected = results(*learner_and_errors(case, solver))
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(results, *learner_and_errors(case, solver)) for _ in range(2)]
    assert [run.result() for run in runs] == [expected, expected]
    assert capfd.readouterr() == ("", "")
