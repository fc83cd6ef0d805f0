"""What a real stage has and a linear model lacks. Each is a number, or one for each axis."""

import math
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.lti.state_space import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class NonIdealities:
    """Cogging and friction act on input i from the position of output i, so they need both.

    saturation:        the largest effort that the amplifier gives.
    drift:             the share by which the motor's gain grows in each second.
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
    """From the effort that is asked for to what the linear plant gets, one sample at a time."""

    def __init__(self, flaws: NonIdealities, dt: float, axes: int) -> None:
        self._flaws, self._dt, self._ticks = flaws, dt, 0
        self._needs_position = bool(np.any(flaws.cogging + flaws.friction + flaws.viscous_friction))
        self._last_position: Array = np.zeros(axes)
        self._grip: Array = np.zeros(axes)
        self.saturated = False

    def net(self, effort: Array, position: Array, bump: Array | float) -> Array:
        flaws, time = self._flaws, self._ticks * self._dt
        self._ticks += 1
        given = np.minimum(np.maximum(effort, -flaws.saturation), flaws.saturation)
        self.saturated = bool((given != effort).any())
        force: Array = given * (1 + flaws.drift * time) + flaws.load + bump
        if self._needs_position:
            force = force - self._resistance(position)
        return force / flaws.mass_factor if time >= flaws.mass_change_at else force

    def _resistance(self, position: Array) -> Array:
        """Friction is Dahl's: a spring at rest, so it does not chatter as a sign function would."""
        flaws, travel = self._flaws, position - self._last_position
        self._last_position = position
        sliding = flaws.friction * np.sign(travel)
        self._grip = sliding + (self._grip - sliding) * np.exp(-np.abs(travel) / flaws.presliding)
        cogging = flaws.cogging * np.sin(2 * np.pi * position / flaws.cogging_pitch)
        return np.asarray(self._grip + flaws.viscous_friction * travel / self._dt + cogging)
