"""The measurement procedure for a stage of which only the limits are known.

1. Ramp a flat spectrum up from a very small amplitude, with short probe trials.
2. Measure one realisation, for a rough FRF.
3. Shape the spectrum with that FRF, and ramp it up again.
4. Measure the realisations that give the result.

A trial that saturates or comes too near the error limit is discarded, and the amplitude is halved.
"""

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

INITIAL_FRACTION = 1e-5  # of the largest command: a limit may be far above what a stage tolerates
MAX_GROWTH = 4.0  # below 1 / ERROR_FRACTION, so that one step cannot exceed the error limit
MIN_GROWTH = 1.25
MAX_BACK_OFFS = 6
MIN_SNR = 4.0  # mean |J|² over its variance; noise alone gives about 1


class MeasurementError(Exception):
    """The stage cannot be measured as requested. The message gives the cause and the fix."""


@dataclass(frozen=True, eq=False)
class Outcome:
    command: Array  # as it was played, after rounding
    error: Array
    saturated: bool


class Player(Protocol):
    def __call__(self, command: Array, purpose: str, *, counts: bool) -> Outcome:
        """Play one trial from rest. A trial that `counts` is repeated if it misses deadlines."""


def measure(
    play: Player,
    multisine: Multisine,
    limits: ExcitationLimits,
    realisations: int,
    rng: np.random.Generator,
) -> Measurement:
    """Measure the FRF within `limits`, by the four steps that this module describes."""
    exciter = _Exciter(play, multisine, limits, rng)
    exciter.ramp(INITIAL_FRACTION * limits.flat(len(multisine.lines)))
    rough = estimate(multisine, [exciter.record("rough FRF")])
    exciter.ramp(shaped(rough, exciter.limits) / MAX_GROWTH)
    measurement = estimate(
        multisine, [exciter.record(f"measure {n + 1}/{realisations}") for n in range(realisations)]
    )
    _check_snr(measurement)
    return measurement


class _Exciter:
    """Holds the amplitudes that have proved safe, and the limits as reduced by back-offs."""

    def __init__(
        self, play: Player, multisine: Multisine, limits: ExcitationLimits, rng: np.random.Generator
    ) -> None:
        self._play, self._multisine, self.limits, self._rng = play, multisine, limits, rng
        self._amplitudes = limits.flat(len(multisine.lines))
        self._back_offs = 0

    def ramp(self, start: Array) -> None:
        self._amplitudes = start
        while True:
            outcome = self._play(
                self._multisine.probe(self._new_commands()[0]), "probe", counts=False
            )
            if outcome.saturated:
                self._back_off(outcome)
                continue
            growth = np.minimum(
                min(MAX_GROWTH, self.limits.headroom(outcome.error)),
                self.limits.command / expected_peak(self._amplitudes),
            )
            self._amplitudes = self._amplitudes * growth
            if growth.max() < MIN_GROWTH:
                return

    def record(self, purpose: str) -> Realisation:
        while True:
            commands, errors = [], []
            for command in self._new_commands():
                outcome = self._play(self._multisine.trial(command), purpose, counts=True)
                if outcome.saturated or self.limits.headroom(outcome.error) < 0.5:
                    self._back_off(outcome)
                    break
                if not outcome.command.any(axis=0).all():
                    raise MeasurementError(
                        "a command small enough for the allowed error is below the machine's "
                        "resolution; check that the error at rest is far below its limit"
                    )
                commands.append(self._multisine.steady(outcome.command)[0])
                errors.append(self._multisine.steady(outcome.error))
            else:
                return Realisation(np.array(commands), np.array(errors))

    def _new_commands(self) -> Array:
        commands = self._multisine.realisation(self._amplitudes, self._rng)
        peaks = np.abs(commands).max(axis=(0, 1))
        return np.asarray(commands * np.minimum(self.limits.command / peaks, 1.0))

    def _back_off(self, outcome: Outcome) -> None:
        """Halve all inputs permanently, because a trace does not show which was the cause."""
        self._back_offs += 1
        if self._back_offs > MAX_BACK_OFFS:
            raise MeasurementError(
                "the actuator saturates even at a very small command; check that feedback alone "
                "holds the stage without saturating"
                if outcome.saturated
                else "the error is too near its limit even at a very small command; check that "
                "the stage is quiet at rest, and far enough from the ends of limits.travel"
            )
        self._amplitudes = self._amplitudes / 2
        self.limits = replace(self.limits, command=expected_peak(self._amplitudes))


def _check_snr(measurement: Measurement) -> None:
    snr = np.abs(measurement.values) ** 2 / np.maximum(measurement.std**2, 1e-200)
    for axis, best_snr in enumerate(snr.mean(axis=0).max(axis=0)):
        if best_snr < MIN_SNR:
            raise MeasurementError(
                f"input {axis} gave no response above the noise with a command of "
                f"{measurement.peak_command[axis]:.3g}; check that its amplifier is on and the "
                "axis is free, raise identify.amplitude, or narrow identify.band"
            )
