"""What the experiment file can ask for, through the whole loop."""

import numpy as np
import pytest

from sparse_ilc import Learner, Model, make_move
from sparse_ilc.plant_sim import wafer
from support.calling import call_json, refusal
from support.oracle import lift
from support.processes import query, read_trials, run_command
from support.studies import EXAMPLES
from support.wafer import FLOOR, SIMULATOR, run_experiment, wafer_model

SCAN = {
    "scan": True,
    "distance": 0.02,
    "velocity": 0.25,
    "acceleration": 12,
    "jerk": 2e3,
    "snap": 1e6,
}


@pytest.mark.long
@pytest.mark.parametrize(("order", "lam_relative"), [(1, 1e-6), (2, 1e-8), (3, 1e-10)])
def test_a_trend_travels_as_its_knots(order, lam_relative, tmp_path):
    learning = {"method": "trend", "order": order, "lam_relative": lam_relative, "debias": True}
    result, _ = run_experiment(tmp_path, trials=10, learning=learning | {"command_limit": 400})
    last = read_trials(result["store"])[-1]
    knots = np.count_nonzero(np.diff(np.r_[0, 0, 0, 0, last["command"][:, 0]], order + 1))
    assert last["error_norm"] < 3 * FLOOR
    assert knots == last["coefficients"] < 70
    assert last["command_bytes"] < 40 + 9 * knots


@pytest.mark.long
@pytest.mark.parametrize(
    "learning",
    [
        {"method": "generalised-lasso", "D": "d.csv", "lam_relative": 1e-4, "reweight": "mcp"},
        {"method": "lasso", "tau": 1e-9, "w_df": 1e-8, "reweight": "adaptive"},
        {"method": "explicit", "Q": [0.25, 0.5, 0.25], "alpha": 0.5, "rate_limit": 80},
        {"method": "gradient", "command_limit": "limit.csv", "window": [0.03, 0.24]},
    ],
    ids=lambda learning: learning["method"],
)
def test_the_file_gives_the_commands_of_the_same_keywords_in_python(learning, tmp_path):
    arrays = {"d.csv": np.diff(np.eye(400), axis=0), "limit.csv": np.linspace(100, 200, 400)}
    for name, array in arrays.items():
        np.savetxt(tmp_path / name, array, delimiter=",", fmt="%.17g")
    result, errors = run_experiment(tmp_path, learning=learning, link={"compress": False})
    options = {key: arrays.get(str(value), value) for key, value in learning.items()}
    learner, command = Learner(wafer_model(0.7), 400, **options), np.zeros((400, 1))
    for trial in read_trials(result["store"]):
        assert trial["command"] == pytest.approx(command, abs=1e-3)
        command = learner.update(trial["command"], trial["error"]).command
    assert np.linalg.norm(errors[-1]) < 0.9 * np.linalg.norm(errors[0])


@pytest.mark.long
def test_an_effort_limit_keeps_an_amplifier_out_of_saturation(tmp_path):
    learning = {"method": "lasso", "lam_relative": 1e-3, "debias": True, "effort_limit": 400}
    simulator = {**SIMULATOR, "saturation": 550}  # without the limit, trial 1 reaches this
    result, errors = run_experiment(tmp_path, trials=14, learning=learning, simulator=simulator)
    feedback = Model.from_state_space(*wafer.controller().matrices, wafer.DT).impulse_response(400)
    effort = read_trials(result["store"])[-1]["command"] + lift(feedback) @ errors[-1]
    assert np.abs(effort).max() == pytest.approx(400, rel=0.01)
    assert np.linalg.norm(errors[-1]) < 1.5 * FLOOR


def test_a_scan_window_spends_the_command_on_the_constant_velocity(tmp_path):
    learning = {"method": "lasso", "lam_relative": 1e-4, "debias": True, "window": "scan"}
    learning["command_limit"] = 600
    start, stop = np.round(np.array(make_move(1e-3, **SCAN).window) * 1000).astype(int)
    _, errors = run_experiment(tmp_path, trials=14, task={"move": SCAN}, learning=learning)
    assert errors[-1][start:stop].std() < 3 * wafer.NOISE_STD < errors[-1][stop:].std() / 10


