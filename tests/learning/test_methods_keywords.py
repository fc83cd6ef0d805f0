"""With every method, each keyword is refused, is reported as ignored, or has an effect."""

import numpy as np
import pytest

from sparse_ilc import Learner, Model
from sparse_ilc.controller.learning.methods import METHODS
from sparse_ilc.controller.learning.options import KEYWORDS, ignored_keywords, options_for
from support.oracle import lift

# The tests ask `ignored_keywords` for the sentences, so they need not see them as warnings too.
pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")

N, DT = 16, 1e-3
H = 0.6 ** np.arange(N)[:, None, None] * np.array([[1.0, 0.3], [-0.2, 0.8]])
MODEL = Model.from_impulse_response(0.9 * H, DT)
RANDOM = np.random.default_rng(0)
REFERENCE = np.cumsum(RANDOM.normal(size=(N, 2)), axis=0)
WANTED = REFERENCE / np.abs(REFERENCE).max() * (RANDOM.random((N, 2)) < 0.7)

# A value that has an effect wherever the keyword can have one.
VALUES = {
    "lam": 0.3,
    "lam_relative": 0.2,
    "tau": 1.5,
    "tau_relative": 1.5,
    "max_nonzeros": 3,
    "max_jumps": 3,
    "max_bytes": 75,
    "w_lam": [300.0, 0.2],
    "group_axes": True,
    "reweight": "log",
    "reweight_scale": 0.5,
    "debias": True,
    "solver": "riccati",
    "jump_weight": 2.0,
    "order": 2,
    "wavelet": "haar",
    "wavelet_levels": 1,
    "D": np.tri(N),
    "terms": ["velocity"],
    "preview": 2,
    "columns": {"own": WANTED[:, 0]},
    "alpha": 0.05,
    "L": 0.5,
    "Q": 0.9,
    "q_cutoff": 100.0,
    "q_order": 4,
    "w_e": [1.0, 0.3],
    "w_f": 0.5,
    "w_df": 0.7,
    "window": [0.004, 0.01],
    "outside_window": 0.5,
    "command_limit": 0.05,
    "rate_limit": 0.02,
    "error_limit": np.where(np.abs(WANTED) == np.abs(WANTED).max(), 0.2, np.inf),
    "effort_limit": 0.1,
    "average": True,
    "adapt": True,
}
ALWAYS_PASSED = {
    "reference": REFERENCE,
    "controller": Model.from_impulse_response([np.eye(2) / 50], DT),
}
SETS_LAMBDA = (
    "lam",
    "lam_relative",
    "tau",
    "tau_relative",
    "max_nonzeros",
    "max_jumps",
    "max_bytes",
)
# What must be given too, with and without the keyword, for its effect to show.
CONTEXT = {
    "reweight_scale": {"reweight": "log"},
    "q_order": {"q_cutoff": 100.0},
    "outside_window": {"window": [0.004, 0.01]},
    "wavelet_levels": {"wavelet": "haar"},
    "tau_relative": {"w_f": 0.3},
    "error_limit": {"w_f": 2.0, "alpha": 0.05},
}
PENALISED = [
    name for name in METHODS if name not in ("auto", "norm-optimal", "explicit", "gradient")
]
IGNORED = {
    *(("auto", key) for key in ("debias", "average", "adapt")),
    ("norm-optimal", "debias"),
    *((name, "jump_weight") for name in ("norm-optimal", *PENALISED) if name != "sparse-fused"),
    *((name, "solver") for name in ("explicit", "gradient")),
    ("explicit", "window"),
}
TRIALS = {"average": 6, "error_limit": 4}  # before they act


def required(method):
    own = {
        "norm-optimal": {"w_df": 0.3},
        "generalised-lasso": {"D": np.eye(N)},
    }
    lam = {"lam_relative": 0.03} if method in PENALISED else {}
    return ALWAYS_PASSED | lam | own.get(method, {})


def updates(method, keywords, trials):
    learner, random = Learner(MODEL, N, method, **keywords), np.random.default_rng(1)
    command = np.zeros((N, 2))
    for _ in range(trials):
        error = (lift(H) @ (WANTED - command).ravel()).reshape(N, 2)
        update = learner.update(command, error + 0.02 * random.normal(size=(N, 2)))
        command = update.command
    return update


