"""Each way of adding up a block's links gives the bits of the plain loop, as does drawing ticks ahead."""

import numpy as np
import pytest

from tickmesh.nodes.engine.sums import WeightedSum
from tickmesh.nodes.randomness import KeyedRandom


def by_hand(rows, columns, weights, pool, height):
    sums = np.zeros((height, pool.shape[1]))
    for row, column, weight in zip(rows, columns, weights, strict=True):
        sums[row] = sums[row] + weight * pool[column]
    return sums


@pytest.mark.parametrize("width", [1, 2, 40])
@pytest.mark.parametrize(
    ("height", "terms", "even"),
    [(1, 3, True), (5, 0, True), (7, 30, False), (200, 600, True), (200, 600, False), (1, 500, True)],
)
def test_a_weighted_sum_adds_its_terms_in_order(height, terms, even, width):
    random = np.random.default_rng(terms)
    rows = random.permutation(terms) % height if even else random.integers(height, size=terms)
    columns, pool = random.integers(9, size=terms), random.normal(size=(9, width)) * 10.0 ** np.c_[-4:5]
    weighted = WeightedSum(rows, columns, weights := random.random(terms), (height, 9))
    for own in (pool, np.full_like(pool, -0.0), pool[::-1]):
        assert weighted(own).tobytes() == by_hand(rows, columns, weights, own, height).tobytes()
        weighted.reweigh(weights := random.random(terms))


@pytest.mark.parametrize("sequences", [0, 3, 4000, 20_000])
def test_chances_that_are_drawn_ahead_are_those_of_each_tick(sequences):
    random = KeyedRandom(7, 3, np.arange(sequences))
    for tick in (0, 1, 2, 63, 64, 65, 5, 2**40, 2**40 + 1):
        for probability, draw in ((0.3, 0), (0.3, 1), (0.8, 0), (0.0, 0), (1.0, 0)):
            expected = random.uniform(tick, draw)[:, 0] < probability
            np.testing.assert_array_equal(random.below(probability, tick, draw), expected)
