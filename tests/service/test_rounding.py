"""What an update is rounded to, and what its packet costs."""

import numpy as np
import pytest

import sparse_ilc
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.service.client import NodeClient
from sparse_ilc.controller.service.compression import Compression
from sparse_ilc.controller.service.rounding import Rounding
from sparse_ilc.plant_sim import wafer
from sparse_ilc.protocol.codec import decode, encode
from sparse_ilc.protocol.wire import Extension
from support.links import node_on
from support.processes import read_trials
from support.wafer import FLOOR, STAGE, run_experiment, wafer_model

WAVELET = {"method": "wavelet", "lam_relative": 3e-5, "debias": True}
STEP, NONE = np.array([2.0**-9]), np.zeros(1)
DIRECT = sparse_ilc.Model.from_impulse_response([1.0], 1e-3)
WANTED = 300 * np.exp(-(((np.arange(320.0) - 150) / 50) ** 2))[:, None]


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def packet_of(step=STEP, machine_step=NONE, extensions=Extension.ALL, **options):
    update = sparse_ilc.Learner(DIRECT, 320, "wavelet", lam=20.0, **options).update(
        0 * WANTED, WANTED
    )
    spec = ProblemSpec(DIRECT, 320, "wavelet", options)
    rounding = Rounding(spec, step, machine_step, True, extensions)
    return update, rounding.of(update.command, update.wavelets)


def test_the_error_step_is_about_half_the_noise_at_every_noise_level():
    noise, compression = np.geomspace(1e-12, 1e3, 999), Compression(None, None)
    ratios = compression.error_step(noise) / noise
    assert 0.44 < ratios.min() < ratios.max() <= 0.5
    assert (compression.error_step(noise, Extension.NONE) <= noise / 4).all()
    assert not compression.error_step(NONE).any()


@pytest.mark.parametrize(
    ("step", "options"),
    [
        (STEP, {}),
        (STEP, {"wavelet": "bior4.4", "wavelet_levels": 3}),
        (STEP, {"command_limit": 250.3}),
        (STEP, {"rate_limit": 4.1, "debias": True}),
        (NONE, {}),
        (NONE, {"command_limit": 250.3}),
    ],
    ids=str,
)
def test_rounded_wavelets_stay_sparse_close_and_within_the_limits(step, options):
    update, (command, expansion) = packet_of(step, **options)
    assert np.count_nonzero(expansion.coefficients) <= update.coefficients < 60
    assert np.abs(command - update.command).max() <= 5 * step + 1e-10
    assert np.abs(command).max() <= options.get("command_limit", np.inf)
    assert np.abs(np.diff(command, axis=0, prepend=0)).max() <= options.get("rate_limit", np.inf)


def test_a_rate_limit_that_rounding_would_exceed_does_not_cost_float64():
    command = np.cumsum(np.random.default_rng(0).choice([-0.7, 0.7], (320, 1)), axis=0)
    spec = ProblemSpec(DIRECT, 320, "norm-optimal", {"rate_limit": 0.7 + 1e-13})
    packet = Rounding(spec, STEP, NONE, True, Extension.ALL).of(command)
    assert np.abs(np.diff(packet.command, axis=0, prepend=0)).max() <= 0.7 + 1e-13
    assert np.abs(packet.command - command).max() <= STEP
    assert packet.size() < 4 * 320


def test_wavelets_give_a_machine_its_own_steps_and_a_released_node_samples():
    command, expansion = packet_of(np.array([2.0**-14]), np.array([3e-4]))[1]
    assert expansion
    assert np.array_equal(command, np.round(command / 3e-4) * 3e-4)
    assert packet_of(extensions=Extension.NONE)[1].expansion is None


@pytest.mark.parametrize("kind", ["zmq", long("can")])
def test_a_node_plays_wavelets_and_recalls_them_as_they_were_sent(kind, tmp_path):
    packet = packet_of()[1]
    with node_on(kind, tmp_path, "--virtual-time") as reach, reach.open() as link:
        node = NodeClient(link)
        node.connect(owner=1)
        node.enable()
        node.set_task(wafer.reference()[:320] * 0, np.array([13 * 2.0**-26]))
        played = node.play(0, *packet)
        node.release(halt=False)
        node.connect(owner=1)
        recalled = node.recall(0)
    assert decode(played.down[0]).message.expansion
    assert np.array_equal(recalled.command.message.feedforward, packet.command)
    assert np.array_equal(recalled.outcome.error, played.outcome.error)
    assert len(encode(recalled.command)) == len(played.down[0])


@pytest.mark.long
@pytest.mark.parametrize("adapt", [False, True])
def test_a_run_of_wavelets_counts_its_budget_in_coefficients(adapt, tmp_path):
    learning = {"method": "wavelet", "max_bytes": 240, "debias": True, "adapt": adapt}
    model, trials = {**STAGE, "gain": 0.7 if adapt else 1.0}, 6 if adapt else 3
    trials = run_experiment(tmp_path, trials=trials, model=model, learning=learning)[0]["trials"]
    assert all(trial["command_bytes"] <= 240 for trial in trials)
    assert trials[-1]["nonzeros"] > 300
    assert trials[-1]["error_norm"] < 3 * FLOOR


@pytest.mark.parametrize(
    "learning",
    [
        {"method": "norm-optimal", "w_df": 1e-9},
        long({"method": "norm-optimal", "w_df": 1e-9, "rate_limit": 50.1, "command_limit": 300.1}),
        long({"method": "lasso", "lam_relative": 1e-9}),
        long({"method": "sparse-fused", "lam_relative": 1e-3, "rate_limit": 70.1}),
        long({"method": "trend", "lam_relative": 1e-11}),
        long({"method": "auto"}),
        long(WAVELET),
    ],
    ids=lambda learning: "-".join(map(str, learning.values())),
)
def test_a_run_without_noise_never_sends_more_than_float32(learning, tmp_path):
    result, _ = run_experiment(tmp_path, trials=8, simulator=STAGE, learning=learning)
    trials = read_trials(result["store"])
    response = wafer_model().impulse_response(400)[:, 0, 0]
    for trial in trials:
        command = trial["command"][:, 0]
        assert trial["bytes_down"] <= trial["dense_bytes_down"]
        assert trial["bytes_up"] <= trial["dense_bytes_up"]
        assert np.abs(command).max() <= learning.get("command_limit", np.inf)
        assert np.abs(np.diff(command, prepend=0)).max() <= learning.get("rate_limit", np.inf)
        expected = trials[0]["error"][:, 0] - np.convolve(response, command)[:400]
        assert np.abs(trial["error"][:, 0] - expected).max() < 2e-10  # of 1e-3 without a command
    assert trials[-1]["error_norm"] < trials[0]["error_norm"] / 30
