"""What every law offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.validation import Array, Complex


class Law(ABC):
    lam: float | None = 0.0
    message_bytes: Callable[[Array], int] | None = None  # set by whoever knows the link

    def __init__(self, spec: ProblemSpec) -> None:
        self.spec = spec

    @abstractmethod
    def next(self, command: Array, error: Array) -> Update:
        """A call that raises changes nothing that a later result depends on."""

    @property
    def model(self) -> LinearModel:
        """That the next update starts from."""
        return self.spec.model

    def replay(self, command: Array, error: Array) -> None:  # noqa: B027
        """Remember what `next` would of this trial, without solving."""

    @property
    def awaits_noise(self) -> bool:
        """Whether it must be shown repeated trials before it learns."""
        return False

    def measure_noise(self, command: Array, errors: Sequence[Array]) -> None:
        raise NotImplementedError

    def take_over(self, earlier: Self, last: Update) -> Update:
        """Go on from the law of another move and its last update, with the first command here."""
        if len(last.command) != self.spec.samples:
            raise ValueError(
                f"the reference has {self.spec.samples} samples, not {len(last.command)}; "
                'only method "basis" carries over to a move of another length'
            )
        return last

    def matrices(self) -> tuple[Array, Array]:
        """Q and Q L of f⁺ = Q (f + L e), for a law that is linear while no limit acts."""
        raise ValueError(
            f"{self.spec.method} ILC is not linear, so it has no Q and L to analyse; "
            "norm-optimal, explicit and gradient ILC have"
        )

    def responses(self, frequencies: Array) -> tuple[Complex, Complex] | None:
        """Q and Q L at `frequencies` in Hz; None if they vary within the trial."""
        self.matrices()
        return None
