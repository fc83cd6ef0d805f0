from itertools import product

import numpy as np
import pytest

from sparse_ilc.controller.learning.blocks import block_matrix, superpose
from sparse_ilc.controller.learning.penalties.fused import Fused
from sparse_ilc.controller.learning.penalties.lasso import Lasso
from sparse_ilc.controller.learning.penalties.sparse_fused import SparseFused

SHAPE = 9, 2
PENALTIES = [Lasso(*SHAPE), Fused(*SHAPE), SparseFused(*SHAPE, 0.3), SparseFused(*SHAPE, 7.0)]

pytestmark = [
    pytest.mark.parametrize("penalty", PENALTIES),
    pytest.mark.parametrize("seed", range(8)),
]


def test_the_dual_norm_matches_a_search_of_every_sign_pattern(penalty, seed):
    pull = np.random.default_rng(seed).normal(size=SHAPE)
    patterns = np.array([p for p in product((-1, 0, 1), repeat=SHAPE[0]) if any(p)]).T
    charges = np.abs(penalty.matrix.toarray()[:, :: SHAPE[1]] @ patterns).sum(axis=0)
    block, ratio = penalty.strongest_block(pull)
    assert ratio == pytest.approx((pull.T @ patterns / charges).max())
    assert pull.ravel() @ block_matrix([block], SHAPE) == pytest.approx(ratio * penalty.cost(block))


def test_a_decomposition_rebuilds_the_command_at_its_exact_charge(penalty, seed):
    command = np.random.default_rng(seed).integers(-2, 4, SHAPE).astype(float)
    charged = penalty.matrix @ command.ravel()
    blocks = penalty.decompose(command, np.abs(charged).reshape(-1, SHAPE[1]) > 1e-9)
    assert np.array_equal(superpose(list(blocks), list(blocks.values()), SHAPE), command.ravel())
    total = sum(height * penalty.cost(block) for block, height in blocks.items())
    assert total == pytest.approx(np.abs(charged).sum())
