"""Seeded faults on a real link to a node in real processes, with `run --resume` after each ending.

`make campaign` injects 1000. The stage's side is seen by a driver that counts in shared memory.
"""

import multiprocessing
import os
import random
import signal
import socket
from collections import Counter
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest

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
from sparse_ilc.protocol.codec import decode
from sparse_ilc.protocol.links import node_link
from sparse_ilc.protocol.zeromq import ZmqLearnerLink
from support.nodes import RecordingDriver, node_settings
from support.oracle import lift
from support.processes import read_trials
from support.wafer import FLOOR, sensitivity, wafer_model, write_experiment

FAULTS = int(os.environ.get("SPARSE_ILC_FAULTS", "80"))
FORK = multiprocessing.get_context("fork")
ON_MESSAGES = ("lost", "repeated", "reordered", "cut", "corrupt", "replayed")
ENDINGS = ("learner dies", "node killed", "loop killed", "driver error", "wild reading")
EFFORT, TRAVEL = 1500.0, (-0.02, 0.08)

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


class LearnerDied(BaseException):
    pass


class Witness(RecordingDriver):
    """Counts what really happens to the stage. Armed, it fails once, `countdown` ticks later."""

    def __init__(self):
        super().__init__(noise_std=wafer.NOISE_STD)
        self.enables, self.scans, self.countdown, self.wild = (FORK.RawValue("i") for _ in range(4))
        self.peak, self.extent = FORK.RawValue("d"), FORK.RawArray("d", 2)
        self.hook, self.last = self.watch, 0.0

    def enable(self):
        self.enables.value += 1
        return super().enable()

    def watch(self, tick, position):
        effort, where = self.efforts.pop(), self.positions.pop()
        self.peak.value = max(self.peak.value, abs(effort))
        self.extent[:] = min(self.extent[0], where), max(self.extent[1], where)
        # Passing the middle forwards is a scan; returning passes it backwards.
        self.scans.value += self.last < 0.03 <= where
        self.last = where
        if self.countdown.value > 0:
            self.countdown.value -= 1
            if not self.countdown.value and self.wild.value:
                return position + 0.01
            if not self.countdown.value:
                raise OSError("injected")
        return position


class Campaign:
    def __init__(self, seed):
        self.random, self.injected, self.driver = random.Random(seed), Counter(), Witness()
        self.asked, self.traces, self.history = {m.Enable: set(), m.Start: set()}, {}, []
        self.allowed = 0  # scans: a new start allows one more than there have been
        self.starts, self.failures = {}, 0
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = parse_address(f"tcp://127.0.0.1:{probe.getsockname()[1]}")
        self.start_node()

    def start_node(self):
        self.driver.stage.reseed(self.injected.total())
        self.driver.countdown.value, up = 0, FORK.Event()
        settings = node_settings(self.driver, effort=EFFORT, travel=TRAVEL)
        options = {"on_listening": lambda *_: up.set()}
        self.node = FORK.Process(
            target=serve, args=(settings, lambda: node_link(self.address)), kwargs=options
        )
        self.node.start()
        assert up.wait(60)

    def kill_node(self):
        loops = psutil.Process(self.node.pid).children()
        for process in (self.node, *loops):
            with suppress(ProcessLookupError):
                os.kill(process.pid, signal.SIGKILL)
        self.node.join()

    def draw(self):
        if self.injected.total() >= FAULTS or self.random.random() > 0.25:
            return None
        fault = self.random.choices([*ON_MESSAGES, *ENDINGS], [5] * 6 + [4, 1, 1, 1, 1])[0]
        self.injected[fault] += 1
        if fault == "learner dies":
            raise LearnerDied
        if fault == "node killed":
            self.kill_node()
            self.start_node()
        if fault == "loop killed":
            for loop in psutil.Process(self.node.pid).children():
                loop.kill()
        if fault in ("driver error", "wild reading"):
            self.driver.wild.value = fault == "wild reading"
            self.driver.countdown.value = self.random.randint(1, 1500)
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
        assert self.driver.scans.value <= self.allowed
        assert self.driver.enables.value <= len(self.asked[m.Enable])
        seen, key = self.asked.get(type(envelope.message)), (envelope.session, envelope.number)
        if seen is not None and key not in seen:
            seen.add(key)
            if isinstance(envelope.message, m.Start):
                self.note_start(envelope.message.trial)

    def note_start(self, trial):
        """A trial is played again only if the node has failed since."""
        scans, failures = self.driver.scans.value, self.failures + self.injected["node killed"]
        scans_before, failures_before = self.starts.get(trial, (scans, failures))
        assert scans == scans_before or failures > failures_before
        self.allowed, self.starts[trial] = scans + 1, (scans, failures)

    def recover(self):
        """As an operator would."""
        self.failures += 1
        with closing(ZmqLearnerLink(self.address)) as link:
            operator = NodeClient(link)
            try:
                operator.operate(m.Reset(operator.operate(m.Status()).fault_id))
                return
            except NodeError:
                pass
        self.kill_node()
        self.start_node()


