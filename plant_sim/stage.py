"""A plant with a noisy sensor, stepped one sample at a time."""

import numpy as np
from scipy.linalg import null_space

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array
from sparse_ilc.plant_sim.nonidealities import Forces, NonIdealities
from sparse_ilc.plant_sim.pulse import Pulse
from sparse_ilc.plant_sim.sampling import zero_order_hold


class Stage:
    """Starts at rest at zero. Only `brake` changes its state other than through the dynamics."""

    def __init__(
        self,
        plant: StateSpace,
        dt: float,
        noise_std: Array,
        seed: int,
        nonidealities: NonIdealities | None = None,
    ) -> None:
        a, b, c, d = zero_order_hold(plant, dt).matrices
        self.inputs, self.outputs = plant.inputs, plant.outputs
        self._states = plant.states
        equilibria = null_space(a - np.eye(plant.states), rcond=1e-12) if plant.states else a
        self._rest_at, self._rest_position = equilibria @ np.linalg.pinv(c @ equilibria), c
        # The sensor is read before the next effort is applied, so d still sees the held one.
        self._step = np.block([[a, b], [c @ a, c @ b + d]])
        self._state_and_effort = np.zeros(self._states + self.inputs)
        self._position: Array = np.zeros(self.outputs)
        self._noise_std = noise_std
        self._seed, self._random = seed, np.random.default_rng(seed)
        self._forces = Forces(nonidealities, dt, self.inputs) if nonidealities else None
        nonidealities = nonidealities or NonIdealities()
        self._bump = Pulse(
            nonidealities.bump,
            nonidealities.bump_at,
            nonidealities.bump_duration,
            nonidealities.bump_trial,
            dt,
        )
        self._glitch = Pulse(
            nonidealities.glitch, nonidealities.glitch_at, dt, nonidealities.glitch_trial, dt
        )
        self._sensor_offset: Array | float = 0.0
        self.encoder_step = np.zeros(self.outputs) + nonidealities.encoder_step
        self._encoder_axes = np.flatnonzero(self.encoder_step)

    @property
    def saturated(self) -> bool:
        """Whether the amplifier limited the last effort."""
        return self._forces is not None and self._forces.saturated

    def reseed(self, stream: int) -> None:
        """Switch to another noise sequence, which is still determined by the seed."""
        self._random = np.random.default_rng([self._seed, stream])

    def begin_trial(self, trial: int) -> None:
        """It may be called on a copy of this stage in another process."""
        self._bump.begin_trial(trial)
        self._glitch.begin_trial(trial)

    def measure(self) -> Array:
        reading = self._position + self._noise_std * self._random.standard_normal(self.outputs)
        if self._forces:
            reading += self._sensor_offset
        if len(self._encoder_axes):
            steps = self.encoder_step[self._encoder_axes]
            reading[self._encoder_axes] = steps * np.round(reading[self._encoder_axes] / steps)
        return reading

    def brake(self) -> None:
        """Stop at once: in place, or at its equilibrium for an axis on a spring."""
        state = self._state_and_effort[: self._states] = self._rest_at @ self._position
        self._position, self._sensor_offset = self._rest_position @ state, 0.0

    def advance(self, effort: Array) -> None:
        """Hold `effort` for one sample period."""
        if self._forces:
            effort = self._forces.net(effort, self._position, self._bump.advance())
            self._sensor_offset = self._glitch.advance()
        self._state_and_effort[self._states :] = effort
        stepped = self._step.dot(self._state_and_effort)
        self._state_and_effort[: self._states] = stepped[: self._states]
        self._position = stepped[self._states :]
