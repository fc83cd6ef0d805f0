"""What real drives and CANopen stacks do, and what the driver must do about it."""

import numpy as np
import pytest

from sparse_ilc.drivers import DriverError
from sparse_ilc.plant_sim import wafer, wafer6
from sparse_ilc.plant_sim.nonidealities import NonIdealities
from sparse_ilc.plant_sim.rigs.description import ObjectDescription
from sparse_ilc.plant_sim.rigs.power import Power
from support.eds import GUARDING
from support.wafer import sensitivity

ZERO = np.zeros(1)
WEIGHT = 196.0
both_modes = pytest.mark.parametrize("mode", ["position", "torque"])


def quirks(*names, **more):
    return {"quirks": list(names), **more}


def warnings_of(b):
    b.driver.idle()
    return " ".join(b.driver.standing_warnings())


def fixed_pdos(first, mappings):
    objects = {}
    for number, mapping in enumerate(mappings):
        index = first + 0x200 + number
        objects[index, 0] = {"value": len(mapping), "writable": False}
        for sub, value in enumerate([*mapping, *[0] * 8][:8], 1):
            objects[index, sub] = {"value": value, "writable": False}
    return objects


def assert_it_tracks(b):
    b.driver.enable()
    errors = [b.driver.exchange(ZERO, setpoint).error for setpoint in wafer.reference()]
    assert np.array(errors)[1:] == pytest.approx((sensitivity() @ wafer.reference())[:-1], abs=5e-8)


# Supervision


def test_a_drive_that_cannot_be_told_to_stop_is_named_before_and_after_enabling(bench):
    assert warnings_of(bench()) == ""
    b = bench(rig={"without": [0x6007]})
    assert "last torque may stay on" in warnings_of(b)
    b.driver.enable()
    assert "--test-watchdog" in b.driver.standing_warnings()[0]
    b.wire.wait(1.0)
    assert b.drive.power is Power.OPERATION_ENABLED  # which is why


def test_a_drive_that_cannot_fault_on_a_lost_host_keeps_its_own_way_of_stopping(bench):
    b = bench(objects={(0x6007, 0): {"value": 2, "writable": False}})
    assert warnings_of(b) == ""
    b.driver.enable()
    b.wire.wait(1.0)
    assert b.drive.power is Power.SWITCH_ON_DISABLED


@both_modes
def test_node_guarding_stops_a_drive_that_has_no_heartbeat_consumer(bench, mode):
    b = bench(mode, rig={"without": [0x1016]}, objects={**GUARDING, (0x1017, 0): {"value": 500}})
    for _ in range(2):
        position = b.driver.enable()
        for _ in range(200):
            b.wire.wait(0.001)
            b.hold(position, 1)
        b.driver.safe_output()
        b.wire.wait(10.0)
        assert b.drive.power is Power.SWITCH_ON_DISABLED
    b.driver.enable()
    b.wire.wait(0.035)
    assert b.drive.power is Power.OPERATION_ENABLED
    b.wire.wait(0.02)
    assert b.drive.power is Power.FAULT


def test_a_second_connection_leaves_the_watchdog_of_an_enabled_drive_alone(bench):
    b = bench(rig={"without": [0x1016]}, objects=GUARDING)
    b.driver.enable()
    b.driver = b.new_driver()
    assert "was found energised" in warnings_of(b)
    b.wire.wait(0.06)
    assert b.drive.power is Power.FAULT


# The SYNC timeout


def test_a_late_tick_does_not_trip_a_sync_timeout_by_default(bench):
    b = bench(clock="node", rig=quirks("sync-timeout", parameters={"1006": 1000}))
    for _ in range(2):
        position = b.driver.enable()
        b.wire.wait(0.0017)
        b.hold(position, 1)
        b.driver.safe_output()
        b.wire.wait(1.0)
    assert b.value(0x1006) == 0


