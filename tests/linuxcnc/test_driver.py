"""The driver against the real LinuxCNC: its contract, its timing, and what it refuses."""

import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sparse_ilc.drivers import DriverError
from sparse_ilc.drivers.trial_contract import TrialDriverContract
from support.linuxcnc import (
    NEEDS_LINUXCNC,
    SAMPLES,
    advance,
    enabled,
    first,
    play,
    running_machine,
    wait_until,
)

pytestmark = NEEDS_LINUXCNC

ZERO = np.zeros((SAMPLES, 2))


@pytest.fixture(scope="module")
def shared():
    with running_machine() as machine:
        yield machine


class TestContract(TrialDriverContract):
    samples, still, push = SAMPLES, 5e-3, 5.0

    @pytest.fixture
    def driver(self, shared):
        return shared.driver()


def test_every_row_is_played_and_recorded_in_its_own_cycle_from_the_trigger_on(shared):
    command = np.random.default_rng(0).normal(size=(SAMPLES, 2))
    setpoints = []
    with enabled(shared.driver()) as driver:
        for _ in range(3):
            with shared.witness() as seen:
                recording = play(driver, command, setpoints[0] if setpoints else None)
            start = first(np.diff(seen["trigger"]) > 0) + 1
            expected = np.zeros_like(seen["bias"])
            expected[start : start + SAMPLES] = command[:, 0]
            np.testing.assert_array_equal(seen["bias"], expected)
            np.testing.assert_array_equal(seen["error"][start:][:SAMPLES], recording.error[:, 0])
            setpoints.append(recording.setpoint)
    np.testing.assert_allclose(setpoints[1:], [setpoints[0]] * 2, rtol=0, atol=1e-11)
    x, y = setpoints[0].T
    assert -2 / 60 / 1000 < x[0] <= 0 < x[1]  # the last cycle of the lead-in, at 2 mm/min
    np.testing.assert_allclose([y[0], x[-1], y[-1]], [0, -3, 12], atol=1e-9)


def test_the_lead_in_makes_the_move_repeat_although_the_planner_is_held_up(machine):
    """It is not real-time. With a dwell in place of the lead-in, this gives several setpoints."""
    task, is_over = machine.process("milltask"), threading.Event()

    def hold_up():
        for seconds in np.random.default_rng(0).uniform(0, 0.01, 100_000):
            task.suspend()
            time.sleep(seconds)
            task.resume()
            if is_over.wait(0.001):
                return

    with enabled(machine.driver()) as driver, ThreadPoolExecutor() as pool:
        pool.submit(hold_up)
        try:
            setpoints = [play(driver, ZERO).setpoint for _ in range(6)]
        finally:
            is_over.set()
    assert np.ptp(setpoints, axis=0).max() < 1e-9


def test_the_noise_at_rest_is_the_encoders(shared):
    with enabled(shared.driver()) as driver:
        driver.enable()  # by now the stage has settled
        assert driver.enable().std(axis=0) == pytest.approx(1e-4, rel=0.25)


def test_hal_bounds_the_feedforward_by_itself(shared):
    command = np.where(np.arange(SAMPLES)[:, None] == 100, [150.001, 1], 1.0)
    with (
        enabled(shared.driver()) as driver,
        shared.witness() as seen,
        pytest.raises(DriverError, match=r"exceeds \[SPARSE_ILC\]LIMIT"),
    ):
        play(driver, command)
    assert seen["bias"][seen["bias"] != 0].tolist() == [1.0] * 100


def test_a_saturated_pid_is_reported(machine):
    with enabled(machine.driver()) as driver:
        assert play(driver, ZERO).saturated_ticks == 0
        machine.hal("setp", "pid.y.maxoutput", 30)
        assert play(driver, ZERO).saturated_ticks > 10


def test_a_late_servo_cycle_is_recorded(machine):
    servo = machine.process("rtapi_app")
    with enabled(machine.driver("slow.ngc")) as driver:
        driver.start(np.zeros((3000, 2)), None)
        advance(driver, lambda: machine.pin("playing") == "TRUE")
        servo.suspend()
        time.sleep(0.2)
        servo.resume()
        assert advance(driver).lateness.max() > 0.19


def test_the_end_of_linuxcnc_is_a_fault():
    with running_machine() as machine:
        driver = machine.driver()
        driver.connect()
    with pytest.raises(DriverError, match="connection to LinuxCNC is lost"):
        driver.idle()
    driver.abort()
    driver.close()


def test_a_trial_that_lost_samples_is_discarded(shared):
    with enabled(shared.driver()) as driver:
        with shared.beside("halsampler", "-c", "7", "-n", "5") as thief:
            wait_until(lambda: "halsampler" in shared.hal("list", "comp"))
            driver.start(ZERO, None)
            advance(driver, lambda: shared.pin("arm") != "0")
            driver.status()  # this starts the program
            thief.communicate(timeout=60)
        assert re.match(r"only \d+ of its 500 samples arrived", advance(driver).discard)
        assert not play(driver, ZERO).discard