def effect(method, without, given, trials=1):
    """The largest change of the command, which is about 1 in size."""
    one, other = (updates(method, keywords, trials).command for keywords in (without, given))
    return np.abs(one - other).max()


def reported(method, keywords):
    return [sentence.split(" has no effect ")[0] for sentence in ignored_keywords(method, keywords)]


def test_the_cases_cover_every_keyword():
    assert {*VALUES, *ALWAYS_PASSED} == set(KEYWORDS)


@pytest.mark.parametrize("method", METHODS)
def test_a_keyword_that_is_neither_used_nor_ignored_is_refused(method):
    for key in VALUES.keys() - METHODS[method].keywords:
        if (method, key) not in IGNORED:
            cause = '"riccati" does not cover method "' if key == "solver" else "has no effect on "
            with pytest.raises(ValueError, match=f"{key} {cause}{method}"):
                Learner(MODEL, N, method, **required(method) | {key: VALUES[key]})


@pytest.mark.parametrize(("method", "key"), sorted(IGNORED))
def test_an_ignored_keyword_is_reported_and_leaves_the_command_as_it_is(method, key):
    given = required(method) | {key: "osqp" if key == "solver" else VALUES[key]}
    assert reported(method, given) == [key]
    rounding = 1e-12 if key == "window" else 0.0  # it changes an internal scaling
    assert effect(method, required(method), given, 2) <= rounding


@pytest.mark.parametrize(
    "method",
    [pytest.param(name, marks=pytest.mark.long if name == "auto" else ()) for name in METHODS],
)
def test_every_other_keyword_changes_the_command_and_is_not_reported(method):
    for key in sorted(VALUES.keys() & METHODS[method].keywords):
        if (method, key) in IGNORED:
            continue
        without = required(method) | options_for(method, CONTEXT.get(key, {}))
        if (method, key) == ("explicit", "w_e"):  # the inverse of a square J needs no weights
            without["command_limit"] = 0.3
        given = {k: v for k, v in without.items() if k not in SETS_LAMBDA or key not in SETS_LAMBDA}
        given[key] = VALUES[key]
        assert reported(method, given) == []
        if key == "solver":
            assert updates(method, given, 1).solver == "riccati"
            assert updates(method, without, 1).solver != "riccati"
        else:
            assert effect(method, without, given, TRIALS.get(key, 1)) > 1e-4, key


@pytest.mark.parametrize(
    ("method", "context", "key"),
    [("lasso", {"adapt": True}, "average"), ("explicit", {"L": 0.5}, "w_e")],
)
def test_a_keyword_that_another_one_makes_idle_is_reported(method, context, key):
    without = required(method) | context
    given = without | {key: VALUES[key]}
    assert reported(method, given) == [key]
    assert effect(method, without, given, 6) == 0


@pytest.mark.parametrize(
    ("context", "key"),
    [({"error_limit": 0.3, "alpha": 0.05}, "window"), ({"L": 0.5, "command_limit": 0.2}, "w_e")],
)
def test_a_limit_gives_the_window_and_the_error_weight_an_effect_on_explicit_ilc(context, key):
    given = context | {key: VALUES[key]}
    assert reported("explicit", given) == []
    assert effect("explicit", context, given) > 1e-4


def test_a_keyword_that_asks_for_nothing_is_not_reported():
    neutral = {"debias": False, "jump_weight": 0, "solver": "auto", "window": None, "lam": 0.0}
    for method in ("norm-optimal", "explicit"):
        assert ignored_keywords(method, neutral | ALWAYS_PASSED) == []


def test_the_sentence_names_a_method_that_uses_the_keyword():
    assert ignored_keywords(
        "norm-optimal", {"jump_weight": 2, "w_df": np.ones(N), "debias": True}
    ) == [
        "jump_weight has no effect on norm-optimal ILC; remove it, or choose a method such as "
        '"sparse-fused"',
        'debias has no effect on norm-optimal ILC; remove it, or choose a method such as "lasso"',
    ]
