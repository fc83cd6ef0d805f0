"""Emulated drives with real vendors' dictionaries, and with the poorest made-up one."""

import re
import signal
from contextlib import contextmanager
from itertools import takewhile

import numpy as np
import pytest

from sparse_ilc.drivers import DriverError
from support.calling import call, call_json
from support.eds import BARE, write_eds
from support.manual import ROOT
from support.processes import read_trials, running_node
from support.rigs import running_rig

# Whether each works in position mode on the input and on the reference, and in torque mode.
VENDORS = {
    "infranor_easy": ("Infranor", True, True, True),
    "maxon_epos4": ("maxon EPOS4", True, True, True),
    "nanotec_c5e": ("Nanotec", True, True, True),
    "roboteq": ("Roboteq", False, False, False),
    "schneider_nema23": ("Schneider", False, True, False),
    "trinamic_tmcm1636": ("Trinamic", False, True, True),
    "zeroerr_edriver": ("ZeroErr", True, True, True),
}
WAYS = [("position", False), ("position", True), ("torque", False)]
STAGE = 'plant = "wafer", controller = "wafer"'


@pytest.fixture
def eds(data, vendor, tmp_path):
    if vendor == "bare":
        return write_eds(tmp_path / "bare.eds", **BARE)
    return data("drives") / f"{vendor}.eds"


@pytest.mark.parametrize("vendor", VENDORS)
def test_the_check_the_driver_and_the_manual_agree(bench, eds, vendor):
    name, *expected = VENDORS[vendor]
    result = call_json("check-drive", eds, status=int(not any(expected)))
    assert [mode["works"] for mode in result["drives"][0]["modes"]] == expected
    (row,) = re.findall(rf"^\| {name}.*", (ROOT / "docs/cia402.md").read_text("utf-8"), re.M)
    assert [cell.strip().startswith("yes") for cell in row.split("|")[2:5]] == expected

    for (mode, feeds_reference), works in zip(WAYS, expected, strict=True):
        b = bench(mode, rig={"eds": eds}, feeds_reference=feeds_reference)
        if not works:
            with pytest.raises(DriverError, match=r"cyclic|cannot exchange"):
                b.driver.enable()
            continue
        position = b.driver.enable()
        b.drive.fail(0x2310, "overcurrent")
        with pytest.raises(DriverError, match="0x2310"):
            b.hold(position, 1)
        b.fail_and_reset()
        assert b.hold(b.driver.enable() + 1e-6, effort=5.0)[-1].position > position + 5e-7


@contextmanager
def machine(folder, eds, feedforward):
    """A rig and a node. The drive has been given its full torque, and an error window of 2 mm."""
    torque = ", 6072 = 3000" * ("nanotec" in eds.name)
    (folder / "rig.toml").write_text(f"""
        sample_rate = 1000
        simulator = {{{STAGE}, noise_std = 3.873e-7}}
        rig = {{protocol = "cia402", eds = "{eds}", parameters = {{6065 = 200_000{torque}}}}}
    """)
    with running_rig(folder / "rig.toml") as rig:
        (folder / "node.toml").write_text(f"""
            sample_rate = 1000
            node = {{address = "tcp://127.0.0.1:*", feedforward = "{feedforward}"}}
            limits = {{effort = 5000.0, following_error = 5e-3, travel = [-0.01, 0.07]}}
            {rig.table}
        """)
        with running_node(folder / "node.toml", "--virtual-time") as (address, _):

            def run(trials, reference="wafer"):
                (folder / "e.toml").write_text(f"""
                    sample_rate = 1000
                    node.address = "{address}"
                    model = {{{STAGE}, gain = 0.7, feedforward = "{feedforward}"}}
                    task.reference = "{reference}"
                    learning = {{method = "lasso", lam_relative = 1e-4, debias = true}}
                """)
                out = folder / f"run-{len(list(folder.glob('run-*')))}"
                return call("run", folder / "e.toml", "--trials", trials, "--out", out), out

            yield rig, address, run


@pytest.mark.long
@pytest.mark.parametrize("vendor", ["bare", *(v for v, row in VENDORS.items() if any(row[1:]))])
def test_it_learns_through_the_whole_loop_and_is_reset_from_a_fault(tmp_path, eds, vendor):
    takes_offset = vendor in VENDORS and VENDORS[vendor][1]
    np.save(tmp_path / "jump.npy", np.repeat([0.0, 0.003], 10))
    with machine(tmp_path, eds, "input" if takes_offset else "reference") as (_, address, run):
        outcome, _ = run(1, "jump.npy")
        assert (outcome.status, "0x8611" in outcome.err) == (1, True), outcome
        assert call_json("reset", address)["state"] == "idle"
        outcome, out = run(8)
        assert outcome.status == 0, outcome
        first, *_, last = (trial["error_norm"] for trial in read_trials(out / "run.sqlite"))
        assert last < first / 100
        lacks_reaction = vendor not in ("maxon_epos4", "nanotec_c5e", "schneider_nema23")
        for text in (outcome.out, call("status", address).out):
            assert ("Warning: Drive 1 cannot be told to stop" in text) == lacks_reaction
            assert "found energised" not in text


@pytest.mark.long
@pytest.mark.parametrize("vendor", ["bare"])
def test_a_power_cycle_while_idle_stops_every_run_until_a_reset(tmp_path, eds):
    np.save(tmp_path / "away.npy", np.linspace(0.04, 0.0401, 50))
    with machine(tmp_path, eds, "reference") as (rig, address, run):
        assert run(1, "away.npy")[0].status == 0
        node = (tmp_path / "node.toml").read_text().replace("tcp://127.0.0.1:*", address)
        (tmp_path / "same.toml").write_text(node)
        assert "is using these drives" in call("check-drive", tmp_path / "same.toml").err

        def signal_rig(number, event):
            rig.process.send_signal(number)
            return [*takewhile(lambda line: not line.startswith(event), iter(rig.next_event, ""))]

        signal_rig(signal.SIGUSR1, "Restarted")
        outcome, _ = run(1)
        assert (outcome.status, "Home the axis again" in outcome.err) == (1, True)
        assert call_json("status", address)["state"] == "fault"

        # Another loss of power, which the faulted node cannot hear, makes the reset fail.
        assert signal_rig(signal.SIGUSR1, "Restarted") == []
        outcome = call("reset", address)
        assert (outcome.status, "Home the axis again" in outcome.err) == (1, True)
        assert signal_rig(signal.SIGUSR2, "Homed") == []
        assert call("reset", address).status == 0
        assert run(1)[0].status == 0
