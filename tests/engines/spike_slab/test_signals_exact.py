"""The spike-and-slab sampler against every state, with the priors of the methods page.

Unlike the tests of `infhs.fit` in tests/oracles, these choose the pseudo-observations, and check
the credible sets.
"""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import plain_spike_slab as plain
from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._engines.averaging.spike_slab_estimate import SpikeSlabEstimate
from infhs._engines.spike_slab.leave_one_out import held_out
from infhs._engines.spike_slab.near_copies import dilution_of
from infhs._engines.spike_slab.posterior import Data, Guide, sample_posterior
from infhs._engines.spike_slab.prior import Weights, inclusion_prior_of
from infhs._engines.spike_slab.sets import credible_sets
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._linalg.gaussian_step import Observations
from infhs._linalg.ridge_rotation import ridge_prior
from infhs._models.families import FAMILIES

LEFT_OUT = 4
CASES = {
    "one feature": ("gaussian", 20, 1, 0.0, False, 0.5),
    "tall": ("gaussian", 16, 4, 0.5, False, 0.5),
    "tall and correlated, with co-data": ("gaussian", 20, 4, 0.99, True, 0.5),
    "wide": ("gaussian", 7, 6, 0.9, False, 0.5),
    "tall, known scale": ("cox", 16, 4, 0.9, True, 0.5),
    "wide, known scale": ("cox", 6, 6, 0.5, True, 0.5),
    "tall, partly correlated, with doubts": ("gaussian", 16, 4, 0.75, False, 0.95),
    "wide, with the null ruled out": ("gaussian", 6, 5, 0.6, True, 0.0),
}


@pytest.mark.parametrize("sizes", [[1] * 50, [900] + [1] * 100, [300, 200, 5] + [1] * 30, [3, 9]])
def test_large_blocks_are_diluted(sizes):
    X = np.repeat(np.random.default_rng(0).normal(size=(200, len(sizes))), sizes, axis=1)
    assert_allclose(dilution_of(np.repeat(sizes, sizes) * 1.0, 0.1), plain.dilution(X, 0.1))


