"""Progress for slow steps: in the log, on a terminal, and while the GIL is held."""

import json
import logging
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from sparse_ilc import Learner, Model, run
from sparse_ilc.commands.console import ERASE
from sparse_ilc.commands.progress import SWITCH, LiveLine
from sparse_ilc.controller import progress as module
from sparse_ilc.controller.learning.engine import LearningEngine
from sparse_ilc.controller.progress import COMPILING, LogLines, Progress, Step, slow_step
from support.processes import TIMEOUT
from support.slide import slide, write_slide

# The update for trial 1 holds the GIL until the test, having seen its progress, makes a file.
STALLED = """
import ctypes, sys
from functools import partial
from sparse_ilc.cli import main
from sparse_ilc.controller.learning.engine import LearningEngine

def update(*arguments, update=LearningEngine.update, libc=ctypes.PyDLL(None)):
    unseen, naps = iter(partial(libc.access, b"seen", 0), 0), iter(partial(libc.usleep, 9999), None)
    all(zip(unseen, naps))
    return update(*arguments)

LearningEngine.update = update
sys.exit(main(sys.argv[1:]))
"""


class Clock:
    time = 0.0

    def __call__(self):
        return self.time


@pytest.fixture
def clock(monkeypatch):
    """That of this thread's progress."""
    monkeypatch.setattr(module._OWN, "progress", Progress(now := Clock()))
    return now


@pytest.fixture
def shown(clock):
    """Each stack of steps that a display is given."""
    module.progress().display = (stacks := []).append
    return stacks


def test_a_log_gets_the_innermost_slow_step_at_two_seconds_and_then_every_ten():
    lines, told = LogLines(), {}
    for now in range(30):
        inner = Step("solving", 14) if 14 <= now < 18 else Step("trying", now)
        told[now] = lines.due([Step("checking", 0, "half done"), inner], now)
    assert {now: line for now, line in told.items() if line} == {
        2: "Still checking, half done (2 s)",
        12: "Still checking, half done (12 s)",
        16: "Still solving (2 s)",
        26: "Still checking, half done (26 s)",
    }


def test_a_terminal_gets_one_line_that_counts_fits_and_vanishes():
    live, steps = LiveLine(), [Step("solving", 0)]
    written = [live.due(steps, now, 80) for now in (1.9, 2, 2.9, 3)]
    assert written == ["", f"{ERASE}Still solving (2 s)\r", "", f"{ERASE}Still solving (3 s)\r"]
    assert live.due(steps, 4, 9) == f"{ERASE}Still so\r"
    assert [live.due([], 5, 80) for _ in range(2)] == [f"{ERASE}\r", ""]


def test_kernels_that_follow_each_other_count_as_one_compilation(clock, shown):
    own = module.progress()
    for clock.time, begins in [(1, True), (1.2, True), (2, False), (2.5, False), (2.6, True)]:
        own.compiling(begins)
    assert slow_step(shown[-1], 3) == Step(COMPILING, 1)
    own.compiling(False)
    assert shown[-1] == []
    clock.time = 60
    own.compiling(True)
    assert shown[-1] == [Step(COMPILING, 60)]


@pytest.mark.long
def test_only_the_compiling_of_our_own_kernels_is_shown(shown):
    import numba

    from sparse_ilc.controller.learning.solvers.riccati import jit

    assert numba.njit(lambda: 1)() == 1
    assert not shown
    kernel = lambda: 2  # noqa: E731
    kernel.__module__ = jit.__name__
    assert jit.inlined(kernel)() == 2
    assert shown == [[Step(COMPILING, 0)], []]


@pytest.mark.parametrize(("seconds", "level"), [(1.9, "INFO"), (7, "INFO"), (7, "WARNING")])
def test_a_learner_logs_a_slow_update_and_leaves_no_thread(
    seconds, level, clock, caplog, capsys, monkeypatch
):
    def update(*_):
        clock.time += seconds
        assert threading.active_count() == before + (level == "INFO")
        raise KeyboardInterrupt

    monkeypatch.setattr(LearningEngine, "update", update)
    learner, before = Learner(Model.from_impulse_response([1.0], 1e-3), 5), threading.active_count()
    with caplog.at_level(level, "sparse_ilc"), pytest.raises(KeyboardInterrupt):
        learner.update(np.zeros(5), np.ones(5))
    line = "sparse_ilc.progress", logging.INFO, "Still computing the next command (7 s)"
    assert caplog.record_tuples == [line] * ((seconds, level) == (7, "INFO"))
    assert (threading.active_count(), *capsys.readouterr()) == (before, "", "")


def test_each_part_of_a_resumed_run_is_named(shown, tmp_path):
    run(slide(), out=tmp_path, trials=2, virtual_time=True)
    shown.clear()
    run(slide(), out=tmp_path, trials=3, virtual_time=True, resume=True)
    assert shown[-1] == []
    assert {steps[-1].text for steps in shown if steps} >= {
        "setting up the learner",
        "checking the stored run",
        "replaying the 2 stored trials",
        "starting the node",
        "computing the command for trial 2",
        "playing trial 2",
        "storing trial 2",
    }


@pytest.mark.parametrize("opened", [os.pipe, pytest.param(os.openpty, marks=pytest.mark.long)])
def test_a_command_shows_progress_while_the_gil_is_held(opened, tmp_path):
    ours, theirs = opened()
    flags = "run", write_slide(tmp_path, trials=2), "--virtual-time", "--json"
    with subprocess.Popen(
        [sys.executable, "-c", STALLED, *flags],
        cwd=tmp_path,
        env=os.environ | {SWITCH: "1", "TERM": "xterm"},
        stdout=subprocess.PIPE,
        stderr=theirs,
    ) as process:
        os.close(theirs)
        give_up = threading.Timer(TIMEOUT, process.kill)
        give_up.start()
        text = ""
        with suppress(OSError):  # a terminal's end of file
            while chunk := os.read(ours, 4096):  # it ends when the display too has ended
                if "Still computing the command for trial 1 (" in (text := text + chunk.decode()):
                    Path(tmp_path, "seen").touch()
        give_up.cancel()
        os.close(ours)
        assert json.loads(process.stdout.read())["status"] == "completed"
    if opened is os.pipe:
        assert not {"\r", "\x1b"} & set(text)
    else:
        assert " s)\r\n" not in text
        assert f"{ERASE}    1  " in text
