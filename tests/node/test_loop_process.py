import multiprocessing
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from sparse_ilc.controller.node.loop_process import FROZEN_SECONDS, LoopProcess
from support.nodes import RecordingDriver, node_settings

# A test worker has threads, unlike a supervisor when it forks.
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def test_a_frozen_loop_is_ended_and_reported():
    driver, hung = RecordingDriver(), multiprocessing.get_context("fork").Event()
    driver.hook = lambda *_: (hung.set(), signal.pause())
    with closing(LoopProcess(node_settings(driver))) as loop:
        loop.enable()
        assert hung.wait(60)
        assert loop.poll(0.0) is None
        assert loop.poll(FROZEN_SECONDS - 1) is None
        assert "froze" in loop.poll(FROZEN_SECONDS + 1).detail


def test_starting_a_node_imports_no_solver():
    script = "import sys, sparse_ilc.commands.node, sparse_ilc.local_node; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "sparse_ilc.controller.node.loop" in modules
    assert not {"osqp", "scipy.signal", "sparse_ilc.controller.learning.learner"} & set(modules)
