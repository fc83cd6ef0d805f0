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
        """Of v."""
        return self.weights.size

    @abstractmethod
    def terms(self, v: Array) -> Array:
        """What each term charges, in a shape that broadcasts to that of `weights`."""

    @abstractmethod
    def dual(self, pull: Array) -> float:
        """The largest pullᵀv / ‖v‖."""

    @abstractmethod
    def support(self, v: Array) -> list[Block]:
        """The disjoint parts of `v` whose heights debiasing may change."""

    @abstractmethod
    def without_dust(self, v: Array, least: Array) -> Array:
        """`v` without its parts below `least`, which has a value for each coefficient."""

    def __call__(self, v: Array) -> float:
        return float(self.terms(v).sum())

    def reweighted(self, factors: Array) -> Self:
        return replace(self, weights=self.weights * factors)


class BlockNorm(Norm):
    """A norm whose unit ball has blocks for corners.

    So ‖v‖ is the least Σ height · cost(block) over all ways to write v as a sum of blocks
    with positive heights.
    """

    @abstractmethod
    def cost(self, block: Block) -> float:
        """‖block‖."""

    @abstractmethod
    def strongest_block(self, pull: Array) -> tuple[Block, float]:
        """The block with the largest pullᵀblock / cost, and that ratio."""

    @abstractmethod
    def decompose(self, v: Array, live: Mask | None = None) -> dict[Block, float]:
        """Blocks and heights that make up `v`, taking a term for zero where `live` is false."""

    def dual(self, pull: Array) -> float:
        return self.strongest_block(pull)[1]

    def without_dust(self, v: Array, least: Array) -> Array:
        heights = self.decompose(v).items()
        return superpose({b: height for b, height in heights if height > least[b.first]}, len(v))
