"""The sampler of few effects against every model, enumerated with dense algebra."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._engines.averaging.spike_slab_estimate import FewEffects
from infhs._engines.spike_slab import leave_one_out as held_out
from infhs._engines.spike_slab import posterior as search
from infhs._engines.spike_slab import prior
from infhs._engines.spike_slab.near_copies import dilution_of
from infhs._engines.spike_slab.sets import credible_sets
from infhs._linalg.gaussian_step import Observations
from infhs._linalg.ridge_rotation import dense_prior
from infhs._models.families import FAMILIES

LEFT_OUT = 4
CASES = {
    "one feature": ("gaussian", 20, 1, 0.0, False, 0.5),
    "tall": ("gaussian", 16, 4, 0.5, False, 0.5),
    "tall and linked, with co-data": ("gaussian", 20, 4, 0.99, True, 0.5),
    "wide": ("gaussian", 7, 6, 0.9, False, 0.5),
    "tall, known scale": ("cox", 16, 4, 0.9, True, 0.5),
    "wide, known scale": ("cox", 6, 6, 0.5, True, 0.5),
    "tall, partly linked, with doubts": ("gaussian", 16, 4, 0.75, False, 0.95),
    "wide, with the null ruled out": ("gaussian", 6, 5, 0.6, True, 0.0),
}


def dilution(copies):
    """No block counts as more than a tenth of the features, or else each counts as one."""
    largest = copies.max()
    for _ in range(1000):
        largest = max(np.minimum(largest / copies, 1).sum() / 10, 1)
    return np.minimum(largest / copies, 1)


@pytest.mark.parametrize("sizes", [[1] * 50, [900] + [1] * 100, [300, 200, 5] + [1] * 30, [3, 9]])
def test_large_blocks_are_diluted(sizes):
    copies = np.repeat(sizes, sizes) * 1.0
    assert_allclose(dilution_of(copies, 0.1), dilution(copies))


def log_place_prior(present, log_scale, copies):
    """Independent features, given the intensity and the power, which are summed over."""
    p, terms = len(log_scale), []
    for power in 1.35 ** np.arange(-3, 6):
        weights = prior.weights_of(log_scale, dilution(copies), 0, power)
        odds = np.geomspace(0.2, p, 50)[:, None] * weights
        terms.append(present @ np.log(odds).T - np.log1p(odds).sum(axis=1))
        terms[-1] += stats.norm.logpdf(np.log(power), scale=0.7)
    return special.logsumexp(np.hstack(terms), axis=1)


def enumerate_models(X, fixed, observed, family, log_scale, null_probability):
    (n, p), (y, noise, nuisance) = X.shape, observed
    freedom = n - fixed.shape[1]
    # -1 is no effect, and any other number is its size.
    states = np.array(list(itertools.product(range(-1, len(prior.SIZES)), repeat=p)))
    states = states[np.sum(states >= 0, axis=1) <= max(freedom // 2, 1)]
    present, counts = states >= 0, np.sum(states[..., None] == range(len(prior.SIZES)), axis=1)
    shares = 1 / np.sum(np.atleast_2d(np.corrcoef(X.T)) ** 2 > 0.5, axis=1)
    log_prior = log_place_prior(present, log_scale, 1 / shares)
    log_prior += special.gammaln(prior.SIZE_PRIOR + counts).sum(axis=1)
    log_prior -= special.gammaln(prior.SIZE_PRIOR.sum() + counts.sum(axis=1))
    terms = np.zeros((n, n)) if nuisance is None else nuisance @ nuisance.T
    base = np.diag(noise) + family.units.wide_variance * fixed @ fixed.T + terms
    unit, found = 1 / np.mean(1 / noise) * shares / shares.sum(), []
    slab = np.inf if family.has_noise else family.units.link_unit**2

    def log_density(K, y, freedom):
        quadratic = np.linalg.solve(K, y) @ y
        misfit = freedom * np.log(quadratic) if family.has_noise else quadratic
        return -(np.linalg.slogdet(K).logabsdet + misfit) / 2

    for level, log_level in zip(*dense_prior(freedom, p, shares.sum()), strict=True):
        is_null = (level == 0) & ~present.any(axis=1)
        log_level += np.where(is_null, special.logit(null_probability), 0)
        h = np.mean(np.sum(X * np.linalg.solve(base + level * unit * X @ X.T, X), axis=0))
        d = present / (h / prior.SIZES[states] + 1 / slab) + level * unit
        K = base + X * d[:, None] @ X.T
        row = [log_prior + log_level + log_density(K, y, freedom), d * (np.linalg.solve(K, y) @ X)]
        without, predicted = np.empty((2, len(states), LEFT_OUT))
        for i, rest in enumerate(~np.eye(LEFT_OUT, n, dtype=bool)):
            others = K[:, rest][:, :, rest]
            without[:, i] = log_prior + log_level + log_density(others, y[rest], freedom - 1)
            cross = K[:, i, rest] - terms[i, rest]
            predicted[:, i] = np.sum(cross * np.linalg.solve(others, y[rest]), axis=1)
        found.append([*row, without, predicted, present, is_null])
    log_posterior, mean, without, predicted, present, is_null = map(
        np.concatenate, zip(*found, strict=True)
    )
    weight = special.softmax(log_posterior)
    left_out = np.sum(special.softmax(without, axis=0) * predicted, axis=0)
    return SimpleNamespace(
        weight=weight,
        present=present,
        is_null=is_null,
        mean=weight @ mean,
        held_out=left_out,
    )


@pytest.fixture(scope="module", params=CASES)
def case(request):
    name, n, p, r, with_codata, null_probability = CASES[request.param]
    rng, family = np.random.default_rng(0), FAMILIES[name]
    X = stats.zscore(
        np.sqrt(r) * rng.normal(size=(n, 1)) + np.sqrt(1 - r) * rng.normal(size=(n, p))
    )
    fixed, noise = np.column_stack([np.ones(n), rng.normal(size=n)]), rng.uniform(0.3, 0.6, n)
    # Importance weights cannot leave out a sample that decides an effect alone, so it is modest.
    effect = 4 / np.sqrt(n) if family.has_noise else 0.7
    y = effect * X[:, 0] + fixed[:, 1] + np.sqrt(noise) * rng.normal(size=n)
    observed = Observations(y, noise, rng.normal(size=(n, 2)) / 3 if name == "cox" else None)
    design = Design(X, np.arange(p), np.zeros(p), np.ones(p), fixed)
    guide = search.Guide(rng.normal(size=p) * with_codata, np.empty(0, np.int64), 0.0)
    guide = guide._replace(null_probability=null_probability)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "_FEWEST_SCANS", 200_000)
        found = search.search(design, np.ones(p), family, observed, guide, rng, Team())
    return X, found, enumerate_models(X, fixed, observed, family, guide.log_scale, null_probability)


def test_probabilities_and_means(case):
    _, found, exact = case
    few = FewEffects(found)
    assert found.probability.sum() > 0.3
    assert_allclose(found.probability, exact.weight @ exact.present, atol=0.02)
    assert_allclose(few.sparse_mean + few.dense_mean, exact.mean, atol=0.02)
    assert_allclose(few.probability * few.effect + few.dense_mean, exact.mean, atol=0.02)


def test_the_probability_of_no_effects(case):
    _, found, exact = case
    assert_allclose(found.null_probability(), exact.weight @ exact.is_null, atol=0.02)


def test_the_dense_parts_share_of_the_variance_has_jeffreyss_prior():
    levels, log_prior = dense_prior(10, 100)
    assert_allclose([levels[0], np.exp(log_prior[0])], [0, 0.5])
    between = np.sqrt(levels[1:-1] * levels[2:])
    below = 2 * np.exp(log_prior[1:]).cumsum()
    assert_allclose(below, [*stats.beta(0.5, 0.5).cdf(between / (1 + between)), 1])


def test_only_near_copies_keep_a_little_weight_for_dense_effects_that_could_be_found():
    levels, log_prior = dense_prior(100, 200)
    in_blocks = dense_prior(100, 200, distinct=20)
    assert_allclose(
        np.exp(in_blocks.log_prior - log_prior)[1:], np.where(levels > 0.25, 0.01, 1)[1:]
    )
    assert dense_prior(100, 20).levels.max() == 0.25


def test_leave_one_out(case, monkeypatch):
    _, found, exact = case
    monkeypatch.setattr(held_out, "_DRAWS", 4000)
    predicted = held_out.held_out(found.background, found.sampler, found.chain.draws)
    assert np.sqrt(np.mean((predicted[:LEFT_OUT] - exact.held_out) ** 2)) < 0.05


@pytest.mark.parametrize("level", [0.3, 0.6, 0.95])
def test_a_set_has_the_probability_that_it_claims_and_no_member_to_spare(case, level):
    X, found, exact = case

    def probability(members):
        return exact.weight @ exact.present[:, members].any(axis=1)

    def given_a_lone_effect(members, lead):
        near = np.abs(unit[:, lead] @ unit) >= 0.5
        weight = exact.weight * (exact.present[:, near].sum(axis=1) == 1)
        held = weight @ exact.present[:, members].any(axis=1) / weight.sum()
        return held if weight.sum() > 0.98 - level else 1

    unit = found.sampler.model.X / np.linalg.norm(found.sampler.model.X, axis=0)
    sets = credible_sets(found.chain, found.sampler.model.X, lambda at: X[:, at], level)
    for members, claimed, purity in sets:
        assert claimed >= level
        assert_allclose(claimed, probability(members), atol=0.02)
        fewer = [np.delete(members, k) for k in range(len(members))]
        left = [min(probability(x), given_a_lone_effect(x, members[0])) for x in fewer]
        assert min(left) < level + 0.02
        assert_allclose(purity, np.abs(np.corrcoef(X[:, members].T)).min())
    if np.abs(np.corrcoef(X.T)).min() > 0.8 and probability(slice(None)) > level + 0.02:
        assert sets


def test_features_that_are_no_candidates_are_summed_out():
    """If the data say nothing of them, the candidates keep the prior that they have among all."""
    log_scale, candidates = np.random.default_rng(0).normal(size=9), np.arange(3)
    placement = prior.placement_of(log_scale, np.ones(9), 0, candidates, 3, others=1.0)
    everything = np.array(list(itertools.product([False, True], repeat=9)))
    exact = (
        special.softmax(log_place_prior(everything, log_scale, np.ones(9)))
        .reshape(8, -1)
        .sum(axis=1)
    )
    places = [np.flatnonzero(x) for x in everything[::64, :3]]
    found = [placement.log_count[:, len(x)] + placement.log_weights[:, x].sum(1) for x in places]
    assert_allclose(np.exp(found).sum(axis=1), exact, rtol=0.03)
