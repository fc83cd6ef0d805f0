"""The conversions that the simulator and the learner share, against python-control.

A mistake in one of them would appear in both the model and the simulated stage, and so would
cancel in every end-to-end test.
"""

import control
import numpy as np
import pytest

from sparse_ilc.controller.lti.absorb_delay import absorb_delay, pade
from sparse_ilc.controller.lti.c2d import c2d
from sparse_ilc.controller.lti.closed_loop import Loop
from sparse_ilc.controller.lti.conversion import dss2ss, tf2ss, zpk2ss
from sparse_ilc.controller.lti.delays import DelayedSystem, from_entries
from sparse_ilc.controller.lti.evaluation import evalfr, markov_parameters
from sparse_ilc.controller.lti.interconnection import append, feedback, lft, series
from sparse_ilc.controller.lti.minreal import minreal
from sparse_ilc.controller.lti.shift_register import delay_inputs, fir2ss
from sparse_ilc.controller.lti.state_space import ModelError, StateSpace, static_gain
from sparse_ilc.plant_sim.sampling import sample_plant

DT = 0.01
S_POINTS = 1j * np.geomspace(0.1, 300, 12)
Z_POINTS = np.exp(S_POINTS * DT)

seeds = pytest.mark.parametrize("seed", range(5))
both_times = pytest.mark.parametrize("dt", [0.0, DT])
both_samplers = pytest.mark.parametrize(
    "sample",
    [lambda system: c2d(system, DT), lambda system: absorb_delay(system, DT, sample_plant)],
    ids=["learner", "simulator"],
)


def random_system(rng, states, outputs, inputs, dt, direct=1.0):
    a = rng.normal(size=(states, states))
    a = 0.8 * a / np.linalg.norm(a, 2) if dt else 10 * a - 30 * np.eye(states)
    b, c = rng.normal(size=(states, inputs)), rng.normal(size=(outputs, states))
    return StateSpace(a, b, c, direct * rng.normal(size=(outputs, inputs)), dt)


def theirs(system):
    return control.ss(*system.matrices, system.dt)


def response(system):
    """python-control evaluates both sides, so no code under test takes part."""
    system = theirs(system) if isinstance(system, StateSpace) else system
    return np.moveaxis(system(Z_POINTS if system.dt else S_POINTS, squeeze=False), 2, 0)


def assert_same(ours, expected, rel=1e-9):
    if not isinstance(expected, np.ndarray):
        assert ours.dt == expected.dt
        expected = response(expected)
    assert response(ours).shape == expected.shape
    scale = np.abs(expected).max(axis=(1, 2), keepdims=True)
    assert (np.abs(response(ours) - expected) <= rel * scale).all()


@seeds
@both_times
def test_tf2ss_of_random_coefficients(seed, dt):
    rng = np.random.default_rng(seed)
    num, den = rng.normal(size=rng.integers(1, 7)), rng.normal(size=6)
    system = tf2ss(num, den, dt)
    assert system.states == 5
    assert_same(system, control.tf(num, den, dt))


@pytest.mark.parametrize(
    ("num", "den"),
    [
        ([1], [22, 0, 0]),
        ([1, 3], np.poly([-5] * 6)),
        ([0, 0, 2, 1], [0, 4, 3]),
        ([3], [2]),
        (np.poly([-10, -1e4]), np.poly([0, -1e-2, -1e3, -1e6])),
    ],
    ids=["double integrator", "repeated poles", "leading zeros", "gain", "eight decades"],
)
def test_tf2ss_of_hard_cases(num, den):
    assert_same(tf2ss(num, den, 0.0), control.tf(num, den, 0))


@seeds
@both_times
def test_zpk2ss_of_random_roots(seed, dt):
    rng = np.random.default_rng(seed)
    zeros, poles = (np.roots(rng.normal(size=n + 1)) for n in (rng.integers(1, 8), 7))
    system = zpk2ss(zeros, poles, -2.5, dt)
    assert system.states == 7
    assert_same(system, control.zpk(zeros, poles, -2.5, dt=dt))


@pytest.mark.parametrize(
    ("zeros", "poles"),
    [
        ([], [0, 0]),
        ([-1 + 9j, -1 - 9j], [-3, -3, -3]),
        ([-2], [-1 + 20j, -1 - 20j] * 3),
        ([0, 4, -7], [-7, -1 + 2j, -1 - 2j]),
    ],
    ids=["double integrator", "complex over real", "repeated pairs", "cancellation"],
)
def test_zpk2ss_of_hard_cases(zeros, poles):
    assert_same(zpk2ss(zeros, poles, 3.0, 0.0), control.zpk(zeros, poles, 3.0, dt=0))


