from itertools import product

import numpy as np
import pytest

from sparse_ilc.controller.learning.norms.blocks import block_columns, superpose
from sparse_ilc.controller.learning.norms.l1 import L1
from sparse_ilc.controller.learning.norms.pulses import Pulses
from support.cases import penalty_matrix

SAMPLES, AXES = 9, 2

pytestmark = [
    pytest.mark.parametrize(("kind", "method"), [(L1, "lasso"), (Pulses, "sparse-fused")]),
    pytest.mark.parametrize("seed", range(8)),
]


def weighted(kind, method, random):
    matrix = penalty_matrix(method, SAMPLES, AXES)
    weights = 10.0 ** random.uniform(-1, 1, len(matrix))
    return kind(weights.reshape(-1, AXES)), weights[:, None] * matrix


def test_the_dual_norm_matches_a_search_of_every_sign_pattern(kind, method, seed):
    random = np.random.default_rng(seed)
    norm, matrix = weighted(kind, method, random)
    neg_gradient = random.normal(size=SAMPLES * AXES)
    one_axis = np.array([p for p in product((-1, 0, 1), repeat=SAMPLES) if any(p)]).T
    patterns = np.kron(one_axis, np.eye(AXES))
    block, ratio = norm.most_violating(neg_gradient)
    assert ratio == pytest.approx(
        (neg_gradient @ patterns / np.abs(matrix @ patterns).sum(axis=0)).max()
    )
    assert block_columns(neg_gradient[None], [block]).item() == pytest.approx(
        ratio * norm.cost(block)
    )


def test_a_decomposition_rebuilds_the_coefficients_and_their_exact_norm(kind, method, seed):
    random = np.random.default_rng(seed)
    norm, matrix = weighted(kind, method, random)
    v = random.integers(-2, 4, SAMPLES * AXES).astype(float)
    blocks = norm.decompose(v)
    assert np.array_equal(superpose(blocks, len(v)), v)
    total = sum(height * norm.cost(block) for block, height in blocks.items())
    assert total == pytest.approx(np.abs(matrix @ v).sum())
    assert total == pytest.approx(norm(v))
