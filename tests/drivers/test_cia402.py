"""The driver against the emulated drive, frame by frame. The first eight cover known pitfalls."""

import numpy as np
import pytest

from sparse_ilc.drivers import DriverError
from sparse_ilc.drivers.cia402.canopen.load import bus_load, least_pdos
from sparse_ilc.drivers.cia402.driver import Cia402Driver
from sparse_ilc.drivers.cia402.profile.modes import mode_named
from sparse_ilc.drivers.simulated import SimulatedDriver
from sparse_ilc.plant_sim import wafer, wafer6
from sparse_ilc.plant_sim.nonidealities import NonIdealities
from sparse_ilc.plant_sim.rigs.power import Power
from sparse_ilc.plant_sim.stage import Stage
from support.wafer import sensitivity

ZERO = np.zeros(1)
both_modes = pytest.mark.parametrize("mode", ["position", "torque"])


def travel(samples, start):
    return np.abs([sample.position - start for sample in samples]).max()


def without_bit_12(b):
    return lambda **_: setattr(b.drive.statusword, "value", 0x237)


def controlwords(frames):
    by_sdo = [data[4] for i, data in frames if i == 0x601 and data[:3] == b"\x2b\x40\x60"]
    return {*by_sdo, *(data[0] for i, data in frames if i == 0x201)}


def test_the_axis_does_not_jump_to_zero_on_enabling(bench):
    b = bench()
    b.place(0.05)
    assert b.drive.target_position.value == 0
    position = b.driver.enable()
    assert position == pytest.approx(0.05, abs=1e-8)
    assert travel(b.hold(position), position) == 0


@both_modes
def test_setpoints_left_from_before_a_crash_move_nothing(bench, mode):
    b = bench(mode)
    b.hold(b.driver.enable() + 1e-4, ticks=1, effort=300.0)
    b.wire.wait(1.0)  # its node has died
    # Left by a tuning tool.
    b.drive.position_offset.value, b.drive.torque_offset.value = 50_000, 200
    b.driver = b.new_driver()
    with pytest.raises(DriverError, match="0x8130"):
        b.driver.enable()
    b.driver.clear_fault()
    position = b.driver.enable()
    assert travel(b.hold(position), position) == 0


@pytest.mark.parametrize("quick_stop", [0.0, 1.0])
@pytest.mark.parametrize("state", Power)
def test_a_request_to_disable_never_enables(bench, state, quick_stop):
    b = bench(quick_stop=quick_stop)
    b.drive.enter(state, "")
    b.drive._last_controlword = b.drive.controlword.value = 0x0F
    b.driver.safe_output()
    assert controlwords(b.wire.sent) == ({7, 0} if state is Power.OPERATION_ENABLED else {0})
    assert b.drive.power is (Power.FAULT if state is Power.FAULT else Power.SWITCH_ON_DISABLED)


def test_only_a_reset_clears_a_fault_and_only_a_reported_one(bench):
    b = bench()
    b.drive.fail(0x4310, "it is hot")
    b.driver.clear_fault()
    for _ in range(2):
        with pytest.raises(DriverError, match=r"drive 1 has error 0x4310 \(temperature\)"):
            b.driver.enable()
        b.driver.safe_output()
        b.driver.close()
        b.driver.connect()
    assert b.drive.power is Power.FAULT
    assert controlwords(b.wire.sent) == {0}
    assert not [data for frame_id, data in b.wire.sent if frame_id == 0 and data[0] > 0x80]
    b.driver.clear_fault()
    assert b.drive.power is Power.SWITCH_ON_DISABLED


def test_an_effort_acts_in_the_same_tick_as_in_the_simulator(bench):
    b = bench("torque")
    simulator = SimulatedDriver(Stage(wafer.plant(), wafer.DT, ZERO, 0))
    efforts = np.random.default_rng(0).integers(-300, 300, (50, 1)).astype(float)
    positions = []
    for driver in (b.driver, simulator):
        driver.enable()
        positions.append([driver.exchange(effort, ZERO).position for effort in efforts])
    assert np.array(positions[0]) == pytest.approx(np.array(positions[1]), abs=0.51e-8)


