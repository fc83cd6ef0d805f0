"""The learning runs that are timed: a bundled stage, making its move again and again."""

import time
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import dlsim, fftconvolve

from sparse_ilc import Model, Update
from sparse_ilc.controller.lti.closed_loop import Loop
from sparse_ilc.plant_sim import wafer, wafer6

MODEL_GAIN = 0.7
LEVERS = np.array([1, 1, 1, 0.15, 0.15, 0.15])  # make angles and torques positions and forces


class Trial(NamedTuple):
    command: np.ndarray
    error: np.ndarray
    update: Update
    seconds: float  # of the update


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

    def run(self, learner, trials):
        command, random = 0 * self.feedback_only, np.random.default_rng(0)
        for _ in range(trials):
            error = self.play(command, random)
            update, seconds = timed(learner.update, command, error)
            yield Trial(command, error, update, seconds)
            command = update.command

    def play(self, command, random):
        noise = random.normal(0, self.noise, self.feedback_only.shape)
        return self.feedback_only - convolved(self.response, command) + noise


def convolved(response, command):
    """One input at a time, which keeps the benchmark's own share of the peak memory small."""
    inputs = range(command.shape[1])
    parts = (fftconvolve(response[:, :, i], command[:, [i]], axes=0) for i in inputs)
    return sum(parts)[: len(command)]


def timed(function, *arguments, **keywords):
    """The result and its CPU seconds. Under a time limit, the process's clock is too coarse."""
    began = time.thread_time()
    return function(*arguments, **keywords), time.thread_time() - began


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


@cache
def with_modes(samples, axes, modes):
    """The stage with further weak resonances in J, for a model of higher order."""
    stage, random = stage_of(samples, axes), np.random.default_rng(0)
    if not modes:
        return stage
    a, b, c, d = stage.matrices
    poles = 0.95 * np.exp(1j * np.linspace(0.5, 3, modes))
    blocks = [[[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in poles]
    into, out = random.normal(0, 0.01 * np.abs(stage.response).max() ** 0.5, (2, 2 * modes, axes))
    matrices = block_diag(a, *blocks), np.vstack([b, into]), np.hstack([c, out.T]), d
    response = Model.from_state_space(*matrices, wafer.DT).impulse_response(samples)
    return replace(stage, matrices=matrices, response=response / MODEL_GAIN)
