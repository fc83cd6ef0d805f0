"""A plant with a noisy sensor, stepped one sample at a time."""

import numpy as np

from sparse_ilc.plant_sim.sampling import zero_order_hold
from sparse_ilc.plant_sim.system import Array, System


class Stage:
    """Starts at rest at zero. Nothing ever resets its state, as nothing resets a machine's."""

    def __init__(self, plant: System, dt: float, noise_std: Array, seed: int) -> None:
        a, b, c, d = zero_order_hold(plant, dt).matrices
        self.inputs, self.outputs = plant.inputs, plant.outputs
        self._states = plant.states
        # The sensor is read before the next effort is applied, so d still sees the held one.
        self._step = np.block([[a, b], [c @ a, c @ b + d]])
        self._state_and_effort = np.zeros(self._states + self.inputs)
        self._position: Array = np.zeros(self.outputs)
        self._noise_std = noise_std
        self._random = np.random.default_rng(seed)

    def measure(self) -> Array:
        return self._position + self._noise_std * self._random.standard_normal(self.outputs)

    def advance(self, effort: Array) -> None:
        """Hold `effort` for one sample period."""
        self._state_and_effort[self._states :] = effort
        stepped = self._step.dot(self._state_and_effort)
        self._state_and_effort[: self._states] = stepped[: self._states]
        self._position = stepped[self._states :]
