import numpy as np
import osqp
import pytest
import pywt
from scipy import sparse

from sparse_ilc import Learner, Model, UncertifiedError
from sparse_ilc.controller.learning.solvers.dense import active_set, newton, penalised
from sparse_ilc.controller.learning.solvers.dense.least_squares import PseudoInverse
from sparse_ilc.plant_sim import wafer
from support.cases import random_response
from support.oracle import lift
from support.wafer import sensitivity, wafer_model

METHODS = ("norm-optimal", "lasso", "elastic-net", "fused", "sparse-fused", "trend", "wavelet")
N = 40
H = random_response(np.random.default_rng(3), N)
J = lift(H[:, None, None])
MODEL = Model.from_impulse_response(H, 1e-3)
IDENTITY = Model.from_impulse_response([1.0], 1e-3)
F, E = np.random.default_rng(4).normal(size=(2, N))
REST = np.zeros(N)


def options(method):
    return {"method": method} | ({} if method == "norm-optimal" else {"lam_relative": 1e-2})


def test_norm_optimal_is_the_textbook_update():
    w_f, w_df = 0.1, 0.3
    inner = J.T @ J + w_df**2 * np.eye(N)
    q = np.linalg.solve(inner + w_f**2 * np.eye(N), inner)
    update = Learner(MODEL, N, w_f=w_f, w_df=w_df).update(F, E)
    assert update.command[:, 0] == pytest.approx(q @ (F + np.linalg.solve(inner, J.T @ E)))
    assert (update.solver, update.lam, update.command.shape) == ("closed-form", 0.0, (N, 1))


@pytest.mark.parametrize(
    ("method", "extra", "expected"),
    [
        ("lasso", {}, [2, 0, -1, 0]),
        ("lasso", {"debias": True}, [3, 0, -2, 0]),
        ("elastic-net", {"w_f": 1.0}, [1, 0, -0.5, 0]),
        ("sparse-fused", {"jump_weight": 0}, [2, 0, -1, 0]),
    ],
)
def test_with_an_identity_model_lasso_is_soft_thresholding(method, extra, expected):
    update = Learner(IDENTITY, 4, method, lam=1, **extra).update(np.zeros(4), [3, 0.5, -2, -1])
    assert update.command[:, 0] == pytest.approx(expected, rel=1e-12, abs=0)
    assert update.solver == "osqp"


def test_fused_penalises_the_step_from_rest_but_not_the_end():
    update = Learner(IDENTITY, 4, "fused", lam=1).update(np.zeros(4), np.full(4, 2.0))
    assert update.command[:, 0] == pytest.approx(np.full(4, 1.75))


@pytest.mark.parametrize("method", ["lasso", "elastic-net", "fused", "sparse-fused"])
def test_lam_relative_is_fixed_by_the_first_update(method):
    g = 4 * J.T @ (E + J @ F)
    lam_max = np.abs(np.cumsum(g[::-1]) if method == "fused" else g).max()
    own = {"jump_weight": 3} if method == "sparse-fused" else {}
    learner = Learner(MODEL, N, method, lam_relative=0.1, w_e=2.0, w_df=0.5, **own)
    assert learner.lam is None
    assert learner.update(F, E).lam == pytest.approx(0.1 * lam_max)
    assert learner.update(F, 5 * E).lam == learner.lam == pytest.approx(0.1 * lam_max)


@pytest.mark.parametrize("method", ["lasso", "fused"])
def test_lam_max_is_the_least_that_gives_no_command(method):
    assert not Learner(MODEL, N, method, lam_relative=1, debias=True).update(REST, E).command.any()
    assert Learner(MODEL, N, method, lam_relative=0.999).update(REST, E).command.any()


@pytest.mark.parametrize("method", METHODS)
def test_a_trial_without_error_gives_a_zero_command_and_does_not_fix_lam(method):
    learner = Learner(MODEL, N, **options(method), w_df=0.1)
    assert not learner.update(REST, REST).command.any()
    fresh = Learner(MODEL, N, **options(method), w_df=0.1)
    assert learner.update(REST, E).lam == fresh.update(REST, E).lam


