"""Rank tests of whether members are exchangeable (section 2, equation 3), and parity matters."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from egn_core.data.arrays import Bools, Floats, plain
from egn_core.data.kernels import compiled

# Judgement: this makes the smallest p-value 0.0005, well under the default level of 0.01.
PERMUTATIONS = 1999


def _informative(members: Floats) -> Floats:
    """The cases (rows) in which every member is present and not all of them tie."""
    return members[np.ptp(members, axis=1) > 0]


def occupancy_p_value(members: Floats, rng: np.random.Generator) -> float | None:
    """The χ² test of section 2, that each member takes each rank equally often.

    The rows of `members` (case, member) must be independent. The table of member against rank
    has fixed margins, so Pearson's statistic needs the factor (K - 1)/K to follow χ² with
    (K - 1)² degrees of freedom. Returns None when there is nothing to test.
    """
    members = _informative(members)
    cases, size = members.shape
    if cases < 2:
        return None
    by_rank = np.lexsort((rng.random(members.shape), members), axis=1)
    table = np.bincount((by_rank * size + np.arange(size)).ravel(), minlength=size**2)
    pearson = ((table - cases / size) ** 2).sum() / (cases / size)
    return float(chdtrc((size - 1) ** 2, pearson * (size - 1) / size))


def rank_products(members: Floats) -> Floats:
    """Σ r rᵀ over the cases of `members` (case, member), where r holds the centred mid-ranks.

    Ranks are doubled to keep them whole, so the sum is exact in any order.
    """
    return _rank_products(plain(members))


@compiled
def _rank_products(members: Floats) -> Floats:
    size = members.shape[1]
    products, ranks = np.zeros((size, size)), np.empty(size)
    for case in range(len(members)):
        row, missing = members[case], 0
        for i in range(size):
            value, lead = row[i], 0
            for j in range(size):
                lead += (1 if row[j] < value else 0) - (1 if row[j] > value else 0)
            ranks[i], missing = lead, missing + (value != value)
        if not missing:
            for i in range(size):
                rank, line = ranks[i], products[i]
                for j in range(size):
                    line[j] += rank * ranks[j]
    return products


def parity_p_value(blocks: Sequence[Floats], odd: Bools, rng: np.random.Generator) -> float:
    """Test whether odd and even members stand further apart than other halves. Not in the paper.

    The statistic is the sum over cases of the squared gap between the odd and the even members'
    ranks, so it finds a split whose sign changes from day to day. Each block is the
    `rank_products` of some cases. Members are relabelled block by block, so the cases within a
    block may depend on each other in any way, as sites, leads and grid points do.
    """
    signs = np.where(odd, 1.0, -1.0)
    observed, relabelled = 0.0, np.zeros(PERMUTATIONS)
    for products in blocks:
        halves = rng.permuted(np.tile(signs, (PERMUTATIONS, 1)), axis=1)
        observed += float(signs @ products @ signs)
        relabelled += (halves @ products * halves).sum(axis=1)
    return float((1 + (relabelled >= observed).sum()) / (1 + PERMUTATIONS))
