"""The library as a guest in someone's script, thread or notebook."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from sparse_ilc import UncertifiedError, identify, open_run, run, simulate, tune
from sparse_ilc.controller.node.loop import Loop
from sparse_ilc.controller.service.client import NodeClient
from support.calling import call_json
from support.processes import query, running_node
from support.slide import loop, slide
from support.wafer import write_node_file

TUNE = {"methods": "fused", "lam_relative": [1e-3, 1e-5], "gains": 1, "seeds": 1, "trials": 4}
EVERYTHING = {"tune": TUNE, "identify": {"period": 0.256, "draws": 2}}
LIMITS = {"effort": 500.0, "following_error": 5e-3, "travel": [-1, 1]}


@pytest.mark.long
def test_a_script_needs_no_main_guard_prints_nothing_and_keeps_its_process_as_it_was(tmp_path):
    warned = {"method": "lasso", "lam_relative": 1e-4, "jump_weight": 2}
    (tmp_path / "script.py").write_text(f"""
import logging, os, signal
import sparse_ilc as ilc
import threadpoolctl  # it sets KMP_DUPLICATE_LIB_OK as it is imported

with open("started", "a") as file:
    file.write("once ")

def state():
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    return mask, handlers, os.sched_getaffinity(0), dict(os.environ), logging.root.handlers[:]

before, signal.signal = state(), None
experiment = {slide(learning=warned, trials=2, **EVERYTHING)!r}
assert ilc.check(experiment).passed
assert ilc.simulate(experiment).warnings
assert len(ilc.run(experiment).trials) == 2  # in real time, which reserves a CPU for the loop
assert len(ilc.tune(experiment, jobs=2).points) == 3
assert ilc.identify(experiment, virtual_time=True).misfit < 0.05
assert state() == before
""")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", ""), done.stderr
    assert Path("started").read_text() == "once "


def test_everything_works_in_threads_and_at_the_same_time():
    experiment = slide(**EVERYTHING)
    with ThreadPoolExecutor(5) as pool:
        runs = [pool.submit(run, experiment, virtual_time=True) for _ in range(2)]
        simulated = pool.submit(simulate, experiment)
        tuned = pool.submit(tune, experiment, jobs=2)
        identified = pool.submit(identify, experiment, virtual_time=True)
    for each in *runs, simulated:
        np.testing.assert_equal(each.result().errors, simulate(experiment).errors)
    assert runs[0].result().path != runs[1].result().path
    assert (len(tuned.result().points), identified.result().misfit < 0.05) == (3, True)
    simulated.result().export("f.csv")  # in another thread than the one that made it


@pytest.fixture
def node(tmp_path):
    """An experiment on a node of its own, and that node's address."""
    file = write_node_file(tmp_path, simulator=loop() | {"noise_std": 1e-8}, limits=LIMITS)
    with running_node(file, "--virtual-time") as (address, _):
        yield slide(node={"address": address}, simulator=None), address


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt, UncertifiedError])
def test_an_exception_in_on_trial_brakes_the_stage_and_keeps_the_trials(error, node, monkeypatch):
    (experiment, address), halts, release = node, [], NodeClient.release

    def noting(client, *, halt, **more):
        halts.append(halt)
        release(client, halt=halt, **more)

    def fail(trial):
        assert call_json("status", address)["energised"]
        if trial.trial == 1:
            raise error("mine")

    monkeypatch.setattr(NodeClient, "release", noting)
    with pytest.raises(error, match=r"^mine$"):
        run(experiment, out="a", on_trial=fail)
    status = call_json("status", address)
    assert (halts, status["energised"], status["state"]) == ([True], False, "idle")
    assert query("a/run.sqlite", "SELECT trial, cause FROM events") == [
        {"trial": 2, "cause": "interrupted"}
    ]
    assert len(run(experiment, out="a", resume=True).trials) == 4


def test_limits_that_a_named_node_does_not_apply_are_warned_of(node):
    (warning,) = run(node[0] | {"limits": {"effort": 1.0}}, trials=1).warnings
    assert "[limits] do not apply" in warning


def test_ctrl_c_in_a_script_brakes_the_stage(node):
    experiment, address = node
    script = f"""import sparse_ilc
sparse_ilc.run({experiment!r}, out="a", trials=10**6, on_trial=lambda _: print(flush=True))"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=120)[1].endswith("KeyboardInterrupt\n")
    status = call_json("status", address)
    assert (status["energised"], status["state"]) == (False, "idle")
    assert open_run("a").trials


def test_an_interrupt_within_a_simulated_trial_is_passed_on(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Loop, "_play", interrupt)
    with pytest.raises(KeyboardInterrupt):
        simulate(slide())


@pytest.mark.long
def test_a_slow_on_trial_is_not_taken_for_a_lost_learner():
    limits = LIMITS | {"learner_timeout": 3}
    slow = run(
        slide(trials=2, limits=limits),
        virtual_time=True,
        on_trial=lambda trial: time.sleep(4 * (trial.trial == 0)),
    )
    assert len(slow.trials) == 2


@pytest.mark.long
def test_the_notebook_goes_from_a_python_control_plant_to_a_command_and_a_plot(
    tmp_path, monkeypatch
):
    kernel = tmp_path / "jupyter/kernels/ours"  # this interpreter, whatever else is installed
    kernel.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "display_name": "ours", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    for name in "JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR":
        monkeypatch.setenv(name, os.fspath(tmp_path / "jupyter"))
    monkeypatch.delenv("MPLBACKEND", raising=False)

    notebook = nbformat.read(Path(__file__).parents[2] / "examples/python_control.ipynb", 4)
    last = """
assert result.errors[-1].shape == command.shape == move.reference.shape
assert result.trials[0].error_norm > 1000 * result.noise_floor
assert result.trials[-1].error_norm < 1.5 * result.noise_floor
assert 0 < np.count_nonzero(command) < 0.7 * len(command)
np.testing.assert_allclose(stored.errors, result.errors[:4], atol=2e-7)
"""
    notebook.cells.append(nbformat.v4.new_code_cell(last))
    NotebookClient(notebook, kernel_name="ours", timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1
    assert not [output for output in outputs if output.get("name") == "stderr"]
    assert len(list(tmp_path.glob("runs/*/command.csv"))) == 1
