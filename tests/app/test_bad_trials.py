"""Bumps, glitches and steady loads, and the ways out of a run that went wrong."""

import numpy as np
import pytest

from sparse_ilc.api.connection import connected
from sparse_ilc.config.experiment import read_experiment
from sparse_ilc.config.table import Table
from sparse_ilc.controller.service.stage import Stage
from support import wafer
from support.calling import call, call_json, refusal
from support.links import node_on
from support.processes import query, read_trials
from support.slide import CONTROLLER, PID, loop, response, write_slide

SIMULATOR = loop() | {"noise_std": 1e-8}
BUMP = {"bump": 20, "bump_at": 0.03, "bump_trial": 4}
LASSO = {"method": "lasso", "lam_relative": 1e-4}
PD = {"controller": {key: value for key, value in PID.items() if key != "ki"}}


def run(folder, *flags, **changes):
    return call("run", write_slide(folder, **changes), "--virtual-time", "--out", folder, *flags)


def events(folder):
    rows = query(folder / "run.sqlite", "SELECT trial, cause FROM events")
    return [tuple(row.values()) for row in rows]


def test_a_run_that_ends_on_a_bump_plays_that_trial_again_when_it_is_resumed(tmp_path):
    simulator = SIMULATOR | BUMP
    assert "trial 4 is an outlier" in run(tmp_path, trials=5, simulator=simulator).out
    assert "played again" in run(tmp_path, "--resume", trials=7, simulator=simulator).out
    trials = read_trials(tmp_path / "run.sqlite")
    assert (events(tmp_path), trials[5]["solver"]) == ([(4, "outlier")], "replay")
    assert np.array_equal(trials[5]["command"], trials[4]["command"])
    assert trials[6]["error_norm"] < 1.5 * trials[3]["error_norm"] < trials[4]["error_norm"] / 10
    assert call("report", tmp_path).status == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("there was no fault" in page, "ended early" in page) == (True, False)


@pytest.mark.long
@pytest.mark.parametrize("protocol", ["udp", "cia402"])
def test_a_load_a_bump_and_a_glitch_work_behind_a_rig(protocol, tmp_path):
    glitch = {"glitch": 1e-4, "glitch_at": 0.05, "glitch_trial": 6}
    simulator = SIMULATOR | BUMP | glitch | {"load": -20}
    tables = {"rig": {"protocol": protocol}, "node": {"holding_effort": 20}}
    assert run(tmp_path, trials=8, simulator=simulator, **tables).status == 0
    assert events(tmp_path) == [(4, "outlier"), (6, "outlier")]


@pytest.mark.long
@pytest.mark.parametrize(
    "flaws", [{"noise_std": 0}, {"drift": 0.003}, {"friction": 0.5, "presliding": 1e-5}]
)
def test_what_a_model_lacks_causes_no_replay(flaws, tmp_path):
    assert run(tmp_path, trials=25, simulator=SIMULATOR | flaws).status == 0
    assert not events(tmp_path)


@pytest.mark.long
def test_a_standing_error_is_named_with_the_holding_effort_that_removes_it(tmp_path):
    tables = {"model": loop(2.2) | PD, "simulator": SIMULATOR | PD | {"load": -20}}
    stopped = run(tmp_path, **tables)
    assert (stopped.status, events(tmp_path)) == (1, [(1, "standing_error")])
    assert "node.holding_effort to 20" in stopped.err
    assert stopped.out.index("standing error of 0.001") < stopped.out.index("\n    0  ")
    (tmp_path / "run.sqlite").unlink()
    held = run(tmp_path, trials=2, node={"holding_effort": 20}, **tables)
    assert (held.status, "standing error" in held.out) == (0, False)


@pytest.mark.long
def test_auto_does_not_fight_a_standing_error_with_a_spike_at_the_nodes_limit(tmp_path):
    tables = {"model": loop(2.2) | PD, "simulator": SIMULATOR | PD | {"load": -20}}
    stopped = run(tmp_path, learning=None, limits={"effort": 100}, **tables)
    assert (stopped.status, "node.holding_effort to 20" in stopped.err) == (1, True)
    assert "unchanged" not in stopped.out


