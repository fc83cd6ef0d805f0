"""The loop's own code, run in this process on an injected clock."""

from unittest.mock import Mock

import numpy as np
import pytest

from sparse_ilc.controller.lti.state_space import static_gain
from sparse_ilc.controller.node.clock import VirtualClock
from sparse_ilc.controller.node.loop import Loop
from sparse_ilc.controller.node.mailbox import Mailbox, Order
from sparse_ilc.drivers.cia402.driver import Cia402Driver
from sparse_ilc.plant_sim import wafer
from sparse_ilc.plant_sim.nonidealities import NonIdealities
from sparse_ilc.plant_sim.stage import Stage
from support.nodes import RecordingDriver, node_settings
from support.oracle import lift
from support.rigs import DriveBench
from support.wafer import sensitivity, wafer_model

REST = np.zeros((400, 1))
PULSE = np.where(np.arange(400)[:, None] == 50, 100.0, 0.0)
ENABLING = 1000  # ticks


class Bench:
    """Stands in for the supervisor: posts each order in turn, and goes away when all are done."""

    def __init__(self, driver, **changes):
        self.driver, self.settings = driver, node_settings(driver, **changes)
        self.box, self.clock = Mailbox(1, 1), VirtualClock()
        self.errors, self.lateness, self.ends = [], [], []

    def run(self, *commands, reference=None, linger=0):
        """Enables, plays `commands`, and stays `linger` ticks longer or else disables."""
        self.reference = wafer.reference() if reference is None else reference
        self.waiting, self.linger, self.current = [*commands], linger, Order.ENABLE
        self.box.post(Order.ENABLE)
        Loop(self.settings, self.box, self.clock, self.step).run()
        return self.box.take_fault()

    def step(self):
        box = self.box
        if self.current is None:
            return len(self.driver.efforts) >= self.ends[-1] + self.linger
        if box.take_outcome():
            self.ends.append(len(self.driver.efforts))
            if self.current is Order.PLAY and box.header.completed:
                self.errors.append(box.error[:400].copy())
                self.lateness.append(box.lateness[:400].copy())
            if self.waiting:
                box.load(self.reference, self.waiting.pop(0), self.settings)
                self.current = Order.PLAY
            else:
                done = self.linger or self.current is Order.DISABLE
                self.current = None if done else Order.DISABLE
            if self.current:
                box.post(self.current)
        return False


def test_every_trial_is_the_closed_loop_response_from_rest():
    bench = Bench(RecordingDriver())
    assert bench.run(REST, PULSE, REST) is None
    feedback_only = sensitivity() @ wafer.reference()
    with_pulse = feedback_only - lift(wafer_model().impulse_response(400)) @ PULSE
    expected = np.array([feedback_only, with_pulse, feedback_only])
    assert np.array(bench.errors) == pytest.approx(expected, abs=1e-10)
    assert bench.driver.positions[-1] == pytest.approx(0, abs=1e-10)


def test_a_command_on_the_reference_passes_through_the_controller():
    bench = Bench(RecordingDriver(), feeds_reference=True)
    assert bench.run(REST, 1e-6 * PULSE) is None
    complementary = np.eye(400) - sensitivity()
    assert bench.errors[0] - bench.errors[1] == pytest.approx(
        complementary @ (1e-6 * PULSE), abs=1e-10
    )


@pytest.mark.parametrize(
    ("ends_moving", "rig", "keys"),
    [
        (False, {}, {}),
        (True, {}, {}),
        (False, {"lag": 3}, {}),
        (True, {"lag": 2, "without": [0x60F4]}, {}),
        (False, {"lag": 4, "without": [0x6062, 0x60F4]}, {"lag": 4}),
    ],
)
def test_a_command_in_a_drives_target_has_the_same_effect_despite_the_drives_lag(
    monkeypatch, ends_moving, rig, keys
):
    reference = wafer.reference()
    if ends_moving:
        reference = np.vstack([np.zeros((300, 1)), reference[:100]])
    drive = DriveBench(monkeypatch, feeds_reference=True, connect=False, rig=rig, **keys)
    driver = Cia402Driver(1000.0, **drive.keys)
    driver.efforts = []
    none = static_gain(np.zeros((1, 1)), wafer.DT)
    bench = Bench(driver, feeds_reference=True, controller=none, settle_timeout=2.0)
    assert bench.run(REST, 1e-6 * PULSE, reference=reference) is None
    complementary = np.eye(400) - sensitivity()
    feedback_only = sensitivity() @ reference
    expected = np.array([feedback_only, feedback_only - complementary @ (1e-6 * PULSE)])
    assert bench.errors[1] == pytest.approx(expected[1], abs=1e-7)
    # Until the lag has been found, the first few errors of the first move are a little off.
    assert np.count_nonzero(np.abs(bench.errors[0] - expected[0]) > 1e-7) <= 8 * ("lag" in rig)