@pytest.mark.parametrize("debias", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:debias has no effect on norm-optimal")
def test_nanometres_and_kilonewtons_give_the_command_of_metres_and_newtons(method, debias):
    h, e = wafer_model().impulse_response(150), (sensitivity() @ wafer.reference())[:150]

    def command(per_metre, per_newton):
        model = Model.from_impulse_response(h * per_metre / per_newton, 1e-3)
        w_df = 1e-8 * per_metre / per_newton * (method in ("norm-optimal", "elastic-net"))
        learner = Learner(model, 150, **options(method), w_df=w_df, debias=debias)
        return learner.update(np.zeros(150), e * per_metre).command / per_newton

    si, other = command(1, 1), command(1e9, 1e-3)
    assert other == pytest.approx(si, abs=1e-8 * np.abs(si).max())
    assert np.array_equal(other == 0, si == 0)
    assert np.array_equal(np.diff(other, axis=0) == 0, np.diff(si, axis=0) == 0)


def test_norm_optimal_without_weights_takes_the_shortest_step_on_a_singular_model():
    h = wafer_model().impulse_response(400)
    f, e = np.full((400, 1), 3.0), sensitivity() @ wafer.reference()
    step = np.linalg.lstsq(lift(h), e, rcond=1e-12)[0]
    assert np.linalg.matrix_rank(lift(h)) < 400
    assert Learner(wafer_model(), 400).update(f, e).command == pytest.approx(
        f + step, rel=1e-6, abs=1e-4
    )


def test_an_optimum_of_zero_is_certified():
    update = Learner(Model.from_impulse_response([1.0, 0.7], 1e-3), N).update(F, E)
    assert np.convolve(update.command[:, 0] - F, [1, 0.7])[:N] == pytest.approx(E)
    assert update.gap <= 1e-6


@pytest.mark.parametrize("method", ["lasso", "fused", "sparse-fused"])
def test_twin_actuators_do_no_better_than_one(method):
    twins = Model.from_impulse_response(np.stack([H, H], axis=1)[:, None, :], 1e-3)
    one = Learner(MODEL, N, method, lam=1e-3).update(REST, E)
    two = Learner(twins, N, method, lam=1e-3).update(np.zeros((N, 2)), E)
    assert two.objective == pytest.approx(one.objective, rel=1e-9)


@pytest.mark.parametrize("seed", range(60))
def test_ties_and_tiny_penalties_on_integer_data_are_certified(seed):
    random = np.random.default_rng(seed)
    h, e = random.integers(-1, 3, (3, 2, 2)), random.integers(-2, 3, (31, 2))
    method, lam_relative = METHODS[2 + seed % 3], 10.0 ** -random.choice([1, 4, 9])
    model = Model.from_impulse_response(h, 1e-3)
    learner = Learner(model, 31, method, lam_relative=lam_relative)
    first, again = (learner.update(0 * e, e) for _ in range(2))
    assert again.objective == pytest.approx(first.objective, rel=1e-6)


def test_a_misspelt_keyword_is_refused_with_the_nearest():
    with pytest.raises(TypeError, match="did you mean rate_limit"):
        Learner(MODEL, N, rate_limits=1)


@pytest.mark.parametrize("samples", [64, 50])
def test_with_an_identity_model_wavelets_are_soft_thresholded(samples):
    e = np.cumsum(np.random.default_rng(0).normal(size=samples))
    options = {"lam": 1, "wavelet": "haar", "wavelet_levels": 3 if samples == 64 else 1}
    update = Learner(IDENTITY, samples, "wavelet", **options).update(0 * e, e)
    bands = [
        pywt.threshold(band, 1) for band in pywt.wavedec(e, "haar", level=options["wavelet_levels"])
    ]
    assert update.command[:, 0] == pytest.approx(pywt.waverec(bands, "haar"))
    assert update.coefficients == np.count_nonzero(np.concatenate(bands))


def test_wavelets_fit_a_length_that_their_levels_do_not_divide():
    update = Learner(IDENTITY, N - 3, "wavelet", lam_relative=1e-9).update(REST[3:], E[3:])
    assert update.command[:, 0] == pytest.approx(E[3:], abs=1e-6)


def test_with_an_identity_model_groups_shrink_along_their_own_direction():
    model = Model.from_impulse_response(np.eye(2)[None], 1e-3)
    e = np.array([[3.0, 4.0], [0.6, -0.7], [0.1, -2.0]])
    update = Learner(model, 3, "lasso", lam=1, group_axes=True).update(0 * e, e)
    shrink = np.maximum(1 - 1 / np.linalg.norm(e, axis=1, keepdims=True), 0)
    assert update.command == pytest.approx(shrink * e, rel=1e-9, abs=0)


def test_the_non_convex_penalty_leaves_large_values_unshrunk():
    e = np.array([10, 0.5, -6, 0.2])
    update = Learner(IDENTITY, 4, "lasso", lam=1, reweight="mcp").update(0 * e, e)
    assert update.command[:, 0] == pytest.approx([10, 0, -6, 0], rel=1e-4, abs=0)


def test_a_users_matrix_gives_exact_zeros_and_flats_as_the_built_in_penalty_does():
    matrix = np.vstack([2 * (np.eye(N) - np.eye(N, k=-1)), np.eye(N)])
    theirs = Learner(MODEL, N, "generalised-lasso", lam=0.1, D=matrix).update(F, E).command
    ours = Learner(MODEL, N, "sparse-fused", lam=0.1, jump_weight=2).update(F, E).command
    assert theirs == pytest.approx(ours, rel=1e-9, abs=0)
    assert np.array_equal(np.diff(theirs, axis=0) == 0, np.diff(ours, axis=0) == 0)


def test_every_form_of_one_weight_gives_one_command():
    forms = [2, [2] * N, np.full((N, 1), 2.0), 2 * np.eye(N), 2 * sparse.eye_array(N)]
    commands = [Learner(MODEL, N, "fused", lam=0.1, w_df=w).update(F, E).command for w in forms]
    assert all(np.array_equal(command, commands[0]) for command in commands)


def test_strided_signals_are_read_correctly_and_left_alone():
    pairs = np.column_stack([F, E])
    pairs.flags.writeable = False
    strided = Learner(MODEL, N, "lasso", lam=0.1).update(pairs[:, 0], pairs[:, 1])
    assert np.array_equal(strided.command, Learner(MODEL, N, "lasso", lam=0.1).update(F, E).command)


def test_osqp_is_set_up_once_and_finds_most_of_the_structure(monkeypatch):
    setups, starts = [], []
    setup, solve = osqp.OSQP.setup, penalised.Newton
    monkeypatch.setattr(osqp.OSQP, "setup", lambda *a, **k: setups.append(setup(*a, **k)))
    monkeypatch.setattr(penalised, "Newton", lambda *a: (starts.append(a[-2]), solve(*a))[1])
    learner = Learner(wafer_model(), 400, "lasso", lam_relative=1e-3)
    for scale in (1.0, 1.5, 1.0):
        command = learner.update(np.zeros(400), scale * sensitivity() @ wafer.reference()).command
    found, support = set(np.flatnonzero(starts[-1])), set(np.flatnonzero(command))
    assert len(setups) == 1
    assert len(found ^ support) < len(support) / 3


@pytest.mark.parametrize("method", ["lasso", "fused", "sparse-fused"])
def test_an_unfinished_solve_raises_and_the_learner_stays_usable(method, monkeypatch):
    learner = Learner(wafer_model(), 400, method, lam_relative=1e-5, solver="osqp")
    f, e = np.zeros(400), sensitivity() @ wafer.reference()
    with monkeypatch.context() as patch:
        patch.setattr(active_set, "ROUNDS_PER_UNKNOWN", 0)
        patch.setattr(newton, "STEPS_PER_UNKNOWN", 0)
        with pytest.raises(UncertifiedError, match=r"could not be certified.*raise lam"):
            learner.update(f, e)
    assert learner.lam is None
    assert learner.update(f, e).gap <= 1e-6


@pytest.mark.parametrize("method", ["lasso", "fused", "sparse-fused"])
@pytest.mark.parametrize("factor", [1.0001, 0.9999, 1.01])
def test_the_certificate_never_understates_the_gap_of_a_perturbed_answer(
    method, factor, monkeypatch
):
    best = Learner(MODEL, N, method, lam=0.1).update(F, E)
    minimise = penalised.minimise
    monkeypatch.setattr(newton, "STEPS_PER_UNKNOWN", 0)
    monkeypatch.setattr(
        penalised, "minimise", lambda *a: (o := minimise(*a))._replace(v=factor * o.v)
    )
    learner = Learner(MODEL, N, method, lam=0.1, solver="osqp")
    if factor == 1.01:
        with pytest.raises(UncertifiedError):
            learner.update(F, E)
    else:
        perturbed = learner.update(F, E)
        assert perturbed.gap >= 0.999 * (perturbed.objective / best.objective - 1) > 1e-10


def test_a_wrong_closed_form_answer_is_caught(monkeypatch):
    step = PseudoInverse.step
    monkeypatch.setattr(PseudoInverse, "step", lambda *a: 0.9 * step(*a))
    with pytest.raises(UncertifiedError, match="raise w_df"):
        Learner(MODEL, N, w_df=0.1, solver="osqp").update(F, E)


@pytest.mark.parametrize("method", METHODS)
def test_an_overflowing_update_raises(method):
    with pytest.raises(UncertifiedError, match="not finite"):
        Learner(MODEL, N, **options(method)).update(F, 1e300 * E)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "laso"}, "choose from auto, norm-optimal, lasso"),
        ({"method": "lasso"}, "needs lam or lam_relative"),
        ({"method": "lasso", "lam": 1, "lam_relative": 1}, "keep one"),
        ({"method": "lasso", "lam": -1}, "lam must be a finite number"),
        ({"method": "fused", "lam_relative": np.nan}, "lam_relative must be a finite number"),
        ({"lam": 1}, "no effect on norm-optimal"),
        ({"method": "lasso", "lam": 1, "tau": 1}, "lam and tau both set"),
        ({"method": "trend", "lam": 1, "order": 4}, "choose 1, 2 or 3"),
        ({"method": "wavelet", "lam": 1, "wavelet": "morl"}, "not a discrete wavelet"),
        ({"method": "wavelet", "lam": 1, "wavelet_levels": 9}, "40 samples of db4 allow 2"),
        ({"method": "generalised-lasso", "lam": 1}, "needs D"),
        ({"method": "generalised-lasso", "lam": 1, "D": np.eye(3)}, "give it 40 columns"),
        ({"method": "lasso", "lam": 1, "reweight": "scad"}, "choose from adaptive, log, mcp"),
        ({"method": "lasso", "lam": 1, "w_lam": 0}, "w_lam must be a number above zero"),
        ({"command_limit": np.nan}, "command_limit must be above zero"),
        ({"rate_limit": [1, 2]}, r"rate_limit has shape \(2,\)"),
        ({"effort_limit": 1}, "needs the feedback controller"),
        ({"window": [0.02, 0.01]}, r"window must be \[start, stop\]"),
        ({"solver": "simplex"}, "choose from auto, osqp"),
        ({"w_e": 0}, "w_e is zero everywhere"),
        ({"w_f": -1}, "w_f must not be negative"),
        ({"w_df": np.ones(N + 1)}, rf"w_df has shape \({N + 1},\)"),
        ({"w_df": "1"}, "w_df must hold real numbers"),
        ({"samples": 2.5}, "samples must be a whole number"),
        ({"samples": 10**9}, "at most 1048576 values.*shorten the trial"),
        ({"samples": 10**4, "solver": "osqp"}, 'at most 6000 values.*choose solver "auto"'),
        ({"model": Model.from_impulse_response([0] * N + [1], 1)}, "no command changes"),
        ({"model": Model.from_state_space(1e9, 1, 1, 0, 1)}, "unstable"),
    ],
)
def test_a_bad_setting_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Learner(**{"model": MODEL, "samples": N} | arguments)


@pytest.mark.parametrize(
    ("f", "e", "message"),
    [
        (F[1:], E, rf"f has shape \({N - 1},\); give \({N}, 1\)"),
        (F, E[None, :], "e has shape"),
        (F, np.where(np.arange(N) == 7, np.nan, E), r"e\[7\] is nan"),
        (F + 1j, E, "f must hold real numbers"),
    ],
)
def test_a_bad_signal_is_named(f, e, message):
    with pytest.raises(ValueError, match=message):
        Learner(MODEL, N).update(f, e)
