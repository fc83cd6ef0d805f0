"""The cycle: its timing, and what becomes of a frame or a slave that is lost."""

import itertools
import random
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from sparse_ilc.api.drives.scanning import scan_bus
from sparse_ilc.config.table import Table
from sparse_ilc.drivers import DriverError
from sparse_ilc.drivers.cia402.profile.lost_host import lose_host
from sparse_ilc.plant_sim import wafer6
from sparse_ilc.plant_sim.rigs.ethercat.firmware import PRE_OP
from sparse_ilc.plant_sim.rigs.power import Power
from support.ethercat import NEEDS_ETHERCAT

pytestmark = NEEDS_ETHERCAT
HOME = "has restarted.*Home the axis again"


def assert_all_are_safe(b):
    assert not b.machine.energised
    assert not any(power.drives_motor for power in b.powers)


@pytest.mark.parametrize("drift", [-4e-4, 4e-4])
def test_the_tick_stays_locked_to_a_clock_that_drifts_and_wraps(bench, drift):
    """Unlocked, it would slip by two periods. Clocks of 32 bits wrap after 4.3 s."""
    b = bench(connect=False)
    for clock in (b.rig.coupler.clock, b.slaves[0].controller.clock):
        clock.drift += drift
    position, jitter = b.connect().enable(), random.Random(1)
    b.delay = lambda: jitter.uniform(2e-5, 2e-4)
    ticks, margins = b.machine.ticks, []
    for _ in range(5000):
        assert not b.hold(position, 1)[0].missed
        margins.append(b.slaves[0].next_pulse - b.now)
    assert b.machine.ticks - ticks == 5000
    assert 4.5e-4 < min(margins[100:]) < max(margins[100:]) < 8e-4


def test_all_drives_have_their_sync0_at_one_time(bench):
    b = bench("position", wafer6)
    b.hold(b.driver.enable(), 500)
    assert {slave.sync0_period for slave in b.slaves} == {1_000_000}
    assert np.ptp([slave.next_pulse for slave in b.slaves]) < 1e-6


def test_a_tick_is_one_frame_without_mailbox_traffic(bench):
    b = bench("position", wafer6)
    position = b.driver.enable()
    b.sent.clear()
    b.rig.drives[2].slave.send_emergency(0)
    b.hold(position, 20)
    assert len(b.sent) == 20
    assert b.slaves[2].controller.managers[1].is_full


@pytest.mark.parametrize("lost", [1, 3])
def test_lost_frames_are_missed_ticks(bench, lost):
    b = bench()
    position, count = b.driver.enable(), itertools.count()
    b.lose = lambda _: 2 <= next(count) < 2 + lost
    began = b.now
    assert [sample.missed for sample in b.hold(position, 5)] == [0, 0, lost, 0, 0]
    assert b.now - began == pytest.approx(1e-3 * (5 + lost), abs=1e-5)


@pytest.mark.parametrize(("late", "missed"), [(1.5e-3, 0), (1.8e-3, 1), (4.2e-3, 3)])
def test_a_late_node_misses_as_many_ticks_as_the_drive_does(bench, late, missed):
    b = bench()
    position = b.driver.enable()
    b.hold(position, 5)
    before = b.machine._late
    b.sleep(late)
    assert sum(sample.missed for sample in b.hold(position, 3)) == missed
    assert b.machine._late - before == missed


@pytest.mark.parametrize("lag", [1, 3])
def test_the_measured_lag_includes_the_bus(bench, lag):
    b = bench(rig={"lag": lag})
    b.move(b.driver.enable())
    assert b.driver.lag == lag + 1


