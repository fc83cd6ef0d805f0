"""The table of learning methods: for each, its law, penalty, keywords, solvers and defaults.

Other modules ask this table about a method, when they need to know, and keep no list of their own.
The command line imports it for `--help`, so laws and penalties are imported only on first use.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparse_ilc.controller.learning.laws.base import Law
    from sparse_ilc.controller.learning.options import Options
    from sparse_ilc.controller.learning.penalties.base import Penalty
    from sparse_ilc.controller.learning.solvers.interface import StructuredBackend
    from sparse_ilc.controller.learning.specification import ProblemSpec

DEFAULT_METHOD = "auto"  # of an experiment
SOLVERS = ("auto", "osqp", "riccati")
LIMITS = ("command_limit", "rate_limit", "error_limit", "effort_limit")
STRENGTHS = ("lam", "lam_relative", "tau", "tau_relative")
BUDGETS = ("max_nonzeros", "max_jumps", "max_bytes")

_COMMON = frozenset({"reference", "controller", "w_e", "window", "average", *LIMITS})
_CRITERION = _COMMON | {"w_f", "w_df", "outside_window", "adapt"}
_PENALTY = _CRITERION | {*STRENGTHS, "reweight", "reweight_scale", "debias"}


@dataclass(frozen=True, kw_only=True)
class MethodSpec:
    """Everything that depends on which method is chosen.

    law:               builds the learning law.
    penalty:           builds the dense solver's penalty from (samples, inputs, options). It is None
                       if the law has no penalty, or builds its own.
    difference_weights:  the same penalty for the Riccati solver, as the weights of ‖f‖₁, ‖Δf‖₁,
                       ‖Δ²f‖₁, … (at least two). It is None if that solver does not cover it.
    structured:        builds the backend of the structured path. It is None if there is none.
    keywords:          the keywords of `Learner` that the method uses.
    ignored:           keywords without effect that cause a warning. Any other keyword is refused.
    optimises:         it minimises the criterion on a given model, so `tune` can sweep it.
    always_adapts:     it corrects the model even without `adapt`, and needs no model to begin.
    needs_reference:   its command is built from the reference, and carries over to another move.
    is_spline:         its command consists of knots, which rounding the samples would destroy.
    depends_on_length: its frequency response depends on the length of the trial.
    usual_strength:    the first guess of `tune`: `lam_relative`, or for a method without a penalty,
                       `w_df` as a fraction of J's largest gain.
    tuned_by_default:  `tune` tries it unless the experiment lists the methods.
    demo:              the demo's keywords apart from `w_df`; None if the demo cannot run it.
    ridge:             the demo's `w_df` as a fraction of J's largest gain. It is above zero for the
                       methods that are defined by their `w_df`.
    """

    law: Callable[[ProblemSpec], Law]
    penalty: Callable[[int, int, Options], Penalty] | None = None
    difference_weights: Callable[[Options], list[float]] | None = None
    structured: Callable[[ProblemSpec], StructuredBackend] | None = None
    keywords: frozenset[str]
    ignored: frozenset[str] = frozenset()
    optimises: bool = False
    always_adapts: bool = False
    needs_reference: bool = False
    is_spline: bool = False
    depends_on_length: bool = False
    usual_strength: float = 1e-3
    tuned_by_default: bool = False
    demo: Mapping[str, object] | None = None
    ridge: float = 0.0

    @property
    def is_penalised(self) -> bool:
        """Whether the user sets the strength λ of an ℓ1 penalty."""
        return "lam" in self.keywords

    @property
    def is_linear(self) -> bool:
        """Whether it is f⁺ = Q (f + L e), as long as it does not adapt and no limit is active."""
        return not (self.is_penalised or self.always_adapts)

    @property
    def solvers(self) -> tuple[str, ...]:
        """The values of `solver` that cover it. A method that always adapts solves with others."""
        return SOLVERS if self.structured or self.always_adapts else ("auto", "osqp")

    def demo_keywords(self, largest_gain: float) -> dict[str, object]:
        """All of the demo's keywords, for a model J with this largest singular value."""
        if self.demo is None:
            raise ValueError("the demo cannot run this method; choose another")
        return {**self.demo, **({"w_df": self.ridge * largest_gain} if self.ridge else {})}