@pytest.mark.parametrize("rank", [5, 3])
def test_dss2ss_follows_the_definition(rank):
    """python-control has no descriptor systems."""
    rng = np.random.default_rng(rank)
    system = random_system(rng, 5, 2, 3, 0.0)
    e = rng.normal(size=(5, rank)) @ rng.normal(size=(rank, 5))
    a, b, c, d = system.matrices
    explicit = dss2ss(system, e)
    assert explicit.states == rank
    assert_same(explicit, np.array([c @ np.linalg.solve(s * e - a, b) + d for s in S_POINTS]))


@seeds
@pytest.mark.parametrize(("dt", "rigid_body"), [(0.0, [1, 0, 0]), (DT, [1, -2, 1])])
def test_minreal_keeps_one_rigid_body_for_each_independent_direction(seed, dt, rigid_body):
    """The McMillan degree of K / s² is twice the rank of K."""
    rng, rank = np.random.default_rng(seed), 1 + seed % 2
    gains = rng.normal(size=(3, rank)) @ rng.normal(size=(rank, 2))
    entries = from_entries([[tf2ss(k, rigid_body, dt) for k in row] for row in gains]).core
    smaller = minreal(entries)
    assert (entries.states, smaller.states) == (12, 2 * rank)
    assert_same(smaller, control.tf(gains[..., None].tolist(), [[rigid_body] * 2] * 3, dt), 1e-7)


def test_minreal_cancels_an_unstable_pole_and_zero_as_python_control_does():
    num, den = np.poly([2, -4]), np.poly([2, 0, -30])
    expected, smaller = control.tf(num, den).minreal(), minreal(tf2ss(num, den, 0.0))
    assert np.sort(np.linalg.eigvals(smaller.a)) == pytest.approx(
        np.sort(expected.poles().real), abs=1e-9
    )
    assert_same(smaller, expected)


def test_minreal_keeps_two_slow_poles_that_are_close_but_distinct():
    system = tf2ss([1, 0.3], np.poly([0, 1e-3, -20]), 0.0)
    assert minreal(system).states == 3


@pytest.mark.parametrize("order", [1, 2, 5, 6])
@pytest.mark.parametrize("delay", [1e-4, 0.02])
def test_pade(delay, order):
    assert_same(pade(delay, order), control.tf(*control.pade(delay, order)))


@seeds
@both_times
def test_series_append_and_lft(seed, dt):
    rng = np.random.default_rng(seed)
    first, second = random_system(rng, 3, 4, 3, dt), random_system(rng, 2, 2, 4, dt)
    gain, lower = static_gain(rng.normal(size=(1, 2)), dt), random_system(rng, 2, 1, 2, dt)
    chain = first, second, gain
    assert_same(series(*chain), control.series(*map(theirs, chain)))
    assert_same(append(*chain), control.append(*map(theirs, chain)))
    assert_same(lft(first, lower), theirs(first).lft(theirs(lower), nu=1, ny=2))


@seeds
@both_times
@pytest.mark.parametrize("direct", [0.0, 1.0])
def test_feedback_around_a_plant_that_is_not_square(seed, dt, direct):
    rng = np.random.default_rng(seed)
    plant, controller = random_system(rng, 4, 2, 3, dt, direct), random_system(rng, 3, 3, 2, dt)
    p, c = theirs(plant), theirs(controller)
    assert_same(feedback(plant, controller), control.feedback(p, c))
    assert_same(feedback(plant, controller, reference=True), control.feedback(p * c, np.eye(2)))


def test_a_loop_that_cannot_be_closed_is_refused():
    one, minus_one = static_gain(np.eye(1), DT), static_gain(-np.eye(1), DT)
    with pytest.raises(ModelError, match="algebraic loop"):
        feedback(one, minus_one)
    with pytest.raises(ModelError, match="2 inputs and 2 outputs; this plant needs 1 and 1"):
        feedback(one, append(one, one))


@seeds
def test_the_sensitivities_of_a_loop_delay_the_direct_term(seed):
    rng = np.random.default_rng(seed)
    plant, controller = random_system(rng, 4, 2, 3, DT), random_system(rng, 3, 3, 2, DT)
    delayed_direct = control.ss(np.zeros((3, 3)), np.eye(3), plant.d, 0, DT)
    p, c = control.ss(plant.a, plant.b, plant.c, 0, DT) + delayed_direct, theirs(controller)
    identity = control.ss([], [], [], np.eye(2), DT)
    for feedforward, j in (
        ("input", control.feedback(p, c)),
        ("reference", control.feedback(p * c, identity)),
    ):
        loop = Loop(plant, controller, feedforward)
        assert_same(loop.j, j)
        assert_same(loop.process_sensitivity, control.feedback(p, c))
        assert_same(loop.complementary_sensitivity, control.feedback(p * c, identity))
        assert_same(loop.sensitivity, control.feedback(identity, p * c))