@pytest.mark.parametrize("asked", [True, False])
def test_the_sync_period_is_set_only_while_sync_runs(bench, asked):
    """Unasked, it is for a drive that has no other way to learn the period."""
    keys, without = ({"sync_period": True}, []) if asked else ({}, [0x60C2])
    b = bench(clock="node", rig=quirks("sync-timeout", without=without), **keys)
    for _ in range(2):
        b.hold(b.driver.enable(), 3)
        assert b.value(0x1006) == 1000
        b.driver.safe_output()
        b.wire.wait(1.0)
        assert (b.value(0x1006), b.drive.power) == (0, Power.SWITCH_ON_DISABLED)
    position = b.driver.enable()
    b.wire.wait(0.0017)
    with pytest.raises(DriverError, match=r"0x8100.*driver.sync_period"):
        b.hold(position, 1)


def test_a_drive_that_reports_an_error_and_stays_enabled_is_stopped_in_order(bench):
    b = bench(clock="node", rig=quirks("sync-timeout", "slow-brake"), sync_period=True)
    position = b.driver.enable()
    b.drive.slave.send_emergency(0x4310)
    b.wire.wait(0.0)
    with pytest.raises(DriverError, match="reports error 0x4310"):
        b.hold(position, 1)
    b.driver.safe_output()
    assert (b.drive.power, b.value(0x1006)) == (Power.SWITCH_ON_DISABLED, 0)
    assert "the node disabled it" in b.events[-1]


def test_a_reset_disables_a_drive_that_could_not_be_reached_after_its_fault(bench):
    b = bench("torque", rig={"without": [0x6007]})
    b.hold(b.driver.enable(), 1, effort=20.0)
    b.wire.unplugged = True
    with pytest.raises(DriverError):
        b.driver.safe_output()
    b.driver.close()
    b.wire.unplugged = False
    b.driver.connect()
    b.driver.clear_fault()
    assert b.drive.power is Power.SWITCH_ON_DISABLED
    assert "energised" not in warnings_of(b)


def test_a_quick_stop_of_the_drives_own_is_not_cut_short(bench):
    b = bench(clock="node", watchdog=1.0)
    b.driver.enable()
    b.drive.enter(Power.QUICK_STOP_ACTIVE, "")
    b.new_driver().safe_output()
    assert "a quick stop has ended" in b.events[-1]


# Brakes and loads


def vertical(bench, mode, holding_effort=WEIGHT, **keys):
    return bench(
        mode,
        nonidealities=NonIdealities(load=-WEIGHT),
        rig=quirks("late-bit-12", "slow-brake"),
        limits=(np.inf, 1e-3, holding_effort),
        **keys,
    )


@pytest.mark.parametrize(
    ("mode", "keys"), [("position", {}), ("position", {"feeds_reference": True}), ("torque", {})]
)
def test_a_load_does_not_drop_on_enabling_or_disabling(bench, mode, keys):
    b = vertical(bench, mode, **keys)
    for _ in range(2):
        b.hold(b.driver.enable(), effort=WEIGHT)
        b.driver.safe_output()
        assert b.machine.reading == pytest.approx(0, abs=1e-8)
        assert b.drive.target_torque.value == b.drive.torque_offset.value == 0


def test_the_load_would_drop_if_the_voltage_were_removed_at_once(bench):
    b = vertical(bench, "torque", disable_timeout=0)
    b.hold(b.driver.enable(), effort=WEIGHT)
    b.driver.safe_output()
    assert -0.5 * WEIGHT / 22 * 0.02**2 < b.machine.reading[0] < -1e-3  # at most 20 ms of free fall


def test_the_holding_effort_is_there_when_the_brake_opens(bench):
    b = bench("torque", limits=(np.inf, 1e-3, WEIGHT))
    b.driver.enable()
    assert b.drive.torque.value == WEIGHT


