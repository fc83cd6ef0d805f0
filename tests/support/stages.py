"""Stages as plain filters, for learning without a node: the truth, and a model 30 % too weak."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from sparse_ilc import Learner, Model
from sparse_ilc.api.demo import wafer_experiment
from sparse_ilc.config.experiment import read_problem
from sparse_ilc.config.table import Table

GAIN = 0.7


@dataclass
class LinearStage:
    model: Model
    controller: Model
    reference: np.ndarray

    @classmethod
    def of(cls, file):
        problem = read_problem(file)
        return cls(problem.model, problem.controller, problem.tasks[0].reference)

    @classmethod
    def wafer(cls):
        return cls.of(wafer_experiment(GAIN, learning={"method": "lasso", "lam": 1.0}))

    @classmethod
    def tokyo(cls, folder):
        return cls.of(Table.load(folder / "experiment.toml"))

    def learner(self, method, **options):
        return Learner(self.model, len(self.reference), method, **options)

    def trials(self, learner, noise_std, count, seed=0):
        """Yields each error, and the update from it."""
        samples, noise = len(self.reference), np.random.default_rng(seed)
        j = self.model.impulse_response(samples)[:, 0] / GAIN
        c, command = self.controller.impulse_response(samples)[:, 0], 0 * self.reference
        for _ in range(count):
            asked = self.reference - noise_std * noise.standard_normal(command.shape)
            error = asked - fftconvolve(j, command + fftconvolve(c, asked)[:samples])[:samples]
            update = learner.update(command, error)
            command = update.command
            yield error, update

    def final_error(self, learner, noise_std, count=40, seed=0):
        """RMS of ‖e‖ over the later half."""
        squares = [np.sum(error**2) for error, _ in self.trials(learner, noise_std, count, seed)]
        return float(np.mean(squares[count // 2 :]) ** 0.5)
