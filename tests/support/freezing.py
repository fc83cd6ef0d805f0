"""Learning runs with healthy encoders, and replays of them in which a sensor freezes.

Once a reading is frozen the plant no longer matters, so a recorded run serves for every freeze.
"""

import copy
import math
import random
from collections import deque
from dataclasses import dataclass, field, replace
from unittest.mock import patch

import numpy as np

from sparse_ilc import simulate
from sparse_ilc.controller.errors import RunError
from sparse_ilc.controller.node.clock import VirtualClock
from sparse_ilc.controller.node.guards import FaultError, Guards
from sparse_ilc.controller.node.servo import Servo
from sparse_ilc.drivers.base import Sample
from sparse_ilc.drivers.simulated import SimulatedDriver

DT, TICKS = 1e-3, 20
MOVES = {  # distance, velocity and acceleration
    "fast": (0.02, 0.2, 5.0),
    "gentle": (0.005, 0.05, 0.5),
    "slow": (2e-4, 1e-3, 0.1),
    "reversing": (0.004, 0.1, 5.0),
}


@dataclass(frozen=True)
class Case:
    """Forces are for 20 kg, and grow with the mass, as do the controller and the limit."""

    count: float = 1e-6
    noise: float = 0.0  # in counts, or in metres without any
    stated: bool = True  # the driver states the resolution
    mass: float = 20.0
    delay: int = 1
    breakaway: float = 0.0
    presliding: float = 0.0  # Dahl's friction; without it, the stage sticks
    load: float = 0.0
    limit: float = 1000.0
    move: str = "fast"
    method: str = "lasso"
    seed: int = 0
    tells_friction: bool = False  # as limits.breakaway

    @classmethod
    def drawn(cls, seed):
        pick = random.Random(seed).choice
        breakaway = pick([0, 0, 0, 20, 150, 300, 450])
        case = cls(
            count=pick([1e-9, 1e-7, 1e-6, 1e-5, 1e-4]),
            noise=pick([0, 0, 0.05, 0.2, 0.5, 1, 4]),
            stated=pick([True, False]),
            mass=pick([2.0, 20.0, 500.0]),
            delay=pick([0, 1, 3]),
            breakaway=breakaway,
            presliding=pick([0, 0, 3e-5]) * bool(breakaway),
            load=pick([0, 0, -40]),
            limit=pick([1000.0, 1000.0, 3000.0, math.inf]),
            move=pick(list(MOVES)),
            method=pick(["lasso", "fused", "norm-optimal"]),
            seed=seed,
        )
        # A driver that hides its encoder's resolution gets no allowance for friction at first.
        is_silent = not case.stated and case.noise < 0.1
        return replace(case, tells_friction=is_silent and breakaway > case.limit / 10)

    def experiment(self):
        scale, (distance, velocity, acceleration) = self.mass / 20, MOVES[self.move]
        stage = {
            "plant": {"num": [1], "den": [1.1 * self.mass, 40 * scale, 0]},
            "controller": {"kp": 1.2e5 * scale, "ki": 1.5e6 * scale, "kd": 2e3 * scale, "tf": DT},
        }
        if self.delay:
            stage["plant"]["delay"] = self.delay * DT
        task = {"move": {"distance": distance, "velocity": velocity, "acceleration": acceleration}}
        if self.move == "reversing":
            wave = distance / 2 * (1 - np.cos(np.linspace(0, 4 * np.pi, 250)))
            task = {"reference": np.pad(wave, (20, 30))}
        learning = {"lam_relative": 1e-4, "debias": True}
        if self.method == "norm-optimal":
            learning = {"w_df": 1e-6 / scale}
        limits = {"effort": self.limit * scale, "following_error": 5e-3, "travel": [-1, 1]}
        if self.tells_friction:
            limits["breakaway"] = (self.breakaway + abs(self.load)) * scale
        return {
            "sample_rate": 1 / DT,
            "model": stage,
            "simulator": stage,
            "task": task,
            "learning": {"method": self.method, **learning},
            "node": {"settle_timeout": 0.3},
            "limits": limits,
        }


class Slide:
    """A mass with friction and an encoder. Unlike the simulator's stage, it can stick."""

    def __init__(self, case):
        self.case, self.random = case, random.Random(case.seed)
        self.on_the_way = deque([0.0] * case.delay)
        self.position = self.random.uniform(-0.5, 0.5) * case.count
        self.velocity = self.friction = 0.0

    def advance(self, effort):
        case, h = self.case, DT / 4
        self.on_the_way.append(effort * 20 / case.mass)
        force = self.on_the_way.popleft() + case.load
        for _ in range(4):
            before = self.velocity
            if case.presliding:
                sliding = math.copysign(case.breakaway, before)
                decay = math.exp(-abs(before) * h / case.presliding)
                self.friction = sliding + (self.friction - sliding) * decay
            elif before:
                self.friction = math.copysign(0.7 * case.breakaway, before)
            else:
                self.friction = min(max(force, -case.breakaway), case.breakaway)
            self.velocity += h * (force - self.friction - 40 * before) / 20
            if case.breakaway and not case.presliding and self.velocity * before < 0:
                self.velocity = 0.0
            self.position += h * self.velocity

    def read(self):
        count = self.case.count
        value = self.position + self.random.gauss(0, self.case.noise * (count or 1))
        return np.array([count * round(value / count) if count else value])