def test_basis_functions_find_mass_and_friction_and_carry_them_to_another_move(tmp_path):
    example = EXAMPLES / "two_moves.toml"
    result = call_json("run", example, "--virtual-time", "--trials", "13", "--out", tmp_path)
    terms = {term["name"]: (term["value"], term["unit"]) for term in result["terms"]}
    assert terms["acceleration"] == (pytest.approx(22, rel=0.01), "N/(m/s²)")
    assert terms["velocity"] == (pytest.approx(15, rel=0.3), "N/(m/s)")
    assert [trial["task"] for trial in result["trials"]] == [0] * 12 + [1]
    assert result["trials"][12]["error_norm"] < result["trials"][0]["error_norm"] / 100
    stored = query(result["store"], "SELECT name, value FROM terms WHERE trial = 12")
    assert {row["name"]: row["value"] for row in stored} == {k: v for k, (v, _) in terms.items()}
    assert len(query(result["store"], "SELECT * FROM tasks")) == 2


def test_a_users_column_learns_cogging_on_a_stage_with_a_coarse_drifting_drive(tmp_path):
    position = make_move(1e-3, **SCAN).reference
    np.save(tmp_path / "ripple.npy", np.sin(2 * np.pi * position / 0.008))
    flaws = {"cogging": 3, "cogging_pitch": 0.008, "encoder_step": 1e-6, "drift": 1e-5}
    result, _ = run_experiment(
        tmp_path,
        trials=12,
        task={"move": SCAN, "columns": {"it's <ripple>": "ripple.npy"}},
        learning={"method": "basis", "lam_relative": 1e-4, "debias": True},
        simulator={**SIMULATOR, **flaws},
    )
    values = {term["name"]: term["value"] for term in result["terms"]}
    assert values["it's <ripple>"] == pytest.approx(3, rel=0.05)
    assert all(trial["settled"] for trial in result["trials"])


@pytest.mark.parametrize("shape", [(2, 3), (3, 2)])
def test_a_plant_that_is_not_square_learns_to_its_least_error(shape, tmp_path):
    gain = np.random.default_rng(0).normal(size=shape)
    inputs = np.eye(shape[1])
    np.savez(tmp_path / "p.npz", A=0.5 * inputs, B=inputs, C=gain, D=0, dt=1e-3)
    move = {
        "distance": [1, -2, 0][: shape[0]],
        "velocity": 100,
        "acceleration": 1e4,
        "lead_in": 0.01,
    }
    _, errors = run_experiment(
        tmp_path,
        model={"plant": "p.npz"},
        task={"move": move | {"samples": 60}},
        learning={"method": "fused", "lam_relative": 1e-9},
        simulator={"plant": "p.npz"},
        limits=None,
    )
    unreachable = errors[0] - errors[0] @ gain @ np.linalg.pinv(gain)
    assert errors[-1] == pytest.approx(unreachable, abs=1e-4)


@pytest.mark.long
def test_reproduce_draws_the_figures_and_says_which_claims_fail(tmp_path):
    result = run_command("reproduce", "--out", tmp_path, timeout=600)
    assert (result.returncode, result.stderr) == (0, "")
    page = (tmp_path / "claims.md").read_text("utf-8")
    cells = [line.split(" | ") for line in page.splitlines() if line.startswith("| ")]
    rows = {row[0].removeprefix("| "): row for row in cells}
    wrong_model, exact = (
        rows["It doubles the noise, with the model 0.7 J"],
        rows["It doubles the noise, with an exact model"],
    )
    assert (float(wrong_model[2]), wrong_model[4]) == (pytest.approx(3.5, rel=0.1), "**no** |")
    assert (float(exact[2]), exact[4]) == (pytest.approx(2, rel=0.1), "yes |")
    assert float(rows["They carry over to another move"][2]) < 1 / 50
    assert float(rows["A sample-wise command does not"][2]) > 1
    pictures = sorted(tmp_path.glob("*.png"))
    assert len(pictures) == 12
    assert all(
        f"({picture.name})" in page and picture.stat().st_size > 10_000 for picture in pictures
    )
    assert "is not empty" in refusal("reproduce", "--out", tmp_path)
