"""What real drives' firmware does, and the standard leaves open."""

import numpy as np
import pytest

from sparse_ilc.drivers import DriverError
from sparse_ilc.plant_sim import wafer6
from sparse_ilc.plant_sim.nonidealities import NonIdealities
from sparse_ilc.plant_sim.rigs.description import ObjectDescription
from sparse_ilc.plant_sim.rigs.ethercat.firmware import PRE_OP
from sparse_ilc.plant_sim.rigs.ethercat.mailbox import Mailbox
from sparse_ilc.plant_sim.rigs.power import Power
from support.ethercat import NEEDS_ETHERCAT

pytestmark = NEEDS_ETHERCAT
WEIGHT = 216.0
ALL_QUIRKS = {"quirks": ["late-bit-12", "slow-brake", "cycle-only", "exit-fault"]}


@pytest.mark.parametrize(
    ("mode", "keys"), [("position", {}), ("position", {"feeds_reference": True}), ("torque", {})]
)
def test_a_load_does_not_drop_on_enabling_or_disabling(bench, mode, keys):
    load, limits = NonIdealities(load=-WEIGHT), (np.inf, 1e-3, WEIGHT)
    b = bench(mode, nonidealities=load, rig=ALL_QUIRKS, limits=limits, **keys)
    for _ in range(3):
        b.hold(b.driver.enable(), effort=WEIGHT)
        b.driver.safe_output()
        b.driver.idle()
        assert b.machine.reading == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("code", [0x7305, 0x7500])
def test_a_fault_is_reset_in_the_cycle_but_only_by_an_operator(bench, code):
    b = bench("position", wafer6, rig=ALL_QUIRKS)
    position = b.driver.enable()
    b.rig.drives[1].fail(code, "")
    with pytest.raises(DriverError, match=f"^drive 3 has error 0x{code:04X}"):
        b.hold(position, 2)
    b.driver.safe_output()
    with pytest.raises(DriverError, match=f"^drive 3 has error 0x{code:04X}"):
        b.driver.enable()
    b.events.clear()
    b.fail_and_reset()
    assert "Energised" not in b.events
    assert {slave.state for slave in b.slaves} == {PRE_OP}
    b.driver.enable()


def test_a_hidden_fault_that_is_not_of_communication_is_not_reset(bench):
    b = bench(rig=ALL_QUIRKS)
    b.rig.drives[0].has_hidden_fault = True
    b.slaves[0].objects[0x603F, 0].value = 0x4310
    with pytest.raises(DriverError, match="drive 2 has error"):
        b.driver.enable()
    assert b.events == []


def test_a_mode_that_is_not_entered_is_found_before_energising(bench):
    b = bench(rig=ALL_QUIRKS)
    b.rig.drives[0]._has_mode = lambda mode: mode == 0 or b.slaves[0].state == PRE_OP
    with pytest.raises(DriverError, match="drive 2 stays in mode 0 instead of 8"):
        b.driver.enable()
    assert b.events == []


def test_six_statuswords_that_stay_enabled_outside_op_are_reported_in_time_and_recover(bench):
    """The supervisor takes a loop that is busy for 10 s for frozen."""
    b = bench("position", wafer6, rig={"quirks": ["cycle-only"]})
    b.driver.enable()
    for slave in b.slaves:
        slave.on_leaving_op = lambda _: None
    b.sleep(0.06)
    began = b.now
    with pytest.raises(DriverError, match=r"does not disable\. Use the emergency stop"):
        b.driver.safe_output()
    stopped = b.now
    b.driver.clear_fault()
    assert max(stopped - began, b.now - stopped) < 6
    assert b.powers == {Power.SWITCH_ON_DISABLED}


def test_an_abort_with_stray_bits_is_a_refusal(bench, monkeypatch):
    answer = Mailbox._answer

    def with_stray_bits(mailbox, kind, body):
        kind, reply = answer(mailbox, kind, body)
        is_refused_write = reply[2] == 0x80 and body[2] >> 5 == 1
        return kind, reply[:2] + b"\x83" + reply[3:] if is_refused_write else reply

    monkeypatch.setattr(Mailbox, "_answer", with_stray_bits)
    b = bench(objects={(0x1C32, 2): {"writable": False, "value": 5}})
    b.driver.enable()
    assert b.powers == {Power.OPERATION_ENABLED}


def test_a_following_error_that_is_never_filled_in_does_not_blind_the_guard(bench):
    b = bench(limits=(np.inf, 1e-3, 0.0))
    position, slave = b.driver.enable(), b.slaves[0]
    publish = slave.publish
    slave.publish = lambda: (setattr(b.rig.drives[0].error, "value", 0), publish())
    b.rig.drives[0].limited = lambda _: 0
    b.hold(position + 9e-4, 20)
    with pytest.raises(DriverError, match=r"further than limits.following_error .*60F4\) does not"):
        b.hold(position + 2e-3, 20)


def test_an_eeprom_that_cannot_be_read_gives_no_identity(bench):
    b = bench(connect=False)
    controller = b.slaves[0].controller
    serve = controller._serve_eeprom

    def fail_at_the_serial_number():
        serve()
        controller.memory[0x503] |= 0x20 * (controller.memory[0x504] == 0x0E)

    controller._serve_eeprom = fail_at_the_serial_number
    with pytest.raises(DriverError, match="EEPROM of slave 2 cannot be read"):
        b.connect()


def test_a_period_that_is_read_only_is_left_to_sync0_but_one_out_of_range_is_refused(bench):
    b = bench(objects={(0x60C2, 1): {"writable": False}})
    b.driver.enable()
    b.driver.safe_output()
    b.slaves[0].objects[0x60C2, 1].kind = ObjectDescription(1, low=2)
    with pytest.raises(DriverError, match="does not accept a period of 1 ms"):
        b.driver.enable()


def test_inputs_that_freeze_in_mid_move_do_not_blind_the_guard(bench):
    b = bench(limits=(np.inf, 1e-3, 0.0))
    position = b.move(b.driver.enable())
    b.slaves[0].publish = lambda: None
    with pytest.raises(DriverError, match="Its inputs have frozen"):
        b.move(position, 1000)
    assert b.machine.reading[0] < 1.3e-3


def test_a_fault_that_comes_as_the_cycle_starts_is_not_taken_for_the_last_exits(bench):
    b = bench(rig=ALL_QUIRKS)
    b.driver.enable()
    b.driver.safe_output()
    b.events.clear()
    drive, fail = b.rig.drives[0], b.rig.drives[0].fail
    drive.fail = lambda *_: fail(0x7305, "its encoder failed")
    with pytest.raises(DriverError, match="drive 2 has error 0x7305"):
        b.driver.enable()
    assert b.events == []
