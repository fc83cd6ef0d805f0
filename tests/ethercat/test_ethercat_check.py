"""`check-drive` on ESI files and on a bus, and the keys of [driver] and [rig]."""

import subprocess
import tomllib
from pathlib import Path

import pytest

from sparse_ilc.drivers.cia402.ethercat import availability
from support.calling import call, call_json, refusal
from support.esi import PDOS, drive_esi
from support.ethercat import NEEDS_ETHERCAT, inside
from support.processes import COMMAND
from support.rigs import running_rig

DEPLOY = Path(__file__).parents[2] / "deploy"
NODE = (DEPLOY / "node-ethercat.toml").read_text().replace("enp3s0", "no-such-card")
LIMITS = "limits = {effort = 500.0, following_error = 5e-3, travel = [-0.01, 0.08]}\n"


@pytest.fixture
def esi(tmp_path):
    def write(**keys):
        (tmp_path / "d.xml").write_text(drive_esi(**keys), "utf-8")
        return tmp_path / "d.xml"

    return write


def working(result):
    return [mode["works"] for mode in result["drives"][0]["modes"]]


@pytest.mark.parametrize("keys", [{}, {"fixed": True}, {"dictionary": False}])
def test_a_file_gives_the_modes_and_a_table_with_its_identity(esi, keys):
    result = call_json("check-drive", esi(product_code=0x1234, **keys))
    assert working(result) == [True, True, True]
    assert "product_code = 0x00001234\n" in result["table"]
    assert tomllib.loads(result["table"])["driver"]["name"] == "ethercat"
    assert result["drives"][0]["supervision"] == "its SyncManager watchdog"


def test_fixed_pdos_are_found_behind_a_gap_and_in_the_second_block(esi):
    moved = {0x1601: 0x1608, 0x1602: 0x1702, 0x1A01: 0x1B01}
    path = esi(fixed=True, pdos={moved.get(index, index): each for index, each in PDOS.items()})
    assert working(call_json("check-drive", path)) == [True, True, True]


def test_a_fixed_assignment_limits_the_modes(esi):
    result = call_json("check-drive", esi(fixed=True, assignment=False))
    assert working(result) == [False, True, False]
    assert 'feedforward = "reference"' in result["table"]


def test_a_file_without_a_watchdog_or_a_clock_warns(esi):
    assert call_json("check-drive", esi())["drives"][0]["warnings"] == []
    assert "does not declare a SyncManager" in call("check-drive", esi(watchdog=False)).out
    assert "no distributed clock" in call("check-drive", esi(dc=False)).out


def test_a_file_that_names_only_a_target_position_is_taken_to_have_its_cyclic_mode(esi):
    path = esi(dictionary=False, pdos={index: PDOS[index] for index in (0x1600, 0x1A00)})
    assert working(call_json("check-drive", path)) == [False, True, False]


def test_one_of_several_drives_is_chosen_by_name_or_code(esi):
    path = esi(devices=3)
    listing = call("check-drive", path)
    assert (listing.status, "has 3 drives; give" in listing.err) == (2, True)
    code, name = listing.err.splitlines()[2].split(maxsplit=1)
    for wanted in (code, code.replace("0x", "#x"), str(int(code, 0)), name.upper()):
        assert call_json("check-drive", path, "--device", wanted)["drives"][0]["name"] == name
    assert "has no drive called 'x'" in call("check-drive", path, "--device", "x").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either a file, or --interface"),
        (["a.xml", "--interface", "x"], "either a file, or --interface"),
        (["--interface", "x", "--test-watchdog"], "give a node file"),
        (["--interface", "x", "--device", "y"], "leave it out"),
        (["a.eds", "--device", "y"], "leave it out"),
        (["--interface", "a/b"], "name of a network interface"),
        (["absent.xml"], "absent.xml"),
    ],
)
def test_flags_that_do_not_fit_are_refused(arguments, message):
    assert message in refusal("check-drive", *arguments)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"no-such-card"', '""', "driver.interface must be the name of a network interface"),
        ('"no-such-card"', '"a-name-that-is-too-long"', "driver.interface must be"),
        ("slaves = [2, 3", "slaves = [3, 3", "driver.slaves must list one position"),
        ("slaves = [2,", "slaves = [0,", "driver.slaves must be a whole number from 1"),
        ("[1002, ", "[", "driver.serial_number must be a whole number, 0 or more, or a list of 6"),
        ("vendor_id =", "# vendor_id =", "driver.vendor_id is missing"),
        ("zero_count = 0", "sync_shift = 0.001", "driver.sync_shift must be a time from 0.0001"),
        ("zero_count = 0", "node_ids = [1]", "node_ids"),
    ],
)
def test_a_bad_key_is_named_before_anything_is_opened(tmp_path, old, new, message):
    assert old in NODE
    (tmp_path / "n.toml").write_text(NODE.replace(old, new))
    assert message in refusal("node", tmp_path / "n.toml")


