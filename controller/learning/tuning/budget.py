"""A budget in place of λ: each update takes about the smallest λ whose command satisfies it.

A command's size falls as λ rises, though not strictly. So the search brackets and then bisects on a
grid of λ, and ends at a λ that fits next to one that does not. It returns only a command whose size
it has checked.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.learning.methods import BUDGETS
from sparse_ilc.controller.validation import Array, count

STEP = 2 ** (1 / 8)  # the ratio of neighbouring λ on the grid
SPAN = 1e-12, 1e6  # of λ over λ_max; with w_df or limits, a command is non-zero above λ_max

T = TypeVar("T")


@dataclass(frozen=True)
class Budget:
    most: dict[str, int]  # by keyword

    def used(self, command: Array, message_bytes: Callable[[Array], int]) -> float:
        """The largest fraction that the command uses of any of the budgets."""
        sizes: dict[str, Callable[[Array], int]] = {
            "max_nonzeros": lambda f: int(np.count_nonzero(f)),
            "max_jumps": lambda f: int(np.count_nonzero(np.diff(f, axis=0, prepend=0.0))),
            "max_bytes": message_bytes,
        }
        return max(sizes[key](command) / most for key, most in self.most.items())

    def best_within(
        self, attempt: Callable[[float], tuple[T, float]], guess: float, lam_max: float
    ) -> T:
        """`attempt` gives the result of a λ, and the fraction of the budget that it uses."""
        least, most = (fraction * (lam_max or guess) for fraction in SPAN)
        best: T | None = None
        failure: UncertifiedError | None = None
        fits = fails = None  # in steps from the guess
        steps, stride = 0, 1
        while least <= (lam := min(max(guess, least), most) * STEP**steps) <= most:
            try:
                result, used = attempt(lam)
            except InfeasibleError:
                raise
            except UncertifiedError as error:  # a larger λ is the easier problem
                failure, used = error, np.inf
            if used <= 1:
                best, fits = result, steps
            else:
                fails = steps
            if fits is None or fails is None:
                steps, stride = steps + (stride if fits is None else -stride), min(2 * stride, 32)
            else:
                steps = (fits + fails) // 2
            if used == 1 or steps == fails:
                break
        if best is None:
            raise failure or self._infeasible()
        return best

    def _infeasible(self) -> InfeasibleError:
        budgets = " and ".join(f"{key} = {most}" for key, most in self.most.items())
        return InfeasibleError(
            f"no λ gives a command within {budgets} that satisfies the limits; "
            "raise the budget, or loosen error_limit or effort_limit",
            tuple(self.most),
        )


def read_budget(options: Mapping[str, object]) -> Budget | None:
    most = {key: count(options[key], key) for key in BUDGETS if key in options}
    return Budget(most) if most else None
