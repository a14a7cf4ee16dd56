"""Near copies of a feature must not make its effect less sure."""

import dask.array
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import infhs
from infhs._core.runtime.team import Team
from infhs._data.storage import storage_of
from infhs._engines.spike_slab.near_copies import count_near_copies
from infhs._models.families import FAMILIES


def haplotype_block(rng, n, size, mutation):
    """Variants that follow two haplotypes, but for a few mutations."""
    carried = rng.random((2, n, 1)) < 0.3
    return np.sum(carried ^ (rng.random((2, n, size)) < mutation), axis=0)


def counted(X):
    dense = storage_of(X).toarray()
    (n, p), mean, sd = dense.shape, dense.mean(axis=0), dense.std(axis=0)
    design = storage_of(X).design(np.arange(p), mean, np.ones(p), np.ones((n, 1)))
    return count_near_copies(design, sd**2, Team())


@pytest.mark.parametrize("storage", [np.asarray, scipy.sparse.csc_array, dask.array.from_array])
@pytest.mark.parametrize("n", [40, 300], ids=["wide", "tall"])
def test_the_counts_are_those_of_all_pairs(n, storage):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 150)).cumsum(axis=1) * rng.choice([-3, 0.1, 1], 150)
    assert_array_equal(counted(storage(X)), np.sum(np.corrcoef(X.T) ** 2 > 0.5, axis=1))


@pytest.mark.parametrize("order", ["in blocks", "shuffled", "interleaved"])
def test_a_sample_of_many_features_finds_the_large_blocks(order):
    rng = np.random.default_rng(0)
    block = {
        "in blocks": np.arange(8192) // 512,
        "shuffled": rng.permutation(8192) // 512,
        "interleaved": np.arange(8192) % 16,
    }[order]
    X = rng.normal(size=(100, 8192))
    X[:, block < 3] += 5 * rng.normal(size=(100, 3))[:, block[block < 3]]
    assert_array_equal(counted(X), np.where(block < 3, 512, 1))


@pytest.mark.parametrize(
    ("n", "size", "mutation", "others", "family"),
    [
        (200, 200, 0.002, 100, "gaussian"),
        (200, 200, 0.03, 100, "gaussian"),
        (200, 200, 0.002, 0, "gaussian"),
        (200, 40, 0.002, 5, "gaussian"),
        (200, 600, 0, 100, "gaussian"),
        (300, 200, 0.002, 100, "probit"),
        (300, 200, 0.002, 100, "cox"),
    ],
)
def test_a_strong_effect_in_a_block_has_a_set(n, size, mutation, others, family):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X = np.hstack([haplotype_block(rng, n, size, mutation), rng.binomial(2, 0.3, (n, others))])
        signal = 1.2 * (X[:, 0] - 0.6)
        y = FAMILIES[family].simulate(rng, signal, 1.0)
        signals = infhs.fit(X, y, family=family).signals
        assert signals.log_bayes_factor > 5
        assert any(members.max() < size for members in signals.sets)


def test_a_huge_block_is_one_set_and_hides_no_weaker_effect():
    rng = np.random.default_rng(0)
    X = np.hstack([rng.binomial(2, 0.3, (150, 300)), haplotype_block(rng, 150, 2500, 0)])
    sets = infhs.fit(X, 1.5 * X[:, -1] + X[:, 7] + rng.normal(size=150)).signals.sets
    assert sorted(sorted(x) for x in sets) == [[7], list(range(300, 2800))]


@pytest.mark.parametrize("family", ["gaussian", "logit", "cox"])
@pytest.mark.parametrize("mutation", [0, 0.01])
def test_a_block_without_an_effect_gets_no_set_from_effects_elsewhere(family, mutation):
    rng = np.random.default_rng(0)
    X = np.hstack([rng.binomial(2, 0.3, (150, 100)), haplotype_block(rng, 150, 600, mutation)])
    predictor = FAMILIES[family].units.link_unit * (X[:, :6] - 0.6).sum(axis=1)
    y = FAMILIES[family].simulate(rng, predictor, 1.0)
    signals = infhs.fit(X, y, family=family).signals
    assert all(members.max() < 100 for members in signals.sets)
    assert signals.probability[:6].sum() > 2
    assert signals.probability[100:].sum() < 2
