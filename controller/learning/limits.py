"""Limits on the next command x, each as rows of |G x − centre| ≤ size.

command_limit   x
rate_limit      x[k] − x[k − 1], from rest
error_limit     e⁺ = e − J (x − f)
effort_limit    x + C e⁺, with C the feedback controller
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparse_ilc.controller.learning.criterion import Criterion
from sparse_ilc.controller.learning.model import LinearModel, lifted
from sparse_ilc.controller.validation import (
    Array,
    Mask,
    real_array,
    spread,
    spread_forms,
)

ON_THE_COMMAND = ("command_limit", "rate_limit")  # these need no measured error
FIRST_MARGIN, LAST_MARGIN = 1e-13, 1e-6  # solvers tighten each limit by this fraction


class Limits:
    """G and the sizes. Each row is scaled by a power of two, which causes no rounding."""

    def __init__(
        self,
        model: LinearModel,
        criterion: Criterion,
        values: Mapping[str, ArrayLike],
        window: Mask,
        controller: LinearModel | None,
    ) -> None:
        """`values` maps each limit's name to its value. `error_limit` applies only in `window`."""
        samples, unknowns = criterion.samples, len(criterion.axis_scale)
        predicts = any(name not in ON_THE_COMMAND for name in values)
        self._response = lifted(model, samples) if predicts else None
        self._feedback = None
        if "effort_limit" in values:
            self._feedback = lifted(checked_controller(controller, model), samples)
        self._limited: dict[str, Mask] = {}
        rows, sizes = [np.zeros((0, unknowns))], [np.zeros(0)]
        for name, value in values.items():
            on_error = name == "error_limit"
            size = limit_sizes(value, name, samples, model.outputs if on_error else model.inputs)
            limited = (np.isfinite(size) & (window[:, None] | (not on_error))).ravel()
            self._limited[name] = limited
            rows.append(self._rows(name, unknowns, model.inputs)[limited])
            sizes.append(size.ravel()[limited])
        self.names: NDArray[np.str_] = np.repeat(
            np.array(list(values), dtype=np.str_), [len(size) for size in sizes[1:]]
        )
        matrix = np.vstack(rows)
        lengths = np.linalg.norm(matrix / criterion.axis_scale, axis=1)
        self._scale = np.ldexp(1.0, -np.frexp(lengths)[1])
        self.matrix: Array = matrix * self._scale[:, None]
        self.sizes: Array = np.concatenate(sizes) * self._scale

    def after(self, command: Array, error: Array) -> "Bounds":
        centres = {name: np.zeros(command.size) for name in ON_THE_COMMAND}
        if self._response is not None:
            centres["error_limit"] = error.ravel() + self._response @ command.ravel()
        if self._feedback is not None:
            centres["effort_limit"] = -self._feedback @ centres["error_limit"]
        parts = [centres[name][limited] for name, limited in self._limited.items()]
        return Bounds(self, np.concatenate([[], *parts]) * self._scale, self.sizes)

    def _rows(self, name: str, unknowns: int, axes: int) -> Array:
        if name == "command_limit":
            return np.eye(unknowns)
        if name == "rate_limit":
            return np.eye(unknowns) - np.eye(unknowns, k=-axes)
        assert self._response is not None
        if name == "error_limit":
            return self._response
        assert self._feedback is not None
        return np.eye(unknowns) - self._feedback @ self._response


@dataclass(frozen=True, eq=False)
class Bounds:
    """The limits after one trial."""

    limits: Limits
    centre: Array
    sizes: Array

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.limits.names[np.isfinite(self.sizes)].tolist()))

    def only(self, names: Collection[str]) -> "Bounds":
        kept = np.isin(self.limits.names, list(names))
        return replace(self, sizes=np.where(kept, self.sizes, np.inf))

    def deviation(self, x: Array) -> Array:
        return self.limits.matrix @ x - self.centre

    def overshoot(self, x: Array) -> float:
        """The largest fraction by which `x` exceeds a limit; 0 if it satisfies them all."""
        beyond = np.abs(self.deviation(x)) - self.sizes
        return float((beyond[beyond > 0] / self.sizes[beyond > 0]).max(initial=0.0))


def satisfies_command_limits(values: Mapping[str, ArrayLike], command: Array) -> bool:
    signals = zip(ON_THE_COMMAND, (command, np.diff(command, axis=0, prepend=0.0)), strict=True)
    return all(
        (np.abs(signal) <= limit_sizes(values[name], name, *command.shape)).all()
        for name, signal in signals
        if name in values
    )


def limit_sizes(value: ArrayLike, name: str, samples: int, axes: int) -> Array:
    array = real_array(value, name)
    sizes = spread(array, samples, axes)
    if sizes is None:
        raise ValueError(f"{name} has shape {array.shape}; give {spread_forms(samples, axes)}")
    if not (array > 0).all():
        raise ValueError(f"{name} must be above zero (inf for none), but holds {array.min():g}")
    return sizes


def checked_controller(controller: LinearModel | None, model: LinearModel) -> LinearModel:
    if not isinstance(controller, LinearModel):
        raise ValueError(
            "effort_limit bounds feedback plus feedforward, so it needs the feedback controller: "
            "pass controller, as a Model from error to effort. Model.load converts other systems"
        )
    fits = (controller.inputs, controller.outputs) == (model.outputs, model.inputs)
    if not fits or not np.isclose(controller.dt / model.dt, 1.0):
        raise ValueError(
            f"controller is {controller}; it needs {model.outputs} inputs, "
            f"{model.inputs} outputs and dt = {model.dt:g} s"
        )
    return controller
