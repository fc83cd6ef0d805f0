"""Each way of stopping, as LinuxCNC's own sampler sees it at the PID's input."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from sparse_ilc.drivers import DriverError
from support.linuxcnc import (
    NEEDS_LINUXCNC,
    SAMPLES,
    SLOW_SAMPLES,
    advance,
    enabled,
    first,
    play,
    wait_until,
)

pytestmark = NEEDS_LINUXCNC

PUSH = np.ones((SLOW_SAMPLES, 2))
ZERO = np.zeros((SAMPLES, 2))


def braking(seen):
    """The planner's speed falls in the very cycle in which it is told to stop."""
    return first((np.diff(seen["speed"], prepend=0) < -1e-3) & (np.cumsum(seen["bias"]) > 0))


def falling(name):
    return lambda seen: first(np.diff(seen[name], prepend=0) < 0)


def rising(name):
    return lambda seen: first(np.diff(seen[name], prepend=0) > 0)


def following_error(seen):
    return first(np.abs(seen["error"]) > 2)  # FERROR


def pause(machine):
    machine.operate("c.auto(AUTO_PAUSE); time.sleep(0.3); c.auto(AUTO_RESUME)")


def feed_hold(machine):
    machine.hal("sets", "hold", 1)
    machine.wait_for("motion.current-vel", "0")
    machine.hal("sets", "hold", 0)


def abort_at_rest(machine):
    """The setpoint cannot show this one. LinuxCNC stops the spindle next."""
    machine.wait_for("motion.in-position", "TRUE")
    machine.operate("c.abort()")


FAULTS = {
    "abort": (lambda m: m.operate("c.abort()"), braking, "has aborted"),
    "change of mode": (lambda m: m.operate("c.mode(MODE_AUTO)"), braking, "has aborted"),
    "abort at rest": (abort_at_rest, falling("spindle"), "has aborted"),
    "stop button": (lambda m: m.hal("sets", "estop-released", 0), falling("released"), "emergency"),
    "stop on screen": (lambda m: m.operate("c.state(STATE_ESTOP)"), braking, "emergency stop"),
    "switched off": (lambda m: m.operate("c.state(STATE_OFF)"), braking, "Switch it on"),
    "following error": (
        lambda m: m.hal("setp", "pid.x.maxoutput", 0.001),
        following_error,
        "stopped on a following error",
    ),
}
HOLDS = {"pause": (pause, braking), "feed-hold pin": (feed_hold, rising("hold"))}


def interrupted_trial(machine, driver, act):
    def act_while_playing():
        machine.wait_for("playing", "TRUE")
        wait_until(lambda: float(machine.pin("joint.0.pos-cmd")) > 1)
        act(machine)

    with ThreadPoolExecutor() as pool:
        acting = pool.submit(act_while_playing)
        try:
            return play(driver, PUSH)
        finally:
            acting.result()


def cycles_late(seen, event):
    """From the event to the first cycle from which there is no feedforward at all."""
    played = np.flatnonzero(seen["bias"])
    assert played[0] == first(seen["trigger"] > 0)
    assert 50 < len(played) == played[-1] - played[0] + 1 < SLOW_SAMPLES
    return played[-1] + 1 - event(seen)


@pytest.mark.parametrize("way", FAULTS)
def test_a_stop_removes_the_feedforward_and_leaves_none_queued(machine, way):
    act, event, message = FAULTS[way]
    with (
        enabled(machine.driver("slow.ngc")) as driver,
        machine.witness() as seen,
        pytest.raises(DriverError, match=message),
    ):
        interrupted_trial(machine, driver, act)
    print(f"{way}: {cycles_late(seen, event)} cycles")
    assert cycles_late(seen, event) <= 2

    machine.hal("sets", "estop-released", 1)
    machine.hal("setp", "pid.x.maxoutput", 300)
    machine.linuxcnc.switch_on()
    with machine.witness() as seen:
        machine.start_program("part.ngc")
        machine.wait_for_end()
    assert (np.diff(seen["trigger"]) > 0).any()
    assert not seen["bias"].any()


@pytest.mark.parametrize("way", HOLDS)
def test_a_feed_hold_removes_it_for_the_rest_of_the_move(machine, way):
    act, event = HOLDS[way]
    with enabled(machine.driver("slow.ngc")) as driver, machine.witness() as seen:
        recording = interrupted_trial(machine, driver, act)
    print(f"{way}: {cycles_late(seen, event)} cycles")
    assert cycles_late(seen, event) <= 2
    assert recording.discard.startswith("the feed was held at sample")
    assert machine.pin("joint.0.pos-cmd") == "40"  # the operator's resume was not overruled


def test_the_drivers_abort_stops_the_program(machine):
    with enabled(machine.driver("slow.ngc")) as driver, machine.witness() as seen:
        driver.start(PUSH, None)
        advance(driver, lambda: float(machine.pin("joint.0.pos-cmd")) > 1)
        driver.abort()
        assert machine.operate("print(s.interp_state == INTERP_IDLE, s.enabled)") == "True True"
    assert cycles_late(seen, braking) <= 0
    assert float(machine.pin("joint.0.pos-cmd")) < 40


