"""The library of basis functions Ψ(r): signals made from the reference, and the user's own."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.options import Columns
from sparse_ilc.controller.learning.update import Term
from sparse_ilc.controller.validation import Array, choice, finite_array

DERIVATIVES = ("position", "velocity", "acceleration", "jerk", "snap", "crackle", "pop")
_FRICTION: dict[str, Callable[[Array], Array]] = {
    "coulomb": np.sign,
    "drag": lambda velocity: velocity * np.abs(velocity),
}
TERMS = (*DERIVATIVES, *_FRICTION, "offset")
MAX_COLUMNS = 2000


@dataclass(frozen=True, eq=False)
class Library:
    """Ψ has a column of each signal for every input. `signals` is `(signals, samples)`."""

    signals: Array
    labels: list[Term]

    @property
    def columns(self) -> Array:
        """Ψ, for a flattened command. It is larger than `signals` by the square of the axes."""
        inputs = np.eye(len(self.labels) // len(self.signals))
        return np.asarray(np.kron(self.signals.T, inputs), dtype=np.float64)

    def kept(self, theta: Array) -> tuple[Term, ...]:
        return tuple(replace(self.labels[i], value=float(theta[i])) for i in np.flatnonzero(theta))


def make_library(
    model: LinearModel,
    reference: Array,
    terms: Sequence[str] | None,
    preview: ArrayLike | None,
    columns: Columns | None,
) -> Library:
    names = DERIVATIVES if terms is None else _checked_names(terms)
    if preview is None:
        preview = default_preview(model.impulse_response(len(reference)))
    leads = _checked_leads(preview, reference)
    own = _checked_columns({} if columns is None else columns, reference)
    signals = [*_from_reference(reference, model.dt, names, leads), *own]
    if not 0 < len(signals) * model.inputs <= MAX_COLUMNS:
        raise ValueError(
            f"terms, preview and columns make {len(signals) * model.inputs} basis functions; "
            f"give 1 to {MAX_COLUMNS}"
        )
    labels = [replace(term, input=axis) for term, _ in signals for axis in range(model.inputs)]
    return Library(np.array([values for _, values in signals], dtype=np.float64), labels)


def _from_reference(
    reference: Array, dt: float, names: Sequence[str], leads: list[float]
) -> Iterator[tuple[Term, Array]]:
    samples = len(reference)
    for name in names:
        if name == "offset":
            yield Term(name, 0.0, 0), np.ones(samples)
            continue
        for output, positions in enumerate(reference.T):
            for lead in leads:
                order = DERIVATIVES.index(name) if name in DERIVATIVES else 1
                values = _derivative(positions, order, lead) / dt**order
                yield Term(name, 0.0, 0, output, lead), _FRICTION.get(name, np.asarray)(values)


def _derivative(positions: Array, order: int, lead: float) -> Array:
    """A central difference, read `lead` samples ahead, and between two samples by interpolation.

    The move starts from rest, and keeps its last velocity after the trial. The position is
    measured from the start, where the stage already rests without feedforward.
    """
    margin = len(DERIVATIVES) + int(np.ceil(abs(lead)))
    last_step = positions[-1] - positions[-2:][0]
    beyond = positions[-1] + last_step * np.arange(1, margin + 1)
    extended = np.concatenate([np.full(margin, positions[0]), positions, beyond]) - positions[0]
    differences = np.diff(extended, order)
    # Differences at rounding level are set to zero, or an axis at rest would show friction.
    differences[np.abs(differences) <= 2**order * 2 * np.spacing(np.abs(positions).max())] = 0.0
    if order % 2:
        differences = (differences[1:] + differences[:-1]) / 2
    times = np.arange(len(differences)) + (order + 1) // 2 - margin
    return np.asarray(np.interp(np.arange(len(positions)) + lead, times, differences))


def default_preview(response: Array) -> float:
    """Samples until a command first affects the error, minus half a sample for the hold."""
    response = np.abs(response)
    first = int(np.argmax((response > 1e-6 * response.max(axis=0)).any(axis=(1, 2))))
    return max(first - 0.5, 0.0)


def _checked_names(terms: Sequence[str]) -> list[str]:
    if isinstance(terms, str) or not isinstance(terms, Sequence):
        raise ValueError(f'terms must be a list of names, such as ["acceleration"], not {terms!r}')
    return list(dict.fromkeys(choice(term, "the term", TERMS) for term in terms))


def _checked_leads(preview: ArrayLike, reference: Array) -> list[float]:
    leads = finite_array(preview, "preview").ravel()
    if not len(leads) or np.abs(leads).max() > len(reference):
        raise ValueError("preview must be a number of samples within the trial, or a list of them")
    return list(dict.fromkeys(leads.tolist()))


def _checked_columns(columns: Columns, reference: Array) -> Iterator[tuple[Term, Array]]:
    if not isinstance(columns, Mapping):
        raise ValueError(
            "columns must map each name to a signal, or to a function of the reference"
        )
    samples = len(reference)
    for name, source in columns.items():
        if not isinstance(name, str) or name in TERMS:
            raise ValueError(f"columns needs names of your own, as text; rename {name!r}")
        values = source(reference.copy()) if callable(source) else source
        place = f"columns[{name!r}]"
        if (column := finite_array(values, place)).shape not in ((samples,), (samples, 1)):
            raise ValueError(
                f"{place} has shape {column.shape}, but the move has {samples} samples; "
                "give each move a column of its own length"
            )
        yield Term(name, 0.0, 0), column.ravel()
