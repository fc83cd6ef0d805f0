"""A drive that restarts loses its zero. Whenever that happens, nothing moves until a reset."""

from contextlib import suppress

import pytest

from sparse_ilc.drivers import DriverError
from sparse_ilc.plant_sim import wafer6
from support.eds import GUARDING

HOME = "has restarted.*Home the axis again"
ON_DISK = {"address": "can://socketcan/can7?bitrate=1000000"}


@pytest.fixture(params=["heartbeat", "guarding"])
def placed(request, bench, monkeypatch, tmp_path):
    """Makes a bench whose stage stands at 40 mm."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    guarded = {"rig": {"without": [0x1016]}, "objects": GUARDING}

    def make(**keys):
        b = bench(**(guarded if request.param == "guarding" else {}), **keys)
        b.place(0.04)
        return b

    return make


def restart(b, *, heard):
    b.rig.restart(b.wire.now)
    b.wire.wait(0.0)
    if not heard:
        b.wire.waiting.clear()


def assert_it_needs_homing_and_a_reset(b):
    b.events.clear()
    for _ in range(2):
        with pytest.raises(DriverError, match=HOME):
            b.driver.enable()
    assert b.events == []
    b.rig.home()
    b.fail_and_reset()
    assert b.driver.enable() == pytest.approx(0.04, abs=1e-8)


@pytest.mark.parametrize("used", [False, True])
@pytest.mark.parametrize("heard", [True, False])
def test_a_restart_while_idle_is_not_forgotten(placed, heard, used):
    b = placed()
    if used:
        b.driver.enable()
        b.driver.safe_output()
    restart(b, heard=heard)
    with suppress(DriverError):
        b.driver.idle()
    assert_it_needs_homing_and_a_reset(b)


def test_an_idle_node_faults_as_soon_as_it_hears_of_it(placed):
    b = placed()
    b.driver.idle()
    restart(b, heard=True)
    with pytest.raises(DriverError, match=HOME):
        b.driver.idle()


def test_a_restart_in_the_cycle_needs_one_reset(placed):
    b = placed()
    position = b.driver.enable()
    restart(b, heard=True)
    with pytest.raises(DriverError, match=HOME):
        b.hold(position, 1)
    b.rig.home()
    b.fail_and_reset()
    assert b.driver.enable() == pytest.approx(0.04, abs=1e-8)


def test_resetting_another_fault_does_not_acknowledge_a_restart(placed):
    b = placed()
    position, b.wire.unplugged = b.driver.enable(), True
    with pytest.raises(DriverError, match="did not answer"):
        b.hold(position, 1)
    with pytest.raises(DriverError, match="did not answer"):
        b.driver.safe_output()
    restart(b, heard=False)
    b.wire.unplugged = False
    with pytest.raises(DriverError, match=HOME):
        b.fail_and_reset()
    assert_it_needs_homing_and_a_reset(b)


def test_a_second_restart_after_homing_is_reported_again(placed):
    b = placed()
    restart(b, heard=True)
    with pytest.raises(DriverError, match=HOME):
        b.driver.idle()
    b.driver.safe_output()
    b.rig.home()
    restart(b, heard=False)
    with pytest.raises(DriverError, match=HOME):
        b.fail_and_reset()


@pytest.mark.long
@pytest.mark.parametrize("heard", [True, False])
def test_a_restart_at_any_frame_of_enabling_is_never_enabled(placed, heard):
    b = placed()
    b.wire.sent.clear()
    b.driver.enable()
    for frame in range(len(b.wire.sent)):
        b = placed()
        send, left = b.wire.send, [frame]

        def sending(message, timeout=None, b=b, send=send, left=left):
            if left[0] == 0:  # a drive without power misses a frame
                restart(b, heard=heard)
            else:
                send(message, timeout)
            left[0] -= 1

        b.wire.send = sending
        with pytest.raises(DriverError) as first:
            b.driver.enable()
        if "has restarted" not in str(first.value):
            with pytest.raises(DriverError, match=HOME):
                b.fail_and_reset()


def test_a_restart_between_two_nodes_is_found(placed):
    b = placed(**ON_DISK)
    b.driver.enable()
    b.driver.safe_output()
    b.driver = b.new_driver()
    b.driver.idle()
    restart(b, heard=False)
    for _ in range(2):  # restarting the node is no way around it
        b.driver = b.new_driver()
        with pytest.raises(DriverError, match=HOME):
            b.driver.idle()
    assert_it_needs_homing_and_a_reset(b)


def test_a_node_that_was_killed_does_not_look_like_a_restart(placed):
    b = placed(**ON_DISK)
    b.driver.enable()
    b.wire.wait(1.0)
    b.driver = b.new_driver()
    with pytest.raises(DriverError, match="0x8130"):
        b.driver.enable()
    b.fail_and_reset()
    b.driver.enable()


def test_a_marker_that_was_saved_to_flash_hides_no_later_restart(placed):
    b = placed(**ON_DISK)
    b.driver.enable()
    b.driver.safe_output()
    flash = {
        key: b.drive.slave.objects[key].value
        for key in [(0x1017, 0), *GUARDING]
        if key in b.drive.slave.objects
    }
    b.driver.enable()
    b.driver.safe_output()
    restart(b, heard=False)
    for key, value in flash.items():
        b.drive.slave.objects[key].value = value
    b.driver = b.new_driver()
    assert_it_needs_homing_and_a_reset(b)


def test_the_record_can_be_turned_off_for_an_absolute_encoder(placed, tmp_path):
    b = placed(**ON_DISK, record_restarts=False)
    restart(b, heard=False)
    b.new_driver().enable()
    assert not list(tmp_path.iterdir())


def test_a_damaged_record_counts_as_a_restart(placed, tmp_path):
    b = placed(**ON_DISK)
    (record,) = tmp_path.rglob("*.json")
    record.write_text("{")
    b.driver = b.new_driver()
    assert_it_needs_homing_and_a_reset(b)


def test_a_blind_spot_is_named(bench, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "file"))
    assert "cannot be written" in bench(**ON_DISK).driver.standing_warnings()[0]
    fixed = bench(objects={(0x1017, 0): {"writable": False}})
    assert "A restart of drive 1 may go unnoticed" in fixed.driver.standing_warnings()[0]


def test_only_the_drive_that_restarted_is_named(bench):
    b = bench(stage=wafer6)
    position = b.driver.enable()
    b.rig.restart(b.wire.now, 4)
    b.wire.wait(0.0)
    with pytest.raises(DriverError, match=r"^drive 4 has restarted[^;]*$"):
        b.hold(position, 1)
    b.driver.safe_output()
    assert not b.machine.energised