def test_each_target_is_latched_at_its_sync_and_the_drive_reports_the_error(bench):
    b = bench()
    b.driver.enable()
    errors = []
    for setpoint in wafer.reference():
        errors.append(b.driver.exchange(ZERO, setpoint).error)
        assert b.drive.target_position.value == round(setpoint[0] / 1e-8)
    expected = sensitivity() @ wafer.reference()
    assert np.array(errors)[1:] == pytest.approx(expected[:-1], abs=5e-8)


@both_modes
def test_no_parameter_is_read_in_the_cycle_not_even_for_a_fault(bench, mode):
    b = bench(mode)
    position = b.driver.enable()
    b.wire.sent.clear()
    b.wire.waiting.append((0x581, bytes.fromhex("4b416000ff0f0000")))  # to somebody's tuning tool
    b.hold(position)
    b.drive.fail(0x2310, "overcurrent")
    with pytest.raises(DriverError, match=r"drive 1 reports error 0x2310 \(current\)"):
        b.hold(position, 1)
    assert {frame_id for frame_id, _ in b.wire.sent} <= {0x080, 0x201, 0x77F}


def test_a_full_send_queue_is_retried_and_faults_on_timeout(bench):
    b = bench(watchdog=1.0)
    position = b.driver.enable()
    ticks, b.wire.refusals = b.machine.ticks, 5
    b.hold(position, 3)
    assert b.machine.ticks == ticks + 3
    b = bench()
    b.driver.enable()
    b.wire.refusals = 10**9
    with pytest.raises(DriverError, match=r"has accepted no frame.*No buffer space"):
        b.hold(position, 1)


@both_modes
def test_a_limited_torque_is_reported(bench, mode):
    b = bench(mode)
    b.drive.max_torque.value = 100
    position = b.driver.enable()
    saturated = [b.hold(position, 1, effort)[0].saturated for effort in (90.0, 150.0, 0.0)]
    assert saturated == [False, True, False]


def test_a_saturated_amplifier_is_reported_and_the_total_effort_is_the_drives(bench):
    b = bench(nonidealities=NonIdealities(saturation=100.0))
    (sample,) = b.hold(b.driver.enable(), 1, 150.4)
    assert (sample.saturated, sample.effort) == (True, 150.0)


@both_modes
@pytest.mark.parametrize(("step", "zero"), [(1e-8, 2**31 - 1000), (-2e-8, -(2**31) + 1000)])
def test_the_position_is_continuous_where_the_count_wraps(bench, mode, step, zero):
    b = bench(mode, plate={"position_step": step, "zero_count": zero, "rated_effort": 250.0})
    b.driver.enable()
    raw = []
    for tick in range(100):
        sample = b.driver.exchange(np.array([20.0]), np.array([2e-6 * tick]))
        assert sample.position == pytest.approx(b.machine.reading, abs=abs(step) / 2)
        raw.append(int.from_bytes(b.drive.position.to_bytes(), "little", signed=True))
    assert min(raw) < -(2**30) < 2**30 < max(raw)
    assert 1e-4 < sample.position[0] < 1e-2


@both_modes
def test_six_drives_each_get_their_own_effort(bench, mode):
    b = bench(mode, stage=wafer6)
    position = b.driver.enable()
    b.driver.exchange(np.arange(1.0, 7.0), position)
    assert [drive.torque.value for drive in b.rig.drives] == [1, 2, 3, 4, 5, 6]
    b.wire.wait(1.0)
    with pytest.raises(DriverError, match=r"drive 1 reports.*heartbeat.*drive 6 reports"):
        b.hold(position, 1)
    b.driver.safe_output()
    b.driver.clear_fault()
    assert {drive.power for drive in b.rig.drives} == {Power.SWITCH_ON_DISABLED}


def test_a_fault_of_one_drive_disables_the_others_at_one_sync(bench):
    b = bench(stage=wafer6)
    position = b.driver.enable()
    b.rig.drives[3].fail(0x7305, "its encoder failed")
    with pytest.raises(DriverError, match=r"^drive 4 reports error 0x7305 \(a sensor\)$"):
        b.hold(position, 1)
    ticks = b.machine.ticks
    b.driver.safe_output()
    assert (b.machine.energised, b.machine.ticks) == (False, ticks)


def test_an_orderly_disable_trips_no_watchdog(bench):
    b = bench()
    b.hold(b.driver.enable())
    b.driver.safe_output()
    b.wire.wait(10.0)
    assert b.drive.power is Power.SWITCH_ON_DISABLED
    assert not [event for event in b.events if "rejected" in event]


