"""A node and its service manager, which is a socket of the test's own."""

import os
import signal
import socket
import uuid
from contextlib import closing, contextmanager
from pathlib import Path

import psutil
import pytest

from sparse_ilc.controller.node.notify import ServiceManager
from sparse_ilc.controller.service.client import NodeClient
from sparse_ilc.protocol.addresses import parse_address
from sparse_ilc.protocol.links import learner_link
from sparse_ilc.protocol.messages import Status
from support.processes import running_node

EXAMPLE = Path(__file__).parents[2] / "examples/node.toml"


@pytest.fixture
def systemd(monkeypatch):
    name = f"sparse-ilc-test-{uuid.uuid4()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    monkeypatch.setenv("WATCHDOG_USEC", "4")  # so that each round of the supervisor feeds it
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as receiver:
        receiver.bind(f"\0{name}")
        receiver.settimeout(60)
        yield receiver


@contextmanager
def node_and_loop(folder):
    (folder / "n.toml").write_text(EXAMPLE.read_text().replace(":5555", ":*"))
    with (
        running_node(folder / "n.toml", "--virtual-time") as (address, supervisor),
        closing(learner_link(parse_address(address))) as link,
    ):
        (loop,) = psutil.Process(supervisor.pid).children()
        yield NodeClient(link), supervisor, loop


def messages_until(systemd, beginning):
    messages = [systemd.recv(4096).decode()]
    while not messages[-1].startswith(beginning):
        messages.append(systemd.recv(4096).decode())
    return messages


def test_the_watchdog_is_fed_four_times_in_its_timeout(systemd):
    now = 0.0
    manager = ServiceManager({**os.environ, "WATCHDOG_USEC": "4000000"}, lambda: now)
    for tick in range(16):
        now = tick / 4
        manager.feed_watchdog()
    manager.show("two\nlines")
    assert messages_until(systemd, "STATUS") == [*["WATCHDOG=1"] * 4, "STATUS=two lines"]


def test_a_manager_that_does_not_read_does_not_block_the_node(systemd):
    manager = ServiceManager(os.environ)
    for _ in range(2000):  # more than its queue holds
        manager.ready()
    assert systemd.recv(4096) == b"READY=1"


def test_the_watchdog_is_fed_only_while_the_loop_lives(systemd, tmp_path):
    with node_and_loop(tmp_path) as (node, supervisor, loop):
        assert messages_until(systemd, "WATCHDOG") == ["READY=1", "WATCHDOG=1"]
        loop.kill()
        assert "the loop process ended" in messages_until(systemd, "STATUS")[-1]
        for _ in range(3):  # the supervisor goes on, and would have fed it
            assert node.operate(Status()).cause == "loop"
        supervisor.terminate()
        assert messages_until(systemd, "STOPPING") == ["STOPPING=1"]


def test_the_watchdog_signal_ends_the_supervisor_and_lets_the_loop_disable(tmp_path):
    with node_and_loop(tmp_path) as (node, supervisor, loop):
        node.connect(owner=1)
        loop.send_signal(signal.SIGABRT)
        node.enable()
        assert node.operate(Status()).energised
        psutil.Process(supervisor.pid).rlimit(psutil.RLIMIT_CORE, (0, 0))
        os.killpg(supervisor.pid, signal.SIGABRT)
        supervisor.communicate(timeout=60)  # returns when the loop, too, has closed its output
    assert supervisor.returncode == -signal.SIGABRT
