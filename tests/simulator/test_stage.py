import numpy as np
import pytest
from scipy.signal import cont2discrete

from sparse_ilc import Model
from sparse_ilc.controller.lti.closed_loop import Loop
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.files.signals import read_signal
from sparse_ilc.files.systems import read_system
from sparse_ilc.plant_sim import wafer
from sparse_ilc.plant_sim.sampling import tustin, zero_order_hold
from sparse_ilc.plant_sim.stage import Stage
from support.wafer import FLOOR, sensitivity

MASS = StateSpace(np.eye(2, k=1), np.array([[0], [0.5]]), np.eye(1, 2), np.zeros((1, 1)), 0.0)


def response(system, hertz):
    shifts = np.exp(2j * np.pi * hertz * system.dt)[:, None, None] * np.eye(system.states)
    return (system.c @ np.linalg.solve(shifts - system.a, system.b[None]) + system.d).ravel()


def random_system(seed):
    random = np.random.default_rng(seed)
    return StateSpace(*(random.normal(size=s) for s in [(3, 3), (3, 2), (2, 3), (2, 2)]), 0.0)


def test_a_pushed_mass_follows_newton_and_keeps_coasting():
    stage = Stage(MASS, 0.1, np.zeros(1), seed=0)
    for effort in [4.0] * 10 + [0.0] * 5:
        stage.advance(np.array([effort]))
    assert stage.measure() == pytest.approx([2 * 1**2 / 2 + 2 * 0.5])


def test_noise_has_its_size_and_repeats_with_its_seed():
    def readings(seed):
        stage = Stage(MASS, 0.1, np.array([3.0]), seed)
        return np.array([stage.measure() for _ in range(5000)])

    assert readings(1).std() == pytest.approx(3.0, rel=0.03)
    assert np.array_equal(readings(1), readings(1))
    assert not np.array_equal(readings(1), readings(2))


@pytest.mark.parametrize(("sample", "method"), [(zero_order_hold, "zoh"), (tustin, "bilinear")])
def test_sampling_matches_scipy(sample, method):
    system = random_system(0)
    expected = cont2discrete(system.matrices, 0.1, method)[:4]
    for ours, theirs in zip(sample(system, 0.1).matrices, expected, strict=True):
        assert ours == pytest.approx(theirs)


def test_the_learners_closed_loop_is_the_one_that_runs_even_with_a_direct_term():
    plant, controller = zero_order_hold(random_system(1), 0.1), tustin(random_system(2), 0.1)
    stage, state, positions = Stage(plant, 0.1, np.zeros(2), seed=0), np.zeros(3), []
    for pulse in np.eye(8)[0]:
        positions.append(stage.measure())
        error = -positions[-1]
        stage.advance(controller.c @ state + controller.d @ error + [0, pulse])
        state = controller.a @ state + controller.b @ error
    model = Model.from_state_space(*Loop(plant, controller, "input").j.matrices, 0.1)
    assert model.impulse_response(8)[:, :, 1] == pytest.approx(np.array(positions))


def test_the_wafer_stage_has_its_stated_figures():
    hertz = np.arange(1.0, 500.0, 0.25)
    loop = response(wafer.plant(), hertz) * response(wafer.controller(), hertz)
    assert abs(loop[hertz == 25]) == pytest.approx(1)
    assert -20 * np.log10(abs(1 + loop).min()) == pytest.approx(5.6, abs=0.05)
    assert np.linalg.norm(sensitivity() @ wafer.reference()) == pytest.approx(7.28e-3, rel=1e-3)
    assert np.linalg.norm(sensitivity()) * wafer.NOISE_STD == pytest.approx(FLOOR, rel=1e-3)


def test_the_wafer_stage_equals_the_independently_built_files(data):
    folder, hertz = data("reference_stage"), np.geomspace(1, 490, 200)
    for name, ours in (("plant", wafer.plant()), ("controller", wafer.controller())):
        theirs = read_system(folder / f"{name}.npz")
        assert response(ours, hertz) == pytest.approx(response(theirs, hertz), rel=1e-6, abs=0)
    assert wafer.reference() == pytest.approx(read_signal(folder / "reference.csv", 1, 1e-3))