def test_the_voltage_is_removed_only_once_the_brake_has_closed(bench):
    b = bench(rig=quirks("slow-brake"))
    b.driver.enable()
    b.wire.sent.clear()
    b.driver.safe_output()
    assert [data[0] for i, data in b.wire.sent if i == 0x201] == [0x07] * 120 + [0x00]


def test_a_load_that_a_dead_loop_left_enabled_is_handed_to_the_brake(bench):
    b = vertical(bench, "torque", watchdog=1.0)
    b.hold(b.driver.enable(), effort=WEIGHT)
    b.new_driver().safe_output()
    assert (b.machine.reading[0], b.drive.power) == (0, Power.SWITCH_ON_DISABLED)


def test_a_load_that_sinks_while_a_drive_is_being_enabled_is_a_fault(bench):
    b = vertical(bench, "torque", holding_effort=0.0)
    update = b.drive.update_statusword
    b.drive.update_statusword = lambda **k: (update(**k), _clear(b.drive.statusword, 1 << 12))
    with pytest.raises(DriverError, match=r"moved by more than .* node.holding_effort"):
        b.driver.enable()
    assert b.machine.reading[0] > -1.2e-3


def test_a_drive_that_runs_away_while_it_should_brake_loses_its_voltage_at_once(bench):
    b = vertical(bench, "torque")
    b.hold(b.driver.enable(), effort=WEIGHT)
    b.drive.limited = lambda _: 2000
    began = b.machine.ticks
    b.driver.safe_output()
    assert b.machine.ticks - began < 10


def test_a_drive_that_would_release_a_load_at_once_is_named(bench):
    at_once = {(0x605C, 0): ObjectDescription(2, 0)}
    assert warnings_of(bench(objects=at_once)) == ""
    assert "(0x605C) is 0" in warnings_of(bench(objects=at_once, limits=(np.inf, np.inf, WEIGHT)))


def test_a_holding_effort_that_the_drive_cannot_take_is_refused(bench):
    b = bench(rig={"without": [0x60B2]}, feeds_reference=True, limits=(np.inf, np.inf, WEIGHT))
    with pytest.raises(DriverError, match=r"does not take node.holding_effort"):
        b.driver.enable()
    assert b.events == []


def _clear(variable, bits):
    variable.value &= ~bits


# Faults


@pytest.mark.parametrize("without", [[], [0x603F]])
def test_a_fault_can_be_reset_with_or_without_an_error_code(bench, without):
    b = bench(rig={"without": without})
    b.drive.fail(0x4310, "it is hot")
    b.wire.wait(0.0)
    with pytest.raises(DriverError, match=r"has error 0x4310 \(temperature\)"):
        b.driver.enable()
    b.fail_and_reset()
    b.hold(b.driver.enable())


@pytest.mark.parametrize("before_connecting", [True, False])
def test_an_idle_node_shows_a_drives_fault_so_that_a_reset_can_clear_it(bench, before_connecting):
    b = bench()
    b.driver.idle()
    b.drive.fail(0x3220, "its motor supply is off")
    b.wire.wait(0.0)
    if before_connecting:
        b.driver = b.new_driver()
    with pytest.raises(DriverError, match="has error 0x3220"):
        b.driver.idle()
    b.fail_and_reset()
    b.driver.idle()
    assert b.drive.power is Power.SWITCH_ON_DISABLED


@pytest.mark.parametrize("when", ["while disabling", "just after disabling", "later"])
def test_a_node_that_has_run_also_shows_a_fault_and_keeps_its_warnings(bench, when):
    b = bench(rig={"without": [0x6077]})
    b.driver.idle()
    b.hold(b.driver.enable())
    warnings = b.driver.standing_warnings()
    if when != "while disabling":
        b.driver.safe_output()
    if when == "later":
        b.driver.idle()
    b.drive.fail(0x3220, "its motor supply is off")
    b.wire.wait(0.0)
    if when == "while disabling":
        b.driver.safe_output()
    with pytest.raises(DriverError, match="has error 0x3220"):
        b.driver.idle()
    assert b.driver.standing_warnings() == warnings != []
    b.fail_and_reset()
    assert b.drive.power is Power.SWITCH_ON_DISABLED


