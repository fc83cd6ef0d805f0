"""Writes the expected criterion in the standard form, so that every law and solver can take it.

With dense matrices, the uncertainty weight M (`caution.py`) goes into W_df. The Riccati solver
takes only diagonal weights, so there a filter for M and the smoothing become further outputs of
the model.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, cho_solve, cholesky

from sparse_ilc.controller.learning.adaptation.caution import caution_matrix
from sparse_ilc.controller.learning.adaptation.estimate import Estimate
from sparse_ilc.controller.learning.adaptation.reduction import reduced
from sparse_ilc.controller.learning.basis import default_preview
from sparse_ilc.controller.learning.limits import checked_controller, limit_sizes
from sparse_ilc.controller.learning.model import LinearModel, from_system
from sparse_ilc.controller.learning.options import Options, options_for
from sparse_ilc.controller.learning.penalties.base import difference_matrix
from sparse_ilc.controller.learning.solvers.costs import ADAPTIVE_COUPLED_VALUES, ADAPTIVE_VALUES
from sparse_ilc.controller.learning.solvers.riccati.coverage import uncovered
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.weights import diagonal_weights
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.lti.impulse import FIR
from sparse_ilc.controller.validation import Array

JITTER = 1e-12  # of M's diagonal: it keeps M definite


class Subproblem(NamedTuple):
    """A law with this `spec`, given this command and error, minimises the expected criterion."""

    spec: ProblemSpec
    command: Array
    error: Array


class _Augmented(ProblemSpec):
    @property
    def values(self) -> int:
        return self.samples * self.model.inputs

    @property
    def errors(self) -> int:
        return self.model.outputs - 2 * self.model.inputs


@dataclass(frozen=True, eq=False)
class Subproblems:
    """`smoothing` weighs the command's change from sample to sample, for each input."""

    spec: ProblemSpec
    estimate: Estimate
    played: Array
    smoothing: Array

    def has_fallback(self, options: dict[str, Any]) -> bool:
        """Whether solver "auto" is structured here, although dense matrices would be quick too."""
        is_auto = options.get("solver", "auto") == "auto"
        return is_auto and self._dense_values < self.spec.values <= ADAPTIVE_COUPLED_VALUES

    def of(self, method: str, options: dict[str, Any], damping: Array) -> Subproblem:
        """`damping` adds to W_df, for each input."""
        plain = replace(self.spec, method=method, options=options_for(method, options))
        solver = options.get("solver", "auto")
        small = solver == "osqp" or (solver == "auto" and plain.values <= self._dense_values)
        formulate = self._dense if small or _needs_matrices(plain) else self._structured
        return formulate(plain, damping)

    @property
    def _dense_values(self) -> int:
        return ADAPTIVE_VALUES if self.spec.model.inputs == 1 else ADAPTIVE_COUPLED_VALUES

    def _dense(self, plain: ProblemSpec, damping: Array) -> Subproblem:
        mean, samples, (w_f, w_df) = self.estimate.mean, plain.samples, plain.command_weights
        assert mean
        plain.require_dense("adapt with these keywords")
        own = w_df.T @ w_df + sparse.diags_array(np.tile(damping**2, samples))
        whole = self._caution + own.toarray()
        sizes = whole.diagonal().reshape(samples, -1).max(axis=0)
        whole[np.diag_indices_from(whole)] += JITTER * np.tile(sizes, samples)
        root = cholesky(whole, check_finite=False)
        # M weighs the step from the mean command, and the user's W_df the step from the last one.
        offset = cho_solve((root, False), own @ (self.played - mean.command).ravel())
        centre = mean.command + offset.reshape(samples, -1)
        options: dict[str, Any] = {**plain.options, "w_df": root, "solver": "osqp"}
        if self.smoothing.any():
            changes = sparse.kron(difference_matrix(samples), sparse.diags_array(self.smoothing))
            options["w_f"] = sparse.vstack([w_f, changes])
        model = LinearModel.from_impulse_response(self.estimate.response, plain.model.dt)
        spec = replace(plain, model=model, options=cast(Options, options))
        return Subproblem(spec, centre, self.estimate.predicted(centre))

    def _structured(self, plain: ProblemSpec, damping: Array) -> Subproblem:
        mean, samples, inputs = self.estimate.mean, plain.samples, plain.model.inputs
        assert mean
        model, convolution = self._augmented
        outputs = plain.model.outputs
        wanted = convolution.of(mean.command - self.played)
        wanted[:, :outputs] += mean.error
        wanted[:, -inputs:] = -self.smoothing * np.diff(self.played, axis=0, prepend=0.0)
        w_df = plain.command_weights[1].power(2).sum(axis=0).reshape(samples, inputs)
        options: dict[str, Any] = {
            k: v for k, v in plain.options.items() if k not in ("window", "outside_window")
        }
        options["w_e"] = np.sqrt(np.hstack([plain.squared_weights, np.ones((samples, 2 * inputs))]))
        options["w_df"], options["solver"] = np.sqrt(w_df + damping**2), "riccati"
        if "error_limit" in options:
            sizes = limit_sizes(options["error_limit"], "error_limit", samples, outputs)
            sizes = np.where(plain.window[:, None], sizes, np.inf)
            options["error_limit"] = np.hstack([sizes, np.full((samples, 2 * inputs), np.inf)])
        if "effort_limit" in options:
            controller = checked_controller(options.get("controller"), plain.model)
            options["controller"] = _with_unused_inputs(controller, 2 * inputs)
        if plain.method_spec.needs_reference:  # the fitted model may show another delay
            options.setdefault("preview", default_preview(self.estimate.response[:samples]))
            del options["solver"]
        spec = _Augmented(model, samples, plain.method, cast(Options, options))
        return Subproblem(spec, self.played, wanted)

    @cached_property
    def _caution(self) -> Array:
        return caution_matrix(self.estimate.posterior, self.spec.squared_weights)

    @cached_property
    def _augmented(self) -> tuple[LinearModel, Convolution]:
        """Its outputs are the errors, then the filter for M and the smoothing, for each input."""
        weights = self.spec.squared_weights.max(axis=0)
        none, each = np.diag(0 * self.smoothing), np.eye(len(self.smoothing))
        difference = none, each, -np.diag(self.smoothing), np.diag(self.smoothing)
        systems = reduced(self.estimate.posterior, tuple(weights))
        a, b, c, d = zip(*(each.matrices for each in systems), difference, strict=True)
        model = LinearModel.from_state_space(
            block_diag(*a), np.vstack(b), block_diag(*c), np.vstack(d), self.spec.model.dt
        )
        return model, Convolution(model.impulse_response(self.spec.samples))


def _needs_matrices(spec: ProblemSpec) -> bool:
    if not spec.method_spec.needs_reference:
        return bool(uncovered(spec))
    # Basis functions have their own solver, which takes any model.
    return any(diagonal_weights(w, 1) is None for w in (spec.error_weight, *spec.command_weights))


def _with_unused_inputs(model: LinearModel, count: int) -> LinearModel:
    system, more = model.__lti__(), ((0, 0), (0, count))
    if isinstance(system, FIR):
        return LinearModel.from_impulse_response(np.pad(system.taps, ((0, 0), *more)), model.dt)
    return from_system(replace(system, b=np.pad(system.b, more), d=np.pad(system.d, more)))
