"""One suite for every link: the client against a node in other processes."""

import numpy as np
import pytest

from sparse_ilc.controller.service import client
from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.controller.service.metrics import record
from sparse_ilc.plant_sim import wafer
from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.can_cost import BusTiming
from sparse_ilc.protocol.codec import decode
from sparse_ilc.protocol.link import LinkError
from support.links import KINDS, node_on
from support.oracle import lift
from support.wafer import FLOOR, sensitivity, wafer_model

COMMAND = np.repeat([0.0, 300, 0], [5, 18, 377])[:, None]
EXACT, ROUNDED = np.zeros(1), np.array([2.0**-24])

pytestmark = pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=() if kind in ("zmq", "can") else pytest.mark.long)
        for kind in KINDS
    ],
)


@pytest.fixture
def reach(kind, tmp_path):
    with node_on(kind, tmp_path, "--virtual-time") as running:
        yield running


@pytest.fixture
def link(reach):
    with reach.open() as opened:
        yield opened


def ready(link, step=ROUNDED, reference=None, owner=1):
    node = NodeClient(link)
    node.connect(owner)
    node.enable()
    node.set_task(wafer.reference() if reference is None else reference, step)
    return node


def tap(link, faulty=False):
    """Keeps every frame. If `faulty`, it first damages each request and loses each reply."""
    down, up, transmit, collect = [], [], link._transmit, link._collect

    def transmitting(frame, *rest):
        damage = faulty and frame not in down
        down.append(frame)
        return transmit(frame[:-1] if damage else frame, *rest)

    def collecting(timeout):
        frame = collect(timeout)
        lose = faulty and frame not in up
        up.extend([frame] if frame else [])
        return None if lose else frame

    link._transmit, link._collect = transmitting, collecting
    return down, up


def assert_is_the_response_to(command, error):
    expected = (
        sensitivity() @ wafer.reference() - lift(wafer_model().impulse_response(400)) @ command
    )
    assert np.linalg.norm(error - expected) < 1.3 * FLOOR


def test_a_trial_reports_the_bytes_and_frames_that_crossed(kind, reach, link):
    node = ready(link)
    (down, up), before = tap(link), reach.hub.frames if reach.hub else 0
    trial = record(
        node.play(0, COMMAND),
        np.zeros(1),
        0,
        None,
        BusTiming(data_bitrate=2e6 * (kind == "can-fd")),
    )
    figures = trial
    assert {type(decode(frame).message) for frame in down} == {m.Command, m.Start}
    assert figures.command_bytes == len(down[0]) < 60
    assert (figures.bytes_down, figures.bytes_up) == (sum(map(len, down)), sum(map(len, up)))
    assert 4 * 400 < figures.dense_command_bytes < 4 * 400 + 40
    assert not reach.hub or reach.hub.frames - before == figures.can_frames
    assert_is_the_response_to(COMMAND, trial.error)


def test_messages_over_4095_bytes_cross_both_ways(link):
    node = ready(link, EXACT, np.pad(wafer.reference(), ((0, 200), (0, 0)), "edge"))
    command = np.random.default_rng(0).normal(size=(600, 1))
    played = node.play(0, command)
    assert min(max(map(len, way)) for way in (played.down, played.up)) > 4095
    assert_is_the_response_to(command[:400], played.trace.message.error[:400])


def test_damaged_requests_and_lost_replies_change_no_trial(link, monkeypatch):
    monkeypatch.setattr(client, "REPEAT_SECONDS", 0.05)
    down, _ = tap(link, faulty=True)
    node = ready(link)
    for trial in range(2):
        assert_is_the_response_to(
            trial * COMMAND, node.play(trial, trial * COMMAND).trace.message.error
        )
    assert len(down) >= 3 * len(set(down))


def test_a_second_learner_is_served_after_the_first_releases(reach, link):
    first = ready(link)
    with reach.open(port=2) as other:
        with pytest.raises(NodeError, match="another learner"):
            NodeClient(other).connect(owner=2)
        first.play(0, COMMAND)
        first.release(halt=False)
    with reach.open(port=2) as other:
        assert NodeClient(other).connect(owner=2) == m.Welcome(1000.0, 1, 1, True, False, "", 7)


def test_a_resumed_learner_gets_the_trial_that_the_dead_one_did_not_store(link):
    lost = ready(link).play(4, COMMAND)
    node = NodeClient(link)
    node.connect(owner=1)
    assert node.recall(5) is None
    recalled = node.recall(4)
    assert np.array_equal(recalled.command.message.feedforward, COMMAND)
    assert np.array_equal(recalled.trace.message.error, lost.trace.message.error)


def test_an_operator_stops_and_resets_a_node_that_a_learner_holds(reach, link):
    node = ready(link)
    with reach.open(port=2) as other:
        operator = NodeClient(other)
        assert operator.operate(m.Status()) == m.Report("ready", True, 0, "", "", "")
        fault_id = operator.operate(m.Stop()).fault_id
        with pytest.raises(NodeError, match="an operator stopped it"):
            node.play(0, COMMAND)
        assert operator.operate(m.Reset(fault_id)) == m.Report(
            "idle", False, 0, "", "", "", "", True
        )
    assert_is_the_response_to(COMMAND, ready(link).play(0, COMMAND).trace.message.error)


def test_a_silent_node_is_given_up_on(reach, link):
    reach.process.terminate()
    reach.process.wait(60)
    with pytest.raises(LinkError, match="no node has answered at"):
        NodeClient(link, now=iter(range(0, 999, 6)).__next__).connect(owner=1)
