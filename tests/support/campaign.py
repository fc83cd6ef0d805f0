"""Seeded faults on a real link to a node in real processes, with `run --resume` after each ending.

A `Campaign` joins a `Transport` to a `Machine`. Each of the two lists the faults that only it can
have, and injects them. The campaign itself disturbs whole messages and kills processes.
"""

import multiprocessing
import os
import random
import signal
import socket
from abc import ABC, abstractmethod
from collections import Counter, deque
from contextlib import closing, suppress
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import psutil

from sparse_ilc.api import connection, session
from sparse_ilc.config.experiment import read_experiment
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import RunError
from sparse_ilc.controller.node import gate
from sparse_ilc.controller.node.supervisor import serve
from sparse_ilc.controller.service import client
from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.plant_sim import wafer
from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.addresses import parse_address
from sparse_ilc.protocol.can_hub import CanHub
from sparse_ilc.protocol.codec import decode
from sparse_ilc.protocol.link import LearnerLink
from sparse_ilc.protocol.links import learner_link, node_link
from sparse_ilc.protocol.wire import ProtocolError
from support.nodes import RecordingDriver, node_settings
from support.oracle import lift
from support.processes import read_trials
from support.wafer import FLOOR, sensitivity, wafer_model, write_experiment

FORK = multiprocessing.get_context("fork")
# Each fault, and its weight in the draw.
ON_MESSAGES = dict.fromkeys(("lost", "repeated", "reordered", "cut", "corrupt", "replayed"), 5)
ON_PROCESSES = {"learner dies": 4, "node killed": 1, "loop killed": 1}
LEARNING = {"method": "basis", "lam_relative": 1e-4, "debias": True}


class LearnerDied(BaseException):
    pass


class Witness:
    """Counts what really happens to the stage, in memory that forked processes share."""

    def __init__(self):
        self.enables, self.scans = FORK.RawValue("i"), FORK.RawValue("i")
        self.peak, self.extent = FORK.RawValue("d"), FORK.RawArray("d", 2)
        self.last = 0.0

    def see(self, effort, position):
        self.peak.value = max(self.peak.value, abs(effort))
        self.extent[:] = min(self.extent[0], position), max(self.extent[1], position)
        # Passing the middle forwards is a scan; returning passes it backwards.
        self.scans.value += self.last < 0.03 <= position
        self.last = position


class Machine(ABC):
    """The wafer stage under a node. It reports each enabling and each tick to its `witness`."""

    effort, travel = 1500.0, (-0.02, 0.08)
    virtual_time = True
    endings_per_fault = 1

    def __init__(self, faults):
        """`faults` gives the weight of each of its own."""
        self.faults, self.witness = faults, Witness()

    @abstractmethod
    def settings(self, seed):
        """The settings of a node that is about to be forked."""

    @abstractmethod
    def inject(self, fault, random):
        """Make one of `faults` happen, now or soon."""

    def recover(self, message):  # noqa: B027
        """What an operator does to the machine about the node's fault, before resetting it."""

    def close(self):  # noqa: B027
        """Called once the last node has ended."""

    def experiment(self):
        """Changes to the experiment's tables."""
        return {}

    def explains(self, command, error):
        """Whether `error` is the stage's response to `command`."""
        response = lift(wafer_model().impulse_response(len(command))) @ command
        return np.linalg.norm(error - sensitivity() @ wafer.reference() + response) < 1.5 * FLOOR


class SimulatedMachine(Machine):
    """The simulator as a driver. Armed, it fails once, `countdown` ticks later."""

    def __init__(self):
        super().__init__({"driver error": 1, "wild reading": 1})
        self.countdown, self.wild = FORK.RawValue("i"), FORK.RawValue("i")

    def settings(self, seed):
        self.driver = _WitnessedDriver(self.witness)
        self.driver.hook, self.countdown.value = self._read, 0
        self.driver.stage.reseed(seed)
        return node_settings(self.driver, effort=self.effort, travel=self.travel)

    def inject(self, fault, random):
        self.wild.value = fault == "wild reading"
        self.countdown.value = random.randint(1, 1500)

    def _read(self, tick, position):
        self.witness.see(self.driver.efforts.pop(), self.driver.positions.pop())
        if self.countdown.value > 0:
            self.countdown.value -= 1
            if not self.countdown.value and self.wild.value:
                return position + 0.01
            if not self.countdown.value:
                raise OSError("injected")
        return position