def test_a_silent_bus_is_a_fault_within_the_watchdog_and_trips_every_drive(bench):
    b = bench("position", wafer6)
    position = b.move(b.driver.enable())
    b.lose, began = lambda _: True, b.now
    with pytest.raises(DriverError, match="bus on silc-master is silent, because no frame returns"):
        b.hold(position, 1)
    assert 0.05 <= b.now - began < 0.054
    assert_all_are_safe(b)
    assert "watchdog tripped" in b.events[-1]
    with pytest.raises(DriverError, match="silent"):
        b.driver.safe_output()
    b.lose = lambda _: False
    b.fail_and_reset()
    with pytest.raises(DriverError, match=r"drive 2 has error 0x8130 .* drive 7 has"):
        b.driver.enable()
    b.fail_and_reset()
    b.driver.enable()


def test_a_node_that_stalls_learns_that_the_watchdog_has_tripped(bench):
    b = bench(watchdog=0.02)
    position = b.driver.enable()
    b.sleep(0.019)
    assert b.hold(position, 1)[0].missed == 18
    b.sleep(0.021)
    assert_all_are_safe(b)
    with pytest.raises(
        DriverError, match=r"drive 2 has left OP for SAFE-OP.*\(sync manager watchdog"
    ):
        b.hold(position, 1)


@pytest.mark.parametrize("locks_outputs", [True, False])
def test_a_slave_that_leaves_op_is_named_with_its_code_in_words(bench, locks_outputs):
    b = bench("position", wafer6)
    position = b.move(b.driver.enable())
    b.slaves[3].locks_outputs = locks_outputs
    b.slaves[3].fail(0x1A)
    with pytest.raises(
        DriverError, match=r"^drive 5 has left OP for SAFE-OP, .* 0x001A \(synchroni.ation error\)"
    ):
        b.hold(position, 1)
    began = b.now
    b.driver.safe_output()
    assert_all_are_safe(b)
    assert b.machine.stepped_at - began < 2e-3
    assert {(slave.state, slave.code) for slave in b.slaves} == {(PRE_OP, 0)}


def test_a_cable_that_is_cut_between_two_drives_stops_those_on_both_sides(bench):
    b = bench("position", wafer6)
    position = b.move(b.driver.enable())
    b.rig.cabling = [0, 1, 2, 3]
    with pytest.raises(DriverError, match=r"^drive 6 has disappeared.*; drive 7 has disappeared"):
        b.hold(position, 1)
    with pytest.raises(DriverError, match="drive 6 has disappeared"):
        b.driver.safe_output()
    assert {drive.power for drive in b.rig.drives[:4]} == {Power.SWITCH_ON_DISABLED}
    b.sleep(0.05)
    assert_all_are_safe(b)


def test_a_working_counter_that_stays_low_is_a_fault(bench):
    b = bench("position", wafer6)
    position = b.driver.enable()
    b.slaves[1].controller.managers[3].lock(locked=True)
    with pytest.raises(DriverError, match="working counters are 6 for the outputs and 5 for the"):
        b.hold(position, 1)


def test_a_fault_of_one_drive_is_read_from_the_cycle(bench):
    b = bench("position", wafer6)
    position = b.driver.enable()
    b.rig.drives[3].fail(0x7305, "its encoder failed")
    with pytest.raises(DriverError, match=r"^drive 5 has error 0x7305 \(a sensor\)$"):
        b.hold(position, 2)
    b.fail_and_reset()
    assert b.powers == {Power.SWITCH_ON_DISABLED}
    b.driver.idle()
    b.driver.enable()


def test_an_idle_node_hears_of_a_fault(bench):
    b = bench()
    b.driver.idle()
    b.rig.drives[0].fail(0x4310, "it is too hot")
    b.driver.bus.poll()  # this frame makes the emulated drive fill its mailbox
    with pytest.raises(DriverError, match="drive 2 has error 0x4310"):
        b.driver.idle()


def assert_it_needs_homing_and_a_reset(b):
    b.events.clear()
    for _ in range(2):
        with pytest.raises(DriverError, match=f"^drive 4 {HOME}[^;]*$"):
            b.driver.enable()
    assert b.events == []
    b.rig.home()
    b.fail_and_reset()
    b.driver.enable()