def test_a_fault_of_which_nothing_is_known_can_be_reset(bench):
    b = bench(rig={"without": [0x603F]}, connect=False)
    b.drive.fail(0x4310, "it is hot")
    b.driver = b.new_driver()
    with pytest.raises(DriverError, match="has a fault"):
        b.driver.enable()
    b.fail_and_reset()
    assert b.drive.power is Power.SWITCH_ON_DISABLED


@pytest.mark.parametrize("relapse", [0.0, 0.03])
def test_a_reset_confirms_that_the_fault_has_gone(bench, relapse):
    b = bench()
    b.drive.fail(0x4310, "it is hot")
    with pytest.raises(DriverError):
        b.driver.enable()
    advance, cleared = b.rig.advance, []

    def still_hot(now):
        if b.drive.power is not Power.FAULT:
            cleared.append(now)
            if now >= cleared[0] + relapse:
                b.drive.fail(0x4310, "it is hot")
        return advance(now)

    b.rig.advance = still_hot
    with pytest.raises(DriverError, match="drive 1 still has error 0x4310"):
        b.fail_and_reset()
    b.rig.advance = advance
    b.fail_and_reset()
    assert b.drive.power is Power.SWITCH_ON_DISABLED


def test_an_emergency_without_an_error_is_only_a_warning(bench):
    b = bench()
    position = b.driver.enable()
    b.wire.waiting.append((0x81, bytes.fromhex("1043000000000000")))
    b.hold(position)
    assert b.driver.standing_warnings() == ["Drive 1 has warned of error 0x4310 (temperature)."]


# NMT and PDOs


@both_modes
def test_a_drive_may_apply_nmt_commands_later(bench, mode):
    b = bench(mode, rig=quirks("deferred-nmt"))
    for _ in range(2):  # the second time, it is still operational
        b.hold(b.driver.enable())
        b.driver.safe_output()


def test_a_drive_that_never_becomes_operational_is_named(bench):
    b = bench()
    b.wire.lose = lambda frame: frame[0] == 0x181
    with pytest.raises(DriverError, match="drive 1 sends no PDOs after an NMT start"):
        b.driver.enable()


def test_the_bit_that_forbids_remote_requests_is_kept(bench):
    b = bench(rig=quirks("no-rtr"))
    assert_it_tracks(b)
    assert [b.value(0x1800 + n, 1) >> 30 for n in range(4)] == [1, 1, 3, 3]


def test_a_drive_in_nmt_stopped_is_found(bench):
    assert_it_tracks(bench(rig=quirks("nmt-stopped", "deferred-nmt")))


def test_a_drive_that_stops_its_communication_after_a_lost_host_can_be_disabled(bench):
    b = bench(rig={"without": [0x6007]}, objects={(0x1029, 1): ObjectDescription(1, 2)})
    b.driver.enable()
    b.wire.wait(1.0)
    b.driver.safe_output()
    assert b.drive.power is Power.SWITCH_ON_DISABLED


@both_modes
def test_a_surplus_pdo_does_not_delay_the_readings(bench, mode):
    b = bench(mode)
    position = b.driver.enable()
    b.wire.waiting.append((0x181, bytes.fromhex("3712000000000000")))
    for _ in range(10):
        (sample,) = b.hold(position, 1, effort=100.0)
        assert sample.position == pytest.approx(b.machine.reading, abs=0.51e-8)


def test_pdos_beyond_the_fourth_are_turned_off(bench):
    fifth = {(0x1804, 1): ObjectDescription(4, 0x1A1), (0x1804, 2): ObjectDescription(1, 1)}
    b = bench(objects=fifth)
    b.driver.enable()
    assert b.value(0x1804, 1) >> 31


