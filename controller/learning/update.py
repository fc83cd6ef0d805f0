"""What an update returns."""

from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.validation import Array

PROBE, REPLAY, HELD = "probe", "replay", "held"  # as `Update.solver`


@dataclass(frozen=True)
class Term:
    """A basis function that was kept: it adds `value` times its signal to the command of `input`.

    The signal is `name` of the reference of `output`, read `preview` samples ahead. Both are None
    for a term that does not come from the reference. Derivatives are per second, so the value of
    "acceleration" is a mass.
    """

    name: str
    value: float
    input: int
    output: int | None = None
    preview: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Update:
    """The next command and its certificate.

    command:       `(samples, inputs)`. Zeros are 0.0 and flat stretches are bit-equal.
    objective:     the criterion at `command`; without the ℓ1 term if it was debiased. With `tau`,
                   and not debiased, it is ‖D f⁺‖₁.
    gap:           a bound on (objective − optimum) / optimum, at most 1e-6. With debiasing or
                   reweighting, the largest of the bounds of all minimisations.
    lam:           the λ that was used, or the one that `tau` amounts to.
    solver:        "osqp", "riccati", "newton", "active-set" or "closed-form". Nothing was solved
                   for a "repeat" of the last command, as while lam = "auto" measures the noise; a
                   "replay" of it after an outlier; a "probe" for a missing model; or a command
                   that is "held" because no better one fits a node's effort limit, or a budget.
    seconds:       the time that the update took.
    coefficients:  how many numbers make up the command: non-zeros, knots, wavelets or terms.
    is_spline:     whether those are knots, so that rounding the samples would lose them.
    terms:         the basis functions that were kept.
    averaged:      how many trials the update learned from.
    """

    command: Array
    objective: float = 0.0
    gap: float = 0.0
    lam: float = 0.0
    solver: str = "closed-form"
    coefficients: int
    is_spline: bool = False
    seconds: float = 0.0
    terms: tuple[Term, ...] = ()
    averaged: int = 1


def unsolved(command: Array, solver: str) -> Update:
    return Update(
        command=command.copy(), solver=solver, coefficients=int(np.count_nonzero(command))
    )
