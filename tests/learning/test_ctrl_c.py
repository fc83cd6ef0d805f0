"""OSQP takes SIGINT for itself while it solves. A machine's operator must be heard even so."""

import subprocess
import sys

import pytest

SCRIPT = """
import os, random, signal, sys, threading, time, numpy as np
from scipy import sparse
from sparse_ilc.controller.learning.solvers.dense import osqp_start

osqp_start.ITERATIONS = osqp_start.WARM_ITERATIONS = int(sys.argv[1])
ones, heard, moments = np.ones(300), threading.Semaphore(0), random.Random(0)
start = osqp_start.OsqpStart(np.tri(300), ones, sparse.eye_array(300, format="csr"))
signal.signal(signal.SIGINT, lambda *_: heard.release())

def press():
    for _ in range(100):
        time.sleep(moments.uniform(0, 0.002))
        os.kill(os.getpid(), signal.SIGINT)
        if not heard.acquire(timeout=20):
            os._exit(3)

operator = threading.Thread(target=press)
operator.start()
while operator.is_alive():
    start.structure(ones, ones, ones)
"""


@pytest.mark.parametrize("iterations", [1, 50], ids=["after its last look", "as it iterates"])
def test_no_ctrl_c_is_lost_inside_osqp(iterations):
    command = [sys.executable, "-c", SCRIPT, str(iterations)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert (result.returncode, result.stderr) == (0, "")
