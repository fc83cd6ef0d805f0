"""What the dense and the structured solver both return."""

from dataclasses import dataclass

from sparse_ilc.controller.validation import Array


@dataclass(frozen=True, eq=False)
class Point:
    """A command `x`, its coefficients `v`, and the dual variables for its certificate."""

    x: Array
    v: Array
    dual: Array
    multipliers: Array  # of the limits, and then of the penalty's equality constraints


@dataclass(frozen=True, eq=False)
class Solution:
    """A certified point. `excess` and `gap` are its absolute and its relative duality gap."""

    point: Point
    objective: float
    excess: float
    gap: float
    solver: str
    lam: float = 0.0
    penalty: float = 0.0  # λ‖v‖