@pytest.mark.long
def test_a_small_standing_error_and_a_large_command_only_warn(tmp_path):
    glitch = {"glitch": 1e-4, "glitch_at": 0.05, "glitch_trial": 0}
    simulator = SIMULATOR | PD | {"load": -0.01} | glitch
    result = run(tmp_path, trials=2, model=loop(2.2) | PD, simulator=simulator)
    assert result.status == 0
    assert "node.holding_effort" in result.out
    assert result.out.index("learning.command_limit") < result.out.index("\n    1  ")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"node": {"holding_effort": -50}, "limits": {"effort": 50}}, "leaves nothing of limits"),
        ({"node": {"holding_effort": [1, 2]}}, "holding_effort must be a finite number"),
        ({"simulator": SIMULATOR | {"bump": 1}}, "needs bump_at"),
        ({"simulator": SIMULATOR | {"glitch_trial": 1}}, "no effect without glitch"),
    ],
)
def test_a_bad_key_is_refused(changes, message, tmp_path):
    assert message in refusal("run", write_slide(tmp_path, **changes))


@pytest.mark.long
@pytest.mark.parametrize("feedforward", ["input", "reference"])
def test_the_node_tells_its_limits_and_its_controller(feedforward, tmp_path):
    node = {"holding_effort": -20, "feedforward": feedforward}
    file = write_slide(tmp_path, node=node, limits={"effort": 90, "following_error": 0.01})
    experiment = read_experiment(Table.load(file), trials=1, virtual_time=True)
    with connected(experiment.node, 1) as (client, welcome, _):
        stage = Stage.of(client, welcome, client.enable(), None)
    assert (stage.effort_limit, stage.holding_effort, stage.error_limit) == (90, -20, 0.01)
    assert (stage.feeds_reference, stage.command_limit) in ((True, 0.01), (False, 70))
    assert stage.feeds_reference == (feedforward == "reference")
    told = stage.controller.frequency_response([1, 100]).ravel()
    assert told == pytest.approx(response(CONTROLLER, [1, 100]))


def test_resuming_goes_back_with_a_tighter_limit_and_keeps_the_later_trials(tmp_path):
    run(tmp_path)
    before = read_trials(tmp_path / "run.sqlite")
    assert "add --resume" in run(tmp_path, "--from-trial", 2).err
    assert "give 4 or less" in run(tmp_path, "--resume", "--from-trial", 5).err
    limited = LASSO | {"command_limit": 6}
    assert run(tmp_path, "--resume", "--from-trial", 2, trials=3, learning=limited).status == 0
    after, kept = (read_trials(tmp_path / name) for name in ("run.sqlite", "run.old-1.sqlite"))
    np.testing.assert_equal((kept, after[:2]), (before, before[:2]))
    assert np.abs(after[2]["command"]).max() <= 6 < np.abs(before[2]["command"]).max()
    assert (after[2]["lam"], events(tmp_path)) == (before[2]["lam"], [(2, "rolled_back")])


@pytest.mark.long
def test_a_saturated_run_goes_on_with_a_tighter_limit(tmp_path):
    def outcome(*flags, **limit):
        tables = {"simulator": wafer.SIMULATOR | {"saturation": 550}, "learning": LASSO | limit}
        file = wafer.write_experiment(tmp_path, trials=4, **tables)
        return call("run", file, "--virtual-time", "--out", tmp_path, *flags)

    assert "--from-trial" in outcome().err
    assert outcome("--resume", effort_limit=450).status == 0
    assert not read_trials(tmp_path / "run.sqlite")[2]["saturated_ticks"]


@pytest.mark.long
def test_a_node_does_not_hand_back_the_trial_that_was_rolled_back(tmp_path):
    with node_on("zmq", tmp_path, "--virtual-time") as reach:
        file = wafer.write_experiment(tmp_path, trials=3, **reach.tables())
        arguments = "run", file, "--out", tmp_path
        first = call_json(*arguments)["trials"]
        call_json(*arguments, "--resume", "--from-trial", 2, "--trials", 2)
        again = call_json(*arguments, "--resume")["trials"]
    assert again[:2] == first[:2]
    assert again[2]["error_norm"] != first[2]["error_norm"]