def test_objects_are_spread_over_pdos_that_have_few_places(bench):
    b = bench()
    for index in (0x1600, 0x1601, 0x1A00, 0x1A01, 0x1A02):
        for sub in range(2, 9):
            del b.drive.slave.objects[index, sub]
    assert_it_tracks(b)


def test_fixed_pdos_are_used_as_they_are(bench):
    speed = {(0x6081, 0): ObjectDescription(4, 1234, mappable=True)}
    rpdos = [
        [0x60400010],
        [0x60400010, 0x60600008],
        [0x607A0020, 0x60810020],
        [0x60400010, 0x60B20010],
    ]
    tpdos = [[0x60410010], [0x60410010, 0x60610008], [0x60410010, 0x60640020], []]
    b = bench(objects=speed | fixed_pdos(0x1400, rpdos) | fixed_pdos(0x1800, tpdos))
    assert_it_tracks(b)
    assert {i for i, _ in b.wire.sent if 0x200 < i < 0x580} == {0x401, 0x501}
    assert b.value(0x6081) == 1234


def test_a_fixed_pdo_beyond_the_fourth_borrows_a_free_id(bench):
    fixed = {"writable": False}
    later = {
        (0x1414, 1): ObjectDescription(4, 1 << 31),
        (0x1414, 2): ObjectDescription(1, 255),
        (0x1614, 0): ObjectDescription(1, 2, **fixed),
        (0x1614, 1): ObjectDescription(4, 0x60400010, **fixed),
        (0x1614, 2): ObjectDescription(4, 0x60710010, **fixed),
    }
    b = bench("torque", objects=fixed_pdos(0x1400, [[0x60400010]] * 4) | later)
    b.hold(b.driver.enable(), 1, effort=7.0)
    assert (b.drive.torque.value, b.value(0x1414, 1)) == (7, 0x501)


def test_data_types_may_differ_from_the_standards(bench):
    wide = {(index, 0): {"size": 4} for index in (0x6040, 0x6041, 0x60B2, 0x6060)}
    b = bench(objects=wide | {(0x6060, 0): {"readable": False}})
    assert_it_tracks(b)
    assert b.hold(ZERO, 1, effort=-5.0)
    assert b.drive.torque_offset.value == -5


def test_a_period_is_given_in_the_unit_that_the_drive_has_fixed(bench):
    b = bench(objects={(0x60C2, 2): {"value": -4, "writable": False}})
    b.driver.enable()
    assert b.value(0x60C2, 1) == 10
    b = bench(objects={(0x60C2, 1): {"value": 4, "writable": False}})
    with pytest.raises(DriverError, match="does not accept a period of 1 ms"):
        b.driver.enable()


def test_the_load_is_checked_again_with_the_pdos_that_the_drives_need(bench):
    b = bench(address="can://virtual/wire?bitrate=500000")
    for sub in range(2, 9):
        del b.drive.slave.objects[0x1600, sub]
    with pytest.raises(DriverError, match=r"with these drives' PDOs.*would load by 9\d %"):
        b.driver.enable()
    assert b.events == []


# Modes and optional objects


def test_without_its_own_following_error_the_error_is_the_same(bench):
    assert_it_tracks(bench(rig={"without": [0x60F4]}))


def test_a_demand_that_is_not_kept_up_to_date_does_not_change_the_lag(bench):
    b = bench(rig={"without": [0x60F4]})
    b.drive.demand = b.drive.slave.objects.variable(0)
    assert_it_tracks(b)


def test_a_lag_that_can_only_be_assumed_is_named(bench):
    for keys, count in (({}, 1), ({"lag": 1}, 0)):
        b = bench(rig={"without": [0x6062, 0x60F4]}, **keys)
        assert_it_tracks(b)
        assert " ".join(b.driver.standing_warnings()).count("driver.lag = 1 is assumed") == count