def sparse_method(
    penalty: Callable[[int, int, Options], Penalty],
    *,
    keywords: Iterable[str] = (),
    ignored: Iterable[str] = (),
    difference_weights: Callable[[Options], list[float]] | None = None,
    structured: Callable[[ProblemSpec], StructuredBackend] | None = None,
    usual_strength: float = 1e-3,
) -> MethodSpec:
    """The method that adds `penalty` to the criterion. `keywords` add to those of every penalty."""
    own = {*keywords, "w_lam", "group_axes", "max_bytes"}
    structured = _riccati if difference_weights else structured
    solver = {"solver"}  # there is a choice only if the structured path covers the penalty
    return MethodSpec(
        law=_sparse_law,
        penalty=penalty,
        difference_weights=difference_weights,
        structured=structured,
        keywords=_PENALTY | own | (solver if structured else set()),
        ignored=frozenset(ignored) | (set() if structured else solver),
        optimises=True,
        usual_strength=usual_strength,
        demo={"lam_relative": usual_strength, "debias": True},
    )


def _auto_law(spec: ProblemSpec) -> Law:
    from sparse_ilc.controller.learning.laws.auto import AutoLaw

    return AutoLaw(spec)


def _norm_optimal_law(spec: ProblemSpec) -> Law:
    from sparse_ilc.controller.learning.laws.norm_optimal import NormOptimalLaw

    return NormOptimalLaw(spec)


def _sparse_law(spec: ProblemSpec) -> Law:
    from sparse_ilc.controller.learning.laws.sparse import SparseLaw

    return SparseLaw(spec)


def _basis_law(spec: ProblemSpec) -> Law:
    from sparse_ilc.controller.learning.laws.basis import BasisLaw

    return BasisLaw(spec)


def _explicit_law(spec: ProblemSpec) -> Law:
    from sparse_ilc.controller.learning.laws.explicit import ExplicitLaw

    return ExplicitLaw(spec)


def _gradient_law(spec: ProblemSpec) -> Law:
    from sparse_ilc.controller.learning.laws.gradient import GradientLaw

    return GradientLaw(spec)


def _riccati(spec: ProblemSpec) -> StructuredBackend:
    from sparse_ilc.controller.learning.solvers.riccati.backend import RiccatiBackend  # loads Numba

    return RiccatiBackend(spec)


def _wavelet_backend(spec: ProblemSpec) -> StructuredBackend:
    from sparse_ilc.controller.learning.solvers.wavelet.backend import WaveletBackend

    return WaveletBackend(spec)


def _lasso(samples: int, axes: int, options: Options) -> Penalty:
    from sparse_ilc.controller.learning.penalties.lasso import Lasso

    return Lasso(samples, axes)


def _fused(samples: int, axes: int, options: Options) -> Penalty:
    from sparse_ilc.controller.learning.penalties.trend import Trend

    return Trend(samples, axes, order=0)


def _sparse_fused(samples: int, axes: int, options: Options) -> Penalty:
    from sparse_ilc.controller.learning.penalties.sparse_fused import sparse_fused_penalty

    return sparse_fused_penalty(samples, axes, options)


def _sparse_fused_weights(options: Options) -> list[float]:
    from sparse_ilc.controller.learning.penalties.sparse_fused import jump_weight_of

    return [1.0, jump_weight_of(options)]


def _trend(samples: int, axes: int, options: Options) -> Penalty:
    from sparse_ilc.controller.learning.penalties.trend import Trend, order_of

    return Trend(samples, axes, order_of(options))