class _WitnessedDriver(RecordingDriver):
    def __init__(self, witness):
        super().__init__(noise_std=wafer.NOISE_STD)
        self.witness = witness

    def enable(self):
        self.witness.enables.value += 1
        return super().enable()


class Transport:
    """The addresses of the node, its learner and an operator. Its faults must never end a run."""

    def __init__(self, node, learner, operator, faults):
        self.node, self.learner, self.operator = map(parse_address, (node, learner, operator))
        self.faults, self.pending = faults, deque()  # injected, and yet to happen

    def inject(self, fault, random):
        raise NotImplementedError

    def close(self):
        pass


class ZmqTransport(Transport):
    def __init__(self):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        super().__init__(address, address, address, {})


class CanTransport(Transport):
    def __init__(self):
        self.hub = FaultyHub(ports=3)
        faults = dict.fromkeys(("frame lost", "frame duplicated", "frame corrupt"), 5)
        super().__init__(*map(self.hub.address, range(3)), faults)
        self.pending = self.hub.pending

    def inject(self, fault, random):
        # By type, or nearly every fault would fall on a consecutive frame of a trace.
        kind = random.choice([FIRST, CONSECUTIVE, FLOW_CONTROL])
        skipped = random.randrange(40 if kind == CONSECUTIVE else 3)
        byte = random.choice([0, random.randrange(8)])  # the first byte is ISO-TP's own
        bit = 8 * byte + random.randrange(8)
        self.pending.append(FrameFault(fault, kind, random.random() < 0.5, skipped, bit))

    def close(self):
        self.hub.close()


FIRST, CONSECUTIVE, FLOW_CONTROL = 1, 2, 3  # ISO-TP's types of frame


@dataclass
class FrameFault:
    name: str
    kind: int
    from_node: bool
    skipped: int = 0  # so many matching frames pass first
    bit: int = 0


