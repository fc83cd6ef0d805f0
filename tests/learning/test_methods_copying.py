"""A learner that has been used can be copied and pickled, and the copy continues as it does."""

import copy
import pickle

import numpy as np
import pytest

from sparse_ilc import Learner, Model
from sparse_ilc.controller.learning.laws.factory import law_for
from sparse_ilc.controller.learning.methods import METHODS
from sparse_ilc.controller.learning.specification import ProblemSpec

N = 30
H = 0.8 ** np.arange(N)
MODEL = Model.from_impulse_response(0.8 * H, 1e-3)
WANTED = np.repeat([0.0, 1, 0, -1, 0], N // 5)
NEEDED = {
    "norm-optimal": {"w_df": 0.1},
    "generalised-lasso": {"D": np.eye(N)},
    "basis": {"reference": WANTED, "preview": 0},
}


def case(method, **more):
    lam = {"lam_relative": 0.01, "debias": True} if METHODS[method].is_penalised else {}
    keywords = lam | NEEDED.get(method, {}) | more
    return pytest.param(method, keywords, id="-".join([method, *map(str, more.values())]))


CASES = [
    *(case(name) for name in METHODS),
    *(case(name, adapt=True) for name, method in METHODS.items() if "adapt" in method.keywords),
    *(case("lasso", reweight=name) for name in ("adaptive", "log", "mcp")),
    *(case(name, solver="riccati") for name in ("lasso", "trend")),
    case("explicit", q_cutoff=200.0, command_limit=0.8),
    case("explicit", L=0.2, average=True),
]


def error_of(command, trial):
    noise = 1e-3 * np.random.default_rng(trial).standard_normal(N)
    return (np.convolve(H, WANTED - command[:, 0])[:N] + noise)[:, None]


def commands(update, command, trials):
    played = []
    for trial in trials:
        command = update(command, error_of(command, trial)).command
        played.append(command)
    return played


@pytest.mark.parametrize(
    "clone",
    [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))],
    ids=["deepcopy", "pickle"],
)
@pytest.mark.parametrize(("method", "keywords"), CASES)
def test_a_copy_of_a_used_learner_gives_the_same_commands(method, keywords, clone):
    learner = Learner(MODEL, N, method, **keywords)
    command = commands(learner.update, np.zeros((N, 1)), range(2))[-1]
    twin = clone(learner)
    ours, theirs = (commands(each.update, command, range(2, 4)) for each in (learner, twin))
    assert np.array_equal(ours, theirs)
    assert not np.array_equal(ours[0], command)


@pytest.mark.parametrize(("method", "keywords"), CASES)
def test_a_shallow_copy_of_a_law_does_not_see_later_updates(method, keywords):
    """Rolling back relies on this. The two share a solver's warm start, so rounding may differ."""
    law = law_for(ProblemSpec(MODEL, N, method, keywords))
    before = copy.copy(law)
    zero = np.zeros((N, 1))
    law.next(zero, 5 * error_of(zero + 1, 9))
    fresh = law_for(ProblemSpec(MODEL, N, method, keywords))
    ours, theirs = (np.array(commands(each.next, zero, range(2))) for each in (before, fresh))
    assert ours == pytest.approx(theirs, abs=1e-4)
    assert before.lam == pytest.approx(fresh.lam)