def _trend_weights(options: Options) -> list[float]:
    from sparse_ilc.controller.learning.penalties.trend import order_of

    return [0.0] * (order_of(options) + 1) + [1.0]


def _wavelet(samples: int, axes: int, options: Options) -> Penalty:
    from sparse_ilc.controller.learning.penalties.wavelet import Transform, Wavelet

    return Wavelet(Transform(samples, options), axes)


def _user_matrix(samples: int, axes: int, options: Options) -> Penalty:
    from sparse_ilc.controller.learning.penalties.user_matrix import UserMatrix

    if (matrix := options.get("D")) is None:
        raise ValueError("generalised-lasso needs D, the matrix of the penalty ‖D f‖₁")
    return UserMatrix(samples, axes, matrix)


_LASSO = sparse_method(
    _lasso,
    keywords={"max_nonzeros", "max_jumps"},
    ignored={"jump_weight"},
    difference_weights=lambda _: [1.0, 0.0],
)

METHODS: dict[str, MethodSpec] = {
    "auto": MethodSpec(
        law=_auto_law,
        keywords=(_CRITERION - {"average", "adapt"}) | {"solver", "w_lam", *BUDGETS},
        ignored=frozenset({"debias", "average", "adapt"}),
        always_adapts=True,
        demo={},
    ),
    "norm-optimal": MethodSpec(  # the solvers treat it as lasso with λ = 0
        law=_norm_optimal_law,
        penalty=_LASSO.penalty,
        difference_weights=_LASSO.difference_weights,
        structured=_riccati,
        keywords=_CRITERION | {"solver"},
        ignored=frozenset({"debias", "jump_weight"}),
        optimises=True,
        usual_strength=0.03,
        tuned_by_default=True,
        demo={},
        ridge=0.1,
    ),
    "lasso": replace(_LASSO, tuned_by_default=True),
    "elastic-net": replace(_LASSO, ridge=0.1),
    "fused": replace(
        sparse_method(
            _fused,
            keywords={"max_jumps"},
            ignored={"jump_weight"},
            difference_weights=lambda _: [0.0, 1.0],
            usual_strength=1e-4,
        ),
        tuned_by_default=True,
    ),
    "sparse-fused": replace(
        sparse_method(
            _sparse_fused,
            keywords={"jump_weight", "max_nonzeros", "max_jumps"},
            difference_weights=_sparse_fused_weights,
        ),
        tuned_by_default=True,
    ),
    "trend": replace(
        sparse_method(
            _trend,
            keywords={"order"},
            ignored={"jump_weight"},
            difference_weights=_trend_weights,
            usual_strength=1e-6,
        ),
        is_spline=True,
    ),
    "wavelet": sparse_method(
        _wavelet,
        keywords={"wavelet", "wavelet_levels"},
        structured=_wavelet_backend,
        ignored={"jump_weight"},
        usual_strength=3e-5,
    ),
    "generalised-lasso": replace(
        sparse_method(
            _user_matrix, keywords={"D", "max_nonzeros", "max_jumps"}, ignored={"jump_weight"}
        ),
        demo=None,  # it needs the user's D
    ),
    "basis": MethodSpec(
        law=_basis_law,
        keywords=_PENALTY | {"terms", "preview", "columns"},
        ignored=frozenset({"jump_weight", "solver"}),
        optimises=True,
        needs_reference=True,
        usual_strength=1e-4,
        demo={"lam_relative": 1e-4, "debias": True},
    ),
    "explicit": MethodSpec(
        law=_explicit_law,
        keywords=_COMMON | {"alpha", "L", "Q", "q_cutoff", "q_order"},
        ignored=frozenset({"solver"}),
        demo={"alpha": 0.4},
    ),
    "gradient": MethodSpec(
        law=_gradient_law,
        keywords=_COMMON | {"alpha", "outside_window"},
        ignored=frozenset({"solver"}),
        depends_on_length=True,  # through its default step size
        demo={},
    ),
}
