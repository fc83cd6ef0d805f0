"""What every law is given, and what it offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.arguments import Array, Complex, Mask, non_negative
from sparse_ilc.controller.learning.criterion import Criterion
from sparse_ilc.controller.learning.limits import Limits, keeps_command_limits
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.options import LIMITS, Options
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.learning.weights import weight_matrix, window_mask

OUTSIDE_WINDOW = 0.01  # not zero, or the error there would be free to grow without bound


@dataclass(frozen=True, eq=False)
class Setting:
    model: LinearModel
    samples: int
    method: str
    options: Options

    @cached_property
    def window(self) -> Mask:
        return window_mask(self.options.get("window"), self.samples, self.model.dt)

    @cached_property
    def error_weight(self) -> sparse.csr_array:
        w_e, outputs = self.options.get("w_e", 1.0), self.model.outputs
        return weight_matrix(w_e, "w_e", self.samples, outputs, self._emphasis())

    def criterion(self) -> Criterion:
        options = self.options
        weights = options.get("w_e", 1.0), options.get("w_f", 0.0), options.get("w_df", 0.0)
        return Criterion(self.model, self.samples, *weights, self._emphasis())

    def limits(self, criterion: Criterion) -> Limits:
        controller = self.options.get("controller")
        return Limits(self.model, criterion, self._limit_values(), self.window, controller)

    def keeps_command_limits(self, command: Array) -> bool:
        return keeps_command_limits(self._limit_values(), command)

    def _limit_values(self) -> dict[str, Any]:
        options = cast(dict[str, Any], self.options)
        return {name: options[name] for name in LIMITS if name in options}

    def _emphasis(self) -> Array:
        outside = non_negative(self.options.get("outside_window", OUTSIDE_WINDOW), "outside_window")
        return np.where(self.window, 1.0, outside)


class Law(ABC):
    lam: float | None = 0.0

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @abstractmethod
    def next(self, command: Array, error: Array) -> Update:
        """A call that raises changes nothing that a later result depends on."""

    def take_over(self, earlier: Self, last: Update) -> Update:
        """Go on from the law of another move and its last update, with the first command here."""
        if len(last.command) != self.setting.samples:
            raise ValueError(
                f"the reference has {self.setting.samples} samples, not {len(last.command)}; "
                'only method "basis" carries over to a move of another length'
            )
        return last

    def matrices(self) -> tuple[Array, Array]:
        """Q and Q L of f⁺ = Q (f + L e), for a law that is linear while no limit acts."""
        raise ValueError(
            f"{self.setting.method} ILC is not linear, so it has no Q and L to analyse; "
            "norm-optimal, explicit and gradient ILC have"
        )

    def responses(self, frequencies: Array) -> tuple[Complex, Complex] | None:
        """Q and Q L at `frequencies` in Hz; None if they vary within the trial."""
        self.matrices()
        return None
