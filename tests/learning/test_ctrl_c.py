"""OSQP replaces the SIGINT handler while it solves. An operator's Ctrl-C must work even so."""

import subprocess
import sys

import pytest

SETUP = """
import os, random, signal, sys, threading, time, numpy as np
from scipy import sparse
from sparse_ilc.controller.learning.solvers.dense import osqp_start

osqp_start.ITERATIONS = int(sys.argv[1])
ones, received = np.ones(300), threading.Semaphore(0)
signal.signal(signal.SIGINT, lambda *_: received.release())

def solve_while(condition):
    each = sparse.eye_array(300, format="csr")
    start = osqp_start.OsqpStart(np.tri(300), ones, each, np.zeros((0, 300)))
    while condition():
        start.structure(ones, ones, ones, *np.zeros((3, 0)))

def press(times):
    moments = random.Random(0)
    for _ in range(times):
        time.sleep(moments.uniform(0, 0.002))
        os.kill(os.getpid(), signal.SIGINT)
        if not received.acquire(timeout=20):
            os._exit(3)
"""

IN_THE_MAIN_THREAD = """
operator = threading.Thread(target=press, args=[100])
operator.start()
solve_while(operator.is_alive)
"""

WHILE_THE_MAIN_THREAD_WAITS = """
operator = threading.Thread(target=press, args=[30])
worker = threading.Thread(target=solve_while, args=[operator.is_alive])
operator.start()
worker.start()
worker.join()
"""

AFTER_OVERLAPPING_SOLVES = """
def work(blocked):
    signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    solve_while(iter([True] * 30 + [False]).__next__)
    assert signal.pthread_sigmask(signal.SIG_BLOCK, ()) == blocked

worker = threading.Thread(target=work, args=[{signal.SIGINT, signal.SIGUSR1}])
worker.start()
work(set())
worker.join()
signal.raise_signal(signal.SIGINT)
assert received.acquire(blocking=False), "OSQP's handler is still installed"
"""


def run(script, iterations=50):
    command = [sys.executable, "-c", SETUP + script, str(iterations)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=100)
    return result.returncode, result.stderr


@pytest.mark.parametrize("iterations", [1, 50], ids=["after its last check", "as it iterates"])
def test_no_ctrl_c_is_lost_inside_osqp(iterations):
    assert run(IN_THE_MAIN_THREAD, iterations) == (0, "")


def test_ctrl_c_wakes_the_main_thread_while_another_thread_solves():
    assert run(WHILE_THE_MAIN_THREAD_WAITS) == (0, "")


def test_solves_in_two_threads_leave_the_handler_and_the_signal_masks_as_they_were():
    assert run(AFTER_OVERLAPPING_SOLVES) == (0, "")
