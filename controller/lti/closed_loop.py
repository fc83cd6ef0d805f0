"""A sampled plant with its feedback controller, as a node runs them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparse_ilc.controller.lti.interconnection import feedback
from sparse_ilc.controller.lti.state_space import ModelError, StateSpace, static_gain

FEEDFORWARD = ("input", "reference")  # where the command is added
ON_THE_CIRCLE = 1e-4  # rounding moves a repeated pole at 1 almost this far


@dataclass(frozen=True, eq=False)
class Loop:
    """Without a controller, `plant` is J itself.

    A node measures before it acts, so a direct term of the plant is delayed by one sample.
    """

    plant: StateSpace
    controller: StateSpace | None
    feedforward: str

    @cached_property
    def j(self) -> StateSpace:
        """From the feedforward command to the position."""
        if self.feedforward == "reference":
            return self.complementary_sensitivity
        return self.process_sensitivity

    @cached_property
    def process_sensitivity(self) -> StateSpace:
        """(I + P C)⁻¹ P, from a command at the plant's input to the position."""
        plant = _delay_direct_term(self.plant)
        return feedback(plant, self.controller) if self.controller else plant

    @cached_property
    def complementary_sensitivity(self) -> StateSpace:
        """T = (I + P C)⁻¹ P C, from the reference to the position.

        Without a controller, T is the plant if the command is added to the reference, because the
        plant is then a closed loop already. Otherwise the loop is open, and T is zero.
        """
        plant = _delay_direct_term(self.plant)
        if self.controller:
            return feedback(plant, self.controller, reference=True)
        if self.feedforward == "reference":
            return plant
        return static_gain(np.zeros((plant.outputs, plant.outputs)), plant.dt)

    @cached_property
    def sensitivity(self) -> StateSpace:
        """S = I − T, from the reference to the error."""
        t = self.complementary_sensitivity
        if t.inputs != t.outputs:
            raise ModelError(
                f"the plant has {t.inputs} inputs and {t.outputs} outputs; "
                "a command that is added to the reference needs one input for each output"
            )
        return StateSpace(t.a, t.b, -t.c, np.eye(t.outputs) - t.d, t.dt)


def largest_pole(system: StateSpace) -> complex:
    poles = np.linalg.eigvals(system.a)
    return complex(poles[np.argmax(np.abs(poles))]) if len(poles) else 0j


def instability(closed_loop: StateSpace) -> str | None:
    """The end of a message that reports an unstable loop, or None if the loop is stable."""
    radius = abs(largest_pole(closed_loop))
    if radius <= 1 + ON_THE_CIRCLE:
        return None
    return (
        f"is unstable, with a pole of magnitude {radius:.5g}; check each file's dt, "
        "and the controller's sign and gain: it acts on reference − position"
    )


def _delay_direct_term(plant: StateSpace) -> StateSpace:
    a, b, c, d = plant.matrices
    if not d.any():
        return plant
    stored = np.eye(plant.inputs)
    return StateSpace(
        np.pad(a, (0, plant.inputs)), np.vstack([b, stored]), np.hstack([c, d]), 0 * d, plant.dt
    )