class FaultyLink(ZmqLearnerLink):
    def __init__(self, campaign):
        super().__init__(campaign.address)
        self.campaign, self.dead = campaign, False
        self.down, self.up, self.arrived, self.replies = [], [], [], []

    def _transmit(self, frame, timeout, sessionless):
        if isinstance(decode(frame).message, m.Alive):  # from another thread
            return True
        self.campaign.note_request(decode(frame))
        for each in self.mangled(frame, self.down, self.campaign.history):
            super()._transmit(each, timeout, sessionless)
        return True

    def _collect(self, timeout):
        if not self.arrived and (frame := super()._collect(timeout)):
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


@pytest.mark.long
def test_no_fault_moves_the_stage_unasked_exceeds_a_limit_or_loses_a_trial(tmp_path, monkeypatch):
    monkeypatch.setattr(gate, "TAKEOVER_SECONDS", 1.0)
    campaign, store, trials, endings = Campaign(seed=1), tmp_path / "run.sqlite", 0, Counter()
    monkeypatch.setattr(connection, "learner_link", lambda _: FaultyLink(campaign))
    monkeypatch.setattr(client, "REPEAT_SECONDS", 0.05)
    learning = {"method": "basis", "lam_relative": 1e-4, "debias": True}
    file = write_experiment(tmp_path, node={"address": str(campaign.address)}, learning=learning)
    store.touch()
    try:
        while campaign.injected.total() < FAULTS or not endings["completed"]:
            trials = len(read_trials(store)) + 20 if endings else 20
            experiment = read_experiment(Table.load(file), trials=trials, virtual_time=True)
            try:
                with closing(session.Session(experiment, store)) as learning:
                    learning.run(resume=True)
                endings["completed"] += campaign.injected.total() >= FAULTS
            except LearnerDied:
                endings["died"] += 1
            except RunError as error:
                endings[str(error)[:60]] += 1
                campaign.recover()
    finally:
        campaign.kill_node()

    stored, driver = read_trials(store), campaign.driver
    print(
        dict(campaign.injected),
        dict(endings),
        f"{len(stored)} trials, {driver.scans.value} scans",
        sep="\n",
    )
    assert [trial["trial"] for trial in stored] == list(range(trials))
    assert driver.scans.value <= campaign.allowed
    assert 0 < driver.peak.value <= EFFORT
    assert TRAVEL[0] <= driver.extent[0] < driver.extent[1] <= TRAVEL[1]
    response, unhelped = (
        lift(wafer_model().impulse_response(400)),
        sensitivity() @ wafer.reference(),
    )
    for trial in stored:  # each error belongs to its command, and is one that the node sent
        assert np.linalg.norm(trial["error"] - unhelped + response @ trial["command"]) < 1.5 * FLOOR
        assert np.array_equal(trial["error"], campaign.traces[trial["trial"]])
    # No fault of a message, and no death of the learner, made the node fail.
    assert campaign.failures <= sum(campaign.injected[fault] for fault in ENDINGS[1:])
