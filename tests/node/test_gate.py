from itertools import count

import numpy as np
import pytest

from sparse_ilc.controller.node.gate import Gate
from sparse_ilc.controller.node.settings import Limits
from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.signals import checksum
from support.nodes import LoggingMachine, node_settings

F = np.ones((4, 1))
SUM = checksum(F)
OWNER, TIMEOUT = 7, Limits.learner_timeout
TRACE = m.Trace(0, SUM, 0.3 * F, True, 0.0, 0, 0.0, 0, 0.0, 0.0)


class Conversation:
    """A gate with a command loaded for trial 0."""

    def __init__(self):
        self.machine, self.numbers = LoggingMachine(), count(1)
        self.log = self.machine.log
        self.gate = Gate(
            node_settings(effort=10.0, travel=(-5, 5)), self.machine, count(100).__next__
        )
        for request in (m.Hello(1, OWNER), m.Enable(), task(F), m.Command(0, SUM, F)):
            if self.ask(request) is None:
                self.finish(m.Enabled(*[F[:1]] * 5))
        self.log.clear()

    def ask(self, request, session=100, number=None, now=0.0):
        self.number = next(self.numbers) if number is None else number
        reply = self.gate.receive(m.Envelope(session, self.number, request), now)
        return reply and reply.message

    def finish(self, reply):
        self.gate.complete(reply)
        return self.gate.news(0.0)


def task(reference, step=0.0):
    return m.Task(reference, np.full((1, reference.shape[1]), step))


@pytest.fixture
def node():
    return Conversation()


def test_a_repeated_start_plays_once_and_gets_the_same_reply(node):
    assert node.ask(m.Start(0, SUM)) is None
    assert node.ask(m.Start(0, SUM), number=node.number) == m.Busy()
    news = node.finish(TRACE)
    assert (news.session, news.number, news.message.checksum) == (100, node.number, SUM)
    assert node.ask(m.Start(0, SUM), number=node.number) is news.message
    assert "out of order" in node.ask(m.Start(0, SUM)).reason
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
        (task(np.ones((4, 2))), "2 axes"),
        (task(6 * F), "outside limits.travel = [-5, 5]"),
        (m.Enable(), "out of order"),
    ],
)
def test_a_refusal_leaves_the_loaded_command_as_it_was(node, request_, reason):
    assert reason in node.ask(request_).reason
    node.ask(m.Start(0, SUM))
    assert node.log == ["play 0"]


def test_a_new_task_unloads_the_command(node):
    node.ask(task(2 * F))
    assert isinstance(node.ask(m.Start(0, SUM)), m.Refused)


def test_only_a_release_is_accepted_during_a_trial(node):
    node.ask(m.Start(0, SUM))
    assert "still being executed" in node.ask(m.Command(1, SUM, F)).reason
    node.ask(m.Release(halt=True))
    assert node.log == ["play 0", "halt"]


def test_the_first_fault_latches_until_a_reset_names_it(node):
    first = m.Fault("effort", "first")
    node.finish(first)
    node.finish(m.Fault("loop", "second"))
    assert node.ask(m.Start(0, SUM)) == first
    assert node.ask(m.Hello(2, 8), session=0, now=1e6) == first
    report = node.ask(m.Status(), session=0)
    assert (report.state, report.cause) == ("fault", "effort")
    assert "other than the current one" in node.ask(m.Reset(report.fault_id - 1), session=0).reason
    assert node.ask(m.Reset(report.fault_id), session=0).state == "idle"
    assert isinstance(node.ask(m.Start(0, SUM)), m.Refused)
    assert node.log == ["reset"]


def test_a_reset_does_not_reach_a_driver_whose_fault_nobody_has_seen(node):
    node.ask(m.Stop(), session=0)
    node.finish(m.Fault("driver", "drive 1 has restarted"))
    report = node.ask(m.Status(), session=0)
    assert report.cause == "stopped"
    report = node.ask(m.Reset(report.fault_id), session=0)
    assert (report.detail, node.log) == ("drive 1 has restarted", ["halt"])
    assert node.ask(m.Reset(report.fault_id), session=0).state == "idle"
    assert node.log == ["halt", "reset"]


def test_a_stop_needs_no_session_and_tells_the_learner_at_once(node):
    node.ask(m.Start(0, SUM))
    node.machine.energised = True
    report = node.ask(m.Stop(), session=0)
    assert node.log == ["play 0", "halt"]
    assert node.gate.news(0.0).message.cause == report.cause == "stopped"
    assert node.ask(m.Reset(report.fault_id), session=0) == m.Busy()
    node.machine.alive = False
    assert "restart the node" in node.ask(m.Reset(report.fault_id), session=0).reason


def test_a_computing_learner_keeps_its_session_and_a_silent_one_times_out(node):
    node.ask(m.Alive(), now=TIMEOUT - 1)
    node.ask(m.Alive(), session=99, now=2 * TIMEOUT - 2)
    assert (node.gate.news(2 * TIMEOUT - 2), node.gate.fault) == (None, None)
    assert node.ask(m.Start(0, SUM), now=2 * TIMEOUT).cause == "learner_lost"
    assert node.log == ["halt"]


def test_only_the_same_run_can_take_over_and_it_gets_its_last_trial(node):
    node.ask(task(F, step=0.25))
    node.ask(m.Command(0, SUM, F))
    node.ask(m.Start(0, SUM))
    assert "another learner" in node.ask(m.Hello(2, 8), session=0).reason
    assert node.ask(m.Hello(3, OWNER), session=0) == m.Busy()
    node.finish(TRACE)
    assert node.ask(m.Hello(3, OWNER), session=0, now=2) == m.Busy()
    assert isinstance(node.ask(m.Hello(3, OWNER), session=0, now=3), m.Welcome)
    assert isinstance(node.ask(m.Hello(1, OWNER), session=0), m.Refused)
    assert isinstance(node.ask(m.Start(0, SUM), session=100), m.Refused)
    assert not node.ask(m.Recall(1, trace=False), session=101).held
    assert np.array_equal(node.ask(m.Recall(0, trace=False), session=101).feedforward, F)
    assert np.array_equal(node.ask(m.Recall(0, trace=True), session=101).error, 0.25 * F)
    assert node.log == ["play 0", "disable"]
