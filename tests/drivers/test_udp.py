"""The rules of the protocol on the rig's side, and the driver on a bad network."""

import re
import socket
import struct
import threading
import zlib
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from sparse_ilc.drivers import DriverError
from sparse_ilc.drivers.udp import datagram as d
from sparse_ilc.drivers.udp.driver import UdpDriver
from sparse_ilc.drivers.udp.rig_socket import endpoint
from sparse_ilc.plant_sim.rigs.udp import UdpRig
from support.rigs import running_rig, wafer_machine

ZERO, NODE = np.zeros(1), ("127.0.0.1", 1)


def command(flags, session, sequence, effort=0.0):
    return d.pack(flags, session, sequence, 10**6, np.array([effort]))


@pytest.fixture(scope="module")
def rig():
    with running_rig() as running:
        yield running


@pytest.fixture(params=["python", "c"])
def address(request):
    if request.param == "c":
        return request.getfixturevalue("c_rig")
    return request.getfixturevalue("rig").keys["address"]


def test_the_example_datagrams_in_the_manual_match_the_code():
    page = (Path(__file__).parents[2] / "docs/udp.md").read_text("utf-8")
    sent, received = map(bytes.fromhex, re.findall(r"^    (53 49 .*)$", page, re.M))
    assert sent == command(d.ENABLE, 7, 2, 1.5)
    assert d.unpack(received) == (d.ENABLED, 7, 2, 9, 10**6, [0.25])
    assert sent[-4:] == struct.pack("<I", zlib.crc32(sent[:-4]))


def test_nothing_moves_on_a_stale_repeated_partial_or_corrupt_datagram(address):
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as line:
        line.connect(endpoint(address, ""))
        line.settimeout(10)

        def ask(datagram):
            line.send(datagram)
            return d.unpack(line.recv(2048))

        session = ask(command(d.ENABLE, 0, 1)).session
        enabling, pushing = command(d.ENABLE, session, 2**32 - 1), command(d.ENABLE, session, 0, 9)
        first = ask(enabling).tick
        assert ask(pushing).tick == first + 1  # the sequence has wrapped
        following = command(d.ENABLE, session, 1, 9)
        for damaged in (following[:-1], following[:24] + b"\1" + following[25:], b""):
            line.send(damaged)  # these get no answer
        for stale in (pushing, enabling, command(d.ENABLE, session + 1, 1, 9)):
            assert ask(stale).tick == first + 1
        assert not ask(command(0, session, 0)).flags & d.ENABLED
        for replayed in (enabling, following):
            assert not ask(replayed).flags & d.ENABLED


@contextmanager
def bad_network(address):
    """It loses, repeats and reorders datagrams in both directions."""
    random, done, rig = np.random.default_rng(0), threading.Event(), endpoint(address, "")

    def relay():
        node, late = None, []
        while not done.is_set():
            try:
                datagram, sender = line.recvfrom(2048)
            except TimeoutError:
                continue
            node = node if sender == rig else sender
            packet, fate = (datagram, node if sender == rig else rig), random.random()
            for each in [packet] * (0 if fate < 0.1 else 2 if fate < 0.2 else 1) + late:
                line.sendto(*each)
            late = [packet] if fate > 0.8 and datagram[6] & 1 else []

    with closing(socket.socket(type=socket.SOCK_DGRAM)) as line:
        line.bind(("127.0.0.1", 0))
        line.settimeout(0.02)
        thread = threading.Thread(target=relay)
        thread.start()
        yield f"udp://127.0.0.1:{line.getsockname()[1]}"
        done.set()
        thread.join()


def test_each_effort_acts_once_on_a_bad_network(c_rig):
    def positions(address):
        with closing(UdpDriver(1000.0, address=address, clock="lock-step")) as driver:
            driver.connect()
            driver.enable()
            samples = [driver.exchange(np.array([np.sin(k)]), ZERO) for k in range(80)]
            driver.safe_output()
        return [sample.position[0] for sample in samples]

    with bad_network(c_rig) as relayed:
        assert positions(relayed) == positions(c_rig)


