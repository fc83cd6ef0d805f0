"""Basis-function ILC: f = Ψ(r) θ, where θ carries over to another move."""

from dataclasses import replace
from typing import Self

import numpy as np

from sparse_ilc.controller.learning.basis import make_library
from sparse_ilc.controller.learning.laws.sparse import SparseLaw
from sparse_ilc.controller.learning.limits import ON_THE_COMMAND
from sparse_ilc.controller.learning.norms.blocks import Block
from sparse_ilc.controller.learning.penalties.selection import Selection
from sparse_ilc.controller.learning.solvers.dense.backend import DenseBackend
from sparse_ilc.controller.learning.solvers.dense.support import SupportSolver
from sparse_ilc.controller.learning.solvers.solution import Solution
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.validation import Array, signal


class BasisLaw(SparseLaw):
    def __init__(self, spec: ProblemSpec) -> None:
        model, options = spec.model, spec.options
        if (given := options.get("reference")) is None:
            raise ValueError("basis needs reference, the move that its functions are made from")
        reference = signal(given, "reference", spec.samples, model.outputs)
        self.library = make_library(
            model, reference, options.get("terms"), options.get("preview"), options.get("columns")
        )
        self.theta: Array = np.zeros(len(self.library.labels))
        criterion = spec.criterion()
        self._selection = Selection(self.library.columns, criterion)
        if np.isinf(self._selection.effects).all():
            raise ValueError(
                "no basis function changes the error; check that the reference moves, and terms"
            )
        self._backend = DenseBackend(spec, criterion, self._selection)
        super().__init__(spec, self._backend)

    def take_over(self, earlier: Self, last: Update) -> Update:
        """Ψ θ or, if that exceeds a limit, the nearest feasible command with the same terms."""
        if earlier.library.labels != self.library.labels:
            raise ValueError("columns must have the same names, in the same order, for every move")
        self.lam, self.theta = earlier.lam, earlier.theta
        wanted, theta = self.library.columns @ self.theta, self.theta
        shape = self.spec.samples, self.spec.model.inputs
        unmeasured = np.zeros((self.spec.samples, self.spec.model.outputs))
        bounds = self._backend.limits.after(np.zeros(shape), unmeasured).only(ON_THE_COMMAND)
        if bounds.overshoot(wanted):
            program = self._backend.program
            solver = SupportSolver(program, [*map(Block, np.flatnonzero(self.theta).tolist())])
            start = program.start_at(np.zeros(len(self.theta)))
            nearest = solver.solve(program.criterion.nearest_to(wanted), bounds, start)
            wanted, theta = nearest.point.x, nearest.point.v / self._selection.effects
        terms = self.library.kept(theta)
        command = wanted.reshape(shape) + 0.0
        return replace(last, command=command, terms=terms, coefficients=len(terms))

    def _accept(self, best: Solution, shape: tuple[int, ...], count: int) -> Update:
        self.theta = best.point.v / self._selection.effects
        terms = self.library.kept(self.theta)
        return replace(super()._accept(best, shape, len(terms)), terms=terms)
