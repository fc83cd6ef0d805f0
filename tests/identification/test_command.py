import json
import re
import signal

import numpy as np
import pytest

from sparse_ilc import Model
from sparse_ilc.cli import main
from sparse_ilc.controller.lti.closed_loop import Loop
from sparse_ilc.controller.service.client import NodeError, Played
from sparse_ilc.controller.service.held_stage import HeldStage
from sparse_ilc.files.responses import read_response
from sparse_ilc.plant_sim import wafer
from sparse_ilc.protocol.messages import Enabled, Envelope, Trace
from support.processes import run_json, running_node, started, wait_for_trial

LOOP = 'plant = "wafer"\ncontroller = "wafer"\n'
STAGE = f"[simulator]\n{LOOP}noise_std = 3.873e-7\n"
LIMITS = "[limits]\neffort = 5000\nfollowing_error = 5e-3\n"
EXPERIMENT = """sample_rate = 1000
trials = 8
[model]
plant = "J.npz"
[task]
reference = "wafer"
[learning]
method = "lasso"
lam_relative = 1e-3
debias = true
"""
QUICK = "[identify]\nperiod = 0.5\ndraws = 2\n"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs in this process, in an empty folder, on e.toml. Returns the status and the output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # pytest keeps its Ctrl-C

    def carry_out(text, *arguments):
        (tmp_path / "e.toml").write_text(text)
        status = main(arguments or ["identify", "e.toml", "--virtual-time"])
        return status, "".join(capsys.readouterr())

    return carry_out


def last_object(output):
    return json.loads(re.search(r"^\{.*", output, re.M)[0])


@pytest.mark.long
def test_identify_then_run_learns_as_well_as_the_true_model_does(command, tmp_path):
    text = f"{EXPERIMENT}{STAGE}encoder_step = 2e-7\n{LIMITS}"
    status, output = command(text, "identify", "e.toml", "--virtual-time", "--json")
    report = last_object(output)
    assert (status, report["warnings"], report["delay_seconds"]) == (0, [], 0.002)
    assert report["noise_rms"] == pytest.approx([8.47e-6 / 400**0.5], rel=0.05)
    assert report["peak_command"][0] <= 500
    assert report["peak_error"][0] < 1.5e-3

    saved, table = np.load("J.npz"), read_response(tmp_path / "J-response.csv")
    loop = Loop(wafer.plant(), wafer.controller(), "input").j.matrices
    true = Model.from_state_space(*loop, dt=1e-3).frequency_response(saved["frequency_hz"])
    scores = np.abs(saved["response"] - true) / saved["response_std"]
    assert np.mean(scores**2) == pytest.approx(1, abs=0.25)
    assert np.array_equal(table.values, saved["response"])
    assert np.array_equal(table.std, saved["response_std"])
    assert (tmp_path / "J-response.png").read_bytes().startswith(b"\x89PNG")

    errors = []
    for each in (text, text.replace('plant = "J.npz"\n', LOOP)):
        trials = last_object(command(each, "run", "e.toml", "--virtual-time", "--json")[1])[
            "trials"
        ]
        errors.append(np.mean([trial["error_norm"] for trial in trials[4:]]))
    assert errors[0] < 1.1 * errors[1]


def test_near_the_end_of_its_travel_a_stage_is_excited_less(command):
    text = f"{EXPERIMENT}{STAGE}{LIMITS}travel = [-1e-4, 0.07]\n{QUICK}"
    status, output = command(text, "identify", "e.toml", "--virtual-time", "--json")
    assert status == 0
    assert 5e-6 < last_object(output)["peak_error"][0] < 4e-5


def test_at_the_end_of_its_travel_it_is_not_excited(command):
    status, output = command(f"{EXPERIMENT}{STAGE}{LIMITS}travel = [-3e-6, 0.07]\n")
    assert status == 1
    assert "at an end of limits.travel" in output
    assert "probe" not in output


def test_friction_is_warned_of(command):
    flaws = "friction = 20\npresliding = 2e-6\n"
    identify = "[identify]\nperiod = 0.25\ndraws = 3\namplitude = 100\n"
    status, output = command(f"{EXPERIMENT}{STAGE}{flaws}{LIMITS}{identify}")
    assert status == 0
    assert "Warning: the stage is not linear" in output


def test_ctrl_c_disables_a_named_node_and_writes_nothing(tmp_path):
    address = '[node]\naddress = "tcp://127.0.0.1:*"\n'
    (tmp_path / "n.toml").write_text(
        f"sample_rate = 1000\n{address}{STAGE}{LIMITS}travel = [-1, 1]"
    )
    with running_node(tmp_path / "n.toml", "--virtual-time") as (bound, _):
        (tmp_path / "e.toml").write_text(
            f'sample_rate = 1000\n[node]\naddress = "{bound}"\n[identify]\ndraws = 1000'
        )
        with started("identify", tmp_path / "e.toml", "--out", tmp_path / "J.npz") as process:
            wait_for_trial(process, 2)
            process.send_signal(signal.SIGINT)
            assert process.communicate()[1] == "sparse-ilc: interrupted\n"
        node = run_json("status", bound)
    assert (process.returncode, node["state"], node["energised"]) == (1, "idle", False)
    assert not list(tmp_path.glob("J*"))


