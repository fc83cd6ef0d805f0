"""Wireshark's decoder, which we did not write, reads the frames of both sides."""

import socket
import struct
import subprocess
from contextlib import suppress

import pytest

from support.ethercat import NEEDS_ETHERCAT, inside
from support.processes import run_json
from support.rigs import running_rig

pytestmark = NEEDS_ETHERCAT
ALL_PROTOCOLS, SO_RCVBUFFORCE = 3, 33
# SOEM's source address has its group bit set, which is the one remark on every frame.
BAD = "!ecat || _ws.malformed || count(_ws.expert) > 1 || !eth.src_not_group"
REPLY = "eth.src == 03:01:01:01:01:01"


def write_capture(path, frames):
    records = (struct.pack("<4I", n, 0, len(f), len(f)) + f for n, f in enumerate(frames))
    path.write_bytes(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 1) + b"".join(records))
    return path


def decoded(path, where, *fields):
    columns = [word for field in fields for word in ("-e", field)]
    command = ["tshark", "-n", "-r", path, "-Y", where, "-T", "fields", *columns]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [tuple(line.split("\t")) for line in output.splitlines()]


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    """All that passes the cable in a run with six axes."""
    folder, seen = tmp_path_factory.mktemp("capture"), []
    stage = 'plant = "wafer6", controller = "wafer6"'
    (folder / "rig.toml").write_text(f"sample_rate = 1000\nsimulator = {{{stage}}}")
    with (
        running_rig(folder / "rig.toml", "--protocol", "ethercat") as rig,
        inside(rig.namespace),
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as tap,
    ):
        (folder / "e.toml").write_text(f"""
            sample_rate = 1000
            trials = 2
            model = {{{stage}}}
            task.reference = "wafer6"
            learning.method = "norm-optimal"
            limits = {{effort = 5000.0, following_error = 5e-3, travel = [-0.1, 0.1]}}
            {rig.table}
        """)
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2**26)
        tap.bind((rig.keys["interface"], ALL_PROTOCOLS))
        run_json("run", "e.toml", "--virtual-time", cwd=folder)
        with suppress(BlockingIOError):
            while True:
                seen.append(tap.recv(2048, socket.MSG_DONTWAIT))
    return seen


def test_tshark_finds_no_malformed_frame_and_reads_what_was_meant(frames, tmp_path):
    capture = write_capture(tmp_path / "run.pcap", frames)
    assert len(frames) > 5000
    assert decoded(capture, BAD, "frame.number", "_ws.col.Info") == []

    cyclic = decoded(
        capture, f"{REPLY} && ecat.cmd == 14 && ecat.cmd == 11", "ecat.cmd", "ecat.cnt"
    )
    in_op = "0x0b,0x0a," + "0x04," * 6 + "0x0e", "6,6," + "1," * 6 + "7"
    assert cyclic.count(in_op) > 800

    requests = decoded(
        capture, f"{REPLY} && ecat.adp == 0x1007 && ecat.ado == 0x120", "ecat.reg.alctrl.ctrl"
    )
    states = [int(each.split(",")[-1], 0) for (each,) in requests]
    assert states[states.index(4) - 1 :][:4] == [2, 4, 8, 2]

    sdos = decoded(
        capture,
        "ecat_mailbox.coe.sdoccsid && ecat_mailbox.coe.sdoidx == 0x6060",
        "ecat_mailbox.coe.sdodata",
    )
    assert {int(value, 0) for (value,) in sdos} == {8}
    cycle_times = decoded(capture, "ecat.ado == 0x9a0", "ecat.reg.dc.cyctime0")
    assert {int(value, 0) for (value,) in cycle_times} == {1_000_000}


def test_the_same_filter_finds_a_frame_that_is_cut_short(frames, tmp_path):
    capture = write_capture(tmp_path / "cut.pcap", [frames[0], max(frames, key=len)[:70]])
    assert decoded(capture, BAD, "frame.number") == [("2",)]
