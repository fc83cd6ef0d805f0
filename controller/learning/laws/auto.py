"""Method "auto": an adaptive, debiased ℓ1 law whose settings all follow from the noise.

λ is a few standard deviations of the correlation between the mean error's noise and one sample's
response, so a sample that would only fit noise stays zero. A small weight on the command's changes
removes chatter at frequencies where J has no gain. Each update is solved both for few non-zeros and
for few jumps, and the command with the shorter message is taken.
"""

import math
from contextlib import suppress

import numpy as np

from sparse_ilc.controller.learning.adaptation.estimate import Estimate
from sparse_ilc.controller.learning.adaptation.regression import convolution
from sparse_ilc.controller.learning.adaptation.subproblem import Subproblems
from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.learning.laws.adaptive import AdaptiveLaw, Keywords, Solver
from sparse_ilc.controller.learning.limits import satisfies_command_limits
from sparse_ilc.controller.learning.methods import BUDGETS
from sparse_ilc.controller.learning.penalties.axis_weights import axis_weights_of
from sparse_ilc.controller.learning.tuning.budget import read_budget
from sparse_ilc.controller.learning.update import HELD, Update, unsolved
from sparse_ilc.controller.validation import Array

LAM, SMOOTHING = 3.0, 3.0  # in standard deviations of the noise
MIN_VARIANCE = 0.03  # of the mean, over one trial's: more averaging lowers λ no further
LAM_STEP = 20.0  # the factor by which λ is lowered or raised
MAX_RAISES = 3  # of λ, when a solve cannot be certified
MAX_QUICK_VALUES = 1000  # samples × axes; with more, a solve at a lower λ can take minutes
JUMP_LAM, JUMP_WEIGHT = 2.5, 0.16  # sparse fused: its λ over lasso's, and its `jump_weight`
TOLERANCE = 0.05  # the extra error that a shorter message may cost; it shrinks with averaging
JUMPS_FROM = 5  # no jumps are tried before this trial: constant segments excite J too little


