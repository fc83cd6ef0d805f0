"""A trial driver from another package, behind a node in processes of its own."""

import time
from pathlib import Path

import numpy as np
import pytest

from sparse_ilc import open_run
from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.drivers.trial_contract import TrialDriverContract
from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.codec import decode, encode
from support.calling import call, call_json, refusal
from support.links import node_on
from support.own_loop import NOISE, SAMPLES, SETPOINT, OwnLoop
from support.processes import query, started
from support.wafer import write_experiment, write_toml

DRIVER = {"name": "own-loop", "folder": "."}
MACHINE = {"driver": DRIVER, "simulator": None, "limits": {"effort": 50.0}}
LEARNING = {"sample_rate": 1000, "trials": 5, "task": {"samples": SAMPLES}}


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    folder = tmp_path / "own_loop-1.0.dist-info"
    folder.mkdir()
    (folder / "METADATA").write_text("Name: own-loop\nVersion: 1.0\n")
    (folder / "entry_points.txt").write_text(
        "[sparse_ilc.drivers]\nown-loop = support.own_loop:OwnLoop\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}:{Path(__file__).parents[1]}")


def experiment(folder, tables=MACHINE, name="e.toml", **changes):
    return write_toml(folder / name, LEARNING | tables | changes)


def log_of(folder):
    return (folder / "log").read_text().split() if (folder / "log").exists() else []


def wait_for_starts(folder, count):
    deadline = time.monotonic() + 60
    while log_of(folder).count("start") < count:
        assert time.monotonic() < deadline
        time.sleep(0.02)


class TestOwnLoop(TrialDriverContract):
    samples, still, push = SAMPLES, 10 * NOISE, 1.0

    @pytest.fixture
    def driver(self, tmp_path):
        return OwnLoop(1000, tmp_path)


class WrongSign(OwnLoop):
    def start(self, command, setpoint):
        super().start(-command, setpoint)


class Early(OwnLoop):
    def start(self, command, setpoint):
        super().start(np.roll(command, -10, axis=0), setpoint)


class Queueing(OwnLoop):
    def start(self, command, setpoint):
        super().start(command if self._command is None else self._command, setpoint)

    def status(self):
        self._is_waiting = not getattr(self, "_is_waiting", False)
        return None if self._is_waiting else super().status()

    def abort(self):
        pass


@pytest.mark.parametrize(
    ("kind", "test", "complaint"),
    [
        (WrongSign, "test_a_positive_command_lowers_its_error_on_time", "check the sign"),
        (Early, "test_a_positive_command_lowers_its_error_on_time", "too early"),
        (Queueing, "test_no_command_is_left_from_before", "an aborted command was played"),
    ],
)
def test_the_contract_finds_a_faulty_driver(tmp_path, kind, test, complaint):
    with pytest.raises(AssertionError, match=complaint):
        getattr(TestOwnLoop(), test)(kind(1000, tmp_path))


@pytest.mark.long
@pytest.mark.parametrize("kind", ["zmq", "can"])
def test_stop_reset_a_killed_learner_and_a_changed_move(tmp_path, kind):
    with node_on(kind, tmp_path, **MACHINE) as node:
        file = experiment(tmp_path, node.tables())
        operator = experiment(tmp_path, node.tables(2), "operator.toml")
        run = "run", file, "--out", tmp_path / "run"
        (tmp_path / "wait").touch()
        with started(*run) as learner:
            wait_for_starts(tmp_path, 1)
            assert call_json("status", operator)["state"] == "playing"
            assert call_json("stop", operator)["energised"] is False
            assert "an operator stopped it" in learner.communicate()[1]
        assert log_of(tmp_path) == ["start", "abort"]
        assert "Clear it with" in call("status", operator).out
        assert call("reset", operator).status == 0

        with started(*run, "--resume") as learner:
            wait_for_starts(tmp_path, 2)
            learner.kill()
        (tmp_path / "wait").unlink()
        call_json(*run, "--resume", "--trials", 2)
        assert log_of(tmp_path).count("start") == 3  # the node had kept trial 0, and its setpoint

        (tmp_path / "slower").touch()
        outcome = call(*run, "--resume")
        assert (outcome.status, log_of(tmp_path).count("start")) == (1, 7)
        assert "trial 2 was discarded 4 times in a row: the setpoint of axis 0" in outcome.err
        (tmp_path / "slower").unlink()
        result = call_json(*run, "--resume")
    assert result["trials"][-1]["error_norm"] < 3 * result["noise_floor"]
    causes = [row["cause"] for row in query(result["store"], "SELECT cause FROM events")]
    assert causes == ["stopped", *["discarded"] * 4, "unrepeatable"]
    np.testing.assert_array_equal(open_run(tmp_path / "run").references[0], SETPOINT)


