"""Non-idealities of a real stage that a linear model lacks.

The effort is clipped to the saturation and multiplied by the drifting gain; the load and any bump
are added, and friction and cogging are subtracted. The linear plant receives the result.

Friction follows Dahl's model with exponent 1, dF/dx = (Fc sign(dx) − F) sign(dx) / presliding,
which is integrated exactly over each sample's travel. It acts like a spring near a reversal and
tends to the Coulomb force Fc in sliding, so it does not chatter at rest as a sign function would.

P. R. Dahl, "Solid friction damping of mechanical vibrations", AIAA Journal 14(12), 1976.
"""

import math
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.validation import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class NonIdealities:
    """Each is a number, or one for each axis.

    Cogging and friction act on input i and depend on the position of output i, so they need both.

    saturation:        the largest effort that the amplifier gives.
    drift:             the fraction by which the motor's gain grows in each second.
    cogging:           the amplitude of a force that repeats every `cogging_pitch` of position.
    friction:          Coulomb friction, which builds up over `presliding` after each reversal.
    viscous_friction:  force for each unit of velocity.
    mass_factor:       multiplies the mass, `mass_change_at` seconds after the first sample.
    encoder_step:      the sensor's resolution; 0 for none.
    load:              a steady force, such as weight.
    bump:              a force that acts once, from `bump_at` seconds on, for `bump_duration`.
    glitch:            is added to the one reading at `glitch_at` seconds.
    bump_trial, glitch_trial:  the trial from whose start that time counts; None for the first
                       sample.
    """

    saturation: Array | float = math.inf
    drift: Array | float = 0.0
    cogging: Array | float = 0.0
    cogging_pitch: Array | float = 1.0
    friction: Array | float = 0.0
    presliding: Array | float = 1.0
    viscous_friction: Array | float = 0.0
    mass_factor: Array | float = 1.0
    mass_change_at: float = 0.0
    encoder_step: Array | float = 0.0
    load: Array | float = 0.0
    bump: Array | float = 0.0
    bump_at: float = 0.0
    bump_duration: float = 0.01
    bump_trial: int | None = None
    glitch: Array | float = 0.0
    glitch_at: float = 0.0
    glitch_trial: int | None = None


class Forces:
    """Converts the commanded effort to the force on the linear plant, one sample at a time."""

    def __init__(self, nonidealities: NonIdealities, dt: float, axes: int) -> None:
        self._nonidealities, self._dt, self._ticks = nonidealities, dt, 0
        self._needs_position = bool(
            np.any(nonidealities.cogging + nonidealities.friction + nonidealities.viscous_friction)
        )
        self._last_position: Array = np.zeros(axes)
        self._friction: Array = np.zeros(axes)
        self.saturated = False

    def net(self, effort: Array, position: Array, bump: Array | float) -> Array:
        nonidealities, time = self._nonidealities, self._ticks * self._dt
        self._ticks += 1
        limited = np.minimum(
            np.maximum(effort, -nonidealities.saturation), nonidealities.saturation
        )
        self.saturated = bool((limited != effort).any())
        force: Array = limited * (1 + nonidealities.drift * time) + nonidealities.load + bump
        if self._needs_position:
            force = force - self._resistance(position)
        return force / nonidealities.mass_factor if time >= nonidealities.mass_change_at else force

    def _resistance(self, position: Array) -> Array:
        """The sum of Dahl friction, viscous friction and cogging."""
        nonidealities, travel = self._nonidealities, position - self._last_position
        self._last_position = position
        sliding = nonidealities.friction * np.sign(travel)
        self._friction = sliding + (self._friction - sliding) * np.exp(
            -np.abs(travel) / nonidealities.presliding
        )
        cogging = nonidealities.cogging * np.sin(2 * np.pi * position / nonidealities.cogging_pitch)
        return np.asarray(
            self._friction + nonidealities.viscous_friction * travel / self._dt + cogging
        )