def test_without_pysoem_the_extra_is_named_and_files_can_still_be_checked(
    tmp_path, esi, monkeypatch
):
    monkeypatch.setattr(availability, "find_spec", lambda _: None)
    (tmp_path / "n.toml").write_text(NODE)
    for arguments in (("node", tmp_path / "n.toml"), ("demo", "--driver", "ethercat")):
        assert "sparse-ilc[ethercat]" in refusal(*arguments)
    assert call_json("check-drive", esi())["works"]


def test_the_rig_takes_no_interface_of_this_computer():
    assert "address" in refusal("rig", "--protocol", "ethercat", "--address", "eth0")


class TestOnABus:
    pytestmark = NEEDS_ETHERCAT

    @pytest.fixture
    def rig(self, tmp_path):
        (tmp_path / "rig.toml").write_text("""
            sample_rate = 1000
            simulator = {plant = "wafer6", controller = "wafer6"}
            rig = {protocol = "ethercat", watchdog = 1.0}
        """)
        with running_rig(tmp_path / "rig.toml") as rig, inside(rig.namespace):
            yield rig

    def test_a_scan_lists_every_slave_and_gives_the_rigs_own_identities(self, rig):
        result = call_json("check-drive", "--interface", "silc-master")
        assert [each["is_drive"] for each in result["slaves"]] == [False] + [True] * 6
        found = tomllib.loads(result["table"])["driver"]
        for key in ("name", "interface", "slaves", "vendor_id", "product_code", "serial_number"):
            assert found[key] == rig.keys[key]
        text = call("check-drive", "--interface", "silc-master").out.splitlines()
        assert text[1].endswith("Emulated coupler (not a drive)")
        assert text[2].split()[:5] == ["2", "0x00000000", "0x434C4953", "1002", "0"]

    def test_a_file_that_does_not_fit_the_bus_gets_the_list_and_the_reason(self, rig, tmp_path):
        (tmp_path / "n.toml").write_text(rig.table.replace("1002, 1003", "1003, 1002"))
        outcome = call("check-drive", tmp_path / "n.toml")
        assert (outcome.status, outcome.out.count("Emulated")) == (1, 7)
        assert "That drive is now slave 3" in outcome.err

    def test_keys_that_the_scan_has_filled_in_are_named(self, rig, tmp_path):
        (tmp_path / "n.toml").write_text(rig.table.replace("serial_number", "# "))
        (note,) = call_json("check-drive", tmp_path / "n.toml")["notes"]
        assert "lacks serial_number," in note

    def test_the_watchdog_test_passes_and_no_check_looks_like_a_restart(self, rig, tmp_path):
        (tmp_path / "n.toml").write_text(f"sample_rate = 1000\n{LIMITS}{rig.table}")
        for flags in (["--test-watchdog"], [], ["--test-watchdog"]):
            result = call_json("check-drive", tmp_path / "n.toml", *flags)
        assert [each["stopped"] for each in result["watchdog_test"]] == [True] * 6
        assert "Cleared" not in call("reset", tmp_path / "n.toml").out

    def test_the_units_capabilities_are_enough_and_their_lack_is_named(self, rig):
        granted = (DEPLOY / "ethercat.conf").read_text().partition("AmbientCapabilities=")[2]
        names = [each.removeprefix("CAP_").lower() for each in granted.partition("\n")[0].split()]
        for kept, status in ((names, 0), ([], 1)):
            bounded = ["setpriv", ",".join(["--bounding-set=-all", *(f"+{each}" for each in kept)])]
            command = [*bounded, COMMAND, "check-drive", "--interface", "silc-master"]
            result = subprocess.run(command, capture_output=True, text=True)
            assert (result.returncode, "CAP_NET_RAW" in result.stderr) == (status, bool(status))

    def test_an_interface_without_slaves_is_named(self, rig):
        for name, message in (("silc-slaves", "is silent"), ("lo", "no EtherCAT slave on lo")):
            outcome = call("check-drive", "--interface", name)
            assert (outcome.status, message in outcome.err) == (1, True), outcome
