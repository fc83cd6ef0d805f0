"""Basis-function ILC: f = Ψ(r) θ, where θ carries over to another move."""

from dataclasses import replace
from typing import Self

import numpy as np

from sparse_ilc.controller.learning.basis import default_preview, make_library
from sparse_ilc.controller.learning.laws.sparse import SparseLaw
from sparse_ilc.controller.learning.solvers.solution import Solution
from sparse_ilc.controller.learning.solvers.subspace.backend import SubspaceBackend
from sparse_ilc.controller.learning.solvers.subspace.span import Span, combined
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.learning.weighted_model import WeightedModel
from sparse_ilc.controller.validation import Array, signal


class BasisLaw(SparseLaw):
    def __init__(self, spec: ProblemSpec) -> None:
        model, options = spec.model, spec.options
        if (given := options.get("reference")) is None:
            raise ValueError("basis needs reference, the move that its functions are made from")
        reference = signal(given, "reference", spec.samples, spec.errors)
        weighted = WeightedModel(spec)
        preview = options.get("preview", default_preview(weighted.response))
        self.library = make_library(
            model, reference, options.get("terms"), preview, options.get("columns")
        )
        self.theta: Array = np.zeros(len(self.library.labels))
        moves = self.library.signals.any(axis=1)  # an axis at rest gives signals of zeros
        self._used = np.repeat(moves, model.inputs)
        span = Span(weighted, self.library.signals[moves]) if moves.any() else None
        if not span or np.isinf(span.effects).all():
            raise ValueError(
                "no basis function changes the error; check that the reference moves, and terms"
            )
        self._backend = SubspaceBackend(spec, span)
        super().__init__(spec, self._backend)

    def take_over(self, earlier: Self, last: Update) -> Update:
        """Ψ θ or, if that exceeds a limit, the nearest feasible command with the same terms."""
        if earlier.library.labels != self.library.labels:
            raise ValueError("columns must have the same names, in the same order, for every move")
        self.lam, self.theta = earlier.lam, earlier.theta
        command, theta = combined(self.library.signals, self.theta), self.theta
        if not self.spec.satisfies_command_limits(command):
            nearest = self._backend.nearest(command, np.flatnonzero(theta[self._used]))
            command, theta = nearest.x.reshape(command.shape), self._theta(nearest.v)
        terms = self.library.kept(theta)
        return replace(last, command=command, terms=terms, coefficients=len(terms))

    def _accept(self, best: Solution, shape: tuple[int, ...], count: int) -> Update:
        self.theta = self._theta(best.point.v)
        terms = self.library.kept(self.theta)
        return replace(super()._accept(best, shape, len(terms)), terms=terms)

    def _theta(self, v: Array) -> Array:
        theta = np.zeros(len(self._used))
        theta[self._used] = v / self._backend.span.effects
        return theta