def test_the_node_checks_commands_latches_faults_and_refuses_an_older_learner(tmp_path):
    zeros = np.zeros((SAMPLES, 1))
    with node_on("zmq", tmp_path, **MACHINE) as reach, reach.open() as link:
        link.send(encode(m.Envelope(0, 1, m.Hello(1, 1))), 10, sessionless=True)
        assert "does not support" in decode(link.receive(10)).message.reason
        node = NodeClient(link)
        assert node.connect(1).owns_move
        assert node.enable().noise_rms == pytest.approx(NOISE, rel=0.1)
        node.set_task(zeros, np.zeros(1))
        with pytest.raises(NodeError, match="does not fit"):
            node.expect(zeros[1:])
        np.testing.assert_array_equal(node.play(0, zeros).outcome.setpoint, SETPOINT)
        (tmp_path / "trip").touch()
        with pytest.raises(NodeError, match=r"beyond limits\.effort = 50"):
            node.play(1, zeros + 51)
        with pytest.raises(NodeError, match="the amplifier has tripped"):
            node.play(1, zeros)
        assert node.operate(m.Status()).cause == "driver"
    assert log_of(tmp_path) == ["start", "start", "abort"]


@pytest.mark.long
def test_going_back_to_trial_0_records_the_move_afresh(tmp_path):
    run = "run", experiment(tmp_path, trials=1), "--out", tmp_path / "run"
    call_json(*run)
    (tmp_path / "slower").touch()
    call_json(*run, "--resume", "--from-trial", 0)
    np.testing.assert_array_equal(open_run(tmp_path / "run").references[0], 0.9 * SETPOINT)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limits": {}}, "limits.effort is missing; give the largest command"),
        ({"limits": {"effort": 1, "travel": [0, 1]}}, "limits.travel cannot be enforced"),
        ({"node": {"holding_effort": 1}}, "node.holding_effort has no effect"),
        ({"node": {"feedforward": "reference"}}, "is not supported by this driver"),
        ({"task": {"samples": 1}}, "task.samples must be a whole number, 2 or more"),
        ({"task": {"samples": 2**21}}, "a trial may have up to 1048576"),
        ({"task": {"samples": 9, "reference": "wafer"}}, "both give the move"),
        ({"task": {}}, "or only task.samples"),
        ({"learning": {"method": "basis", "adapt": True}}, '"basis" needs the move'),
        ({"driver": {"name": "linuxcnc", "joints": [0]}}, "driver.program is missing"),
        ({"driver": {"name": "linuxcnc", "joints": 0, "program": "a"}}, "joints must be a list"),
    ],
)
def test_mistakes_are_named_before_anything_starts(tmp_path, changes, message):
    assert message in refusal("run", experiment(tmp_path, **changes), "--out", tmp_path / "run")


def test_what_needs_the_nodes_own_loop_is_refused(tmp_path):
    file = experiment(tmp_path)
    assert "plays its trials by itself" in refusal("run", file, "--virtual-time")
    assert "identify must hold the stage" in refusal("identify", file, "--out", tmp_path / "j.npz")
    assert log_of(tmp_path) == []


def test_a_node_that_plays_the_move_is_never_sent_zeros_for_it(tmp_path):
    complaint = "task.samples is for a machine that plays its own move"
    assert complaint in refusal("run", write_experiment(tmp_path, task={"samples": 400}))
    with node_on("zmq", tmp_path, "--virtual-time") as node:
        assert complaint in refusal(
            "run", experiment(tmp_path, node.tables()), "--out", tmp_path / "r"
        )
    assert not (tmp_path / "r/run.sqlite").exists()


def test_check_predicts_nothing_for_a_move_that_it_does_not_know(tmp_path):
    model = {"plant": "wafer", "controller": "wafer"}
    outcome = call("check", experiment(tmp_path, model=model))
    assert (outcome.status, "Lead-in" in outcome.out) == (0, False)
    assert "from task.samples alone" in " ".join(outcome.out.split())