def test_without_a_controller_the_loop_is_open_or_closed_already():
    plant = random_system(np.random.default_rng(0), 3, 2, 2, DT, direct=0.0)
    identity = np.tile(np.eye(2), (len(Z_POINTS), 1, 1))
    for feedforward, sensitivity in ("input", identity), ("reference", identity - response(plant)):
        loop = Loop(plant, None, feedforward)
        assert_same(loop.j, theirs(plant))
        assert_same(loop.sensitivity, sensitivity)


@seeds
@pytest.mark.parametrize("method", ["zoh", "tustin"])
def test_c2d_of_a_random_system(seed, method):
    system = random_system(np.random.default_rng(seed), 5, 2, 3, 0.0)
    assert_same(c2d(system, DT, method), theirs(system).sample(DT, method))


@pytest.mark.parametrize("method", ["zoh", "tustin"])
@pytest.mark.parametrize("poles", [[0, 0], [-40] * 4, [-1, -1e5], [3 + 250j, 3 - 250j]])
def test_c2d_of_hard_poles(poles, method):
    expected = control.ss(control.zpk([], poles, 1, dt=0)).sample(DT, method)
    assert_same(c2d(zpk2ss([], poles, 1, 0.0), DT, method), expected, 1e-7)


@seeds
@both_samplers
def test_fractional_delays_of_each_entry_match_a_simulation_ten_times_as_fine(seed, sample):
    rng = np.random.default_rng(seed)
    entries = [[random_system(rng, 2, 1, 1, 0.0) for _ in range(3)] for _ in range(2)]
    tenths, output_tenths = rng.integers(0, 35, (2, 3)), np.array([0, 0])
    system = from_entries(entries, tenths * DT / 10)
    if seed % 2:  # input and output delays, whose fractions may add up to more than a sample
        tenths, output_tenths = np.tile(tenths[0], (2, 1)), rng.integers(0, 25, 2)
        system = from_entries(entries).with_delays(tenths[0] * DT / 10, output_tenths * DT / 10)
    steps = control.step_response(theirs(sample(system)), np.arange(12) * DT).outputs
    for i, j in np.ndindex(2, 3):
        fine = control.step_response(theirs(entries[i][j]), np.arange(120) * DT / 10).outputs
        expected = np.pad(fine, (tenths[i, j] + output_tenths[i], 0))[:120:10]
        assert steps[i, j] == pytest.approx(expected, abs=1e-10)


@seeds
@both_samplers
def test_sampled_internal_delays_are_exact(seed, sample):
    core = random_system(np.random.default_rng(seed), 3, 4, 5, DT)
    delays = control.append(*(control.ss(control.tf(1, [1] + [0] * n, DT)) for n in (3, 1)))
    assert_same(sample(DelayedSystem(core, (3.0, 1.0))), theirs(core).lft(delays, nu=2, ny=2))


@both_samplers
def test_a_continuous_internal_delay_is_close_to_one_pade_approximant_of_high_order(sample):
    core, delay = random_system(np.random.default_rng(0), 3, 3, 3, 0.0, direct=0.0), 1.7 * DT
    in_samples = control.ss(control.tf(*control.pade(1.7, 10)))  # well scaled, unlike seconds
    approximant = control.ss(in_samples.A / DT, in_samples.B / DT, in_samples.C, in_samples.D)
    expected = theirs(core).lft(approximant, nu=1, ny=1).sample(DT)
    assert_same(sample(DelayedSystem(core, (delay,))), expected, 1e-4)


@seeds
def test_shift_registers(seed):
    rng = np.random.default_rng(seed)
    taps, system = rng.normal(size=(seed + 1, 2, 3)), random_system(rng, 3, 2, 3, DT)
    denominators = [[[1] + [0] * seed] * 3] * 2
    assert_same(fir2ss(taps, DT), control.tf(np.moveaxis(taps, 0, 2).tolist(), denominators, DT))
    assert_same(delay_inputs(system, seed), response(system) * Z_POINTS[:, None, None] ** -seed)


def test_evaluation_with_a_repeated_pole():
    rng = np.random.default_rng(0)
    b, c, d = (rng.normal(size=shape) for shape in [(4, 3), (2, 4), (2, 3)])
    system = StateSpace(0.9 * np.eye(4) + np.eye(4, k=1), b, c, d, DT)
    assert evalfr(system, Z_POINTS) == pytest.approx(response(system))
    impulses = control.impulse_response(theirs(system), np.arange(9) * DT).outputs * DT
    assert markov_parameters(system, 9) == pytest.approx(np.moveaxis(impulses, 2, 0))
