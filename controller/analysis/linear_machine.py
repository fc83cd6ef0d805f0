"""The best linear model of the real machine that an experiment gives.

It is what `check` and `tune` test the learning against. In order of preference, it comes from what
[check] states, from a stored frequency response, from the simulator, or from the learner's model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len

from sparse_ilc.controller.analysis.linear_laws import frequency_grid
from sparse_ilc.controller.identification.measured_fit import MeasuredFit
from sparse_ilc.controller.learning.model import from_system, is_unknown
from sparse_ilc.controller.lti.closed_loop import Loop
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.lti.evaluation import markov_parameters, response_of
from sparse_ilc.controller.lti.frd import FRD
from sparse_ilc.controller.lti.state_space import StateSpace, static_gain
from sparse_ilc.controller.validation import Array

GRID = 600  # frequencies
CLOSED_LOOP = "check.closed_loop"


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearMachine:
    believed: Loop  # the learner's model
    simulated: Loop | None  # None also if it has other axes than the model
    truth: FRD | StateSpace | None  # stands for the plant, or for J if `source` is CLOSED_LOOP
    source: str  # where `truth` comes from; empty without one
    fitted: MeasuredFit | None  # if the plant of `believed` was fitted to a response
    uncertainty: Array | None  # rows of a frequency in Hz, and a fraction of J
    noise_std: Array
    logged_error: Array | None  # of the first move, without feedforward
    knows_the_move: bool = True  # if not, the reference is zeros

    @property
    def dt(self) -> float:
        return self.believed.plant.dt

    @property
    def name(self) -> str:
        return self.source or ("the simulator" if self.simulated else "the model")

    @property
    def is_unknown(self) -> bool:
        return is_unknown(from_system(self.loop.j))

    @property
    def truth_is_plant(self) -> bool:
        return self.source != CLOSED_LOOP

    @cached_property
    def loop(self) -> Loop:
        """Its J is the true one, except for what only a measured response shows."""
        if self.truth is None:
            return self.simulated or self.believed
        if isinstance(self.truth, FRD):
            return self.believed
        controller = self.believed.controller if self.truth_is_plant else None
        return replace(self.believed, plant=self.truth, controller=controller)

    @cached_property
    def feedback(self) -> Loop | None:
        """The loop that gives the error and effort without feedforward, which J alone does not."""
        for loop in (self.loop, self.simulated, self.believed):
            if loop and loop.controller:
                return loop
        return self.loop if self.simulated or self.loop.feedforward == "reference" else None

    @property
    def knows_the_error(self) -> bool:
        return (self.knows_the_move and self.feedback is not None) or self.logged_error is not None

    @property
    def sensitivity(self) -> StateSpace:
        """From the reference, or from the sensor's noise, to the error."""
        if self.feedback:
            return self.feedback.sensitivity
        return static_gain(np.eye(self.loop.j.outputs), self.dt)

    @cached_property
    def response(self) -> FRD:
        """Of J; at the measured frequencies, if any were measured."""
        truth, controller = self.truth, self.believed.controller
        if not isinstance(truth, FRD):
            hertz = frequency_grid(GRID, self.dt)
            poles = np.abs(np.angle(np.linalg.eigvals(self.loop.j.a))) / 2 / np.pi / self.dt
            hertz = np.union1d(hertz, poles[(poles > hertz[0]) & (poles < hertz[-1])] * (1 + 1e-6))
            return FRD(hertz, response_of(self.loop.j, hertz))
        if not (controller and self.truth_is_plant):
            return truth
        return truth.in_feedback(response_of(controller, truth.hertz), self.believed.feedforward)

    def true_j(self, samples: int) -> Callable[[Array], Array]:
        """J over one trial. A measured response adds its difference from the model."""
        taps = markov_parameters(self.loop.j, samples)
        if not isinstance(self.truth, FRD):
            return Convolution(taps).of
        hertz = self.response.hertz
        lines = np.linspace(0, 0.5 / self.dt, next_fast_len(samples) + 1)
        difference = self.response.values - response_of(self.loop.j, hertz)
        spectrum = np.apply_along_axis(lambda v: np.interp(lines, hertz, v, 0, 0), 0, difference)
        # Interpolated data need not be causal, so the taps before time zero are applied too.
        added = np.fft.irfft(spectrum, axis=0)
        ahead = np.concatenate([0 * added[:1], added[:-samples:-1]])
        causal, anticausal = Convolution(taps + added[:samples]), Convolution(ahead.mT)
        return lambda command: causal.of(command) + anticausal.transposed(command)

    def without_feedforward(self, reference: Array) -> Array | None:
        """The error, if it is known. A closed loop starts at rest at the move's first position."""
        if not self.feedback:
            return None
        is_closed = self.feedback.controller or self.feedback.feedforward == "reference"
        move = reference - reference[0] if is_closed else reference
        return Convolution(markov_parameters(self.sensitivity, len(move))).of(move)