@pytest.mark.parametrize(
    ("rate", "keys", "message"),
    [
        (500.0, {}, "every 1 ms, and the node every 2 ms"),
        (1000.0, {"outputs": 2}, "sends 1 positions"),
        (1000.0, {"clock": "rig"}, 'needs driver.clock = "lock-step"'),
    ],
)
def test_a_mismatched_rig_is_not_energised(address, rate, keys, message):
    with closing(UdpDriver(rate, address=address, **keys)) as driver:
        driver.connect()
        with pytest.raises(DriverError, match=message):
            driver.enable()


def test_a_second_node_cannot_take_over_but_can_disable_the_rig(address):
    first, second = (UdpDriver(1000.0, address=address, clock="lock-step") for _ in range(2))
    with closing(first), closing(second):
        first.connect()
        first.enable()
        second.connect()
        with pytest.raises(DriverError, match="already energised"):
            second.enable()
        first.exchange(ZERO, ZERO)
        second.safe_output()
        with pytest.raises(DriverError, match="has disabled itself"):
            first.exchange(ZERO, ZERO)


def test_the_c_example_reports_saturation_and_trips_its_watchdog(c_rig):
    with closing(UdpDriver(1000.0, address=c_rig, clock="lock-step")) as driver:
        driver.connect()
        driver.enable()
        assert [driver.exchange(np.array([u]), ZERO).saturated for u in (99.0, 101.0)] == [0, 1]
        while driver._query().flags & d.ENABLED:  # a query feeds no watchdog
            threading.Event().wait(0.05)
        driver.safe_output()
        driver.clear_fault()  # the fault has not been reported yet
        with pytest.raises(DriverError, match="watchdog has tripped"):
            driver.enable()
        driver.clear_fault()
        driver.enable()


def test_a_rig_that_falls_silent_is_a_fault(c_rig, monkeypatch):
    with closing(UdpDriver(1000.0, address=c_rig, timeout=0.01)) as driver:
        driver.connect()
        driver.enable()
        monkeypatch.setattr(driver._socket, "send", lambda _: None)
        with pytest.raises(DriverError, match=r"silent for driver\.timeout = 0\.01 s"):
            driver.exchange(ZERO, ZERO)


class ByHand:
    """An energised rig on an injected clock, in milliseconds."""

    def __init__(self, clock):
        self.events = []
        self.rig = UdpRig(wafer_machine(self.events), clock, watchdog=0.05)
        self.session = d.unpack(self.rig.receive((NODE, command(0, 0, 0)), 0.0)[0][1]).session
        self.send(0, 0.0, 0)

    def send(self, sequence, effort, now):
        packet = NODE, command(d.ENABLE, self.session, sequence, effort)
        return self.wait(now) + [d.unpack(p[1]) for p in self.rig.receive(packet, now / 1000)]

    def wait(self, now):
        return [d.unpack(datagram) for _, datagram in self.rig.advance(now / 1000)]


def test_a_rig_that_is_the_clock_sends_in_every_tick_and_holds_a_late_effort():
    on_time, late = ByHand("rig"), ByHand("rig")
    for tick in range(5):
        on_time.send(tick + 1, 100.0, tick + 0.5)
    assert late.send(1, 100.0, 0.5) == []
    reports = late.wait(5.1)
    assert [(report.tick, report.sequence) for report in reports] == [(k, 1) for k in range(1, 6)]
    assert reports[-1].position == on_time.wait(5.1)[-1].position > 0


@pytest.mark.parametrize(("clock", "ticks"), [("node", [1, 2, 6]), ("lock-step", [1, 2, 3])])
def test_a_rig_waits_for_a_late_node_only_in_lock_step(clock, ticks):
    rig = ByHand(clock)
    assert [rig.send(k, 1.0, now)[-1].tick for k, now in enumerate([1, 2.9, 7], 1)] == ticks


@pytest.mark.parametrize("clock", ["rig", "node", "lock-step"])
def test_the_watchdog_latches_and_the_brake_holds(clock):
    rig = ByHand(clock)
    rig.send(1, 100.0, 1)
    assert all(report.flags & d.ENABLED for report in rig.wait(50))
    tripped = rig.wait(52)[-1]
    assert tripped.flags & (d.ENABLED | d.FAULT | d.WATCHDOG) == d.FAULT | d.WATCHDOG
    rig.session = tripped.session
    (later,) = rig.send(2, 100.0, 1000)
    assert (later.flags, later.position) == (tripped.flags, tripped.position)