def test_a_slave_that_restarts_in_mid_move_stops_every_axis(bench):
    b = bench("position", wafer6)
    position = b.move(b.driver.enable())
    b.rig.restart(b.now, 4)
    with pytest.raises(DriverError, match=f"^drive 4 {HOME}"):
        b.hold(position, 1)
    began = b.now
    b.driver.safe_output()
    assert_all_are_safe(b)
    assert b.machine.stepped_at - began < 2e-3
    assert_it_needs_homing_and_a_reset(b)


@pytest.mark.parametrize("when", ["idle", "unseen", "no node", "after a scan", "firmware only"])
def test_a_restart_at_rest_is_not_forgotten(bench, when):
    b = bench("position", wafer6)
    b.driver.enable()
    b.driver.safe_output()
    registers = bytes(b.slaves[2].controller.memory[0x400:0x422])
    b.rig.restart(b.now, 4)
    if when == "firmware only":
        b.slaves[2].controller.memory[0x400:0x422] = registers
        b.slaves[2].controller.write(0x10, b"\x04\x10", b.now)
    if when == "idle":
        with pytest.raises(DriverError, match=HOME):
            b.driver.idle()
    if when == "after a scan":
        b.driver.close()
        scan_bus(Table({"interface": b.keys["interface"]}, Path("scan")))
    if when in ("no node", "after a scan"):
        b.connect()
    assert_it_needs_homing_and_a_reset(b)


def test_a_watchdog_of_the_power_on_time_does_not_hide_a_restart(bench):
    b = bench("position", wafer6, watchdog=0.1)
    b.driver.enable()
    b.sleep(0.2)  # the node has died
    b.driver.close()
    b.rig.restart(b.now, 4)
    scan_bus(Table({"interface": b.keys["interface"]}, Path("scan")))
    with pytest.raises(DriverError, match=f"^drive 4 {HOME}"):
        b.connect().enable()


def test_a_restart_that_took_no_new_marker_is_reported_once_more(bench):
    b = bench("position", wafer6)
    position = b.driver.enable()
    b.rig.restart(b.now, 4)
    with pytest.raises(DriverError, match=HOME):
        b.hold(position, 1)
    b.lose = lambda _: True
    with suppress(DriverError):
        b.driver.safe_output()
    b.lose = lambda _: False
    b.rig.restart(b.now, 4)
    with pytest.raises(DriverError, match=f"^drive 4 {HOME}"):
        b.fail_and_reset()


def test_a_reference_clock_that_is_lost_in_mid_move_is_a_fault_and_the_drives_stop_in_order(bench):
    b = bench()
    position = b.move(b.driver.enable())
    b.rig.coupler.write(0x10, bytes(2), b.now)  # it forgets its address
    with pytest.raises(DriverError, match="drive 2 has lost its reference clock, slave 1"):
        b.hold(position, 1)
    b.driver.safe_output()
    assert b.events[-1].startswith("Safe: the node disabled it")
    b.fail_and_reset()
    b.driver.enable()


def test_a_coupler_that_restarts_under_an_idle_node_is_set_up_again(bench):
    b = bench()
    b.rig.coupler.write(0x10, bytes(2), b.now)  # it forgets its address
    b.driver.idle()
    b.driver.enable()
    assert b.powers == {Power.OPERATION_ENABLED}


def test_a_new_node_does_not_take_its_own_scan_for_a_restart(bench):
    b = bench()
    for _ in range(2):
        b.connect().enable()
        b.driver.safe_output()
    b.connect().enable()
    b.sleep(1.0)  # the node has died
    with suppress(DriverError):
        b.connect().enable()
    b.fail_and_reset()
    b.driver.enable()


def test_the_watchdog_test_times_the_drives_reaction(bench):
    b = bench("position", wafer6, limits=(np.inf, 1e-3, 0.0))
    reactions = lose_host(b.driver)
    assert [each.stopped and 0.045 < each.seconds < 0.06 for each in reactions] == [True] * 6
    assert b.powers == {Power.SWITCH_ON_DISABLED}
