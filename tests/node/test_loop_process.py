import gc
import multiprocessing
import signal
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest

from sparse_ilc.controller.node.loop_process import FROZEN_SECONDS, LoopProcess
from sparse_ilc.plant_sim import wafer
from support.nodes import RecordingDriver, node_settings

# A test worker has threads, unlike a supervisor when it forks.
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def test_a_frozen_loop_is_ended_and_reported():
    driver, hung = RecordingDriver(), multiprocessing.get_context("fork").Event()
    driver.hook = lambda *_: (hung.set(), signal.pause())
    driver.made_safe = threading.Event()
    driver.safe_output = driver.made_safe.set
    with closing(LoopProcess(node_settings(driver))) as loop:
        loop.enable()
        assert hung.wait(60)
        assert loop.poll(0.0) is None
        assert loop.poll(FROZEN_SECONDS - 1) is None
        assert "froze" in loop.poll(FROZEN_SECONDS + 1).detail
        assert not loop.alive
        assert driver.made_safe.wait(60)


def test_while_energised_the_loop_opens_nothing_and_collects_no_garbage():
    driver, context = RecordingDriver(noise_std=1e-7), multiprocessing.get_context("fork")
    events, collections = context.RawValue("i"), context.RawValue("i")

    def note(counter):
        counter.value += driver.calls[-1:] == ["enable"]

    def watch():  # in the loop's process
        sys.addaudithook(
            lambda name, _: name.startswith(("open", "import", "socket")) and note(events)
        )
        gc.callbacks.append(lambda *_: note(collections))

    def litter(tick, position):
        cycle = []
        cycle.append(cycle)
        return position

    driver.connect, driver.hook = watch, litter
    with closing(LoopProcess(node_settings(driver))) as loop:
        loop.enable()
        for trial in range(3):
            loop.play(trial, wafer.reference(), np.zeros((400, 1)))
        loop.disable(halt=False)
        replies = []
        while loop.busy:
            replies.append(loop.poll(0.0))
    assert [type(reply).__name__ for reply in replies if reply] == ["Trace"] * 3 + ["Accepted"]
    assert (events.value, collections.value) == (0, 0)


def test_a_loop_reports_the_resources_that_it_was_denied():
    script = """
import os, resource
from sparse_ilc.controller.node import realtime
for limit in (resource.RLIMIT_RTPRIO, resource.RLIMIT_MEMLOCK):
    resource.setrlimit(limit, (0, 0))
os.geteuid() or os.setuid(65534)
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
print(*realtime.request_all(realtime.loop_cpu(None)), sep="\\n")
"""
    lines = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert [line.split(" (")[0] for line in lines] == [
        "a CPU of its own",
        "locked memory",
        "SCHED_FIFO",
    ]


def test_starting_a_node_imports_no_solver():
    script = "import sys, sparse_ilc.commands.node, sparse_ilc.local_node; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "sparse_ilc.controller.node.loop" in modules
    assert not {"osqp", "scipy.signal", "sparse_ilc.controller.learning.engine"} & set(modules)
