"""Whatever messages come, in whatever order, the machine moves only as the safety rules allow."""

from itertools import count

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule

from sparse_ilc.controller.node.gate import Gate
from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.signals import checksum
from support.nodes import LoggingMachine, node_settings

SIGNALS = [np.zeros((3, 1)), np.ones((3, 1)), np.full((3, 1), 99.0), np.ones((2, 1))]
signals, small = st.sampled_from(SIGNALS), st.integers(0, 2)
sums = signals.map(checksum)
messages = st.one_of(
    st.builds(m.Hello, small, small),
    st.builds(m.Task, signals, st.just(np.zeros((1, 1)))),
    st.builds(m.Command, small, sums, signals),
    st.builds(m.Start, small, sums),
    st.builds(m.Release, st.booleans()),
    st.builds(m.Recall, small, st.booleans()),
    st.builds(m.Reset, st.integers(0, 6)),
    st.sampled_from([m.Enable(), m.Alive(), m.Status(), m.Stop(), m.Accepted()]),
)


class AnyTraffic(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.machine, self.now, self.numbers, self.sent = LoggingMachine(), 0.0, count(1), []
        limited = node_settings(effort=10.0, travel=(-5, 5))
        self.gate = Gate(limited, self.machine, count(1).__next__)
        self.enabled_in, self.loaded, self.carried_out, self.owed = None, None, set(), None

    @rule(message=messages, offset=st.sampled_from([0, 0, 0, 1]))
    def send(self, message, offset=0):
        self.sent.append(
            m.Envelope(abs(self.gate.session_id - offset), next(self.numbers), message)
        )
        self.deliver(self.sent[-1])

    @precondition(lambda self: self.sent)
    @rule(back=st.integers(1, 9))
    def replay(self, back):
        self.deliver(self.sent[-min(back, len(self.sent))])

    @rule(trial=small)
    def behave(self, trial):
        """As a learner would, so that the later states are reached often."""
        self.now += 3
        self.send(
            m.Reset(self.gate.receive(m.Envelope(0, 0, m.Status()), self.now).message.fault_id)
        )
        steps = m.Hello(next(self.numbers) + 9, 0), m.Enable(), m.Task(SIGNALS[1], np.zeros((1, 1)))
        for message in (*steps, m.Command(trial, checksum(SIGNALS[1]), SIGNALS[1])):
            self.finish()
            self.send(message)

    @rule()
    def start_what_is_loaded(self):
        self.send(m.Start(self.loaded.trial, self.loaded.checksum) if self.loaded else m.Enable())

    @rule()
    def start_again(self):
        self.finish()
        starts = [each.message for each in self.sent if isinstance(each.message, m.Start)]
        self.send(starts[-1] if starts else m.Enable())

    @rule()
    def finish(self):
        if self.owed:
            self.gate.complete(self.owed)
        self.owed = None

    @rule(seconds=st.sampled_from([1, 100]), fails=st.booleans())
    def wait(self, seconds, fails):
        self.now += seconds
        if fails:
            self.gate.complete(m.Fault("effort", ""))
        self.gate.news(self.now)

    def deliver(self, envelope):
        fault, session, message = self.gate.fault, self.gate.session_id, envelope.message
        self.machine.log.clear()
        reply = self.gate.receive(envelope, self.now)
        key = envelope.session, envelope.number
        overtaken = any(done[0] == key[0] and done[1] > key[1] for done in self.carried_out)
        if overtaken and isinstance(message, m.Task | m.Command | m.Start | m.Enable | m.Release):
            assert isinstance(reply.message, m.Refused)
        if fault and not isinstance(message, m.Reset):
            assert self.gate.fault is fault
        if reply and reply.message == m.Accepted() and key not in self.carried_out:
            self.loaded = message if isinstance(message, m.Command) else None
            self.carried_out.add(key)
        for action in self.machine.log:
            if action in ("halt", "disable", "reset"):
                self.enabled_in, self.loaded, self.owed = None, None, m.Accepted()
                continue
            assert (fault, envelope.session) == (None, session)
            assert key not in self.carried_out
            self.carried_out.add(key)
            if action == "enable":
                assert message == m.Enable()
                self.enabled_in, self.owed = session, m.Enabled(*np.zeros((5, 1, 1)))
            else:
                self.check_play(session, message)

    def check_play(self, session, start):
        reference, command = self.machine.played
        assert self.enabled_in == session
        assert start == m.Start(self.loaded.trial, checksum(command))
        assert len(reference) == len(command)
        assert np.abs(command).max() <= 10
        assert np.abs(reference).max() <= 5
        self.loaded = None
        self.owed = m.Trace(start.trial, start.checksum, reference, True, 0.0, 0, 0.0, 0, 0.0, 0.0)


TestAnyTraffic = AnyTraffic.TestCase
TestAnyTraffic.settings = settings(settings.default, max_examples=150, stateful_step_count=40)
