import pickle

import numpy as np
import pytest

from sparse_ilc.controller.lti.state_space import StateSpace, static_gain
from sparse_ilc.plant_sim import wafer, wafer6
from sparse_ilc.plant_sim.nonidealities import NonIdealities
from sparse_ilc.plant_sim.stage import Stage

DT = 1e-3
MASS = StateSpace(
    np.eye(2, k=1), np.array([[0], [0.5]]), np.eye(1, 2), np.zeros((1, 1)), 0.0
)  # 2 kg


def positions(efforts, **nonidealities):
    stage, readings = Stage(MASS, DT, np.zeros(1), 0, NonIdealities(**nonidealities)), []
    for effort in efforts:
        stage.advance(np.array([effort]))
        readings.append(stage.measure()[0])
    return np.array(readings), stage


@pytest.mark.parametrize(
    ("nonidealities", "after_a_second"),
    [
        ({}, 4 / 2 / 2),
        ({"saturation": 1.0}, 1 / 2 / 2),
        ({"drift": 0.3}, 1 + 2 * 0.3 / 6),
        ({"friction": 1.0, "presliding": 1e-9}, 3 / 2 / 2),
        ({"viscous_friction": 2.0}, 2 * np.exp(-1)),
        ({"mass_factor": 2.0, "mass_change_at": 0.5}, 1 - 0.5**2 / 2),
    ],
)
def test_a_push_of_4_newtons_follows_the_closed_form(nonidealities, after_a_second):
    track, stage = positions([4.0] * 1000, **nonidealities)
    assert track[-1] == pytest.approx(after_a_second, rel=2e-3)
    assert stage.saturated == ("saturation" in nonidealities)


def test_friction_holds_a_small_push_like_a_spring():
    track, _ = positions([0.01] * 3000, friction=1.0, presliding=1e-2, viscous_friction=20.0)
    assert track[-1] == pytest.approx(0.01 * 1e-2, rel=0.02)


def test_cogging_stores_and_returns_energy():
    track, _ = positions([20.0] * 100 + [0.0] * 900, cogging=3.0, cogging_pitch=0.4)
    kinetic = (np.diff(track[100:]) / DT) ** 2
    potential = -3 * 0.4 / (2 * np.pi) * np.cos(2 * np.pi * track[101:] / 0.4)
    assert np.ptp(kinetic + potential) < 0.03 * np.ptp(kinetic)


def test_an_encoder_reads_the_nearest_count():
    exact, counted = (positions([1.0] * 200, encoder_step=step)[0] for step in (0.0, 1e-3))
    assert counted * 1e3 == pytest.approx(np.round(exact * 1e3))


def test_the_six_axis_stage_turns_about_its_centre_of_mass():
    stage, push = Stage(wafer6.plant(), wafer.DT, np.zeros(6), 0), np.eye(6)[0]
    for _ in range(2001):
        stage.advance(push)
    force = push[:3] + np.array([0, wafer6.CROSSTALK, 0])
    turning = np.cross(-wafer6.CENTRE_OF_MASS, force) / wafer6.INERTIAS[3:]
    moving = force / wafer.MASS - np.cross(turning, wafer6.CENTRE_OF_MASS)
    assert stage.measure() == pytest.approx(np.r_[moving, turning] * 2**2 / 2, rel=1e-3, abs=1e-7)


def test_a_bump_and_a_glitch_come_once_at_their_time_in_their_trial():
    direct = static_gain(np.ones((1, 1)), DT)
    bump = {"bump": 5.0, "bump_at": 2 * DT, "bump_duration": 2 * DT, "bump_trial": 1}
    stage = Stage(
        direct, DT, np.zeros(1), 0, NonIdealities(load=1.0, glitch=0.5, glitch_at=DT, **bump)
    )
    in_the_node, readings = pickle.loads(pickle.dumps(stage)), []
    for trial in range(3):
        in_the_node.begin_trial(trial)
        for _ in range(5):
            stage.advance(np.zeros(1))
            readings.append(stage.measure()[0])
    assert readings == [1, 1.5, 1, 1, 1, 1, 1, 6, 6, 1, 1, 1, 1, 1, 1]