def enumerate_models(X, fixed, observed, family, log_scale, null_probability):
    (n, p), (y, noise, nuisance) = X.shape, observed
    dof = n - fixed.shape[1]
    # -1 is no effect, and any other number is its slab class.
    states = np.array(list(itertools.product(range(-1, len(plain.G)), repeat=p)))
    states = states[np.sum(states >= 0, axis=1) <= max(dof // 2, 1)]
    present, counts = states >= 0, np.sum(states[..., None] == range(len(plain.G)), axis=1)
    supports = plain.support_prior(X, dof, log_scale, count=1)
    log_prior = np.log([supports[tuple(np.flatnonzero(x))] for x in present])
    log_prior += special.gammaln(plain.NU + counts).sum(axis=1)
    log_prior -= special.gammaln(plain.NU.sum() + counts.sum(axis=1))
    shares = plain.dilution(X, 1 / 40)
    terms = np.zeros((n, n)) if nuisance is None else nuisance @ nuisance.T
    base = np.diag(noise) + family.units.wide_variance * fixed @ fixed.T + terms
    unit, found = 1 / np.mean(1 / noise) * shares / shares.sum(), []
    slab = np.inf if family.has_noise else family.units.link_unit**2

    def log_density(K, y, dof):
        quadratic = np.linalg.solve(K, y) @ y
        misfit = dof * np.log(quadratic) if family.has_noise else quadratic
        return -(np.linalg.slogdet(K).logabsdet + misfit) / 2

    for ratio, mass in zip(*plain.ridge_prior(dof, p, shares.sum()), strict=True):
        is_null = (ratio == 0) & ~present.any(axis=1)
        log_ratio = np.log(mass) + np.where(is_null, special.logit(null_probability), 0)
        h = np.mean(np.sum(X * np.linalg.solve(base + ratio * unit * X @ X.T, X), axis=0))
        d = present / (h / plain.G[states] + 1 / slab) + ratio * unit
        K = base + X * d[:, None] @ X.T
        row = [log_prior + log_ratio + log_density(K, y, dof), d * (np.linalg.solve(K, y) @ X)]
        without, predicted = np.empty((2, len(states), LEFT_OUT))
        for i, rest in enumerate(~np.eye(LEFT_OUT, n, dtype=bool)):
            others = K[:, rest][:, :, rest]
            without[:, i] = log_prior + log_ratio + log_density(others, y[rest], dof - 1)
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
    guide = Guide(rng.normal(size=p) * with_codata, np.empty(0, np.int64), 0.0)
    guide = guide._replace(null_probability=null_probability)
    tuning = SpikeSlabTuning(fewest_scans=200_000, leave_one_out_draws=20_000)
    found = sample_posterior(Data(design, np.ones(p), family, observed), guide, rng, Team(), tuning)
    return X, found, enumerate_models(X, fixed, observed, family, guide.log_scale, null_probability)


def test_probabilities_and_means(case):
    _, found, exact = case
    estimate = SpikeSlabEstimate(found)
    assert found.probability.sum() > 0.3
    assert_allclose(found.probability, exact.weight @ exact.present, atol=0.02)
    assert_allclose(estimate.sparse_mean + estimate.ridge_mean, exact.mean, atol=0.02)
    assert_allclose(
        estimate.probability * estimate.effect + estimate.ridge_mean, exact.mean, atol=0.02
    )


def test_the_swaps_to_a_feature_add_up_to_its_probability(case):
    chains = case[1].chains
    arrivals = sum(map(chains.swaps.away_from, range(len(chains.probability))))
    assert_allclose(
        arrivals / arrivals.sum(), chains.probability / chains.probability.sum(), atol=1e-3
    )


def test_the_probability_of_no_effects(case):
    _, found, exact = case
    assert_allclose(found.null_probability(), exact.weight @ exact.is_null, atol=0.02)


def test_the_ridge_components_share_of_the_variance_has_jeffreyss_prior():
    ratios, log_prior = ridge_prior(10, 100)
    assert_allclose([ratios[0], np.exp(log_prior[0])], [0, 0.5])
    between = np.sqrt(ratios[1:-1] * ratios[2:])
    below = 2 * np.exp(log_prior[1:]).cumsum()
    assert_allclose(below, [*stats.beta(0.5, 0.5).cdf(between / (1 + between)), 1])


def test_only_near_copies_keep_a_little_weight_for_ridge_effects_that_could_be_found():
    ratios, log_prior = ridge_prior(100, 200)
    in_blocks = ridge_prior(100, 200, distinct=20)
    assert_allclose(
        np.exp(in_blocks.log_prior - log_prior)[1:], np.where(ratios > 0.25, 1e-4, 1)[1:]
    )
    assert ridge_prior(100, 20).ratios.max() == 0.25


def test_leave_one_out(case):
    _, found, exact = case
    predicted = held_out(found.rotation, found.sampler, found.chains.draws)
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
    centred, rotated = X - X.mean(axis=0), found.sampler.model.X
    sets = credible_sets(found.chains, rotated, lambda at: centred[:, at], level, Team())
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
    weights = Weights(log_scale, np.ones(9), 0)
    inclusion_prior = inclusion_prior_of(weights, candidates, 3, 1.0, SpikeSlabTuning())
    everything = np.array(list(itertools.product([False, True], repeat=9)))
    masses = plain.support_prior(np.eye(40, 9), 39, log_scale, count=1)
    exact = np.reshape([masses[tuple(np.flatnonzero(x))] for x in everything], (8, -1)).sum(axis=1)
    supports = [np.flatnonzero(x) for x in everything[::64, :3]]
    found = [
        inclusion_prior.log_count[:, len(x)] + inclusion_prior.log_weights[:, x].sum(1)
        for x in supports
    ]
    assert_allclose(np.exp(found).sum(axis=1), exact, rtol=0.03)
