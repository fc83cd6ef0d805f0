"""The cases that are timed: each method with each limit, for any length, on one axis or six."""

from typing import NamedTuple

import numpy as np
from runs import MODEL_GAIN, convolved, with_modes
from scipy import sparse

from sparse_ilc import Learner
from sparse_ilc.controller.learning import methods

METHODS = tuple(methods.METHODS)
LIMITS = ("none", *methods.LIMITS)
ACTS_FROM = 1 - 1e-5  # of a limit

# The move needs 305 N and the first update asks for 435 N, since the model's gain is low. Each
# limit lies below what the method reaches without it, so it acts in nearly every trial.
SIZES = {"command_limit": 280.0, "rate_limit": 35.0, "error_limit": 1.5e-6, "effort_limit": 290.0}
OWN_SIZES = {
    "norm-optimal": {"error_limit": 3e-6},
    "explicit": {"error_limit": 5e-6},
    "gradient": {"command_limit": 230.0, "error_limit": 2e-5},
    "basis": {"error_limit": 1e-5, "effort_limit": 320.0},
}
# A few terms cannot cancel noise, so their error is limited tightly at a few samples only.
CHECKPOINTS, AT_CHECKPOINTS = [20, 70, 160], 5e-8
FORCES = np.array([1, 0.4, 0.4, 0.4, 0.4, 0.4])  # of each axis, over those of the scanning axis


class Case(NamedTuple):
    method: str
    limit: str = "none"
    samples: int = 400
    axes: int = 1
    modes: int = 0  # added to the model

    def __str__(self):
        return f"{self.method}, {self.limit}, {self.samples:,} × {self.axes}"

    @property
    def stage(self):
        return with_modes(self.samples, self.axes, self.modes)

    @property
    def trials(self):
        """Of a short run."""
        return 6 if self.axes == 1 else 3

    def keywords(self):
        """The demo's, without debiasing. Six axes are grouped if the method can group them."""
        spec, stage = methods.METHODS[self.method], self.stage
        if self.method == "generalised-lasso":
            keywords = {"D": weighted_jumps(stage.reference), "lam_relative": 1e-4}
        else:
            gain = np.linalg.norm(np.fft.rfft(stage.response[:400], axis=0), 2, (1, 2)).max()
            keywords = spec.demo_keywords(MODEL_GAIN * gain)
            keywords.pop("debias", None)
        if spec.needs_reference:
            keywords["reference"] = stage.reference
        if self.axes > 1 and "group_axes" in spec.keywords:
            keywords["group_axes"] = True
        if self.limit == "effort_limit":
            keywords["controller"] = stage.controller()
        if self.limit != "none":
            keywords[self.limit] = self.sizes()
        return keywords

    def learner(self, **changes):
        return Learner(self.stage.model(), self.samples, self.method, **self.keywords() | changes)

    def sizes(self):
        """The limit, as `(samples, axes)`."""
        size = (SIZES | OWN_SIZES.get(self.method, {}))[self.limit]
        sizes = np.full((self.samples, self.axes), size)
        if self.limit != "error_limit":
            return sizes * FORCES[: self.axes]
        if self.method == "basis":
            sizes[[each for each in CHECKPOINTS if each < self.samples]] = AT_CHECKPOINTS
        return sizes

    def limited(self, command, error, new):
        """The signal that the limit bounds, if `new` follows a trial of `command` with `error`."""
        if self.limit in ("command_limit", "none"):
            return new
        if self.limit == "rate_limit":
            return np.diff(new, axis=0, prepend=0.0)
        predicted = error - convolved(MODEL_GAIN * self.stage.response, new - command)
        if self.limit == "error_limit":
            return predicted
        return new + convolved(self.stage.feedback_response, predicted)

    def usage(self, command, error, new):
        """The largest fraction of the limit that `new` uses."""
        if self.limit == "none":
            return 0.0
        return float(np.max(np.abs(self.limited(command, error, new)) / self.sizes()))


def weighted_jumps(reference):
    """A user's D: first differences, which cost four times as much while the stage scans."""
    speed = np.abs(np.diff(reference[:, 0]))
    weights = np.where(speed > 0.999 * speed.max(), 4.0, 1.0)
    shape = len(speed), len(reference)
    return sparse.diags_array([-weights, weights], offsets=[0, 1], shape=shape, format="csr")