class RepeatRule:
    """The yardstick: any noise, or a tenth of the effort limit, must change the reading at once."""

    def __init__(self, limit):
        self.limit, self.noisy = limit, False
        self.reading, self.repeats, self.effort = math.nan, 0, 0.0

    def is_frozen(self, reading, effort):
        if reading != self.reading:
            self.reading, self.repeats, self.effort = reading, 0, effort
            return False
        self.repeats += 1
        return self.repeats >= TICKS and (self.noisy or abs(effort - self.effort) > self.limit / 10)


@dataclass
class Recording:
    settings: object = None
    ticks: list = field(default_factory=list)  # each reading, setpoint and feedforward
    rest: int = 0  # the number of ticks in which the noise was measured
    noisy: bool = False
    ending: str = ""  # empty if the run completed

    @property
    def starts(self):
        """The first tick of each trial."""
        playing = np.array([feedforward is not None for *_, feedforward in self.ticks])
        return np.flatnonzero(playing[1:] & ~playing[:-1]) + 1


def record(case, trials=3):
    slide, recording = Slide(case), Recording()
    make, step, expect_noise = Servo.__init__, Servo.step, Guards.expect_noise

    def made(servo, settings, clock):
        settings.driver.resolution = case.count * case.stated
        recording.settings = settings
        make(servo, settings, clock)

    def exchange(driver, effort, setpoint):
        slide.advance(float(effort[0]))
        return Sample(slide.read())

    def stepped(servo, setpoint, feedforward=None):
        kept = None if feedforward is None else feedforward.copy()
        recording.ticks.append((servo.sample.position, setpoint, kept))
        return step(servo, setpoint, feedforward)

    def rested(guards, noisy):
        recording.rest, recording.noisy = len(recording.ticks), noisy[0]
        expect_noise(guards, noisy)

    with (
        patch.multiple(Servo, __init__=made, step=stepped),
        patch.multiple(SimulatedDriver, enable=lambda _: slide.read(), exchange=exchange),
        patch.object(Guards, "expect_noise", rested),
    ):
        try:
            simulate(case.experiment(), trials=trials)
        except RunError as error:
            recording.ending = str(error)
    return recording


@dataclass(frozen=True)
class Freeze:
    """Ticks count from the freeze, and are inf if nothing noticed it within the replay."""

    tick: int
    caught: float
    cause: str | None
    yardstick: float  # when RepeatRule or one of the limits would have ended it
    unchanged: int  # the healthy reading also stayed the same for so long
    speed: float  # per tick: the least in the last three windows of 8 ticks

    @property
    def delay(self):
        """After the yardstick. None if that never fires, or fires on the healthy sensor too."""
        return self.caught - self.yardstick if self.unchanged < self.yardstick < math.inf else None


def freezes(recording, ticks, horizon=400):
    """Freezes at each of `ticks`. Also returns the first tick of a false alarm by RepeatRule."""
    settings, found, false_alarm = recording.settings, [], None
    servo, rule = Servo(settings, VirtualClock()), RepeatRule(settings.limits.effort[0])
    for tick, (reading, setpoint, feedforward) in enumerate(recording.ticks[:-1]):
        if tick == recording.rest:
            servo.guards.expect_noise([recording.noisy])
            rule.noisy, rule.reading = recording.noisy, math.nan
        if rule.is_frozen(reading[0], servo._effort[0]) and false_alarm is None:
            false_alarm = tick
        servo.sample = Sample(reading)
        servo.step(setpoint, feedforward)
        if tick in ticks:
            later = recording.ticks[tick + 1 : tick + 1 + horizon]
            caught = _caught(_copy(servo), later)
            unguarded = _copy(servo)
            limits = replace(settings.limits, frozen_ticks=math.inf)
            unguarded.guards = Guards(replace(settings, limits=limits))
            yardstick, _ = _caught(unguarded, later, copy.copy(rule))
            unchanged = next((k for k, each in enumerate(later) if each[0] != reading), horizon)
            earlier = [each[0][0] for each in recording.ticks[tick - 24 : tick + 1 : 8]]
            speed = np.abs(np.diff(earlier)).min() / 8
            found.append(Freeze(tick, *caught, yardstick, unchanged, speed))
    return found, false_alarm


def _copy(servo):
    twin = copy.copy(servo)
    twin.guards, twin._state_and_error = copy.deepcopy((servo.guards, servo._state_and_error))
    return twin


def _caught(servo, later, rule=None):
    for tick, (_, setpoint, feedforward) in enumerate(later, 1):
        if rule and rule.is_frozen(servo.sample.position[0], servo._effort[0]):
            return tick, "frozen_sensor"
        try:
            servo.step(setpoint, feedforward)
        except FaultError as fault:
            return tick, fault.cause
    return math.inf, None
