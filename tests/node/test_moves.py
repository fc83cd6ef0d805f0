from itertools import count

import numpy as np
import pytest

from sparse_ilc.controller.node.moves import MotionLimits, brake, travel
from sparse_ilc.controller.node.settling import measure_rest, settle
from sparse_ilc.plant_sim import wafer
from support.nodes import node_settings

LIMITS = MotionLimits(np.array([1e-3, 1.0]), np.array([1e-4, 1e-6]))


@pytest.mark.parametrize("goal", [(0.3, 0.0), (0.0, -0.3), (1e-9, 1e-9)])
def test_a_move_satisfies_its_motion_limits_and_ends_on_its_goal(goal):
    start = np.zeros(2)
    path = np.array([start, start, *travel(start, np.array(goal), LIMITS, shortest=50), goal])
    assert len(path) >= 53
    assert path[-2].tolist() == list(goal)
    assert (np.abs(np.diff(path, axis=0)) <= LIMITS.speed).all()
    assert (np.abs(np.diff(path, 2, axis=0)) <= LIMITS.acceleration).all()


def test_braking_starts_at_the_current_speed_and_ends_at_rest():
    start, velocity = np.ones(2), np.array([1e-3, -2e-4])
    path = [start - velocity, start, *brake(start, velocity, LIMITS)]
    assert (np.abs(np.diff([*path, path[-1]], 2, axis=0)) <= LIMITS.acceleration).all()


def test_the_motion_limits_come_from_the_task_or_allow_a_creep():
    scan = MotionLimits.of_task(wafer.reference(), node_settings(following_error=1.0))
    assert (scan.speed, scan.acceleration) == (pytest.approx([25e-5]), pytest.approx([25e-5 / 18]))
    assert MotionLimits.of_task(np.ones((9, 1)), node_settings()).speed == pytest.approx(
        [5e-3 / 500]
    )


class Decay:
    """Unit noise on a transient."""

    def __init__(self, height, pole, offset=0.0):
        self.random, self.ticks = np.random.default_rng(0), count()
        self.height, self.pole, self.offset = height, pole, offset

    def __call__(self):
        self.left = self.height * self.pole ** next(self.ticks)
        return self.offset + self.left + self.random.normal(size=1)


@pytest.mark.parametrize("offset", [0.0, 50.0])
@pytest.mark.parametrize("pole", [0.9, 0.985, 0.997, -0.99])
def test_settling_lasts_until_the_transient_is_under_the_noise(pole, offset):
    error = Decay(1e4, pole, offset)
    assert settle(error, np.array([1.2]), timeout=10_000)
    assert abs(error.left) < 1


def test_a_stage_that_keeps_ringing_is_reported_after_the_timeout():
    error = Decay(10, -1.0)
    assert not settle(error, np.array([1.2]), timeout=3000)
    assert next(error.ticks) == 3000


def test_the_transient_of_enabling_is_not_taken_for_noise():
    assert measure_rest(Decay(1e4, 0.99), timeout=10_000)[1] == pytest.approx([1], rel=0.1)