def test_a_drive_without_a_torque_offset_takes_the_command_in_its_target(bench):
    b = bench(rig={"without": [0x60B2, 0x60F4]}, feeds_reference=True)
    assert_it_tracks(b)
    assert b.driver.command_step == 1e-8


def test_a_drive_that_does_not_send_its_torque_is_named(bench):
    b = bench(rig={"without": [0x6077]})
    b.driver.enable()
    assert "limits.effort does not apply" in b.driver.standing_warnings()[0]


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        (0x25, r"drive 1 \(Acme Servo 12\) has neither a cyclic .* only profile position, profile"),
        (0x80, r'has no cyclic torque mode. Set driver.mode = "position"'),
    ],
)
def test_a_drive_without_the_mode_is_refused_by_name(bench, listed, message):
    name = ObjectDescription(0, b"Acme Servo 12\0", writable=False)
    b = bench("torque", objects={(0x6502, 0): {"value": listed}, (0x1008, 0): name})
    for step in (b.driver.idle, b.driver.enable):
        with pytest.raises(DriverError, match=message):
            step()


def test_a_drive_may_lack_every_optional_object(bench):
    optional = [0x1000, 0x1006, 0x1017, 0x6007, 0x603F, 0x6061, 0x6065, 0x6072, 0x6077, 0x60B0]
    assert_it_tracks(bench(rig={"without": [*optional, 0x60C2, 0x60F4, 0x6502]}))


@both_modes
def test_bit_12_may_come_late(bench, mode):
    b = bench(mode, stage=wafer6, rig=quirks("late-bit-12"))
    b.hold(b.driver.enable())


def test_a_quick_stop_ends_at_standstill_on_a_drive_that_stays_in_it(bench):
    b = bench(quick_stop=3.0, clock="node", objects={(0x605A, 0): ObjectDescription(2, 6)})
    b.driver.enable()
    for setpoint in wafer.reference()[:100]:
        b.driver.exchange(ZERO, setpoint)
    began, speeds, step = b.wire.now, [], b.machine.step

    def noting(*arguments, **keywords):
        before = b.machine.reading[0]
        step(*arguments, **keywords)
        speeds.append(abs(b.machine.reading[0] - before) / wafer.DT)

    b.machine.step = noting
    b.driver.safe_output()
    assert (speeds[0] > 0.2, speeds[-1] < 0.005, b.wire.now - began < 0.3) == (True, True, True)


@pytest.mark.parametrize("index", [0x6072, 0x6073, 0x60E0, 0x60E1])
def test_a_limit_in_the_drive_is_named_if_it_would_act_first(bench, index):
    low = {(index, 0): ObjectDescription(2, 100)}
    assert warnings_of(bench(objects=low, limits=(100.0, np.inf, 0.0))) == ""
    text = warnings_of(bench(objects=low, limits=(800.0, np.inf, 0.0)))
    assert "cuts the effort at 100, below limits.effort = 800" in text
    assert f"(0x{index:04X}) is 10 %" in text


def test_a_narrow_error_window_is_named(bench):
    b = bench(rig={"parameters": {"6065": 256}}, limits=(100.0, 1e-3, 0.0))
    assert "may fault at an error of 2.56e-06" in warnings_of(b)


def test_an_error_window_of_zero_is_off(bench):
    b = bench(rig={"parameters": {"6065": 0}}, limits=(100.0, 1e-3, 0.0))
    assert warnings_of(b) == ""
    assert_it_tracks(b)


def test_a_rated_torque_that_disagrees_is_named_until_it_is_confirmed(bench):
    motor, limits = {(0x6076, 0): ObjectDescription(4, 640)}, (0.1, np.inf, 0.0)
    assert "driver.rated_torque = 640" in warnings_of(bench(objects=motor, limits=limits))
    assert warnings_of(bench(objects=motor, limits=limits, rated_torque=640)) == ""
    assert warnings_of(bench(objects=motor, limits=limits, plate={"rated_effort": 0.64})) == ""
