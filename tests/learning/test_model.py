import numpy as np
import pytest
from scipy.signal import dimpulse

from sparse_ilc import Learner, Model
from support.oracle import lift


def test_the_impulse_response_of_a_non_square_system_matches_scipy():
    random = np.random.default_rng(0)
    a, b, c, d = (random.normal(size=shape) / 3 for shape in [(4, 4), (4, 3), (2, 4), (2, 3)])
    model = Model.from_state_space(a, b, c, d, dt=0.1)
    expected = np.stack(dimpulse((a, b, c, d, 0.1), n=12)[1], axis=2)
    assert model.impulse_response(12) == pytest.approx(expected)
    assert (model.outputs, model.inputs, model.dt) == (2, 3, 0.1)


def test_an_impulse_response_is_cut_or_continued_with_zeros():
    model = Model.from_impulse_response([1, 2, 3], dt=1e-3)
    assert model.impulse_response(2).tolist() == [[[1]], [[2]]]
    assert model.impulse_response(4).ravel().tolist() == [1, 2, 3, 0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Model.from_state_space(np.eye(2), [1, 0, 0], [1, 0], 0, 1), "B has shape"),
        (lambda: Model.from_state_space(np.nan, 1, 1, 0, 1), "A is nan"),
        (lambda: Model.from_state_space(0.5, 1, 1, 0, dt=0), "sample a continuous model first"),
        (lambda: Model.from_impulse_response(np.ones((5, 2)), 1), r"\(samples, outputs, inputs\)"),
        (lambda: Model.from_impulse_response([], 1), "at least one sample"),
    ],
)
def test_a_bad_model_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_the_frequency_response_matches_a_direct_solve_and_the_taps():
    random = np.random.default_rng(1)
    a, b, c, d = (random.normal(size=shape) / 5 for shape in [(4, 4), (4, 3), (2, 4), (2, 3)])
    model, hertz = Model.from_state_space(a, b, c, d, dt=0.1), np.array([0.0, 1.3, 5.0])
    expected = [c @ np.linalg.solve(z * np.eye(4) - a, b) + d for z in np.exp(0.2j * np.pi * hertz)]
    taps = Model.from_impulse_response(model.impulse_response(100), 0.1)
    assert model.frequency_response(hertz) == pytest.approx(np.array(expected))
    assert taps.frequency_response(hertz) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("options", "trials", "published"),
    [
        ({"w_f": 1e-5**0.5, "w_df": 1e-4**0.5}, 5, 0.56151310),
        ({"method": "gradient", "alpha": 500}, 10, 0.88519119),
    ],
)
def test_the_double_mass_case_gives_its_published_results(data, options, trials, published):
    case = data("double_mass") / "case.npz"
    with np.load(case) as arrays:
        r = arrays["r"][:, None]
    to_reference, to_command = (
        lift(Model.load(case, name).impulse_response(len(r))) for name in ("Gr_actual", "Gu_actual")
    )
    learner = Learner(Model.load(case, "Gu"), len(r), **options)
    f = np.zeros_like(r)
    for _ in range(trials):
        e = r - to_reference @ r - to_command @ f
        f = learner.update(f, e).command
    assert np.linalg.norm(e) == pytest.approx(published, abs=1e-8)