def bridge():
    (process,) = (p for p in psutil.Process().children(recursive=True) if is_bridge(p))
    return process


def is_bridge(process):
    words = process.cmdline()
    return words[:2] == ["/usr/bin/python3", "-I"]


def test_the_watchdog_removes_it_if_the_node_and_its_bridge_die(machine):
    with enabled(machine.driver("slow.ngc")) as driver, machine.witness() as seen:
        driver.start(PUSH, None)
        advance(driver, lambda: machine.pin("playing") == "TRUE")
        os.kill(bridge().pid, signal.SIGKILL)
        with pytest.raises(DriverError, match="connection to LinuxCNC is lost"):
            advance(driver)
        machine.wait_for_end()
    assert machine.pin("trial-outcome") == "9"
    assert 1000 < np.count_nonzero(seen["bias"]) < SLOW_SAMPLES


def test_a_table_that_a_frozen_node_left_armed_is_never_played(machine):
    with enabled(machine.driver()) as driver, machine.witness() as seen:
        driver.start(ZERO + 1, None)
        advance(driver, lambda: machine.pin("arm") != "0")
        checksum = machine.pin("arm")
        machine.wait_for("arm", "0")
        machine.hal("setp", "sparse-ilc.heartbeat", 12345678)
        machine.hal("setp", "sparse-ilc.arm", checksum)
        machine.start_program("part.ngc")
        machine.wait_for_end()
    assert seen["trigger"].any()
    assert not seen["bias"].any()


@pytest.mark.parametrize("before", ["open", "write", "run"])
def test_an_abort_at_any_step_before_a_trial_is_obeyed(machine, before):
    with enabled(machine.driver("slow.ngc")) as driver:
        call = driver._call

        def with_an_abort(method, *arguments):
            if method == before:
                machine.operate("c.abort(); c.wait_complete()")
            return call(method, *arguments)

        driver._call = with_an_abort
        with machine.witness() as seen, pytest.raises(DriverError, match="no further trial"):
            play(driver, ZERO + 1)
    assert not seen["bias"].any()
    assert float(machine.pin("joint.0.pos-cmd")) < 40
    assert before == "run" or not seen["speed"].any()


def test_an_abort_is_noticed_while_the_learner_computes(machine):
    with enabled(machine.driver()) as driver:
        play(driver, ZERO)
        driver.idle()
        machine.operate("c.abort(); c.wait_complete()")
        with pytest.raises(DriverError, match="no further trial"):
            driver.idle()


@pytest.mark.parametrize("change", ["c.teleop_enable(1)", "c.mode(MODE_MDI)"])
def test_the_screen_may_change_the_mode_after_a_program_and_keeps_its_file(machine, change):
    """AXIS makes one of these changes, by the tab that it shows. The stretch is still going on."""
    machine.operate("c.program_open('/tmp/machine/sim/slow.ngc'); c.wait_complete()")
    has_ended = "print(s.interp_state == INTERP_IDLE)"
    with enabled(machine.driver()) as driver:
        driver.start(np.zeros((SLOW_SAMPLES, 2)), None)
        advance(driver, lambda: machine.pin("playing") == "TRUE")
        advance(driver, lambda: machine.operate(has_ended) == "True")
        machine.operate(f"{change}; c.wait_complete()")
        assert machine.pin("playing") == "TRUE"
        assert not advance(driver).discard
        assert not play(driver, ZERO).discard
    assert machine.operate("print(s.file)").endswith("slow.ngc")


def test_a_move_between_trials_starts_no_further_one(machine):
    with enabled(machine.driver()) as driver:
        machine.operate("c.mode(MODE_MDI); c.wait_complete(); c.mdi('G0 X3'); c.wait_complete()")
        machine.wait_for("joint.0.pos-cmd", "3")
        machine.wait_for_end()
        with pytest.raises(DriverError, match="was moved at its own controls"):
            play(driver, ZERO)


def test_a_pause_between_trials_holds_the_next_one_back(machine):
    with enabled(machine.driver()) as driver:
        machine.operate("c.auto(AUTO_PAUSE); c.wait_complete()")
        driver.start(ZERO, None)
        assert [driver.status() for _ in range(20)] == [None] * 20
        assert (machine.pin("loaded"), "paused" in driver.standing_warnings()[0]) == ("0", True)
        machine.operate("c.auto(AUTO_RESUME); c.wait_complete()")
        assert not advance(driver).discard


def test_the_operators_own_program_is_neither_aborted_nor_joined(machine):
    with enabled(machine.driver()) as driver:
        driver.abort()
        machine.start_program("slow.ngc")
        with pytest.raises(DriverError, match="is running a program"):
            driver.enable()
        driver.abort()
    machine.wait_for_end()
    assert machine.pin("joint.0.pos-cmd") == "40"