class AutoLaw(AdaptiveLaw):
    def _method(self) -> tuple[str, Keywords]:
        return "lasso", self._options | ({} if read_budget(self._options) else {"lam": 1.0})

    def _smoothing(self, estimate: Estimate, played: Array) -> Array:
        """A change as large as the command's peak costs what one outlying sample of noise does."""
        weights, samples = self.spec.squared_weights, len(played)
        response, peaks = estimate.response[:samples], np.abs(played).max(axis=0)
        # The best step along each input's gradient tells the size of the command that is needed.
        slopes = convolution(response, samples).transposed(weights * estimate.predicted(0 * played))
        for axis, slope in enumerate(slopes.T):
            effect = convolution(response[:, :, [axis]], samples).of(slope[:, None])
            if curvature := float(np.sum(weights * effect**2)):
                needed = np.abs(slope).max() * (slope @ slope) / curvature
                peaks[axis] = np.clip(peaks[axis], needed, 3 * needed)
        gains = np.sqrt(weights.max(axis=0) @ (response**2).sum(axis=0))
        noise = self._correlations(estimate) / np.where(gains > 0, gains, 1.0)
        return np.asarray(SMOOTHING * noise / np.where(peaks > 0, peaks, np.inf))

    def _best(self, problems: Subproblems, options: Keywords, damping: Array) -> Update:
        estimate, size = problems.estimate, self.message_bytes
        problem = problems, options, damping
        lasso = self._with_few_nonzeros(*problem)
        candidates = [self._within_budget(lasso, "lasso", *problem)]
        if not size or not (read_budget(options) or (lasso.lam and estimate.trials >= JUMPS_FROM)):
            return candidates[0]
        with suppress(UncertifiedError):
            lam = JUMP_LAM * (lasso.lam or candidates[0].lam)
            jumps = self._with_lam("sparse-fused", *problem)(lam)
            candidates.append(self._within_budget(jumps, "sparse-fused", *problem))
            if self._exceeds_budget(jumps) and "max_nonzeros" not in options:  # zeros cost jumps
                candidates.append(self._within_budget(jumps, "fused", *problem))
        errors = [self._expected_error(estimate, each) for each in candidates]
        if read_budget(options) and (held := self._held(estimate, options, min(errors))):
            return held
        allowed = min(errors) * (1 + TOLERANCE * min(2 * estimate.variance, 1.0))
        near = [each for each, error in zip(candidates, errors, strict=True) if error <= allowed]
        return min(near, key=lambda each: size(each.command))

    def _with_few_nonzeros(
        self, problems: Subproblems, options: Keywords, damping: Array
    ) -> Update:
        """Error at frequencies where J is weak correlates too little with any sample to reach λ.

        So while the error is above the noise, a lower λ and then a dense command are tried.
        """
        estimate, solve = problems.estimate, self._with_lam("lasso", problems, options, damping)
        variance = max(estimate.variance, MIN_VARIANCE)
        lam = LAM * math.sqrt(variance) * float(self._correlations(estimate).max())
        best = _certified(solve, lam)
        noise = float(np.sum(self.spec.squared_weights * estimate.noise.variance))
        is_low = self._expected_error(estimate, best) ** 2 < (1.1 + variance) * noise
        if is_low or estimate.trials < 3 or self._exceeds_budget(best):
            return best
        with suppress(UncertifiedError):
            unpenalised = self._without_budget(estimate, options) | {"lam": 0.0}
            dense = self._solver(problems, "lasso", unpenalised, damping)(None)
            allowed = (1 + TOLERANCE) * self._expected_error(estimate, dense)
            if (
                self._expected_error(estimate, best) > allowed
                and best.command.size <= MAX_QUICK_VALUES
            ):
                best = solve(best.lam / LAM_STEP)
            if self._expected_error(estimate, best) > allowed:
                return dense
        return best

    def _with_lam(
        self, method: str, problems: Subproblems, options: Keywords, damping: Array
    ) -> Solver:
        keywords = self._without_budget(problems.estimate, options) | {"lam_relative": 1.0}
        return self._solver(problems, method, keywords, damping)

    def _within_budget(
        self,
        update: Update,
        method: str,
        problems: Subproblems,
        options: Keywords,
        damping: Array,
    ) -> Update:
        if not self._exceeds_budget(update):
            return update
        keywords = options | self._without_budget(problems.estimate, options)
        return self._solver(problems, method, keywords, damping)(update.lam)

    def _held(self, estimate: Estimate, options: Keywords, best_error: float) -> Update | None:
        """The last command, if it is better: under a tight budget, λ selects terms only roughly."""
        held = unsolved(estimate.played, HELD)
        if "error_limit" in options or "effort_limit" in options or self._exceeds_budget(held):
            return None
        was_better = self._expected_error(estimate, held) * (1 + TOLERANCE) < best_error
        return held if was_better and satisfies_command_limits(options, held.command) else None

    def _exceeds_budget(self, update: Update) -> bool:
        budget, size = read_budget(self._options), self.message_bytes
        return bool(budget and size and budget.used(update.command, size) > 1)

    def _without_budget(self, estimate: Estimate, options: Keywords) -> Keywords:
        correlations = self._correlations(estimate)
        w_lam = axis_weights_of(self.spec.options, len(correlations))
        w_lam = w_lam * correlations / correlations.max()
        free = {key: value for key, value in options.items() if key not in BUDGETS}
        return free | {"debias": True, "w_lam": w_lam, "jump_weight": JUMP_WEIGHT}

    def _correlations(self, estimate: Estimate) -> Array:
        """The standard deviation of JᵀW_eᵀW_e times a trial's noise, for each input."""
        weights = self.spec.squared_weights.max(axis=0)
        energies = (estimate.response[: self.spec.samples] ** 2).sum(axis=0)
        sizes = np.sqrt((weights**2 * estimate.noise.variance) @ energies)
        return np.asarray(np.maximum(sizes, 1e-12 * sizes.max() or 1.0))

    def _expected_error(self, estimate: Estimate, update: Update) -> float:
        """The next trial's ‖W_e e‖. As in Mallows' Cp, each coefficient adds fitted noise."""
        variances = self.spec.squared_weights * estimate.noise.variance
        left = self.spec.error_weight @ estimate.predicted(update.command).ravel()
        fitted = 2 * update.coefficients * estimate.variance * variances.max(axis=0).mean()
        return math.sqrt(left @ left + fitted + (1 - estimate.variance) * variances.sum())


def _certified(solve: Solver, lam: float) -> Update:
    """Raises λ until a solve is certified. Without noise, the first λ may be too small."""
    for _ in range(MAX_RAISES):
        try:
            return solve(lam)
        except InfeasibleError:
            raise
        except UncertifiedError:
            lam *= LAM_STEP
    return solve(lam)
