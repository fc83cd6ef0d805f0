"""The node outlasts any computation of its learner, but not a learner that does nothing."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from pathlib import Path
from socket import socket

import psutil
import pytest

from sparse_ilc import RunError, run
from sparse_ilc.api import connection
from sparse_ilc.controller.learning.engine import LearningEngine
from sparse_ilc.controller.service.client import NodeClient
from sparse_ilc.controller.service.store import RunStore
from sparse_ilc.protocol import can_link  # noqa: F401, or a test would load it as a node waits
from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.addresses import parse_address
from sparse_ilc.protocol.link import LearnerLink, LinkError
from sparse_ilc.protocol.links import learner_link
from sparse_ilc.relay.link import RelayedLink
from sparse_ilc.relay.pipe import Pipe
from sparse_ilc.relay.server import Relay
from sparse_ilc.relay.thread_watch import ThreadWatch, own_stat_file
from support.computing import hold_the_gil
from support.links import node_on
from support.processes import TIMEOUT, is_running
from support.wafer import LIMITS, write_experiment

pytestmark = pytest.mark.skipif(not own_stat_file(), reason="the relay needs Linux's /proc")
long = pytest.mark.long

IMPATIENT = LIMITS | {"travel": [-1, 1], "learner_timeout": 3}
LEARNER = """
import ctypes, sys, time
from sparse_ilc import run
from sparse_ilc.controller.service.store import RunStore
from support.computing import hold_the_gil

def add_trial(*_):
    print(flush=True)
    {work}

RunStore.add_trial = add_trial
run(sys.argv[1], out=sys.argv[2])
"""


def slow_down(monkeypatch, owner, name):
    """The first call of the method holds the GIL for longer than the node's timeout."""
    method, calls = getattr(owner, name), iter(range(99))

    def slow(*arguments):
        hold_the_gil(3.5 * (next(calls) == 0))
        return method(*arguments)

    monkeypatch.setattr(owner, name, slow)


@contextmanager
def impatient_node(kind, folder):
    """Yields the node, and an experiment that runs on it."""
    with node_on(kind, folder, "--virtual-time", limits=IMPATIENT) as reach:
        yield reach, write_experiment(folder, trials=2, limits=None, **reach.tables())


@contextmanager
def learner_doing(work, file):
    """In a process of its own, so that it does not hold up the test's CAN hub."""
    command = [sys.executable, "-c", LEARNER.format(work=work), file, file.with_name("o")]
    tests = {"PYTHONPATH": str(Path(__file__).parents[1])}
    with psutil.Popen(command, stdout=subprocess.PIPE, env=os.environ | tests) as learner:
        try:
            assert learner.stdout.readline()
            yield learner
        finally:
            if is_running(learner):
                learner.kill()


def test_a_run_outlasts_an_update_that_holds_the_gil(tmp_path, monkeypatch):
    slow_down(monkeypatch, LearningEngine, "update")
    with impatient_node("zmq", tmp_path) as (_, file):
        trial = run(file, out=tmp_path / "o").trials[1]
    assert trial.bytes_down > trial.command_bytes + 2 * 18  # the Alives are counted


@long
def test_without_the_relay_it_does_not(tmp_path, monkeypatch):
    slow_down(monkeypatch, LearningEngine, "update")
    monkeypatch.setattr(connection, "relayed_if_possible", learner_link)
    with impatient_node("zmq", tmp_path) as (_, file), pytest.raises(RunError, match="was silent"):
        run(file, out=tmp_path / "o")


@long
def test_a_local_node_on_can_outlasts_work_between_updates(tmp_path, monkeypatch):
    slow_down(monkeypatch, RunStore, "add_trial")
    file = write_experiment(tmp_path, trials=2, limits=IMPATIENT, link={"local": "can"})
    assert len(run(file, out=tmp_path / "o", virtual_time=True).trials) == 2


@long
@pytest.mark.parametrize("kind", ["curve", "can"])
def test_a_remote_node_outlasts_it_on_other_links(kind, tmp_path):
    with (
        impatient_node(kind, tmp_path) as (reach, file),
        learner_doing("hold_the_gil(3.5); print(flush=True); time.sleep(99)", file) as learner,
        reach.open(port=2) as link,
    ):
        learner.stdout.readline()
        assert NodeClient(link).operate(m.Status()).state == "ready"


