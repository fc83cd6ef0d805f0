"""A healthy encoder is never taken for a frozen one, and a frozen one is still caught."""

import math
import os
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from sparse_ilc import simulate
from sparse_ilc.controller.node.guards import FaultError, Guards
from sparse_ilc.controller.node.settings import Limits
from support.freezing import TICKS, Case, freezes, record

SWEEP = int(os.environ.get("SPARSE_ILC_ENCODERS", "16"))
COUNT, LIMIT, REST = 1e-6, 1000.0, 1000


def first_fault(
    readings,
    efforts,
    setpoints=None,
    rest=None,
    stated=True,
    limit=LIMIT,
    inputs=None,
    breakaway=None,
):
    """The tick after the rest at which a sensor is declared frozen, and why. Units are counts."""
    readings, efforts = (
        np.array(each, float).reshape(len(each), -1) for each in (readings, efforts)
    )
    setpoints = readings if setpoints is None else np.reshape(setpoints, readings.shape)
    axes = readings.shape[1]
    inputs, each = inputs or axes, np.ones(axes)
    driver = SimpleNamespace(inputs=inputs, outputs=axes, resolution=COUNT * stated)
    limits = Limits(np.full(inputs, limit), 5e-3 * each, np.outer(each, [-1, 1]))
    limits = replace(limits, breakaway=None if breakaway is None else breakaway * each)
    guards = Guards(SimpleNamespace(tick_driver=driver, limits=limits))
    rest = np.zeros(REST) if rest is None else rest
    for reading in rest:
        guards.check_position(COUNT * reading * each, -COUNT * reading * each, np.zeros(inputs))
    guards.expect_noise([bool(rest.std()) and not stated] * axes)
    for tick, (reading, setpoint, effort) in enumerate(
        zip(readings, setpoints, efforts, strict=True)
    ):
        try:
            guards.check_position(COUNT * reading, COUNT * (setpoint - reading), effort)
        except FaultError as fault:
            return (tick, fault.detail) if fault.cause == "frozen_sensor" else None
    return None


def noise(counts, offset, ticks):
    return np.round(offset + np.random.default_rng(0).normal(0, counts, ticks))


def test_a_run_with_an_encoder_and_strong_pulses_completes():
    controller = {"kp": 1.2e5, "ki": 1.5e6, "kd": 2500, "tf": 0.001}
    model, stage = (
        {"plant": {"num": [1], "den": [mass, 40, 0], "delay": 0.001}, "controller": controller}
        for mass in (22, 20)
    )
    experiment = {
        "sample_rate": 1000,
        "model": model,
        "simulator": stage | {"encoder_step": 1e-6},
        "task": {"move": {"distance": 0.02, "velocity": 0.2, "acceleration": 5}},
        "learning": {"method": "lasso", "lam_relative": 1e-4, "debias": True},
        "limits": {"effort": 1000, "following_error": 5e-3, "travel": [-1, 1]},
    }
    assert len(simulate(experiment, trials=3).trials) == 3


@pytest.mark.parametrize("delay", [1, 5, TICKS - 1])
def test_a_pulse_after_a_rest_is_given_time_to_act(delay):
    ticks = np.arange(-50, 50)
    setpoints = 10 * np.maximum(ticks, 0)
    assert not first_fault(np.maximum(ticks - delay, 0), 900 * (ticks > 0), setpoints)


def test_pulses_that_reverse_need_not_move_the_axis():
    assert not first_fault([0] * 300, [0, 900, 900, -900, -900] * 60, [10] * 300)


def test_a_heavy_stage_may_take_long_to_cross_a_coarse_count():
    assert not first_fault([0] * 100, [0] + [900] * 99, np.linspace(0.1, 2, 100))


def test_an_integrator_may_wind_up_against_friction():
    assert not first_fault([0] * 900, np.linspace(0, 450, 900), [50] * 900)


def test_a_stage_may_stick_where_its_velocity_reverses():
    phase = np.pi * np.arange(100) / 60
    setpoints = np.round(1000 * (1 - np.cos(phase)))
    readings = np.maximum.accumulate(setpoints)
    assert not first_fault(readings, 450 * np.sin(phase), setpoints)


@pytest.mark.parametrize("counts", [0.02, 0.2, 0.4])
def test_noise_below_one_count_may_repeat_a_reading_for_long(counts):
    at_an_edge, in_the_middle = noise(counts, 0.5, REST), noise(counts, 0.0, 3000)
    assert not first_fault(in_the_middle, np.zeros(3000), rest=at_an_edge, stated=False)


def test_an_axis_may_stand_still_against_the_force_of_another():
    moving = np.arange(400)
    assert not first_fault(np.column_stack([moving, 0 * moving]), [[0, 0]] + [[100, 800]] * 399)


@pytest.mark.parametrize("speed", [1, 3, 100, -100])
def test_a_freeze_in_mid_move_is_caught_after_frozen_ticks(speed):
    setpoints = speed * np.arange(100)
    readings, efforts = speed * np.minimum(np.arange(100), 50), 101 * (np.arange(100) > 50)
    assert first_fault(readings, efforts, setpoints)[0] == 50 + TICKS


