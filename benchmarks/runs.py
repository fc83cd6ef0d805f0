"""The learning runs that are timed: a bundled stage, making its move again and again."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.signal import dlsim, fftconvolve

from sparse_ilc import Learner, Model
from sparse_ilc.controller.lti.closed_loop import Loop
from sparse_ilc.plant_sim import wafer, wafer6

MODEL_GAIN = 0.7
LAM_RELATIVE = {"lasso": 1e-3, "fused": 1e-4, "sparse-fused": 1e-3}
LEVERS = np.array([1, 1, 1, 0.15, 0.15, 0.15])  # make angles and torques positions and forces


@dataclass
class Stage:
    """`matrices` are the learner's model, `feedback` is the controller, `response` the true J."""

    matrices: tuple
    feedback: tuple
    reference: np.ndarray
    response: np.ndarray
    feedback_only: np.ndarray
    noise: float

    def model(self):
        return Model.from_state_space(*self.matrices, dt=wafer.DT)

    def controller(self):
        return Model.from_state_space(*self.feedback, dt=wafer.DT)

    @cached_property
    def feedback_response(self):
        return self.controller().impulse_response(len(self.response))

    def learner(self, method, solver, **options):
        given = {"lam_relative": LAM_RELATIVE.get(method), "solver": solver} | options
        return Learner(self.model(), len(self.response), method, **given)

    def run(self, learner, trials):
        """Yields each trial's command and error, and the update from them."""
        command, random = 0 * self.feedback_only, np.random.default_rng(0)
        for _ in range(trials):
            error = self.play(command, random)
            update = learner.update(command, error)
            yield command, error, update
            command = update.command

    def play(self, command, random):
        noise = random.normal(0, self.noise, self.feedback_only.shape)
        return self.feedback_only - convolved(self.response, command) + noise


def convolved(response, command):
    return fftconvolve(response, command[:, None, :], axes=0)[: len(command)].sum(axis=2)


@cache
def stage_of(samples, axes=1):
    """Each move goes back the way that the last one came, so the work grows with the length."""
    bundled, levers = (wafer, np.ones(1)) if axes == 1 else (wafer6, LEVERS)
    plant, controller = bundled.plant().matrices, bundled.controller().matrices
    move = bundled.reference()
    there_and_back = np.vstack([move, move[-1] - move])
    reference = np.resize(there_and_back, (samples, axes))
    a, b, c, d = Loop(bundled.plant(), bundled.controller(), "input").j.matrices
    # With the reference as the input, the loop gives the error of feedback alone.
    from_reference = np.vstack([plant[1] @ controller[3], controller[1]])
    _, error, _ = dlsim((a, from_reference, -c, np.eye(axes), wafer.DT), reference)
    b, c = b * levers, levers[:, None] * c
    response = Model.from_state_space(a, b, c, d, wafer.DT).impulse_response(samples)
    model, (a, b, c, d) = (a, b, MODEL_GAIN * c, d), controller
    feedback = a, b / levers, c / levers[:, None], d / np.outer(levers, levers)
    return Stage(model, feedback, levers * reference, response, levers * error, bundled.NOISE_STD)