def test_the_state_carries_over_when_settling_is_cut_short():
    bench = Bench(RecordingDriver(), settle_timeout=0.1)
    bench.run(REST, REST)
    assert np.abs(bench.errors[1] - bench.errors[0]).max() > 1e-6
    assert not bench.box.header.settled


def test_enabling_does_not_move_a_stage_that_is_away_from_zero():
    bench = Bench(RecordingDriver(offset=0.3))
    assert bench.run() is None
    assert bench.driver.efforts == [0.0] * ENABLING


def test_a_distant_start_is_approached_more_gently_than_the_task_moves():
    bench = Bench(RecordingDriver(offset=0.3))
    assert bench.run(REST) is None
    efforts, end = np.abs(bench.driver.efforts), bench.ends[1]
    assert bench.errors[0] == pytest.approx(sensitivity() @ wafer.reference(), abs=1e-10)
    assert max(efforts[: end - 400].max(), efforts[end:].max()) < efforts[end - 400 : end].max() / 4


def test_a_task_that_ends_at_speed_is_braked_before_the_return():
    scanning = np.vstack([np.zeros((200, 1)), wafer.reference()[:200]])
    bench = Bench(RecordingDriver())
    assert bench.run(REST, reference=scanning) is None
    efforts, end = np.abs(bench.driver.efforts), bench.ends[1]
    assert efforts[end:].max() < 1.1 * efforts[:end].max()


def test_in_real_time_position_is_held_until_the_next_order():
    bench = Bench(RecordingDriver(), virtual_time=False)
    bench.driver.hook = lambda tick, position: position + 1e-4 * (tick > ENABLING + 10)
    assert bench.run(linger=2000) is None
    assert bench.driver.positions[-1] == pytest.approx(-1e-4, rel=1e-6)
    assert bench.clock.now() == pytest.approx(len(bench.driver.efforts) / 1000)


def test_a_stall_shows_as_lateness_and_is_caught_up():
    bench = Bench(RecordingDriver())

    def stall(tick, position):
        bench.clock.sleep_until(bench.clock.now() + 3.5e-3 * (tick == ENABLING + 100))
        return position

    bench.driver.hook = stall
    bench.run(REST)
    assert bench.lateness[0][99:104] == pytest.approx([0, 2.5e-3, 1.5e-3, 0.5e-3, 0])
    assert bench.box.header.duration == pytest.approx(0.4)


def test_a_halt_in_mid_scan_brakes_before_it_disables():
    bench = Bench(RecordingDriver())

    def halt(tick, position):
        bench.box.header.halt |= tick == ENABLING + 120
        return position

    bench.driver.hook = halt
    assert bench.run(REST) is None
    positions = bench.driver.positions
    assert positions[-1] - positions[ENABLING + 120] < 4e-3
    assert abs(positions[-1] - positions[-2]) < 1e-3 * wafer.SCAN_SPEED * wafer.DT
    assert bench.driver.calls[-1] == "safe_output"


@pytest.mark.parametrize("tick", [120, 450, 900], ids=["scan", "return", "settling"])
def test_a_halt_changes_the_effort_within_two_ticks_and_drops_the_feedforward(tick):
    def efforts(halt):
        bench = Bench(RecordingDriver())

        def hook(now, position):
            bench.box.header.halt |= halt and now == ENABLING + tick
            return position

        bench.driver.hook = hook
        bench.run(REST + 10)
        return np.array(bench.driver.efforts[ENABLING + tick :])

    halted, undisturbed = efforts(True), efforts(False)
    if tick == 900:  # it is already at rest, and only has to confirm that
        assert len(halted) < len(undisturbed)
    else:
        assert halted[1] != undisturbed[1]


def stalling(bench, seconds):
    def hook(tick, position):
        bench.clock.sleep_until(bench.clock.now() + seconds * (tick == ENABLING + 100))
        return position

    bench.driver.hook = hook


def test_on_its_own_clock_the_stage_keeps_moving_and_the_reference_stays_on_time():
    bench = Bench(RecordingDriver(own_clock=True))
    stalling(bench, 4.5e-3)
    assert bench.run(REST) is None
    assert np.flatnonzero(bench.lateness[0] >= 1e-3).tolist() == [100, 101, 102]
    assert bench.box.header.duration == pytest.approx(0.4)
    # A reference that had waited would be 750 µm behind.
    assert 0 < np.abs(bench.errors[0] - sensitivity() @ wafer.reference()).max() < 50e-6


class PacingDriver(RecordingDriver):
    """Sets the timing, and runs on for `missed` ticks by itself in the first trial."""

    paces = True

    def __init__(self, missed):
        super().__init__(own_clock=True)
        self.unanswered = missed

    def exchange(self, effort, setpoint):
        missed = self.unanswered * (len(self.efforts) == ENABLING + 100)
        self.missed(missed)
        return super().exchange(effort, setpoint)._replace(missed=missed)


