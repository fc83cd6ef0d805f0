"""The time from a stop on the wire to braking, in real time, over ZeroMQ and over CAN.

It runs from just before the Stop is written to the link until the driver is given the first
setpoint that is not the reference's. Both ends read CLOCK_MONOTONIC. The yardstick is a Status
round trip on the same link, in the same move. The CAN bus is a CanHub, which has no bit rate.
"""

import argparse
import multiprocessing
import os
import random
import sys
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from sparse_ilc.controller.node import realtime, servo_player, settling
from sparse_ilc.controller.node.supervisor import serve
from sparse_ilc.controller.service.client import NodeClient
from sparse_ilc.drivers.simulated import SimulatedDriver
from sparse_ilc.plant_sim import wafer
from sparse_ilc.plant_sim.stage import Stage
from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.addresses import parse_address
from sparse_ilc.protocol.can_hub import CanHub
from sparse_ilc.protocol.codec import decode, encode
from sparse_ilc.protocol.links import learner_link, node_link
from sparse_ilc.protocol.signals import checksum
from support.nodes import node_settings

FORK = multiprocessing.get_context("fork")
SCAN = slice(5, 505)
REFERENCE = wafer.smooth_move(SCAN, 0.1, 550)[:, None].astype(np.float32).astype(float)
STOP_AFTER = (0.06, 0.16)  # seconds into the move
PATIENCE = 10.0  # seconds


class WatchedDriver(SimulatedDriver):
    """Notes, in shared memory, when the setpoint begins to move and when it leaves REFERENCE."""

    def __init__(self):
        super().__init__(Stage(wafer.plant(), wafer.DT, np.zeros(1), seed=0))
        self.on_reference = set(REFERENCE[:, 0].tolist())
        self.ticks = FORK.RawValue("i")  # since the move began, and until braking
        self.moved_at, self.braked_at = FORK.RawValue("d"), FORK.RawValue("d")

    def enable(self):
        self.stage = Stage(wafer.plant(), wafer.DT, np.zeros(1), seed=0)  # spares the return move
        self.ticks.value, self.moved_at.value, self.braked_at.value = 0, 0.0, 0.0
        return super().enable()

    def exchange(self, effort, setpoint):
        now = time.monotonic()
        if setpoint[0] and not self.braked_at.value:
            self.ticks.value += 1
            self.moved_at.value = self.moved_at.value or now
            if setpoint[0] not in self.on_reference:
                self.braked_at.value = now
        return super().exchange(effort, setpoint)


def run_node(driver, address, report):
    # Measuring the noise and settling take a second each, and are not on a stop's path.
    settling.NOISE_WINDOW, servo_player.SETTLE_AFTER_HALT_SECONDS = 25, 0.1
    serve(
        node_settings(driver, virtual_time=False),
        lambda: node_link(parse_address(address)),
        on_listening=lambda *listening: report(listening),
    )


def run_hub(report):
    realtime.keep_off(realtime.loop_cpu(None))
    hub = CanHub(ports=3)
    report([hub.address(port) for port in range(3)])
    multiprocessing.parent_process().join()


@contextmanager
def forked(target, *arguments):
    """Yields the first thing that the process reports."""
    ours, theirs = FORK.Pipe()
    process = FORK.Process(target=target, args=(*arguments, theirs.send))
    process.start()
    try:
        if not ours.poll(PATIENCE):
            sys.exit(f"{target.__name__} did not start")
        yield ours.recv()
    finally:
        process.terminate()
        process.join()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            sys.exit("The node did not move, brake or disable when it should have")
        time.sleep(0.005)


def start_move(link):
    """As NodeClient.play does, but without waiting for the trace."""
    learner, feedforward = NodeClient(link), np.zeros_like(REFERENCE)
    learner.connect(owner=1)
    learner.enable()
    learner.set_task(REFERENCE, np.zeros(1))
    learner._ask(m.Command(0, checksum(feedforward), feedforward), m.Accepted)
    start = m.Envelope(learner._session, learner._number + 1, m.Start(0, checksum(feedforward)))
    link.send(encode(start), PATIENCE)


def ask(link, request, number):
    """When the request was about to be written, and when its reply had arrived."""
    frame = encode(m.Envelope(0, number, request))
    began = time.monotonic()
    link.send(frame, PATIENCE, sessionless=True)
    while reply := link.receive(PATIENCE):
        ended = time.monotonic()
        if decode(reply).number == number:
            return began, ended
    sys.exit("The node did not answer")


def one_stop(driver, learners_address, operators_address, delay):
    """Seconds and ticks until braking, and a Status's seconds. None if the stop missed the move."""
    with ExitStack() as stack:
        learner = stack.enter_context(closing(learner_link(learners_address)))
        start_move(learner)
        link = stack.enter_context(closing(learner_link(operators_address)))
        ask(link, m.Status(), 1)  # connects
        wait_until(lambda: driver.moved_at.value)
        asked, answered = ask(link, m.Status(), 2)
        time.sleep(max(driver.moved_at.value + delay - time.monotonic(), 0))
        tick = driver.ticks.value
        stopped, _ = ask(link, m.Stop(), 3)
        learner.receive(PATIENCE)  # the fault
        operator = NodeClient(link)
        wait_until(lambda: not operator.operate(m.Status()).energised)
        result = driver.braked_at.value - stopped, driver.ticks.value - tick, answered - asked
        operator.operate(m.Reset(operator.operate(m.Status()).fault_id))
    return result if tick < SCAN.stop - 100 else None


def measure(kind, stops):
    """The three figures of `one_stop` as rows, and the resources that the loop was denied."""
    driver, moments, results = WatchedDriver(), random.Random(0), []
    with ExitStack() as stack:
        node, *others = stack.enter_context(forked(run_hub)) if kind == "CAN" else [None]
        bound, lacking = stack.enter_context(forked(run_node, driver, node or "tcp://127.0.0.1:*"))
        realtime.keep_off(realtime.loop_cpu(None))
        addresses = [parse_address(address) for address in others or (bound, bound)]
        while len(results) < stops:
            if result := one_stop(driver, *addresses, moments.uniform(*STOP_AFTER)):
                results.append(result)
    return np.array(results).T, lacking


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stops", type=int, default=100, help="on each link")
    stops = parser.parse_args().stops
    print("| Link | | Stop to braking | Ticks | Status round trip | Ratio |\n" + "|---" * 6 + "|")
    cpus, lacks = os.sched_getaffinity(0), set()
    for kind in ("ZeroMQ", "CAN"):
        figures, lacking = measure(kind, stops)
        os.sched_setaffinity(0, cpus)  # or the next loop would find no CPU of its own
        lacks.add(lacking)
        for name, percent in (("median", 50), ("99 %", 99), ("worst", 100)):
            stop, ticks, status = np.percentile(figures, percent, axis=1, method="inverted_cdf")
            print(
                f"| {kind} | {name} | {1e3 * stop:.2f} ms | {ticks:.0f} | {1e3 * status:.2f} ms "
                f"| {stop / status:.1f} |",
                flush=True,
            )
    print(f"\n{stops} stops on each link.", *(f"The loop lacks {each}." for each in lacks if each))


if __name__ == "__main__":
    main()
