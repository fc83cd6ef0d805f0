"""The client against a node in other processes, over real sockets."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from sparse_ilc.controller.service import client
from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.plant_sim import wafer
from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.codec import decode
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.zeromq import ANY_FREE_PORT, ZmqLearnerLink, ZmqNodeLink
from support.processes import running_node
from support.wafer import write_node_file

COMMAND = np.repeat([0.0, 300, 0], [5, 18, 377])[:, None]


class Tap(ZmqLearnerLink):
    """Keeps every frame. If `faulty`, it first damages each request and loses each reply."""

    def __init__(self, address, faulty):
        super().__init__(address)
        self.faulty, self.down, self.up = faulty, [], []

    def _transmit(self, frame, timeout):
        damage = self.faulty and frame not in self.down
        self.down.append(frame)
        return super()._transmit(frame[:-1] if damage else frame, timeout)

    def _collect(self, timeout):
        frame = super()._collect(timeout)
        lose = self.faulty and frame not in self.up
        self.up += [frame] if frame else []
        return None if lose else frame


@contextmanager
def session(folder, faulty=False):
    with (
        running_node(write_node_file(folder), "--virtual-time") as (address, _),
        closing(Tap(address, faulty)) as link,
    ):
        node = NodeClient(link)
        node.connect()
        node.enable()
        node.set_task(wafer.reference())
        yield node, link


def test_a_trial_reports_the_bytes_that_crossed_and_sends_no_reference(tmp_path):
    with session(tmp_path) as (node, link):
        del link.down[:], link.up[:]
        played = node.play(0, COMMAND)
    assert {type(decode(frame).message) for frame in link.down} == {m.Command, m.Start}
    assert played.command_bytes == len(link.down[0]) < 60
    assert played.bytes_down == sum(map(len, link.down))
    assert played.bytes_up == sum(map(len, link.up))
    assert 8 * 400 < played.dense_command_bytes < 8 * 400 + 40


def test_damaged_requests_and_lost_replies_change_no_trial(tmp_path, monkeypatch):
    monkeypatch.setattr(client, "REPEAT_SECONDS", 0.03)
    errors = {}
    for faulty in (False, True):
        with session(tmp_path, faulty) as (node, link):
            errors[faulty] = [node.play(trial, COMMAND).trace.error for trial in range(3)]
    assert len(link.down) >= 3 * len(set(link.down))
    assert np.array_equal(errors[True], errors[False])


def test_a_second_learner_is_served_after_the_first_releases(tmp_path):
    with session(tmp_path) as (first, link), closing(ZmqLearnerLink(link.address)) as other:
        with pytest.raises(NodeError, match="another learner"):
            NodeClient(other).connect()
        first.release(halt=False)
        assert NodeClient(other).connect() == m.Welcome(1000.0, 1, 1, True)


def test_a_silent_node_is_given_up_on(monkeypatch):
    monkeypatch.setattr(client, "REPEAT_SECONDS", 0.01)
    with (
        closing(ZmqNodeLink(ANY_FREE_PORT)) as silent,
        closing(ZmqLearnerLink(silent.address)) as link,
        pytest.raises(LinkError, match=f"no node has answered at {silent.address}"),
    ):
        NodeClient(link, now=iter(range(1000)).__next__).connect()
