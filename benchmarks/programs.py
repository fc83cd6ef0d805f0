"""A `Problem` as a sparse conic program, with the modal states of J and of C as variables."""

from typing import NamedTuple

import numpy as np
from runs import convolved
from scipy import sparse
from scipy.linalg import cdf2rdf, matrix_balance

ROOM = 160  # variables for each sample, at most


class Data(NamedTuple):
    """What changes between updates, divided by `unit` so that the objective is of order one."""

    unit: float
    costs: np.ndarray
    right_side: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Program:
    """Minimise ½ zᵀ`curvature` z + costs · z, subject to

        `equalities` z = right side,   lower ≤ `limited` z ≤ upper,   `positive` z ≥ 0,

    and `cones` z in second-order cones. A signal is the matrix that picks it from z. With `split`,
    a term of the penalty is the difference of two positive parts; else one bound lies above it.
    """

    def __init__(self, problem, split):
        self.problem, self._case, self._split = problem, problem.case, split
        self._times = np.zeros(0)
        self._none = sparse.csr_array((0, ROOM * self._case.samples))
        self._equal, self._positive, self._cones, self._bounds = [], [], [], []
        unknown, command = self._command()
        for block in problem.penalties:
            if block is not None:
                self._penalise(block @ unknown)
        residual = self._residual(unknown, command)
        limited = self._limited(command, residual)

        order = np.argsort(self._times, kind="stable")  # by stage, as PIQP's multistage solver asks

        def matrix(*signals):
            return sparse.csc_matrix(sparse.vstack([self._none, *signals], format="csr")[:, order])

        self.unknown, self.command, self.limited = matrix(unknown), matrix(command), matrix(limited)
        self.equalities, self.positive = matrix(*self._equal), matrix(*self._positive)
        self.cones, self._penalty = matrix(*self._cones), matrix(*self._bounds).sum(axis=0).A1
        weights = sparse.diags_array(np.tile(problem.weights, self._case.samples))
        squared = matrix(weights @ command, *[residual] * problem.has_residual)
        self.curvature = sparse.triu(squared.T @ squared, format="csc")

    def data(self, instance):
        problem, case, gain = self.problem, self._case, self.problem.gain
        unit = np.sqrt(instance.objective * 400 / case.samples)
        pull = self.command.T @ (problem.weights**2 * instance.centre).ravel()
        right_side = np.zeros(self.equalities.shape[0])
        if problem.has_residual:
            right_side[: instance.target.size] = instance.target.ravel()
        lower = upper = np.zeros(0)
        if case.limit != "none":
            offset = case.limited(instance.command, instance.error, instance.origin / gain)
            if case.limit == "error_limit":
                offset, gain = offset - instance.target, 1.0
            elif case.limit == "effort_limit":
                offset = offset - convolved(case.stage.feedback_response, instance.target)
            lower, upper = (gain * (side * case.sizes() - offset).ravel() for side in (-1, 1))
        vectors = problem.lam * self._penalty - pull, right_side, lower, upper
        return Data(unit, *(vector / unit for vector in vectors))

    def _new(self, count, width=None):
        """`count` variables, of which each sample has `width`."""
        first, width = len(self._times), width or self._case.axes
        self._times = np.r_[self._times, np.arange(count) // width]
        return sparse.eye_array(count, self._none.shape[1], k=first, format="csr")

    def _each(self, block, lag=0):
        shift = sparse.eye_array(self._case.samples, k=-lag)
        return sparse.csr_array(sparse.kron(shift, sparse.csr_array(block), "csr"))

    def _named(self, signal):
        """A variable for the signal, which keeps the rows that use it short."""
        variable = self._new(signal.shape[0])
        self._equal.append(variable - signal)
        return variable

    def _command(self):
        problem, values = self.problem, self._case.samples * self._case.axes
        if self._case.method == "basis":
            unknown = self._unknown(problem.basis[0].shape[1])
            return unknown, problem.basis[0] @ unknown
        if self._case.method != "wavelet":
            return (self._unknown(values),) * 2
        unknown = self._unknown(problem.filter_bank[-1][0].shape[0])
        signal = unknown[: problem.filter_bank[0][0].shape[1]]
        for low, high in problem.filter_bank:
            signal = self._named(low @ signal + high @ unknown[high.shape[1] : high.shape[0]])
        return unknown, signal[:values]

    def _unknown(self, count):
        if not any(block is None for block in self.problem.penalties):
            return self._new(count)
        if self._split:
            return self._parts(count)
        self._penalise(unknown := self._new(count))
        return unknown

    def _parts(self, count):
        up, down = self._new(count), self._new(count)
        self._positive += [up, down]
        self._bounds += [up, down]
        return up - down

    def _penalise(self, terms):
        count, axes = terms.shape[0], self._case.axes
        if self._split:
            self._equal.append(terms - self._parts(count))
        elif self.problem.is_grouped:
            self._bounds.append(bound := self._new(count // axes, 1))
            groups = np.r_[np.arange(count // axes), np.arange(count) // axes]
            rows = sparse.vstack([bound, terms], format="csr")
            self._cones.append(rows[np.argsort(groups, kind="stable")])
        else:
            self._bounds.append(bound := self._new(count))
            self._positive += [bound - terms, bound + terms]

    def _filtered(self, a, b, c, d, signal):
        a, b, c = _modal(a, b, c)
        state = self._new(self._case.samples * len(a), len(a))
        self._equal.append(state - self._each(a, 1) @ state - self._each(b, 1) @ signal)
        return self._each(c) @ state + self._each(d) @ signal

    def _residual(self, unknown, command):
        """target − J x. Its equations come first."""
        problem, (a, b, c, d) = self.problem, self._case.stage.matrices
        if not problem.has_residual and self._case.limit in ("command_limit", "rate_limit"):
            return self._none
        if self._case.method == "basis":
            effect = problem.basis[1] @ unknown
        else:
            effect = self._filtered(a, b, c / problem.gain, d / problem.gain, command)
        residual = self._new(effect.shape[0])
        self._equal.insert(0, residual + effect)
        return residual

    def _limited(self, command, residual):
        limit, gain, (a, b, c, d) = self._case.limit, self.problem.gain, self._case.stage.feedback
        if limit == "rate_limit":
            return command - self._each(np.eye(self._case.axes), 1) @ command
        if limit == "effort_limit":
            return command + self._filtered(a, b, gain * c, gain * d, residual)
        return {"none": self._none, "command_limit": command, "error_limit": residual}[limit]


def _modal(a, b, c):
    """Block-diagonal, with each mode as easy to reach as to see."""
    a, (scale, _) = matrix_balance(a, permute=False, separate=True)
    poles, vectors = np.linalg.eig(a)
    reach = np.linalg.norm(np.linalg.solve(vectors, b / scale[:, None]), axis=1)
    sight = np.linalg.norm(c * scale @ vectors, axis=0)
    a, vectors = cdf2rdf(poles, vectors * np.sqrt((reach + 1e-12) / (sight + 1e-12)))
    return a, np.linalg.solve(vectors, b / scale[:, None]), c * scale @ vectors
