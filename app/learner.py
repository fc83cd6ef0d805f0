"""The public `Learner`: the part of the learning engine that users' programs may rely on."""

import warnings
from copy import deepcopy
from typing import Self, Unpack

from numpy.typing import ArrayLike

from sparse_ilc.controller.learning.engine import LearningEngine
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.options import Columns, Options, ignored_keywords
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.progress import progress, working_on
from sparse_ilc.controller.service.compression import message_bytes
from sparse_ilc.controller.validation import Array, Complex, finite_array


class Learner:
    """Computes each next command f⁺ from the last one, f, and its error, e. Most methods minimise

        ½‖W_e e⁺‖² + ½‖W_f f⁺‖² + ½‖W_df (f⁺ − f)‖² + λ‖D f⁺‖₁,    e⁺ = e − J (f⁺ − f),

    subject to the limits. docs/learning.md has every method and keyword; the common ones are:

    method:        "auto", which corrects the model and needs no other keyword; "norm-optimal" (no
                   ℓ1 term), "lasso" (D = I), "fused" (D takes differences), "sparse-fused" (both),
                   "trend", "wavelet", "basis", "explicit", …
    adapt:         correct the model from the trials, and take small steps where it is uncertain.
    lam:           λ in the user's units; or "auto", which repeats f to measure the noise.
    lam_relative:  instead of `lam`: λ as a fraction of λ_max, fixed by the first update.
    max_nonzeros, max_jumps, max_bytes:  instead of `lam`: a budget that every command satisfies.
    w_e, w_f, w_df:  W, not squared: a number, `(samples,)`, `(axes,)`, `(samples, axes)`, or a
                   matrix that acts on `signal.ravel()`.
    debias:        refit without the ℓ1 term, keeping the zeros and the jump times.
    command_limit, rate_limit:  the largest magnitude of f⁺, and of its change in one sample.

    A learner can be copied and pickled. A copy goes on independently of the original.
    """

    def __init__(
        self,
        model: LinearModel,
        samples: int,
        method: str = "norm-optimal",
        **options: Unpack[Options],
    ) -> None:
        if not isinstance(model, LinearModel):
            raise TypeError(
                f"model must be a Model, not {type(model).__name__}; build one with "
                "Model.from_state_space, Model.from_impulse_response or Model.load"
            )
        with working_on("setting up the learner"):
            self._engine = LearningEngine(model, samples, method, options, message_bytes)
        for text in ignored_keywords(method, options):
            warnings.warn(text, stacklevel=2)

    @property
    def samples(self) -> int:
        """The length of a trial of the current move."""
        return self._engine.samples

    @property
    def lam(self) -> float | None:
        """λ; None until an update has fixed it, unless it was given as a number."""
        return self._engine.lam

    @property
    def model(self) -> LinearModel:
        """J as the trials have corrected it; the given model, if the learner does not adapt."""
        return self._engine.model

    def update(self, f: ArrayLike, e: ArrayLike) -> Update:
        """`f`, `(samples, inputs)`, is the command that was played; `e`, its measured error.

        Raises UncertifiedError rather than return a command that is not shown to be optimal, and
        its subclass InfeasibleError if no command satisfies the limits.
        """
        with progress().working_on("computing the next command"):  # half the cost of a decorator
            return self._engine.update(f, e)

    @working_on("switching to the next move")
    def switch(
        self,
        reference: ArrayLike,
        *,
        columns: Columns | None = None,
        window: ArrayLike | None = None,
    ) -> Update:
        """Go on with another move. Returns the last update, with the first command for that move.

        Method "basis" keeps θ, and takes a move of any length. The others keep their last command.
        `columns` and `window`, if given, replace the earlier ones. λ and a corrected model stay;
        an average is dropped.
        """
        return self._engine.switch(reference, columns, window)

    @working_on("computing Q and L")
    def filter_matrices(self) -> tuple[Array, Array]:
        """Q and Q L of a linear law f⁺ = Q (f + L e), as matrices that act on `signal.ravel()`."""
        return self._engine.filter_matrices()

    @working_on("computing Q and L")
    def filter_responses(self, frequencies: ArrayLike) -> tuple[Complex, Complex] | None:
        """Q and Q L at `frequencies` in Hz; None if they vary within the trial."""
        return self._engine.filter_responses(finite_array(frequencies, "frequencies").ravel())

    def __copy__(self) -> Self:
        return deepcopy(self)
