import numpy as np
import pytest

from sparse_ilc.config.experiment import read_experiment
from sparse_ilc.config.table import Table
from support.calling import refusal
from support.wafer import LIMITS, SIMULATOR, STAGE, write_experiment, write_node_file

LASSO = {"method": "lasso", "lam": 1e-12}
MOVE = {"distance": 0.01, "velocity": 0.1, "acceleration": 1}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trails": 3}, "trails is not a known key; did you mean trials?"),
        ({"trials": 0}, "trials must be a whole number, 1 or more, but is 0"),
        ({"sample_rate": "fast"}, "sample_rate must be a number above zero"),
        ({"sample_rate": 2000}, 'model.plant "wafer" is sampled every 0.001 s, not every 0.0005'),
        ({"model": None}, "model is missing, and"),
        ({"model": {}}, "model.plant is missing"),
        ({"model": "x"}, "model must be a table"),
        ({"model": {"plant": "nowhere.npz"}}, "model.plant: cannot read"),
        ({"model": {**STAGE, "controller": "wide.npz"}}, "model.controller has 2 inputs"),
        ({"model": {**STAGE, "controller": "negative.npz"}}, "model is unstable"),
        ({"model": {"plant": "explosive.npz"}}, "model is unstable"),
        ({"simulator": {"plant": "explosive.npz"}}, "too unstable to sample"),
        ({"task": {"reference": 3}}, "task.reference must be the name of a file"),
        ({"learning": {**LASSO, "lamda": 1}}, "did you mean lam?"),
        (
            {"learning": {**LASSO, "lam": "fast"}},
            '[learning] lam must be a finite number or "auto"',
        ),
        ({"learning": {**LASSO, "debias": "yes"}}, "learning.debias must be true or false"),
        ({"learning": {**LASSO, "w_e": [1, 2]}}, "w_e has shape (2,)"),
        ({"learning": {"lam": 1}}, "lam has no effect on auto"),
        ({"learning": {**LASSO, "order": 2}}, "order has no effect on lasso ILC"),
        ({"learning": {**LASSO, "d": "d.npy"}}, "did you mean D?"),
        ({"learning": {**LASSO, "average": "yes"}}, "average must be true or false"),
        ({"learning": {**LASSO, "rate_limit": 0}}, "rate_limit must be above zero"),
        ({"learning": {**LASSO, "window": "scan"}}, '"scan" needs a task.move'),
        ({"learning": {**LASSO, "window": [30, 240]}}, "give times in seconds, from 0 to 0.399"),
        ({"learning": {"method": "explicit", "Q": "q.mat"}}, "learning.Q: "),
        (
            {"model": {"plant": "lag.npz"}, "learning": {**LASSO, "effort_limit": 1}},
            "it needs model.controller",
        ),
        (
            {"task": {"move": {**MOVE, "jerk": -1}}},
            "task.move: jerk must be a finite number above 0",
        ),
        ({"task": {"move": {**MOVE, "velocity": [1, 2]}}}, "task.move.velocity has 2 values"),
        ({"task": {"move": {"distance": 1}}}, "task.move.velocity is missing"),
        ({"task": {"move": MOVE, "reference": "wafer"}}, "keep one of them"),
        ({"task": {"reference": "wafer6"}}, "is for 6 output(s)"),
        ({"task": [{"move": MOVE}, {"move": MOVE}]}, "task[0].trials is missing"),
        ({"task": [{"move": MOVE, "trials": 3}, {"move": MOVE}]}, "leaves none for the last task"),
        ({"task": {"move": MOVE, "trials": 5}}, "trials is 3, but the tasks have 5"),
        (
            {"task": [{"reference": "wafer", "trials": 1}, {"move": MOVE}]},
            'with task[1]: the reference has 350 samples, not 400; only method "basis"',
        ),
        ({"axes": {"output_units": ["m", "m"]}}, "axes.output_units must be"),
        ({"axes": {"output_names": "a\nb"}}, "one line of text"),
        ({"simulator": {**SIMULATOR, "cogging": 1}}, "cogging needs cogging_pitch"),
        ({"simulator": {**SIMULATOR, "saturation": 0}}, "saturation must be a number above zero"),
        (
            {"simulator": {**SIMULATOR, "viscous_friction": 1e5}},
            "put the damping into the plant's A",
        ),
        ({"limits": {"travel": [1, 0]}}, "limits.travel must be [least, largest]"),
        ({"limits": {"learner_timeout": 1}}, "limits.learner_timeout must be a number, 3 or more"),
        ({"service": {"divergence": 1}}, "service.divergence must be a number above 1"),
        ({"link": {"error_resolution": -1}}, "link.error_resolution must be"),
        ({"link": {"local": "usb"}}, 'link.local must be "zmq" or "can"'),
        ({"node": {"address": "can://socketcan/can0?node=99"}}, "needs a node from 0 to 23"),
        (
            {"node": {"address": "tcp://127.0.0.1:1"}, "link": {"secret_key": "lag.npz"}},
            "link.secret_key: ",
        ),
        ({"simulator": None}, "add a [simulator] table"),
        ({"simulator": {**SIMULATOR, "noise_std": -1}}, "simulator.noise_std must be"),
        ({"limits": {**LIMITS, "effort": [1, 2]}}, "limits.effort must be"),
        ({"node": {"address": "127.0.0.1"}}, "node.address"),
    ],
)
def test_a_mistake_gets_one_line_with_file_and_key(changes, message, tmp_path):
    np.savez(tmp_path / "wide.npz", A=[], B=[], C=[], D=[[1, 1]], dt=0)
    np.savez(tmp_path / "negative.npz", A=[], B=[], C=[], D=-1e5, dt=0)
    np.savez(tmp_path / "explosive.npz", A=1e7, B=1, C=1, D=0, dt=0)
    np.savez(tmp_path / "lag.npz", A=-1, B=1, C=1, D=0, dt=0)
    experiment = write_experiment(tmp_path, **changes)
    line = refusal("run", experiment, "--out", tmp_path / "out")
    assert line.startswith(f"sparse-ilc: {experiment}: ")
    assert message in line
    assert not (tmp_path / "out").exists()


def test_broken_toml_names_its_line(tmp_path):
    (tmp_path / "e.toml").write_text("trials = 3\nmethod = lasso\n")
    assert "line 2" in refusal("run", tmp_path / "e.toml")


def test_a_node_of_its_own_does_not_start_without_limits(tmp_path):
    node_file = write_node_file(tmp_path, limits={"effort": 1.0})
    assert "limits.following_error is missing" in refusal("node", node_file)
    assert "limits.travel is missing" in refusal("node", write_node_file(tmp_path, limits=LIMITS))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(encoding, tmp_path):
    path = write_experiment(tmp_path)
    clean = Table.load(path).values
    path.write_text("# 5 µm\n" + path.read_text(), encoding, newline="\r\n")
    assert Table.load(path).values == clean


def test_limits_are_on_unless_the_file_turns_them_off(tmp_path):
    path = write_experiment(tmp_path, limits={})
    limits = read_experiment(Table.load(path), trials=None, virtual_time=True).node.settings.limits
    assert 5000 < limits.effort < np.inf
    assert limits.following_error == pytest.approx([0.12], rel=1e-3)
    path.write_text(path.read_text().replace("limits = {}", "limits = {effort = inf}"))
    experiment = read_experiment(Table.load(path), trials=None, virtual_time=True)
    assert experiment.node.settings.limits.effort == np.inf
    assert experiment.settings["limits"] == {"effort": "inf"}
