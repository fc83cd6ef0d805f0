"""What an update returns."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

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


class Wavelets(NamedTuple):
    """A command is the start of the inverse transform of these, in PyWavelets' "periodization".

    coefficients:  `(length, inputs)`: the approximation, then the details from coarse to fine.
    filters:       `(taps, 2)`: the low-pass and the high-pass reconstruction filter.
    """

    coefficients: Array
    filters: Array
    levels: int


class MessageSize(Protocol):
    """Of a command on the link, in bytes."""

    def __call__(self, command: Array, wavelets: Wavelets | None = None, /) -> int: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Update:
    """The next command and its certificate.

    command:       `(samples, inputs)`. Zeros are 0.0 and constant segments are exactly equal.
    objective:     the criterion at `command`; without the ℓ1 term if it was debiased. With `tau`,
                   and not debiased, it is ‖D f⁺‖₁.
    gap:           a bound on (objective − optimum) / optimum, at most 1e-6. With debiasing or
                   reweighting, the largest of the bounds of all minimisations.
    lam:           the λ that was used, or the λ that is equivalent to `tau`.
    solver:        "osqp", "riccati", "newton", "active-set" or "closed-form". Four more values
                   mean that nothing was solved. "repeat": the last command again, for example
                   while lam = "auto" measures the noise. "replay": the same, after an outlier.
                   "probe": a test signal, because there is no model yet. "held": no better command
                   satisfies the node's effort limit or the budget.
    seconds:       the time that the update took.
    coefficients:  how many numbers make up the command: non-zeros, knots, wavelets or terms.
    is_spline:     whether the coefficients are knots, which rounding the samples would destroy.
    terms:         the basis functions that were kept.
    wavelets:      what the command of method "wavelet" consists of.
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
    wavelets: Wavelets | None = field(default=None, repr=False)
    averaged: int = 1


def unsolved(command: Array, solver: str) -> Update:
    return Update(
        command=command.copy(), solver=solver, coefficients=int(np.count_nonzero(command))
    )
