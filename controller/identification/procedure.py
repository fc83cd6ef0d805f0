"""Measuring a stage of which nothing is known but its limits."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sparse_ilc.controller.identification.estimate import (
    Measurement,
    Realisation,
    estimate,
)
from sparse_ilc.controller.identification.excitation import ExcitationLimits, expected_peak, shaped
from sparse_ilc.controller.identification.multisine import Multisine
from sparse_ilc.controller.validation import Array

FIRST_SHARE = 1e-5  # of the largest command: a limit may be far above what a stage can take
STEP = 4.0  # below 1 / ERROR_SHARE, so that a step from within the share stays within the limit
WORTH_A_STEP = 1.25
MOST_RETREATS = 6
AUDIBLE = 4.0  # mean |J|² over its variance; noise alone gives about 1


class MeasurementError(Exception):
    """The stage cannot be measured as asked. The message says why, and the mend."""


@dataclass(frozen=True, eq=False)
class Outcome:
    command: Array  # as it was played, after rounding
    error: Array
    saturated: bool


class Player(Protocol):
    def __call__(self, command: Array, purpose: str, *, counts: bool) -> Outcome:
        """One trial from rest. One that `counts` is free of gaps."""


def measure(
    play: Player,
    multisine: Multisine,
    room: ExcitationLimits,
    realisations: int,
    rng: np.random.Generator,
) -> Measurement:
    """Creep up on the limits with a flat spectrum, look, shape it, creep up again, and measure."""
    shaker = _Shaker(play, multisine, room, rng)
    shaker.ramp(FIRST_SHARE * room.flat(len(multisine.lines)))
    rough = estimate(multisine, [shaker.record("first look")])
    shaker.ramp(shaped(rough, shaker.room) / STEP)
    measurement = estimate(
        multisine, [shaker.record(f"draw {n + 1} of {realisations}") for n in range(realisations)]
    )
    _check_audible(measurement)
    return measurement


class _Shaker:
    """Holds the amplitudes that have proved safe, and the room that is left after saturations."""

    def __init__(
        self, play: Player, multisine: Multisine, room: ExcitationLimits, rng: np.random.Generator
    ) -> None:
        self._play, self._multisine, self.room, self._rng = play, multisine, room, rng
        self._amplitudes = room.flat(len(multisine.lines))
        self._retreats = 0

    def ramp(self, start: Array) -> None:
        self._amplitudes = start
        while True:
            outcome = self._play(self._multisine.probe(self._draw()[0]), "probe", counts=False)
            if outcome.saturated:
                self._retreat(outcome)
                continue
            growth = np.minimum(
                min(STEP, self.room.headroom(outcome.error)),
                self.room.command / expected_peak(self._amplitudes),
            )
            self._amplitudes = self._amplitudes * growth
            if growth.max() < WORTH_A_STEP:
                return

    def record(self, purpose: str) -> Realisation:
        while True:
            commands, errors = [], []
            for command in self._draw():
                outcome = self._play(self._multisine.trial(command), purpose, counts=True)
                if outcome.saturated or self.room.headroom(outcome.error) < 0.5:
                    self._retreat(outcome)
                    break
                if not outcome.command.any(axis=0).all():
                    raise MeasurementError(
                        "a command that keeps the error within its share is below the machine's "
                        "resolution; check that the stage is quiet at rest, far within its limits"
                    )
                commands.append(self._multisine.steady(outcome.command)[0])
                errors.append(self._multisine.steady(outcome.error))
            else:
                return Realisation(np.array(commands), np.array(errors))

    def _draw(self) -> Array:
        commands = self._multisine.draw(self._amplitudes, self._rng)
        peaks = np.abs(commands).max(axis=(0, 1))
        return np.asarray(commands * np.minimum(self.room.command / peaks, 1.0))

    def _retreat(self, outcome: Outcome) -> None:
        """A trace does not tell which input was to blame, so all are halved, for good."""
        self._retreats += 1
        if self._retreats > MOST_RETREATS:
            raise MeasurementError(
                "the actuator saturates however gentle the command is; check that feedback alone "
                "holds the stage without that"
                if outcome.saturated
                else "the error is too near its limit however gentle the command is; check that "
                "the stage is quiet at rest, and far enough from the ends of limits.travel"
            )
        self._amplitudes = self._amplitudes / 2
        self.room = replace(self.room, command=expected_peak(self._amplitudes))


def _check_audible(measurement: Measurement) -> None:
    heard = np.abs(measurement.values) ** 2 / np.maximum(measurement.std**2, 1e-200)
    for axis, clearest in enumerate(heard.mean(axis=0).max(axis=0)):
        if clearest < AUDIBLE:
            raise MeasurementError(
                f"input {axis} moved nothing above the noise with a command of "
                f"{measurement.peak_command[axis]:.3g}; check that its amplifier is on and the "
                "axis is free, raise identify.amplitude, or narrow identify.band"
            )
