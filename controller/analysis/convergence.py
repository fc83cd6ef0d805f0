"""Whether each trial brings the command closer to its limit, frequency by frequency.

With f⁺ = Q (f + L e), the distance is multiplied by M = Q − Q L J in each trial. A penalised method
is judged by its criterion without the penalty, which can only shorten that distance further.
"""

import math
from collections.abc import Iterator

import numpy as np

from sparse_ilc.controller.analysis.finding import Finding
from sparse_ilc.controller.analysis.linear_machine import Machine
from sparse_ilc.controller.learning.laws.base import Law
from sparse_ilc.controller.learning.methods import OPTIMISING, PENALISED
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.weights import diagonal_weights
from sparse_ilc.controller.validation import Array, Complex, Mask

TOPIC = "convergence"
DEVIATIONS = 2.0  # of a measured response: a circle that holds the truth 98 times in 100
NEUTRAL, SLOW = 1 + 1e-6, 1.01  # where a law learns nothing, its factor is 1 but for rounding
_SHOWN_BANDS = 4


def check_convergence(machine: Machine, law: Law) -> Finding:
    if law.spec.adapts:
        text = (
            "The learner corrects its model from the trials, so no fixed factor describes it. "
            "The prediction shows how it converges."
        )
        return Finding(TOPIC, "skipped", text)
    response, stated = machine.response, machine.evidence.uncertainty
    hertz, method = response.hertz, law.spec.method
    responses = _criterion_law(law.spec, hertz) if method in OPTIMISING else law.responses(hertz)
    if responses is None:
        return Finding(TOPIC, "skipped", "This law varies within the trial, so it has no spectrum.")
    q, ql = responses
    step, share = q - ql @ response.values, np.zeros(len(hertz))
    if stated is not None:
        share = np.interp(np.log(hertz), np.log(stated[:, 0]), stated[:, 1])
    nominal = np.abs(np.linalg.eigvals(step)).max(axis=1)
    factor, against = nominal, machine.name
    if stated is not None or response.std is not None:
        radius = DEVIATIONS * (
            np.zeros(response.values.shape) if response.std is None else response.std
        )
        factor = _worst_case(step, ql, response.values, share, radius)
        against += " within " + ("check.uncertainty" if stated is not None else "its uncertainty")

    worst, where = float(factor.max()), float(hertz[factor.argmax()])
    bands = _bands(hertz, factor > NEUTRAL)
    figures = {"converges": not bands, "factor": worst, "hertz": where, "diverging_hertz": bands}
    if not bands:
        text = (
            f"Against {against}, learning converges from {hertz[0]:.4g} to {hertz[-1]:.4g} Hz"
            + (
                f": each trial leaves at most {worst:.3g} of what is still to learn."
                if worst * SLOW < 1
                else f", though at {where:.4g} Hz, the slowest, it learns next to nothing."
            )
        )
        if against == "the model":
            text += " To test it against more than itself, give check.plant or check.uncertainty."
        return Finding(TOPIC, "ok", text, figures)

    ranges = [f"{low:.4g}" + (f" to {high:.4g}" if high > low else "") for low, high in bands]
    more = f" and in {len(bands) - _SHOWN_BANDS} more bands" * (len(bands) > _SHOWN_BANDS)
    certain = _is_exact(law.spec) and nominal.max() > NEUTRAL
    text = (
        f"Against {against}, learning {'diverges' if certain else 'may diverge'} at "
        f"{', '.join(ranges[:_SHOWN_BANDS])} Hz{more}. At worst, at {where:.4g} Hz, an error grows "
        f"{worst:.4g} times in each trial"
        + (f", so it doubles in {math.log(2) / math.log(worst):.0f}" if worst < 1.1 else "")
        + f". Improve the model there, or {_mend(method)}."
    )
    asked = stated is not None or machine.evidence.source.startswith("check.")
    failed = worst > SLOW if asked else certain and nominal.max() > SLOW
    return Finding(TOPIC, "failed" if failed else "warning", text, figures)


def _mend(method: str) -> str:
    if method in OPTIMISING:
        return "raise learning.w_f, or w_df if only the gain is off; or set learning.adapt = true"
    return "lower learning.alpha" + (" or q_cutoff" if method == "explicit" else "")


def _is_exact(spec: ProblemSpec) -> bool:
    """Whether the factor is that of the law itself, and not of a bolder one."""
    if spec.method not in OPTIMISING:
        return True
    constant = all(np.array_equal(*extremes) for extremes in _squared_weights(spec))
    return constant and spec.method not in PENALISED


def _squared_weights(spec: ProblemSpec) -> Iterator[tuple[Array, Array]]:
    """The least and the most that W_e, W_f and W_df weigh each axis by."""
    model = spec.model
    weights = spec.error_weight, *spec.command_weights
    for matrix, axes in zip(weights, (model.outputs, model.inputs, model.inputs), strict=True):
        if (diagonal := diagonal_weights(matrix, axes)) is not None:
            yield diagonal.min(axis=0) ** 2, diagonal.max(axis=0) ** 2
        else:  # Gershgorin's bound on WᵀW
            sums = abs(matrix).T @ abs(matrix).sum(axis=1)
            yield np.zeros(axes), sums.reshape(-1, axes).max(axis=0)


def _criterion_law(spec: ProblemSpec, hertz: Array) -> tuple[Complex, Complex]:
    """Q and Q L, without any matrix of the trial. A weight that varies counts at its boldest."""
    model, ((_, w_e), (effort, _), (change, _)) = spec.model, _squared_weights(spec)
    j = model.frequency_response(hertz)
    adjoint = j.conj().mT * w_e
    curvature = adjoint @ j + np.diag(effort + change)
    sizes = np.sqrt(np.maximum(curvature.diagonal(0, 1, 2).real, 1e-300))
    units = sizes[:, :, None] * sizes[:, None]
    inverse = np.linalg.pinv(curvature / units, hermitian=True) / units
    return np.asarray(np.eye(model.inputs) - inverse * effort), inverse @ adjoint


def _worst_case(step: Complex, ql: Complex, j: Complex, share: Array, radius: Array) -> Array:
    """For J (I + Δ) + E, with ‖Δ‖ ≤ share and |E| ≤ radius. Exact for one axis, and else a bound.

    A norm in any basis bounds the eigenvalues, so the better of two is taken. Δ acts between inputs
    that are scaled to equal effect.
    """
    effects = np.maximum(np.linalg.norm(j, axis=1).max(axis=0), 1e-300)
    scaled = np.broadcast_to(np.diag(1 / effects), step.shape)
    modes, bounds = np.linalg.eig(step * effects[:, None] / effects)[1], []
    for basis in (scaled, scaled @ modes):
        back = np.linalg.inv(basis + 1e-12 * scaled)
        parts = back @ step @ basis, back @ ql @ j @ scaled, effects[:, None] * basis
        own, left, right, added = (
            np.linalg.norm(part, 2, axis=(1, 2))
            for part in (*parts, np.abs(back @ ql) @ radius @ np.abs(basis))
        )
        bounds.append(own + share * left * right + added)
    return np.asarray(np.min(bounds, axis=0))


def _bands(hertz: Array, inside: Mask) -> list[list[float]]:
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    return [[float(hertz[start]), float(hertz[stop - 1])] for start, stop in edges]