def test_a_change_of_the_program_ends_the_feedforward_where_it_shows(shared):
    program = "G21 G90\nG0 X0 Y0\nM65 P0\nM62 P0\nG1 X10 F6000\nG4 P%s\nG1 X0\nM2\n"
    shared.write("dwell.ngc", program % 0.05)
    with enabled(shared.driver("dwell.ngc")) as driver:
        setpoint = play(driver, ZERO).setpoint
        shared.write("dwell.ngc", program % 0.8)
        with shared.witness() as seen:
            reason = play(driver, ZERO + 1, setpoint).discard
    returning = first(np.diff(setpoint[:, 0]) < -1e-7) + 1
    assert f"differs from the first trial's at sample {returning};" in reason
    assert np.count_nonzero(seen["bias"]) == returning


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("G21 G90\nG0 X1\nG0 X0\nM2\n", "ended without starting the stretch. Put the lines M65"),
        ("G21 G90\nG1 X1 Q\nM2\n", "ended on an error .LinuxCNC said: "),
        (None, "cannot open .*bad.ngc; check driver.program"),
    ],
)
def test_a_program_without_a_stretch_is_explained(machine, program, message):
    if program:
        machine.write("bad.ngc", program)
    with enabled(machine.driver("bad.ngc")) as driver, pytest.raises(DriverError, match=message):
        play(driver, ZERO + 1)
    assert machine.pin("arm") == machine.pin("loaded") == "0"


def test_only_a_program_that_fails_is_not_started_again(machine):
    stretch = "G21 G90\nG0 X0\nM65 P0\nM62 P0\nG1 X5 F600\nG4 P0.5\nM66 E0 L0\n"
    machine.write("bad.ngc", f"{stretch}G1 Q\nM2\n")
    for _ in range(2):  # LinuxCNC's error code stays set from the first time
        with enabled(machine.driver("bad.ngc")) as driver, pytest.raises(DriverError, match="said"):
            play(driver, ZERO)
    for program in (f"{stretch}m30 (end)\n", f"%\n{stretch}%\n"):
        machine.write("good.ngc", program)
        with enabled(machine.driver("good.ngc")) as driver:
            assert not play(driver, ZERO).discard


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sample_rate": 500}, "runs at 1000 Hz; use that sample_rate"),
        ({"joints": [1, 0]}, r"JOINTS is \[0, 1\]"),
        ({"feeds_reference": True}, 'ADD_TO is output; set node.feedforward = "input"'),
    ],
)
def test_another_setup_is_refused(shared, keys, message):
    with pytest.raises(DriverError, match=message), enabled(shared.driver(**keys)):
        pass


def test_a_limit_above_that_of_hal_and_a_trial_beyond_its_space_are_refused(shared):
    with enabled(shared.driver()) as driver:
        with pytest.raises(DriverError, match=r"space for 60000; raise .SPARSE_ILC.SAMPLES"):
            play(driver, np.zeros((60001, 2)))
        driver.adopt_limits(np.array([150, 151]), np.full(2, np.inf), np.zeros(2))
        with pytest.raises(DriverError, match=r"limits\.effort allows a larger command"):
            driver.enable()


def test_a_second_node_is_refused(shared):
    with (
        enabled(shared.driver()),
        pytest.raises(DriverError, match="another sparse-ilc node"),
        enabled(shared.driver()),
    ):
        pass


def test_the_callers_python_does_not_reach_linuxcncs(shared, monkeypatch, tmp_path):
    (tmp_path / "hal.py").write_text("raise SystemExit")
    for name in ("PYTHONHOME", "PYTHONPATH", "HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    with enabled(shared.driver()) as driver:
        assert not driver.standing_warnings()


def test_it_says_what_the_operator_must_do_and_does_none_of_it():
    steps = {
        "emergency stop. When that is safe, release it": "c.state(STATE_ESTOP_RESET)",
        "is off. Switch it on": "c.state(STATE_ON)",
        r"not homed \(joint 0, 1\). Home it": "",
    }
    state = "print(s.task_state, s.homed, s.task_mode)"
    with running_machine(on=False) as machine:
        wait_until(lambda: machine.operate("print(s.task_state == STATE_ESTOP)") == "True")
        for message, step in steps.items():
            before, driver = machine.operate(state), machine.driver()
            with pytest.raises(DriverError, match=message), enabled(driver):
                pass
            assert machine.operate(state) == before
            if step:
                machine.operate(step)
                wait_until(lambda before=before: machine.operate(state) != before)