@pytest.mark.parametrize(
    "changes", [{"limit": math.inf}, {"inputs": 2}, {}], ids=["no limit", "unpaired", "no effort"]
)
def test_a_freeze_in_mid_move_is_caught_where_the_effort_tells_nothing(changes):
    setpoints, efforts = 100 * np.arange(100), np.zeros((100, changes.get("inputs", 1)))
    assert first_fault(np.minimum(setpoints, 5000), efforts, setpoints, **changes)[0] == 50 + TICKS


def test_the_fault_names_the_frozen_axis():
    setpoints = np.outer(100 * np.arange(100), [1, 1, 1])
    readings = np.minimum(setpoints, [math.inf, 5000, math.inf])
    tick, detail = first_fault(readings, np.zeros((100, 3)), setpoints)
    assert tick == 50 + TICKS
    assert f"axis 1 has not changed for {TICKS} ticks" in detail


@pytest.mark.parametrize(("counts", "most"), [(1e3, TICKS), (3, TICKS), (1, 70)])
def test_a_noisy_sensor_that_freezes_at_rest_is_caught_without_any_effort(counts, most):
    tick, _ = first_fault([77] * 99, [0] * 99, rest=noise(counts, 0, REST) / 8, stated=False)
    assert TICKS <= tick <= most


def test_a_sensor_that_never_changes_is_caught_at_half_the_effort_limit():
    assert first_fault([0] * 99, [0] + [501] * 98, [50] * 99)[0] == TICKS


@pytest.mark.parametrize(
    ("stated", "breakaway", "tick"),
    [
        (True, None, 270),
        (True, 0.0, 51),
        (True, 300.0, 170),
        (False, None, 51),
        (False, 300.0, 170),
    ],
)
def test_only_the_breakaway_effort_tells_a_dead_sensor_from_stiction(stated, breakaway, tick):
    """The effort rises by 2 in each tick. Both kinds of stage give these readings."""
    efforts = 2.0 * np.arange(300)
    found = first_fault([0] * 300, efforts, [50] * 300, stated=stated, breakaway=breakaway)
    assert (found[0], "limits.breakaway" in found[1]) == (tick, True)


def test_the_first_move_shows_how_soon_and_at_what_effort_the_axis_responds():
    readings = [0, 0, 0, 10, 20, 24, 25] + [25] * 200
    efforts = [0, 20, 20, 20, 20, 0, 0] + [0] * 100 + [101] * 100
    setpoints = [0, 10, 20, 25, 25, 25, 25] + [25] * 100 + [75] * 100
    assert first_fault(readings, efforts, setpoints)[0] == 107 + 4


def test_a_bump_shows_neither():
    readings = [0, 0, 10, 20, 30, 20, 10] + [0] * 200
    efforts, setpoints = [0] * 107 + [400] * 100, [0] * 107 + [50] * 100
    assert not first_fault(readings, efforts, setpoints)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(SWEEP))
def test_no_healthy_encoder_is_declared_frozen_in_a_learning_run(seed):
    """Some of these stages are too coarse or sticky to learn on, and end for another reason."""
    assert "has not changed" not in record(Case.drawn(seed)).ending


@pytest.mark.long
@pytest.mark.parametrize(
    "case",
    [
        Case(count=1e-5, method="fused"),
        Case(noise=0.2, stated=False),
        Case(breakaway=300, move="gentle"),
        Case(breakaway=450, move="slow", mass=500.0, delay=3),
        Case(breakaway=150, move="reversing", count=1e-7),
    ],
    ids=["coarse", "faint noise", "stiction", "wind-up", "reversals"],
)
def test_runs_complete_that_repeats_alone_would_end(case):
    recording = record(case)
    _, false_alarm = freezes(recording, ())
    assert (recording.ending, false_alarm is None) == ("", False)


@pytest.mark.long
@pytest.mark.parametrize("noise_std", [0.0, 2e-8])
def test_a_run_completes_on_six_coupled_axes_with_encoders(noise_std):
    stage = {"plant": "wafer6", "controller": "wafer6"}
    experiment = {
        "sample_rate": 1000,
        "model": stage | {"gain": 0.9},
        "simulator": stage | {"encoder_step": 1e-7, "noise_std": noise_std},
        "task": {"reference": "wafer6"},
        "learning": {"method": "basis", "lam_relative": 1e-6, "debias": True},
        "node": {"settle_timeout": 0.5},
        "limits": {"effort": [1000, 1000, 200, 50, 50, 50], "following_error": 5e-3},
    }
    assert len(simulate(experiment, trials=3).trials) == 3


@pytest.mark.long
@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(("count", "counts"), [(1e-9, 0), (1e-6, 0), (1e-6, 0.2), (1e-7, 4)])
def test_a_freeze_is_caught_no_later_than_by_repeats_alone(count, counts, stated):
    """At any speed that friction could not end at once, and anywhere if there is noise."""
    recording = record(Case(count=count, noise=counts, stated=stated))
    moving = range(75, 175, 9)
    offsets = range(0, 260, 17) if counts > 1 else moving
    found, _ = freezes(recording, {start + k for start in recording.starts[::2] for k in offsets})
    assert len(found) == 2 * len(offsets)
    assert [each for each in found if each.caught > each.yardstick] == []


@pytest.mark.long
@pytest.mark.parametrize("count", [1e-9, 1e-6])
def test_a_silent_freeze_before_a_later_move_costs_less_than_frozen_ticks(count):
    recording = record(Case(count=count))
    (found,), _ = freezes(recording, {recording.starts[2]})
    assert found.cause == "frozen_sensor"
    assert found.caught - found.yardstick < TICKS
