"""A run's updates as optimisation problems, written out from docs/learning.md:

    minimise ½‖target − J x‖² + ½‖w (x − centre)‖² + λ‖D u‖    within the limit.

The unknown u is the command x, or its wavelet or basis coefficients. `explicit` and `gradient`
project their unlimited command, which is then the centre. Commands are multiplied by J's gain, so
that they have the unit of the error.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pywt
from runs import MODEL_GAIN, convolved
from scipy import sparse

from sparse_ilc.controller.learning.basis import make_library

PROJECTING = ("explicit", "gradient")
CHANGE_WEIGHT = 1e-3  # of explicit's projection, over the gain of each input
WAVELET, MODE = "db4", "periodization"


class Instance(NamedTuple):
    """One update. A peer's unknown command is x − `origin`."""

    command: np.ndarray
    error: np.ndarray
    origin: np.ndarray
    target: np.ndarray  # less J · origin
    centre: np.ndarray  # less the origin
    ours: np.ndarray  # less the origin
    objective: float  # of ours


class Problem:
    def __init__(self, case, run):
        self.case, keywords, response = case, case.keywords(), MODEL_GAIN * case.stage.response
        self.gain = np.linalg.norm(response) / np.sqrt(case.axes)
        self.response = response / self.gain
        self.is_grouped = "group_axes" in keywords
        self.has_residual = case.method != "gradient"
        self.lam = run.trials[0].update.lam / (1 if case.method == "basis" else self.gain)
        self.weights = np.full(case.axes, keywords.get("w_df", 0.0) / self.gain)
        if case.method in PROJECTING:
            gains = CHANGE_WEIGHT * np.linalg.norm(self.response, axis=(0, 1))
            self.weights = gains if self.has_residual else np.ones(case.axes)
            self._law = case._replace(limit="none").learner()
        self.instances = [each for each in map(self._instance, run.trials) if each]

    @cached_property
    def penalties(self):
        """The blocks of D, for all axes. None is the identity."""
        samples, method = self.case.samples, self.case.method
        jumps = sparse.eye_array(samples) - sparse.eye_array(samples, k=-1)
        blocks = {
            "fused": [jumps],
            "sparse-fused": [None, jumps],
            "trend": [jumps @ jumps],
            "generalised-lasso": [self.case.keywords().get("D")],
        }.get(method, [None] if self.lam else [])
        return [None if block is None else self.for_each_axis(block) for block in blocks]

    @cached_property
    def basis(self):
        """Ψ and J Ψ, scaled so that the columns of J Ψ have unit length."""
        stage, axes = self.case.stage, self.case.axes
        columns = make_library(stage.model(), stage.reference, None, None, None).columns
        columns = columns[:, columns.any(axis=0)]
        effects = np.array([self.effect(each.reshape(-1, axes)).ravel() for each in columns.T]).T
        lengths = np.linalg.norm(effects, axis=0)
        return sparse.csr_array(columns / lengths), sparse.csr_array(effects / lengths)

    @cached_property
    def filter_bank(self):
        """For each level, coarsest first, the synthesis from approximations and from details."""
        levels = pywt.dwt_max_level(self.case.samples, WAVELET)
        coarsest, bank = -(-self.case.samples // 2**levels), []
        for size in coarsest << np.arange(levels):
            unit, shifts = np.eye(1, size)[0], np.arange(size)
            bank.append([])
            for pair in ((unit, None), (None, unit)):
                first = pywt.idwt(*pair, WAVELET, MODE)
                (taps,) = first.nonzero()
                rows = (taps + 2 * shifts[:, None]).ravel() % len(first)
                entries = np.tile(first[taps], size), (rows, shifts.repeat(len(taps)))
                bank[-1].append(self.for_each_axis(sparse.coo_array(entries)))
        return bank

    def for_each_axis(self, matrix):
        return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(self.case.axes), "csr"))

    def effect(self, x):
        return convolved(self.response, x)

    def cost(self, target, centre, x):
        residual = self.has_residual * (target - self.effect(x))
        return (np.sum(residual**2) + np.sum((self.weights * (x - centre)) ** 2)) / 2

    def penalty(self, u):
        terms = (u if block is None else block @ u for block in self.penalties)
        width = self.case.axes if self.is_grouped else 1
        return self.lam * sum(np.linalg.norm(t.reshape(-1, width), axis=1).sum() for t in terms)

    def usage(self, instance, x):
        return self.case.usage(instance.command, instance.error, (instance.origin + x) / self.gain)

    def _instance(self, trial):
        """None if there is nothing to solve."""
        command, error, update, _ = trial
        played, ours = self.gain * command, self.gain * update.command
        if self.case.method in PROJECTING:
            wanted = self._law.update(command, error)
            if self.case.usage(command, error, wanted.command) <= 1:
                return None
            origin, target, centre = self.gain * wanted.command, 0 * error, 0 * played
        else:
            origin = 0 * played if self.lam else played
            target, centre = error + self.effect(played - origin), played - origin
        if self.case.method in ("wavelet", "basis"):  # a command does not show its coefficients
            objective = update.objective
        else:
            objective = self.cost(target, centre, ours - origin) + self.penalty(ours.ravel())
        return Instance(command, error, origin, target, centre, ours - origin, objective)
