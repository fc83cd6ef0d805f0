"""Checks of an update against Clarabel."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

from sparse_ilc.controller.learning.solvers import costs


def assert_within_limits(case, f, e, command):
    for name, used in case.usage(f, e, command).items():
        # A prediction rounds differently here; the command's own limits hold to the last bit.
        assert used <= 1 + 1e-12 * (name in ("error_limit", "effort_limit")), name


def assert_optimal(case, f, e, update, u=None):
    """`u` is the update in the case's unknowns, where those are not the samples."""
    ours = case.objective(f, e, update.lam, update.command if u is None else u)
    theirs = case.objective(f, e, update.lam, case.optimum(f, e, update.lam))
    assert_within_limits(case, f, e, update.command)
    assert ours == pytest.approx(theirs, rel=1e-6, abs=0)
    assert update.objective == pytest.approx(ours, rel=1e-7, abs=0)
    assert (ours - theirs) / theirs - 1e-8 <= update.gap <= 1e-6


def least_cost(case, f, e, span):
    """Over the commands in `span`, in coordinates of equal gain, where Clarabel is accurate."""
    if not span.size:
        return case.objective(f, e, 0, 0 * f)
    _, gains, right = np.linalg.svd(case.least_squares(f, e)[0] @ span, full_matrices=False)
    shares = gains / gains[0]
    if case.limits:
        whitened = span @ right.T / np.maximum(shares, 1e-4)
    else:  # null directions would be magnified rounding, which Clarabel would chase
        whitened = span @ right[shares > 1e-12].T / shares[shares > 1e-12]
    case = replace(case, basis=whitened, d=np.zeros((0, whitened.shape[1])))
    return case.objective(f, e, 0, case.optimum(f, e, 0))


def assert_debiased(case, f, e, plain, debiased):
    """Optimal among the commands on which the same terms of the penalty vanish."""
    rows = case.d / np.abs(case.d).max(axis=1, keepdims=True, initial=1e-300)
    sizes = np.linalg.norm((rows @ plain.ravel()).reshape(-1, case.group), axis=1)
    held = rows[np.repeat(sizes <= 1e-12 * np.abs(plain).max(), case.group)]
    command = debiased.command
    assert np.abs(held @ command.ravel()).max(initial=0) <= 1e-11 * np.abs(command).max()
    assert_within_limits(case, f, e, command)
    ours = case.objective(f, e, 0, command)
    theirs = least_cost(case, f, e, null_space(held, rcond=1e-11))
    # A refit with as many values as samples leaves nothing, so there is no relative gap.
    nothing = 1e-13 * case.objective(f, e, 0, 0 * f)
    assert ours == pytest.approx(theirs, rel=1e-6, abs=nothing)
    assert debiased.objective == pytest.approx(ours, rel=1e-9, abs=nothing)


def prefer_structured(monkeypatch):
    """Makes solver "auto" choose as it does for a long trial."""
    monkeypatch.setattr(costs, "DEMO_VALUES", 1e-3)