@long
@pytest.mark.parametrize(
    ("kind", "work", "sent"),
    [
        ("zmq", "hold_the_gil(999)", signal.SIGSTOP),
        ("can", "hold_the_gil(999)", signal.SIGSTOP),
        ("zmq", "hold_the_gil(999)", signal.SIGKILL),
        ("zmq", "time.sleep(999)", None),  # as on a disk that hangs
        ("zmq", "ctypes.PyDLL(None).sleep(999)", None),  # a deadlock that holds the GIL
    ],
)
def test_the_node_faults_if_its_learner_does_not_compute(kind, work, sent, tmp_path):
    with impatient_node(kind, tmp_path) as (reach, file), learner_doing(work, file) as learner:
        (relay,) = learner.children()
        if sent:
            learner.send_signal(sent)
        assert "learner was silent" in reach.process.stdout.readline()
        assert is_running(relay) == (sent != signal.SIGKILL)


@pytest.fixture
def unanswered():
    """A link to a port on which nobody listens, and its relay's process."""
    with socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = parse_address(f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
        with closing(RelayedLink(address, own_stat_file())) as link:
            yield link, psutil.Process(link._process.pid)


def test_an_order_after_ctrl_c_does_not_wait_for_the_one_before(unanswered):
    link, relay = unanswered
    ctrl_c = threading.Timer(0.2, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])
    relay.terminate()  # which a service manager sends to all processes
    with pytest.raises(KeyboardInterrupt):  # noqa: PT012
        ctrl_c.start()
        link.receive(10 * TIMEOUT)
    assert link.send(b"brake", 0.01) is False
    assert is_running(relay)


def test_the_death_of_the_relay_is_a_failure_of_the_link(unanswered):
    link, relay = unanswered
    relay.kill()
    with pytest.raises(LinkError, match="holds the link"):
        link.receive(1)


def test_a_link_that_cannot_be_opened_says_why(tmp_path):
    with pytest.raises(LinkError, match="cannot open can://slcan"):
        RelayedLink(parse_address(f"can://slcan/{tmp_path}/absent"), own_stat_file())


def test_a_message_that_is_cut_short_loses_no_other():
    ends = os.pipe()
    pipe, whole = Pipe(*ends), b'\n[1, "send", "00ff", 2.0]\n'
    for cut in range(len(whole) - 1):
        os.write(ends[1], whole[:cut])
        pipe.write(2, "brake")
        assert pipe.read() == [2, "brake"]
        assert not pipe.has_more()
    os.close(ends[1])
    with pytest.raises(EOFError):
        pipe.read()
    os.close(ends[0])


def test_alive_is_sent_only_for_a_learner_that_computes_in_silence():
    now, times = 0.0, []

    class Link(LearnerLink):
        _collect = close = None

        def _transmit(self, frame, *_):
            times.extend([now] * (frame == b"\xaa"))
            return True

    link = Link("")
    relay = Relay(link, lambda: not 6 < now < 9, lambda: now)
    for quarter in range(40):
        now = quarter / 4
        if now in (2, 4):
            relay.carry_out(*(("alive", "aa") if now == 2 else ("send", "bb", 1.0, False)))
        relay.keep_alive()
    assert (times, relay.alives, link.sent) == ([2, 3.25, 5.25, 9], 4, [])


def test_a_thread_computes_if_it_runs_or_has_run_but_not_if_it_is_stopped(tmp_path):
    watch = ThreadWatch(file := tmp_path / "stat")

    def computes(state, ticks):
        file.write_text(f"7 (a) R (b) {state} {'0 ' * 10}{ticks} 1 0 0")
        return watch.is_computing()

    seen = [("S", 5), ("S", 5), ("R", 5), ("D", 6), ("D", 6), ("T", 9), ("t", 12), ("Z", 15)]
    assert [computes(*each) for each in seen] == [True, False, True, True] + [False] * 4
    file.unlink()
    assert not watch.is_computing()
    assert ThreadWatch(own_stat_file()).is_computing()
