"""The interface of a learning law."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import MessageSize, Update
from sparse_ilc.controller.validation import Array, Complex

ANALYSIS = "the analysis of Q and L over a whole trial"


class Law(ABC):
    """Computes each next command. Every law satisfies two rules.

    An update rebinds attributes and changes none in place, except a solver's warm start. So
    `copy.copy` takes a snapshot to roll back to. No attribute is a lambda or a closure, so a law
    can be pickled.
    """

    lam: float | None = 0.0
    message_bytes: MessageSize | None = None

    def __init__(self, spec: ProblemSpec) -> None:
        self.spec = spec

    @abstractmethod
    def next(self, command: Array, error: Array) -> Update:
        """A call that raises changes nothing that a later result depends on."""

    @property
    def model(self) -> LinearModel:
        """The model that the next update uses."""
        return self.spec.model

    def replay(self, command: Array, error: Array) -> None:  # noqa: B027
        """Update the state from this trial as `next` would, without solving."""

    @property
    def awaits_noise(self) -> bool:
        """Whether it needs repeated trials, to measure the noise, before it can learn."""
        return False

    def measure_noise(self, command: Array, errors: Sequence[Array]) -> None:
        raise NotImplementedError

    def take_over(self, earlier: Self, last: Update) -> Update:
        """Continue from another move's law and last update. Returns this move's first command."""
        if len(last.command) != self.spec.samples:
            raise ValueError(
                f"the reference has {self.spec.samples} samples, not {len(last.command)}; "
                'only method "basis" carries over to a move of another length'
            )
        return last

    def matrices(self) -> tuple[Array, Array]:
        """Q and Q L of f⁺ = Q (f + L e), for a law that is linear while no limit is active."""
        raise ValueError(
            f"{self.spec.method} ILC is not linear, so it has no Q and L to analyse; "
            "choose norm-optimal, explicit or gradient ILC"
        )

    def responses(self, frequencies: Array) -> tuple[Complex, Complex] | None:
        """Q and Q L at `frequencies` in Hz; None if they vary within the trial."""
        self.matrices()
        return None