def test_another_process_can_disable_drives_that_a_dead_loop_left_enabled(bench):
    b = bench()
    b.driver.enable()
    b.new_driver().safe_output()
    assert not b.machine.energised


@both_modes
def test_a_quick_stop_brakes_before_the_voltage_is_removed(bench, mode, monkeypatch):
    b = bench(mode, quick_stop=3.0)
    b.driver.enable()
    for setpoint in wafer.reference()[:100]:
        b.driver.exchange(np.array([50.0]), setpoint)
    path, step = [b.machine.reading[0]], b.machine.step
    monkeypatch.setattr(
        b.machine, "step", lambda *a, **k: (step(*a, **k), path.append(b.machine.reading[0]))
    )
    b.driver.safe_output()
    speed = np.abs(np.diff(path)) / wafer.DT
    assert (speed[0] > 0.2, speed[-1] < 0.002, b.machine.energised) == (True, True, False)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (lambda b: b.wire.waiting.append((0x701, b"\0")), "has restarted"),
        (lambda b: b.drive.enter(Power.SWITCH_ON_DISABLED, ""), 'changed to "switch on disabled"'),
        (lambda b: setattr(b.wire, "lose", lambda frame: frame[0] == 0x281), "did not answer"),
        (lambda b: b.wire.waiting.append((0x181, b"\x37")), "PDO that is too short"),
        (
            lambda b: setattr(b.drive, "update_statusword", without_bit_12(b)),
            "ignores its setpoints",
        ),
    ],
)
def test_a_problem_in_the_cycle_is_named(bench, event, message):
    b = bench()
    position = b.driver.enable()
    event(b)
    with pytest.raises(DriverError, match=message):
        b.hold(position, 1)


@pytest.mark.parametrize(
    ("missing", "message"),
    [
        (0x1016, "neither a heartbeat consumer .* nor node guarding"),
        (0x607A, r"cannot exchange target position \(0x607A\) in every cycle"),
        (0x60B2, 'cannot exchange torque offset .* feedforward = "reference"'),
    ],
)
def test_a_drive_without_a_required_object_is_not_enabled(bench, missing, message):
    b = bench(rig={"without": [missing]})
    with pytest.raises(DriverError, match=message):
        b.driver.enable()
    assert b.events == []


def test_a_mode_that_is_not_entered_is_an_error(bench):
    b = bench("torque")
    b.drive._modes = 1 << 7  # although 0x6502 lists more
    with pytest.raises(DriverError, match="does not enter mode 10"):
        b.driver.enable()


def test_lock_step_is_refused_on_a_drive_that_is_not_emulated(bench):
    with pytest.raises(DriverError, match="not emulated"):
        bench(objects={(0x1018, 2): {"value": 7}})


@both_modes
def test_the_computed_load_is_that_of_the_frames_on_the_wire(bench, mode):
    b = bench(mode, stage=wafer6, watchdog=5.0)
    position, received = b.driver.enable(), []
    b.wire.sent.clear()
    b.wire.lose = lambda frame: received.append(frame)
    b.hold(position, 1)
    bits = sum(55 + 10 * len(data) for i, data in b.wire.sent + received if i != 0x77F)
    heartbeats = 65 * (4 / 5.0 + 6 * 10)
    assert bus_load(least_pdos(mode_named(mode), 6), 6, 1000.0, 5.0, 10**6) == pytest.approx(
        bits / 1e3 + heartbeats / 1e6
    )


@pytest.mark.parametrize(("mode", "most", "load"), [("position", 2, 116), ("torque", 3, 90)])
def test_a_bus_that_cannot_carry_the_drives_is_refused_with_its_load(mode, most, load):
    keys = {"address": "can://socketcan/can0?bitrate=1000000", "mode": mode}
    keys |= {"position_step": 1e-8, "rated_effort": 100.0}
    Cia402Driver(1000.0, node_ids=list(range(1, most + 1)), **keys)
    with pytest.raises(ValueError, match=f"would load by {load}") as refusal:
        Cia402Driver(1000.0, node_ids=list(range(1, most + 2)), **keys)
    fastest = int(str(refusal.value).split("sample_rate to ")[1].split()[0])
    pdos = least_pdos(mode_named(mode), most + 1)
    loads = [bus_load(pdos, most + 1, rate, 0.05, 10**6) for rate in (fastest, fastest + 1)]
    assert loads[0] <= 0.9 < loads[1]
