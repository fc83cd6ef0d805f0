"""The best linear picture of the machine that an experiment file gives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len

from sparse_ilc.config.check import CheckConfig
from sparse_ilc.config.model import Loop
from sparse_ilc.controller.learning.model import is_unknown
from sparse_ilc.controller.lti.closed_loop import Matrices
from sparse_ilc.controller.validation import Array, Complex
from sparse_ilc.files.frequency import Response
from sparse_ilc.model import Model

GRID = 600  # frequencies, half of them evenly spaced and half in even ratios


@dataclass(frozen=True, eq=False)
class Machine:
    """What [check] states counts first, then a stored response, the simulator, and the model."""

    believed: Loop
    evidence: CheckConfig
    dt: float

    @cached_property
    def simulated(self) -> Loop | None:
        loop = self.evidence.simulated
        return loop if loop and loop.j[3].shape == self.believed.j[3].shape else None

    @property
    def name(self) -> str:
        return self.evidence.source or ("the simulator" if self.simulated else "the model")

    @property
    def is_unknown(self) -> bool:
        return is_unknown(Model.from_state_space(*self.loop.j, dt=self.dt))

    @property
    def truth_is_plant(self) -> bool:
        return self.evidence.source != "check.closed_loop"

    @cached_property
    def loop(self) -> Loop:
        """Its J is the truth, but for what only a measured response shows."""
        truth = self.evidence.truth
        if truth is None:
            return self.simulated or self.believed
        if isinstance(truth, Response):
            return self.believed
        controller = self.believed.controller if self.truth_is_plant else None
        return replace(self.believed, plant=truth, controller=controller)

    @cached_property
    def feedback(self) -> Loop | None:
        """What gives the error and effort without feedforward. J alone does not tell them."""
        for loop in (self.loop, self.simulated, self.believed):
            if loop and loop.controller:
                return loop
        return self.loop if self.simulated or self.loop.feedforward == "reference" else None

    @property
    def tells_the_error(self) -> bool:
        return self.feedback is not None or self.evidence.error is not None

    @cached_property
    def response(self) -> Response:
        """Of J, at the frequencies that were measured if any were."""
        truth, controller = self.evidence.truth, self.believed.controller
        if not isinstance(truth, Response):
            even = (np.arange(GRID // 2) + 0.5) * 2 / GRID
            hertz = np.union1d(np.geomspace(1e-4, 0.999, GRID // 2), even) / 2 / self.dt
            poles = np.abs(np.angle(np.linalg.eigvals(self.loop.j[0]))) / 2 / np.pi / self.dt
            hertz = np.union1d(hertz, poles[(poles > hertz[0]) & (poles < hertz[-1])] * (1 + 1e-6))
            return Response(hertz, self.at(self.loop.j, hertz))
        if not (controller and self.truth_is_plant):
            return truth
        p, c = truth.values, self.at(controller, truth.hertz)
        left, right = (np.linalg.inv(np.eye(m.shape[1]) + m) for m in (p @ c, c @ p))
        if self.believed.feedforward == "reference":
            p, right = p @ c, right @ c
        std = (
            None if truth.std is None else np.sqrt(abs(left) ** 2 @ truth.std**2 @ abs(right) ** 2)
        )
        return Response(truth.hertz, left @ p, std)

    def at(self, system: Matrices, hertz: Array) -> Complex:
        return Model.from_state_space(*system, dt=self.dt).frequency_response(hertz)

    def filter(self, system: Matrices, samples: int) -> "Filter":
        taps = Model.from_state_space(*system, dt=self.dt).impulse_response(samples)
        return Filter.of_taps(taps)

    def true_j(self, samples: int) -> "Filter":
        """Where a response was measured, its difference from the model is added to the model."""
        modelled = self.filter(self.loop.j, samples)
        if not isinstance(self.evidence.truth, Response):
            return modelled
        hertz, lines = self.response.hertz, np.linspace(0, 0.5 / self.dt, len(modelled.spectrum))
        missed = self.response.values - self.at(self.loop.j, hertz)
        spread = np.apply_along_axis(lambda v: np.interp(lines, hertz, v, 0, 0), 0, missed)
        return Filter(modelled.spectrum + spread)

    def without_feedforward(self, reference: Array) -> Array | None:
        """The error. A loop is first brought to rest at the move's start."""
        if not self.feedback:
            return None
        held = self.feedback.controller or self.feedback.feedforward == "reference"
        return self.sensitivity(len(reference)).of(reference - reference[0] if held else reference)

    def sensitivity(self, samples: int) -> "Filter":
        """From the reference, or the sensor's noise, to the error."""
        loop, identity = self.feedback, np.eye(len(self.loop.j[3]), dtype=np.complex128)
        if not loop or not (loop.controller or loop.feedforward == "reference"):
            return Filter(np.tile(identity, (next_fast_len(samples) + 1, 1, 1)))
        following = self.filter(replace(loop, feedforward="reference").j, samples)
        return Filter(identity - following.spectrum)


@dataclass(frozen=True, eq=False)
class Filter:
    """Over one trial from rest: the transform is at least twice as long."""

    spectrum: Complex

    @classmethod
    def of_taps(cls, taps: Array) -> "Filter":
        return cls(np.fft.rfft(taps, 2 * next_fast_len(len(taps)), axis=0))

    def of(self, signal: Array) -> Array:
        lines = np.fft.rfft(signal, 2 * len(self.spectrum) - 2, axis=0)
        return np.fft.irfft(np.einsum("fij,fj->fi", self.spectrum, lines), axis=0)[: len(signal)]
