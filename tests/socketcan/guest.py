"""The CAN link on real SocketCAN, against the kernel's own ISO-TP. `run` starts this in a guest."""

import random
import select
import socket
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.plant_sim import wafer
from sparse_ilc.protocol.addresses import parse_address
from sparse_ilc.protocol.can_link import CanLearnerLink
from sparse_ilc.protocol.can_port import CanPort, Channel, open_link_bus
from sparse_ilc.protocol.link import LearnerLink
from sparse_ilc.protocol.messages import Reset, Status, Stop
from support.processes import run_json, running_node

EXAMPLES = Path(__file__).parents[2] / "examples"
BUS, TIMEOUT = "vcan0", 30.0
CLASSIC, NEIGHBOUR, FD, SPARE = 1, 2, 3, 20  # node numbers; no node runs at the last
SAMPLES = 700  # unrounded, that is above ISO-TP's short length field and below the kernel's limit
SOL_CAN_ISOTP, CAN_ISOTP_LL_OPTS, CANFD_MTU, CANFD_BRS, SO_RCVBUFFORCE = 106, 5, 72, 1, 33

classic_and_fd = pytest.mark.parametrize("node", [CLASSIC, FD], ids=["classic", "fd"])


def address(node):
    return f"can://socketcan/{BUS}?node={node}" + "&data_bitrate=2000000" * (node == FD)


def ids(node, *, sessionless=False):
    """To the node and from it. Written out, so that a change on the wire fails here."""
    first = 0x680 + 4 * node + (0 if sessionless else 2)
    return first, first + 1


def shell(command):
    subprocess.run(command.split(), check=True)


def example(name, folder, node):
    """A bundled file, with this node's address."""
    text, path = (EXAMPLES / name).read_text(), folder / f"{node}-{name}"
    text = text.replace('[node]\naddress = "tcp://127.0.0.1:5555"\n', "")
    path.write_text(f'{text}\n[node]\naddress = "{address(node)}"\n')
    return path


def kernel_socket(send_id, receive_id, *, fd):
    end = socket.socket(socket.AF_CAN, socket.SOCK_DGRAM, socket.CAN_ISOTP)
    if fd:
        end.setsockopt(SOL_CAN_ISOTP, CAN_ISOTP_LL_OPTS, bytes([CANFD_MTU, 64, CANFD_BRS]))
    end.bind((BUS, receive_id, send_id))
    return end


def read(end, timeout=TIMEOUT):
    return end.recv(2**16) if select.select([end], [], [], timeout)[0] else None


class KernelLink(LearnerLink):
    """A learner's end that shares no CAN code with the project."""

    def __init__(self, node):
        super().__init__(address(node))
        self._ends = {
            kind: kernel_socket(*ids(node, sessionless=kind), fd=node == FD)
            for kind in (False, True)
        }
        self._last = self._ends[True]

    def _transmit(self, frame, timeout, sessionless):
        self._last = self._ends[sessionless]
        return self._last.send(frame) == len(frame)

    def _collect(self, timeout):
        return read(self._last, TIMEOUT)  # the kernel does not tell that a message has begun

    def close(self):
        for end in self._ends.values():
            end.close()


def project_link(node):
    return CanLearnerLink(parse_address(address(node)))


@contextmanager
def overheard():
    """Gives a list, which afterwards holds each frame's id, its length, and whether it was FD."""
    frames = []
    with socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW) as tap:
        tap.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_FD_FRAMES, 1)
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2**25)  # it is read only at the end
        tap.bind((BUS,))
        yield frames
        while frame := read(tap, 0.2):
            frames.append((*struct.unpack_from("=IB", frame), len(frame) == CANFD_MTU))


@contextmanager
def energised(link):
    client = NodeClient(link)
    with closing(link):
        client.connect(owner=1)
        client.enable()
        yield client
        client.release(halt=False)


def expected_error(reference, feedforward):
    """The wafer stage's loop, without noise."""
    plant, controller = wafer.plant(), wafer.controller()
    x, z, errors = np.zeros(plant.states), np.zeros(controller.states), []
    for r, f in zip(reference, feedforward, strict=True):
        errors.append(e := r - plant.c @ x)
        x = plant.a @ x + plant.b @ (controller.c @ z + controller.d @ e + f)
        z = controller.a @ z + controller.b @ e
    return np.array(errors)


def check_trial(client, seed, samples=SAMPLES):
    reference = wafer.smooth_move(wafer.SCAN, wafer.SCAN_SPEED, samples)[:, None]
    feedforward = np.random.default_rng(seed).normal(0, 50, (samples, 1))
    client.set_task(reference, np.zeros(1))
    played = client.play(0, feedforward)
    error, tolerance = played.trace.message.error, 15 * wafer.NOISE_STD
    assert np.abs(error - expected_error(reference, feedforward)).max() < tolerance
    assert np.abs(error - expected_error(reference, 0 * feedforward)).max() > 3 * tolerance
    return played


@pytest.fixture(scope="module", autouse=True)
def bus():
    shell(f"ip link add {BUS} mtu {CANFD_MTU} up type vcan")
    yield
    shell(f"ip link delete {BUS}")


@pytest.fixture(scope="module")
def processes(bus, tmp_path_factory):
    """Started once, because that is slow under emulation."""
    folder = tmp_path_factory.mktemp("nodes")
    with ExitStack() as stack:
        for node in (CLASSIC, NEIGHBOUR, FD):
            file = example("node.toml", folder, node)
            assert stack.enter_context(running_node(file, "--virtual-time"))[0] == address(node)
        yield


