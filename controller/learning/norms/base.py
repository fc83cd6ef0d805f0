"""What the solvers need to know about a norm."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

from sparse_ilc.controller.learning.norms.blocks import Block, superpose
from sparse_ilc.controller.validation import Array, Mask


@dataclass(frozen=True, eq=False)
class Norm(ABC):
    """A sum of weighted terms in a flat vector of coefficients v.

    `weights` are positive, with a row for each of one axis's terms and a column for each axis.
    """

    weights: Array

    @property
    def size(self) -> int:
        """The length of v."""
        return self.weights.size

    @abstractmethod
    def terms(self, v: Array) -> Array:
        """The value of each term, in a shape that broadcasts to that of `weights`."""

    @abstractmethod
    def dual(self, neg_gradient: Array) -> float:
        """The dual norm: the largest neg_gradientᵀv / ‖v‖."""

    @abstractmethod
    def support(self, v: Array) -> list[Block]:
        """The disjoint parts of `v` whose heights debiasing may change."""

    @abstractmethod
    def thresholded(self, v: Array, threshold: Array) -> Array:
        """`v` without its parts below `threshold`, which has a value for each coefficient."""

    def __call__(self, v: Array) -> float:
        return float(self.terms(v).sum())

    def reweighted(self, factors: Array) -> Self:
        return replace(self, weights=self.weights * factors)


class BlockNorm(Norm):
    """An atomic norm: the vertices of its unit ball are scaled blocks.

    So ‖v‖ is the minimum of Σ height · cost(block) over all ways to write v as a sum of blocks with
    positive heights.
    """

    @abstractmethod
    def cost(self, block: Block) -> float:
        """‖block‖."""

    @abstractmethod
    def most_violating(self, neg_gradient: Array) -> tuple[Block, float]:
        """The block with the largest neg_gradientᵀblock / cost, and that ratio."""

    @abstractmethod
    def violating(self, neg_gradient: Array, ratio: float) -> list[Block]:
        """Some blocks with neg_gradientᵀblock > `ratio` · cost; none only if there are none.

        Neighbouring blocks have nearly the same effect, so only the local maxima are returned.
        """

    @abstractmethod
    def decompose(self, v: Array, nonzero: Mask | None = None) -> dict[Block, float]:
        """Blocks and heights that sum to `v`. A term counts as zero where `nonzero` is false."""

    def dual(self, neg_gradient: Array) -> float:
        return self.most_violating(neg_gradient)[1]

    def thresholded(self, v: Array, threshold: Array) -> Array:
        heights = self.decompose(v).items()
        return superpose(
            {b: height for b, height in heights if height > threshold[b.first]}, len(v)
        )
