import numpy as np
import pytest

from sparse_ilc import InfeasibleError, Learner, Model, UncertifiedError
from sparse_ilc.plant_sim import wafer
from support.oracle import lift
from support.wafer import sensitivity, wafer_model

N = 60
LAG = Model.from_impulse_response(np.r_[0, 0.5 ** np.arange(20)], 1e-3)
J = lift(LAG.impulse_response(N))
REST, STEP = np.zeros(N), np.where(np.arange(N) >= 10, 2.0, 0.0)
METHODS = [
    {"method": "norm-optimal", "w_df": 0.01},
    {"method": "fused", "lam_relative": 1e-3, "debias": True},
    {"method": "explicit"},
    {"method": "gradient"},
]


@pytest.mark.parametrize("options", METHODS[:3], ids=lambda options: options["method"])
def test_a_limit_is_planned_for_and_does_better_than_clipping(options):
    free = Learner(LAG, N, **options).update(REST, STEP).command[:, 0]
    limited = Learner(LAG, N, **options, command_limit=1.2).update(REST, STEP).command[:, 0]
    assert np.abs(limited).max() <= 1.2 < np.abs(free).max()
    errors = [np.linalg.norm(STEP - J @ f) for f in (limited, free.clip(-1.2, 1.2))]
    assert errors[0] < 0.95 * errors[1]


@pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])
@pytest.mark.parametrize(
    ("limits", "conflicting"),
    [
        (
            {"error_limit": 0.1, "command_limit": 0.5, "rate_limit": 9},
            ("command_limit", "error_limit"),
        ),
        (
            {"error_limit": 0.1, "command_limit": 9, "rate_limit": 0.1},
            ("rate_limit", "error_limit"),
        ),
        (
            {"error_limit": 0.1, "effort_limit": 0.5, "rate_limit": 9},
            ("error_limit", "effort_limit"),
        ),
    ],
)
def test_limits_that_conflict_are_named_and_the_learner_stays_usable(options, limits, conflicting):
    controller = Model.from_impulse_response([0.3], 1e-3)
    learner = Learner(LAG, N, **options, **limits, controller=controller)
    with pytest.raises(InfeasibleError, match=" and ".join(conflicting)) as raised:
        learner.update(REST, STEP)
    assert raised.value.limits == conflicting
    assert learner.update(REST, STEP / 100).gap <= 1e-6


def test_an_error_that_no_command_can_reach_is_named_alone_and_a_window_excludes_it():
    error, limits = np.ones(N), {"error_limit": 0.5, "command_limit": 5}
    with pytest.raises(InfeasibleError, match="more lead-in") as raised:
        Learner(LAG, N, "lasso", lam=100, **limits).update(REST, error)
    assert raised.value.limits == ("error_limit",)
    command = (
        Learner(LAG, N, "lasso", lam=100, window=[0.02, 0.04], **limits).update(REST, error).command
    )
    assert np.abs(error - J @ command[:, 0])[20:41] == pytest.approx(0.5)
    assert not command[:18].any()


def test_the_message_says_how_much_the_limits_must_grow():
    model = Model.from_impulse_response([1.0], 1e-3)
    with pytest.raises(InfeasibleError, match=r"raise them by a factor of 2\.5,"):
        Learner(model, 3, command_limit=3, error_limit=1).update(np.zeros(3), [0, 10, 2])


def test_a_bound_relative_to_a_least_cost_of_zero_is_explained():
    learner = Learner(Model.from_impulse_response([1, 0.5], 1e-3), N, "lasso", tau_relative=1.1)
    with pytest.raises(UncertifiedError, match="multiple of zero; give tau"):
        learner.update(REST, np.cos(np.arange(N)))


def test_a_cost_bound_below_the_least_cost_is_named():
    with pytest.raises(InfeasibleError, match=r"tau = 0.1; the least is 0.5\."):
        Learner(LAG, N, "lasso", tau=0.1).update(REST, np.ones(N))


def test_the_constrained_form_never_raises_the_l1_norm_once_its_bound_is_met():
    learner, f, sizes = Learner(LAG, N, "lasso", tau=0.5, w_df=0.1), REST, []
    for _ in range(8):
        f = learner.update(f, STEP - J @ f).command[:, 0]
        sizes.append(np.abs(f).sum())
    assert (np.diff(sizes) <= 1e-6 * sizes[0]).all()
    assert sizes[-1] < 0.99 * sizes[0]


def test_a_window_is_a_weight_on_each_sample():
    weights = np.full(N, 0.1)
    weights[5:11] = weights[30:41] = 1.0
    window = {"window": [[0.005, 0.010], [0.03, 0.04]], "outside_window": 0.1}
    first, second = (
        Learner(LAG, N, "lasso", lam=0.1, **options).update(REST, STEP).command
        for options in (window | {"w_e": 3}, {"w_e": 3 * weights})
    )
    assert first == pytest.approx(second)


@pytest.mark.parametrize("extra", [{}, {"group_axes": True}, {"reweight": "log"}])
def test_with_weights_and_limits_for_each_axis_no_unit_matters(extra):
    random = np.random.default_rng(0)
    h, e = random.normal(size=(5, 2, 2)), np.cumsum(random.normal(size=(30, 2)), axis=0)

    def command(outputs, inputs):
        model = Model.from_impulse_response(h * outputs[:, None] / inputs, 1e-3)
        per_axis = {"w_e": 1 / outputs, "w_lam": 1 / inputs, "command_limit": [0.5, 0.8] * inputs}
        learner = Learner(model, 30, "fused", lam_relative=1e-2, debias=True, **per_axis, **extra)
        return learner.update(np.zeros((30, 2)), e * outputs).command / inputs

    plain = command(np.ones(2), np.ones(2))
    assert np.abs(plain).max(axis=0) == pytest.approx([0.5, 0.8])
    assert command(np.array([1e9, 1e-3]), np.array([1e-6, 1e4])) == pytest.approx(plain, abs=1e-7)


def test_limits_hold_at_a_nanometre_of_noise():
    random, r = (
        np.random.default_rng(0),
        sensitivity() @ np.pad(wafer.reference(), ((50, 0), (0, 0)))[:400],
    )
    j, f = lift(wafer_model().impulse_response(400)), np.zeros((400, 1))
    learner = Learner(
        wafer_model(), 400, "lasso", lam_relative=1e-7, debias=True, command_limit=312
    )
    for _ in range(3):
        e = r - j @ f + random.normal(0, 1e-9, r.shape)
        f = learner.update(f, e).command
    assert 311.999 < np.abs(f).max() <= 312
    assert np.linalg.norm(e) < 1e-4 * np.linalg.norm(r)