class GappyNode:
    """Held at 0.3, with a command step of 0.5. Its trials miss the given numbers of ticks."""

    def __init__(self, *missed):
        self.missed, self.references, self.commands = list(missed), [], []

    def stage(self):
        enabled = Enabled(*(np.array([[value]]) for value in (1e-6, 0.3, 100.0, 1.0, 0.5)))
        return HeldStage(self, enabled, missed_ticks=1, repeats=2, say=lambda _: None)

    def set_task(self, reference, error_step):
        self.references.append(reference)

    def play(self, trial, command):
        self.commands.append(command)
        trace = Trace(trial, 0, np.full((4, 1), trial), True, 0, self.missed.pop(0), 0, 0, 0, 0)
        return Played(None, Envelope(1, 1, trace), [], [])


def test_a_gapped_trial_is_played_again_where_the_stage_stands_and_on_its_grid():
    node = GappyNode(2, 5, 1)
    outcome = node.stage()(np.full((4, 1), 1.4), "draw", counts=True)
    assert (outcome.error == 2).all()
    assert np.array_equal(node.references, np.full((1, 4, 1), 0.3))
    assert np.array_equal([*node.commands, outcome.command], np.full((4, 4, 1), 1.5))


def test_gaps_in_every_repeat_end_it():
    with pytest.raises(NodeError, match="3 times in a row"):
        GappyNode(2, 2, 2).stage()(np.ones((4, 1)), "draw", counts=True)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("draws = 2", "drawz = 2", "did you mean draws?"),
        ("draws = 2", "periods = 1", "identify.periods must be a whole number, 2 or more"),
        ("draws = 2", "band = [600, 900]", "identify.band leaves 0 frequencies"),
        ("draws = 2", "amplitude = [1, 2]", "identify.amplitude must be a number above zero"),
        ("draws = 2", "amplitude = 4000", "give 2500 or less"),
        ("draws = 2", "order = 99", "order is 99"),
        ("period = 0.5", "period = 1024", "the period is in seconds"),
        ("period = 0.5", "period = 1e-9", "identify.period leaves 0 frequencies"),
        ("effort = 5000", "effort = inf", "identify.amplitude is needed"),
        ('"J.npz"', '"wafer"', "names no .npz file to write"),
        ('"J.npz"', '"J.npz"\ncontroller = "wafer"', "would close the loop again"),
        ('"J.npz"', '"e.toml/J.npz"', "cannot write"),
    ],
)
def test_a_mistake_is_named_before_anything_is_played(command, tmp_path, old, new, complaint):
    status, output = command(f"{EXPERIMENT}{STAGE}{LIMITS}{QUICK}".replace(old, new))
    assert status == 2
    assert complaint in output
    assert "probe" not in output
    assert [path.name for path in tmp_path.iterdir()] == ["e.toml"]


@pytest.mark.parametrize("name", ["J.npz", "J-response.csv", "J-response.png"])
def test_nothing_is_overwritten(command, tmp_path, name):
    (tmp_path / name).write_text("mine")
    status, output = command(EXPERIMENT + STAGE)
    assert (status, (tmp_path / name).read_text()) == (2, "mine")
    assert f"would overwrite {name}" in output


def test_a_response_of_several_axes_is_fitted_from_a_file_and_again_from_its_table(command):
    hertz = np.arange(0.0, 700, 10)
    truth = Model.from_state_space(
        np.diag([0.9, -0.4]), np.eye(2), [[1, 2], [0, 3], [4, 0]], 0, 1e-3
    )
    np.savez("frf.npz", frequency_hz=hertz, response=truth.frequency_response(hertz))
    for source, out in (("frf.npz", "a.npz"), ("a-response.csv", "new/b.npz")):
        flags = "--response", source, "--sample-rate", "1000", "--out", out
        assert command("", "identify", *flags)[0] == 0
        found = Model.load(out).impulse_response(50)
        assert found == pytest.approx(truth.impulse_response(50), abs=1e-5)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--response frf.csv --out J.npz", "needs --sample-rate"),
        ("--response frf.csv --sample-rate 1 --out J.npz", "frf.csv: the response has 0"),
        ("--response frf.csv --sample-rate 1000 --out J.mat", "ends in .npz"),
        ("e.toml --sample-rate 1000", "goes with --response"),
    ],
)
def test_flags_that_do_not_fit_are_refused(command, tmp_path, flags, complaint):
    (tmp_path / "frf.csv").write_text("frequency_hz,real,imag\n1,1,0\n2,1,0\n3,1,0\n4,1,0\n")
    status, output = command("", "identify", *flags.split())
    assert status == 2
    assert complaint in output
