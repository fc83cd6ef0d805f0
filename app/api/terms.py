"""The basis functions that a command kept, as physical quantities."""

from collections.abc import Sequence

from sparse_ilc.controller.axes import Axes
from sparse_ilc.controller.learning.basis import DERIVATIVES
from sparse_ilc.controller.learning.update import Term

_POWERS = ("", "/s", "/s²", "/s³", "/s⁴", "/s⁵", "/s⁶")


def term_lines(terms: Sequence[Term], axes: Axes) -> list[str]:
    lines = []
    for term in terms:
        name = term.name
        if term.output is not None and len(axes.outputs) > 1:
            name += f" of {axes.outputs[term.output].name}"
        if len(axes.inputs) > 1:
            name += f" to {axes.inputs[term.input].name}"
        ahead = f", read {term.preview:g} samples ahead" if term.preview else ""
        lines.append(f"  {name:<32}{term.value:>13.6g} {unit_of(term, axes)}".rstrip() + ahead)
    return ["", "Terms kept", *lines] if lines else []


def unit_of(term: Term, axes: Axes) -> str:
    effort = axes.inputs[term.input].unit
    if not effort or term.name in ("coulomb", "offset"):
        return effort
    if term.output is None:
        return f"{effort} per unit of its column"
    if not (position := axes.outputs[term.output].unit):
        return ""
    if term.name == "drag":
        return f"{effort}/({position}/s)²"
    return f"{effort}/({position}{_POWERS[DERIVATIVES.index(term.name)]})"
