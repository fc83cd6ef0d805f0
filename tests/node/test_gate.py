from itertools import count

import numpy as np
import pytest

from sparse_ilc.controller.node.gate import LEASE_SECONDS, Gate
from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.signals import checksum
from support.nodes import node_settings

F = np.ones((4, 1))
SUM = checksum(F)


class Conversation:
    """A gate with a command loaded for trial 0. It is also the gate's machine, and keeps a log."""

    def __init__(self):
        self.log, self.numbers = [], count(1)
        self.gate = Gate(node_settings(effort=10.0), self, count(100).__next__)
        for request in (m.Hello(1), m.Enable(), m.Task(F), m.Command(0, SUM, F)):
            if self.ask(request) is None:
                self.gate.complete(m.Enabled(F[:1]))
        self.log.clear()

    def ask(self, request, session=100, number=None, now=0.0):
        self.number = next(self.numbers) if number is None else number
        reply = self.gate.receive(m.Envelope(session, self.number, request), now)
        return reply and reply.message

    def enable(self):
        self.log.append("enable")

    def play(self, trial, reference, feedforward):
        self.log.append(f"play {trial}")

    def disable(self, *, halt):
        self.log.append("halt" if halt else "disable")


@pytest.fixture
def node():
    return Conversation()


def test_a_repeated_start_plays_once_and_gets_the_same_reply(node):
    trace = m.Trace(0, SUM, F, True, 0.0, 0, 0.0, 0)
    assert node.ask(m.Start(0, SUM)) is None
    assert node.ask(m.Start(0, SUM), number=node.number) == m.Busy()
    assert node.gate.complete(trace) == m.Envelope(100, node.number, trace)
    assert node.ask(m.Start(0, SUM), number=node.number) is trace
    assert "out of order" in node.ask(m.Start(0, SUM)).reason
    assert "numbers must rise" in node.ask(m.Command(0, SUM, F)).reason
    assert node.log == ["play 0"]


@pytest.mark.parametrize(
    ("start", "envelope"),
    [
        (m.Start(1, SUM), {}),
        (m.Start(0, SUM ^ 1), {}),
        (m.Start(0, SUM), {"session": 99}),
        (m.Start(0, SUM), {"number": 2}),
    ],
)
def test_a_start_must_name_session_trial_and_checksum_and_be_new(node, start, envelope):
    assert isinstance(node.ask(start, **envelope), m.Refused)
    assert not node.log
    node.ask(m.Start(0, SUM))
    assert node.log == ["play 0"]


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        (m.Command(1, SUM, 2 * F), "checksum"),
        (m.Command(1, checksum(F[:3]), F[:3]), "the task needs (4, 1)"),
        (m.Command(1, checksum(-11 * F), -11 * F), "limits.effort = 10"),
        (m.Task(np.ones((4, 2))), "2 axes"),
        (m.Enable(), "out of order"),
    ],
)
def test_a_refusal_leaves_the_loaded_command_as_it_was(node, request_, reason):
    assert reason in node.ask(request_).reason
    node.ask(m.Start(0, SUM))
    assert node.log == ["play 0"]


def test_a_new_task_unloads_the_command(node):
    node.ask(m.Task(2 * F))
    assert isinstance(node.ask(m.Start(0, SUM)), m.Refused)


def test_only_a_release_can_overtake_a_trial(node):
    node.ask(m.Start(0, SUM))
    assert "still being carried out" in node.ask(m.Command(1, SUM, F)).reason
    node.ask(m.Release(halt=True))
    assert node.log == ["play 0", "halt"]


def test_the_first_fault_latches(node):
    first = m.Fault("effort", "first")
    node.gate.complete(first)
    node.gate.complete(m.Fault("loop", "second"))
    assert node.ask(m.Start(0, SUM)) == first
    assert node.ask(m.Hello(2), session=0, now=1e6) == first
    assert not node.log


def test_a_second_learner_waits_until_the_first_has_gone_silent(node):
    assert isinstance(node.ask(m.Hello(1), session=0), m.Welcome)
    assert "another learner" in node.ask(m.Hello(2), session=0, now=LEASE_SECONDS - 1).reason
    assert isinstance(node.ask(m.Hello(2), session=0, now=LEASE_SECONDS + 1), m.Welcome)
    assert isinstance(node.ask(m.Start(0, SUM), session=100), m.Refused)
    assert isinstance(node.ask(m.Start(0, SUM), session=101), m.Refused)
    assert node.log == ["disable"]
