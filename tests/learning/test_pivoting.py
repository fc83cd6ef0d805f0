"""Pivoting on its own. In use, the interior-point fallback would hide its mistakes."""

import numpy as np
import pytest

from sparse_ilc import Learner, Model
from sparse_ilc.controller.learning.solvers.riccati import backend, pivoting
from sparse_ilc.controller.learning.solvers.riccati.gram import gram_of, times
from sparse_ilc.controller.learning.solvers.riccati.segments import solve_segments
from sparse_ilc.controller.learning.solvers.riccati.stages import Stages
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.plant_sim import wafer
from support.cases import generator
from support.oracle import lift
from support.wafer import sensitivity, wafer_model

SPARSE = ["lasso", "fused", "sparse-fused"]


@pytest.mark.parametrize("order", [0, 1, 6, 9, 23])
def test_the_modal_recursions_agree_with_the_dense_matrix(order):
    random, samples = generator("gram", order), 150
    a = 0.7 * np.linalg.qr(random.normal(size=(order, order)))[0]
    b, c, d = (random.normal(size=shape) for shape in ((order, 1), (2, order), (2, 1)))
    model, w_e = Model.from_state_space(a, b, c, d, 1e-3), np.repeat([3.0, 1.0], [20, 130])
    stages = Stages(ProblemSpec(model, samples, "lasso", {"w_e": w_e, "w_f": 0.5}))
    gram = gram_of(stages, stages.realisation.modes)
    j = np.repeat(w_e, 2)[:, None] * lift(model.impulse_response(samples))
    h, x = j.T @ j + 0.25 * np.eye(samples), random.normal(size=samples)
    assert times(gram, x) == pytest.approx(h @ x, rel=1e-9)

    edges = np.sort(random.choice(samples + 1, 30, replace=False))
    starts, stops = (np.delete(each, np.s_[::3]) for each in (edges[:-1], edges[1:]))
    segments = 1.0 * (starts[:, None] <= np.arange(samples)) * (np.arange(samples) < stops[:, None])
    rhs = segments @ x
    expected = np.linalg.solve(segments @ h @ segments.T, rhs)
    assert solve_segments(gram, starts, stops, rhs) == pytest.approx(expected, rel=1e-8)


def structure(update):
    return (update.command == 0).tolist(), (np.diff(update.command, axis=0) == 0).tolist()


@pytest.mark.parametrize("method", SPARSE)
def test_pivoting_interior_points_and_osqp_find_the_same_zeros(method, monkeypatch):
    f, e = np.zeros((400, 1)), sensitivity() @ wafer.reference()

    def solved(solver):
        return Learner(wafer_model(), 400, method, lam_relative=1e-3, solver=solver).update(f, e)

    with monkeypatch.context() as patch:
        patch.delattr(backend, "InteriorPoint")
        by_pivoting = structure(solved("riccati"))
    monkeypatch.setattr(backend, "pivot", lambda *_: None)
    assert by_pivoting == structure(solved("riccati")) == structure(solved("osqp"))


@pytest.mark.parametrize("method", SPARSE)
def test_a_long_trial_in_pieces_ends_where_it_does_as_a_whole(method, monkeypatch):
    monkeypatch.delattr(backend, "InteriorPoint")
    move, samples = sensitivity() @ wafer.reference(), 2 * pivoting.LONG
    errors = np.resize([move, -move], (samples, 1))
    errors = errors + generator("pieces").normal(0, 3e-6, (2, samples, 1))

    def second_update():
        learner = Learner(wafer_model(), samples, method, lam_relative=1e-4)
        return [learner.update(0 * e, e) for e in errors][-1]

    in_pieces, outcomes = pivoting._in_pieces, []
    monkeypatch.setattr(
        pivoting, "_in_pieces", lambda *a: outcomes.append(in_pieces(*a)) or outcomes[-1]
    )
    pieced = second_update()
    monkeypatch.setattr(pivoting, "LONG", samples)
    assert structure(pieced) == structure(second_update())
    assert outcomes == [True]