class FaultyHub(CanHub):
    """Applies each of the `pending` faults in turn, to a classic CAN frame."""

    def __init__(self, ports):
        self.pending = deque()
        super().__init__(ports)

    def _deliver(self, frames, source):
        super()._deliver([each for frame in frames for each in self._mangle(frame)], source)

    def _mangle(self, frame):
        if not self.pending:
            return [frame]
        fault, head, data = self.pending[0], frame[:5], bytearray.fromhex(frame[5:].decode())
        if (data[0] >> 4, int(head[1:4], 16) % 2) != (fault.kind, fault.from_node):
            return [frame]
        if fault.skipped:
            fault.skipped -= 1
            return [frame]
        self.pending.popleft()
        data[fault.bit // 8 % len(data)] ^= 1 << fault.bit % 8
        return {
            "frame lost": [],
            "frame duplicated": [frame, frame],
            "frame corrupt": [head + data.hex().upper().encode()],
        }[fault.name]


class Campaign:
    """It asserts, at each request, that the stage has not moved or been energised unasked."""

    def __init__(self, transport, machine, faults, seed):
        self.transport, self.machine, self.faults = transport, machine, faults
        self.weights = ON_MESSAGES | ON_PROCESSES | transport.faults | machine.faults
        self.random, self.injected, self.endings = random.Random(seed), Counter(), Counter()
        self.asked, self.traces, self.history = {m.Enable: set(), m.Start: set()}, {}, []
        self.allowed = 0  # scans: a new start allows one more than there have been
        self.starts, self.failures = {}, 0
        self.trials = 0  # that the last run was asked for

    @property
    def excusable_failures(self):
        """No fault of the link, and no death of the learner, may make the node fail."""
        own = sum(self.injected[fault] for fault in self.machine.faults)
        killed = self.injected["node killed"] + self.injected["loop killed"]
        return killed + self.machine.endings_per_fault * own

    def run(self, folder):
        """Until every fault has happened and a run has completed. Returns the stored trials."""
        tables = {"node": {"address": str(self.transport.learner)}, "learning": LEARNING}
        file = write_experiment(folder, **tables | self.machine.experiment())
        store = folder / "run.sqlite"
        store.touch()
        with (
            patch.object(gate, "TAKEOVER_SECONDS", 1.0),
            patch.object(client, "REPEAT_SECONDS", 0.05),
            patch.object(connection, "relayed_if_possible", lambda _: FaultyLink(self)),
        ):
            self.start_node()
            try:
                while not self.endings["completed"]:
                    self.trials = len(read_trials(store)) + 20 if self.trials else 20
                    self.resume(file, store)
            finally:
                self.kill_node()
        return read_trials(store)

    def resume(self, file, store):
        experiment = read_experiment(
            Table.load(file), trials=self.trials, virtual_time=self.machine.virtual_time
        )
        try:
            with closing(session.Session(experiment, store)) as learning:
                learning.run(resume=True)
            done = self.injected.total() >= self.faults and not self.transport.pending
            self.endings["completed"] += done
        except LearnerDied:
            self.endings["died"] += 1
        except RunError as error:
            self.endings[str(error)[:60]] += 1
            self.recover()

    def start_node(self):
        settings, up = self.machine.settings(self.injected.total()), FORK.Event()
        self.node = FORK.Process(
            target=serve,
            args=(settings, lambda: node_link(self.transport.node)),
            kwargs={"on_listening": lambda *_: up.set()},
        )
        self.node.start()
        assert up.wait(60)

    def kill_node(self):
        loops = psutil.Process(self.node.pid).children()
        for process in (self.node, *loops):
            with suppress(ProcessLookupError):
                os.kill(process.pid, signal.SIGKILL)
        self.node.join()

    def recover(self):
        """As an operator would: read the fault, deal with it, and reset that fault."""
        self.failures += 1
        with closing(learner_link(self.transport.operator)) as link, suppress(NodeError):
            operator = NodeClient(link)
            report = operator.operate(m.Status())
            self.machine.recover(report.detail)
            operator.operate(m.Reset(report.fault_id))
            return
        self.kill_node()
        self.start_node()

    def draw(self):
        if self.injected.total() >= self.faults or self.random.random() > 0.25:
            return None
        fault = self.random.choices(list(self.weights), list(self.weights.values()))[0]
        self.injected[fault] += 1
        if fault == "learner dies":
            raise LearnerDied
        if fault == "node killed":
            self.kill_node()
            self.start_node()
        if fault == "loop killed":
            for loop in psutil.Process(self.node.pid).children():
                loop.kill()
        for part in (self.transport, self.machine):
            if fault in part.faults:
                part.inject(fault, self.random)
        return fault

    def mangle(self, frame, held, earlier):
        """The frames that arrive in place of `frame`. `held` are those that come late."""
        fault, place = self.draw(), self.random.randrange(len(frame))
        late, held[:] = held[:], [frame] * (fault == "reordered")
        earlier.append(frame)
        return {
            "lost": [],
            "repeated": [frame, frame],
            "reordered": [],
            "cut": [frame[:place]],
            "corrupt": [frame[:place] + bytes([frame[place] ^ 4]) + frame[place + 1 :]],
            "replayed": [self.random.choice(earlier), frame],
        }.get(fault, [frame]) + late

    def note_request(self, envelope):
        witness = self.machine.witness
        assert witness.scans.value <= self.allowed
        assert witness.enables.value <= len(self.asked[m.Enable])
        seen, key = self.asked.get(type(envelope.message)), (envelope.session, envelope.number)
        if seen is not None and key not in seen:
            seen.add(key)
            if isinstance(envelope.message, m.Start):
                self.note_start(envelope.message.trial)

    def note_start(self, trial):
        """A trial is played again only if the node has failed since."""
        scans = self.machine.witness.scans.value
        failures = self.failures + self.injected["node killed"]
        scans_before, failures_before = self.starts.get(trial, (scans, failures))
        assert scans == scans_before or failures > failures_before
        self.allowed, self.starts[trial] = scans + 1, (scans, failures)


class FaultyLink(LearnerLink):
    def __init__(self, campaign):
        self.link = learner_link(campaign.transport.learner)
        super().__init__(self.link.address)
        self.campaign, self.dead = campaign, False
        self.down, self.up, self.arrived, self.replies = [], [], [], []

    def close(self):
        self.link.close()

    def _transmit(self, frame, timeout, sessionless):
        if isinstance(decode(frame).message, m.Alive):  # from another thread
            return True
        self.campaign.note_request(decode(frame))
        for each in self.mangled(frame, self.down, self.campaign.history):
            self.link._transmit(each, timeout, sessionless)
        return True

    def _collect(self, timeout):
        if not self.arrived and (frame := self.link._collect(timeout)):
            with suppress(ProtocolError):  # a fault of the transport has damaged it
                if isinstance(trace := decode(frame).message, m.Trace):
                    self.campaign.traces[trace.trial] = trace.error
            self.arrived = self.mangled(frame, self.up, self.replies)
        return self.arrived.pop(0) if self.arrived else None

    def mangled(self, *arguments):
        if self.dead:  # so no release reaches the node, as after kill -9
            raise LearnerDied
        self.dead = True
        frames, self.dead = self.campaign.mangle(*arguments), False
        return frames
