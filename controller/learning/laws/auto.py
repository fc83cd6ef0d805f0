"""Method "auto": an adapting, debiased ℓ1 law whose every setting follows from the noise.

λ is about the correlation of the noise with one sample's response, so a sample that noise alone
would call for stays zero. A small weight on the command's changes removes the chatter that J
cannot show. Each update is solved for few non-zeros and for few jumps, and the shorter is taken.
"""

import math

import numpy as np

from sparse_ilc.controller.learning.adaptation.estimate import Estimate
from sparse_ilc.controller.learning.adaptation.regression import convolution
from sparse_ilc.controller.learning.adaptation.subproblem import Subproblems
from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.learning.laws.adaptive import AdaptiveLaw, Keywords
from sparse_ilc.controller.learning.options import BUDGETS
from sparse_ilc.controller.learning.penalties.choice import axis_weights_of
from sparse_ilc.controller.learning.tuning.budget import read_budget
from sparse_ilc.controller.learning.update import Update

LEAST_VARIANCE = 0.03
LAM = {"lasso": 3.0, "sparse-fused": 4.0}
SMOOTHING = 3.0  # in standard deviations of the noise
JUMP_WEIGHT = 0.3
TOLERANCE = 0.05  # of the error, for a shorter message
EARLY = 5  # trials, in which jumps are not tried: flat stretches show too little of J
RAISES = (1.0, 30.0, 1000.0)  # of λ, while an update cannot be certified


class AutoLaw(AdaptiveLaw):
    def _method(self) -> tuple[str, Keywords]:
        has_budget = any(key in self._options for key in BUDGETS)
        return "lasso", self._options | ({} if has_budget else {"lam_relative": 1.0})

    def _smoothing(self, estimate: Estimate, played: Array) -> Array:
        """A change as large as the command's peak costs what one outlying sample of noise does."""
        weights, response = self.setting.squared_weights, estimate.response[: len(played)]
        # The best step along each input's gradient tells the size of the command that is needed.
        slope = convolution(response, len(played)).transposed(
            weights * estimate.predicted(0 * played)
        )
        peaks = np.abs(played).max(axis=0)
        for axis, track in enumerate(slope.T):
            effect = convolution(response[:, :, [axis]], len(played)).of(track[:, None])
            if curvature := float(np.sum(weights * effect**2)):
                peaks[axis] = max(peaks[axis], np.abs(track).max() * (track @ track) / curvature)
        gains = np.sqrt(weights.max(axis=0) @ (response**2).sum(axis=0))
        noise = self._correlations(estimate) / np.where(gains > 0, gains, 1.0)
        return np.asarray(SMOOTHING * noise / np.where(peaks > 0, peaks, np.inf))

    def _correlations(self, estimate: Estimate) -> Array:
        """The standard deviation of JᵀW_eᵀW_e times a trial's noise, for each input."""
        weights = self.setting.squared_weights.max(axis=0)
        energies = (estimate.response[: self.setting.samples] ** 2).sum(axis=0)
        return np.asarray(np.sqrt((weights**2 * estimate.noise.variance) @ energies))

    def _best(self, problems: Subproblems, options: Keywords, damping: Array) -> Update:
        estimate, updates, failures = problems.estimate, [], []
        assert estimate.mean
        is_early = estimate.trials < EARLY and not any(key in options for key in BUDGETS)
        for method in ("lasso",) if is_early else LAM:
            try:
                updates.append(self._of_structure(problems, method, options, damping))
            except UncertifiedError as failure:
                failures.append(failure)
        if not updates:
            raise failures[0]
        errors = [self._expected_error(estimate, update) for update in updates]
        allowed = min(errors) * (1 + TOLERANCE * min(2 * estimate.mean.variance, 1.0))
        near = [update for update, error in zip(updates, errors, strict=True) if error <= allowed]
        size = self.message_bytes
        return min(near, key=lambda update: size(update.command) if size else update.coefficients)

    def _of_structure(
        self, problems: Subproblems, method: str, options: Keywords, damping: Array
    ) -> Update:
        correlations = self._correlations(problems.estimate)
        correlations = np.maximum(correlations, 1e-12 * correlations.max())
        correlations = correlations if correlations.any() else correlations + 1
        assert problems.estimate.mean
        kept = max(problems.estimate.mean.variance, LEAST_VARIANCE)
        lam = LAM[method] * math.sqrt(kept) * float(correlations.max())
        w_lam = axis_weights_of(self.setting.options, len(correlations))
        w_lam = w_lam * correlations / correlations.max()
        options = options | {"debias": True, "w_lam": w_lam, "jump_weight": JUMP_WEIGHT}
        unbounded = {key: value for key, value in options.items() if key not in BUDGETS}
        for factor in RAISES:
            try:
                update = self._solve(problems, method, unbounded | {"lam": factor * lam}, damping)
                break
            except UncertifiedError as failure:
                if isinstance(failure, InfeasibleError) or factor == RAISES[-1]:
                    raise
        budget = read_budget(options)
        if budget and self.message_bytes and budget.used(update.command, self.message_bytes) > 1:
            return self._solve(problems, method, options, damping)
        return update

    def _expected_error(self, estimate: Estimate, update: Update) -> float:
        """In the next trial. Each coefficient has fitted some of the mean's noise (Mallows's Cp)."""
        assert estimate.mean
        variances = self.setting.squared_weights * estimate.noise.variance
        kept = estimate.mean.variance
        fitted = 2 * update.coefficients * kept * float(variances.max(axis=0).mean())
        left = float(
            np.sum((self.setting.error_weight @ estimate.predicted(update.command).ravel()) ** 2)
        )
        return math.sqrt(left + fitted + (1 - kept) * float(variances.sum()))