def test_a_pacing_machine_sets_the_timing_and_reports_missed_ticks():
    paced, timed = Bench(PacingDriver(3)), Bench(RecordingDriver(own_clock=True))
    stalling(timed, 4.5e-3)
    assert (paced.run(REST), timed.run(REST), paced.clock.now()) == (None, None, 0)
    assert paced.lateness[0][99:104] == pytest.approx([0, 3e-3, 2e-3, 1e-3, 0])
    assert paced.errors[0] == pytest.approx(timed.errors[0], abs=1e-10)
    assert Bench(PacingDriver(21)).run(REST).cause == "overrun"


@pytest.mark.parametrize(("own_clock", "cause"), [(True, "overrun"), (False, None)])
def test_a_long_stall_is_a_fault_only_on_a_machine_with_its_own_clock(own_clock, cause):
    bench = Bench(RecordingDriver(own_clock=own_clock))
    stalling(bench, 0.05)
    assert getattr(bench.run(REST), "cause", None) == cause


@pytest.mark.parametrize(
    ("noise", "tick"), [(1e-7, ENABLING + 390), (0.0, ENABLING + 4), (0.0, ENABLING + 100)]
)
def test_a_frozen_sensor_is_noticed_at_rest_by_its_noise_and_else_by_the_effort(noise, tick):
    bench = Bench(RecordingDriver(noise), limits={"frozen_ticks": 8})
    bench.driver.hook = lambda now, position: np.array([bench.driver.positions[min(now, tick) - 1]])
    assert bench.run(REST).cause == "frozen_sensor"
    assert tick + 8 <= len(bench.driver.efforts) < tick + 20


def test_a_fault_says_so_if_the_machine_could_not_be_disabled():
    bench = Bench(RecordingDriver())
    bench.driver.hook = lambda tick, position: position + 2.0 * (tick == 5)
    bench.driver.safe_output = Mock(side_effect=OSError("the cable is out"))
    fault = bench.run(REST)
    assert (fault.cause, "may still be energised" in fault.detail) == ("travel", True)


def test_after_a_fault_nothing_is_energised_until_a_reset():
    driver, box = RecordingDriver(), Mailbox(1, 1)
    driver.hook = lambda tick, position: position + 2.0 * (tick == 5)
    orders, outcomes = [Order.ENABLE, Order.PLAY, Order.RESET, Order.ENABLE], []

    def supervise():
        if box.take_outcome():
            outcomes.append((box.header.completed, box.header.energised, len(driver.efforts)))
            if orders:
                box.post(orders.pop(0))
        return len(outcomes) == 5

    box.post(Order.ENABLE)
    Loop(node_settings(driver), box, VirtualClock(), supervise).run()
    assert outcomes == [(False, False, 5)] * 4 + [(True, True, 5 + ENABLING)]
    assert (box.take_fault().cause, box.take_fault()) == ("travel", None)


def fail(tick, position):
    if tick > 5:
        raise OSError("cable out")
    return position


@pytest.mark.parametrize(
    ("limits", "hook", "cause", "detail"),
    [
        ({"effort": 100.0}, None, "effort", "limits.effort = 100"),
        ({"following_error": 1e-4}, None, "following_error", "limits.following_error = 0.0001"),
        ({}, lambda tick, position: position * np.nan, "sensor", "nan"),
        ({"travel": (-0.01, 0.03)}, None, "travel", "outside limits.travel = [-0.01, 0.03]"),
        ({}, fail, "driver", "cable out"),
    ],
)
def test_a_fault_names_its_cause_and_ends_at_the_safe_output(limits, hook, cause, detail):
    bench = Bench(RecordingDriver(), **limits)
    bench.driver.hook = hook or bench.driver.hook
    fault = bench.run(REST)
    assert fault.cause == cause
    assert detail in fault.detail
    assert not bench.errors
    assert bench.driver.calls[-1] == "safe_output"
    assert np.abs(bench.driver.efforts).max() <= bench.settings.limits.effort


def test_the_holding_effort_is_in_every_tick_and_counts_against_the_limit():
    plain, held = RecordingDriver(), RecordingDriver()
    held.stage = Stage(wafer.plant(), wafer.DT, np.zeros(1), 0, NonIdealities(load=-200.0))
    Bench(plain).run(PULSE)
    assert Bench(held, holding_effort=np.array([200.0])).run(PULSE) is None
    assert held.efforts == pytest.approx(np.add(plain.efforts, 200), abs=1e-6)
    limit = np.max(np.abs(plain.efforts)) + 1
    assert Bench(held, holding_effort=np.array([200.0]), effort=limit).run(PULSE).cause == "effort"