@pytest.fixture
def nodes(processes):
    """Idle, whatever a failed test left."""
    for node in (CLASSIC, NEIGHBOUR, FD):
        with closing(project_link(node)) as link:
            operator = NodeClient(link)
            operator.operate(Reset(operator.operate(Stop(), TIMEOUT).fault_id), TIMEOUT)


@pytest.fixture
def short_queue():
    """Four classic frames deep, and 100 a second. Without a qdisc, vcan never refuses."""
    shell(f"tc qdisc add dev {BUS} root tbf rate 12800bit burst 80 limit 64")
    yield
    shell(f"tc qdisc delete dev {BUS} root")


@classic_and_fd
def test_the_learners_link_and_the_kernel_echo_every_kind_of_message(node):
    link = CanLearnerLink(parse_address(address(node).replace(f"node={node}", f"node={SPARE}")))
    with closing(link), kernel_socket(*ids(SPARE)[::-1], fd=node == FD) as echo:
        for size in (1, 7, 8, 62, 63, 300, 4095, 4096, 8000):
            message = random.Random(size).randbytes(size)
            assert link.send(message, TIMEOUT)
            assert read(echo) == message
            echo.send(message)
            assert link.receive(TIMEOUT) == message


def test_a_full_queue_is_retried_and_the_message_arrives_whole(short_queue):
    where, message = parse_address(address(SPARE)), random.Random(0).randbytes(2000)
    channel = Channel(*ids(SPARE), where.timing)
    port = CanPort(open_link_bus(where), [channel])
    with closing(port), kernel_socket(*ids(SPARE)[::-1], fd=False) as receiver:
        channel.send(message)
        while channel.sending:
            port.pump(0.05)
        assert not channel.failed
        assert read(receiver) == message
    # One that did not pause would be refused far more often.
    assert 0 < port.refusals < 8 * len(where.timing.frames(len(message)))


def test_other_traffic_does_not_crowd_out_a_reply():
    with (
        closing(project_link(SPARE)) as link,
        kernel_socket(*ids(SPARE)[::-1], fd=False) as peer,
        socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW) as other,
    ):
        assert link.send(b"ask", TIMEOUT)
        other.bind((BUS,))
        for _ in range(1000):  # more than a socket's buffer holds
            other.send(struct.pack("=IB11x", 0x181, 8))
        peer.send(b"reply")
        assert link.receive(5.0) == b"reply"


@classic_and_fd
def test_a_node_plays_a_long_trial_for_a_learner_on_the_kernels_isotp(nodes, node):
    with energised(KernelLink(node)) as client:
        played = check_trial(client, seed=node)
    assert min(max(map(len, way)) for way in (played.down, played.up)) > 4095


@classic_and_fd
def test_the_frames_on_the_bus_are_those_that_are_counted(nodes, node):
    timing = parse_address(address(node)).timing
    with closing(project_link(node)) as link:
        for size in (7, 8, 62, 63, 230, 231, 2078, 2079, 4095, 4096):  # either side of each step
            with overheard() as frames:
                assert link.send(bytes(size), TIMEOUT)  # the node takes it in, and says nothing
            assert sorted(length for _, length, _ in frames) == sorted(timing.frames(size)), size
            assert {can_id for can_id, _, _ in frames} <= set(ids(node))
            assert {fd for _, _, fd in frames} == {node == FD}


def test_two_nodes_on_one_bus_play_their_own_trials_at_once(nodes):
    with (
        energised(project_link(CLASSIC)) as first,
        energised(project_link(NEIGHBOUR)) as second,
        overheard() as frames,
        ThreadPoolExecutor() as pool,
    ):
        list(pool.map(check_trial, (first, second), (10, 11), (400, 400)))
    assert {can_id for can_id, _, _ in frames} == {*ids(CLASSIC), *ids(NEIGHBOUR)}
    whose = [can_id in ids(CLASSIC) for can_id, _, _ in frames]
    assert np.count_nonzero(np.diff(whose)) > 10, "the two conversations did not overlap"


def test_an_operator_stops_and_resets_one_node_and_not_its_neighbour(nodes):
    def operate(command):
        report = run_json(command, address(CLASSIC))
        return report["state"], report["energised"], report["cause"]

    with closing(project_link(CLASSIC)) as link, closing(project_link(NEIGHBOUR)) as other:
        client = NodeClient(link)
        client.connect(owner=1)
        client.enable()
        with client.keeping_alive():
            assert operate("status") == ("holding", True, "")
            assert operate("stop") == ("fault", False, "stopped")
        assert NodeClient(other).operate(Status()).state == "idle"
        with pytest.raises(NodeError, match="an operator stopped it"):
            check_trial(client, seed=0)
        assert operate("reset") == ("idle", False, "")


def test_a_run_learns(nodes, tmp_path):
    file = example("wafer.toml", tmp_path, CLASSIC)
    with overheard() as frames:
        result = run_json("run", file, "--trials", "3", cwd=tmp_path, timeout=600)
    first, _, last = (trial["error_norm"] for trial in result["trials"])
    assert first == pytest.approx(7.28e-3, rel=0.01)
    assert last < first / 3
    assert len(frames) > 100, "the run did not use the bus"
