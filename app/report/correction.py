"""How the corrected model differs from the given one, in a sentence and as JSON."""

from typing import Any

from sparse_ilc.controller.axes import Axes
from sparse_ilc.controller.learning.adaptation.correction import Correction, Difference
from sparse_ilc.controller.learning.model import LinearModel

SAME_GAIN, SAME_DELAY = 0.02, 0.15  # a fraction of the gain, and a number of samples


def correction_figures(correction: Correction, given: LinearModel, axes: Axes) -> dict[str, Any]:
    """`gain`, `delay_samples` and `hertz` have an entry for each input."""
    found = correction.differences(given)
    names = [f"{axis.name}: " * (len(found) > 1) for axis in axes.inputs]
    text = "; ".join(name + _described(each) for name, each in zip(names, found, strict=True))
    return {
        "text": f"{text if len(found) > 1 else text[0].upper() + text[1:]}.",
        "gain": [each and each.gain for each in found],
        "delay_samples": [each and each.delay for each in found],
        "hertz": [each and list(each.hertz) for each in found],
    }


def _described(difference: Difference | None) -> str:
    if not difference:
        return "the trials have not yet measured the response J accurately"
    (low, high), gain, delay = difference
    band = f"from {_hertz(low)} to {_hertz(high)} Hz"
    if gain is None or delay is None:
        return f"the trials measured the response J {band}, with no model to compare it with"
    size = "" if abs(abs(gain) - 1) < SAME_GAIN else f"{abs(gain):#.3g} times "
    lag = f"{abs(delay):.1f} samples {'more' if delay > 0 else 'less'}"
    return (
        f"{band}, the machine has {size}the model's gain, "
        f"{'the same' if gain > 0 else 'the OPPOSITE'} sign, and "
        f"{'the same' if abs(delay) < SAME_DELAY else lag} delay"
    )


def _hertz(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
