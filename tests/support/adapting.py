"""Learning on the random stages, and what the benchmark and the tests measure of it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from sparse_ilc import Learner


@dataclass
class Learned:
    """Squared norms of each trial's error, and of the noise in that same trial."""

    errors: np.ndarray
    noises: np.ndarray
    updates: list
    learner: Learner

    def over_floor(self, first, last=None):
        trials = slice(first, (first if last is None else last) + 1)
        return float(np.sqrt(self.errors[trials].sum() / self.noises[trials].sum()))

    @property
    def worst(self):
        """Over the error of feedback alone."""
        return float(np.sqrt(self.errors.max() / self.errors[0]))

    def command(self, trial):
        return self.updates[trial - 1].command[:, 0]


def keywords(name, model, samples):
    if name == "norm-optimal":
        lifted = toeplitz(model.impulse_response(samples).ravel(), np.zeros(samples))
        return {"method": name, "w_df": 0.1 * np.linalg.norm(lifted, 2)}
    if name == "lasso":
        return {"method": name, "lam": "auto", "debias": True, "average": True}
    return {"method": name}


def learn(stage, model, trials, *, seed=0, error=None, **options):
    """`error` is from the trial's number and its command, without noise."""
    random, command = np.random.default_rng(seed), np.zeros(len(stage.reference))
    learner, rows, updates = Learner(model, len(command), **{"method": "auto"} | options), [], []
    for trial in range(trials):
        noise = stage.noise(random)
        measured = noise + (error(trial, command) if error else stage.error(command))
        rows.append((measured @ measured, noise @ noise))
        updates.append(learner.update(command, measured))
        command = updates[-1].command[:, 0]
    return Learned(*np.array(rows).T, updates, learner)


def shape(stage, command):
    """Its peak, total variation and non-zeros, over those of the force that moves the mass."""

    def sizes(signal):
        return np.abs(signal).max(), np.abs(np.diff(signal)).sum(), np.count_nonzero(signal)

    return np.divide(sizes(command), sizes(stage.force))


def with_friction(stage):
    return lambda _, command: stage.stepped_error(command, friction=0.05, cogging=0.03)


def with_drift(stage, rate):
    """The motor's gain grows by `rate` in each trial."""
    return lambda trial, command: stage.stepped_error(command, gain=1 + rate * trial)


def with_bump(stage, when):
    """A tenth of the peak force, for ten samples."""
    push = np.zeros(len(stage.reference))
    push[150:160] = 0.1 * np.abs(stage.force).max()
    return lambda trial, command: stage.stepped_error(command, push=push * (trial == when))


def with_more_mass(stage, when):
    return lambda trial, command: stage.stepped_error(command, gain=1 / 1.1 ** (trial >= when))
