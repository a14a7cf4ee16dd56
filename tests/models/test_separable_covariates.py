"""Covariates beside two classes or survival, where only the priors set the predictor's scale."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from sklearn.metrics import log_loss

import infhs
from engines import short_chains_may_warn
from infhs._models.priors.covariate_spread import CovariateSpread


def study(family, seed, covariates=10, effect=0.0, n=80):
    """One covariate matters, and three features have that effect."""
    rng = np.random.default_rng(seed)
    X, fixed = rng.normal(size=(n, 120)), rng.normal(size=(n, covariates))
    predictor = fixed[:, 0] + effect * X[:, :3].sum(axis=1)
    if family == "cox":
        y = np.column_stack([rng.exponential(size=n) / np.exp(predictor), rng.random(n) < 0.7])
    else:
        y = predictor + rng.normal(size=n) > 0
    return X, y, fixed


def test_the_factor_has_the_prior_variance_of_the_features_predictor():
    spread, scales, slab, ridge = CovariateSpread(6, 4.0, 2.0), np.array([0.01, 0.3, 4]), 0.4, 0.2

    def variance(local, scale):
        return stats.halfcauchy.pdf(local) / ((scale * local) ** -2 + slab**-2)

    sparse = [integrate.quad(variance, 0, np.inf, (x,), limit=200)[0] for x in scales]
    counts = np.array([5.0, 2, 1])
    found = spread.at(np.log(scales), slab, np.full(3, ridge), counts)
    assert_allclose(found.log_factor, -3 * np.log1p(0.5 * counts @ np.add(sparse, ridge)))


@pytest.mark.parametrize("family", ["probit", "logit", "cox"])
def test_covariates_do_not_make_noise_look_like_a_signal(family):
    """Under a fixed prior for them, most of these fits ruled out that there are no effects."""
    nulls, says_yes, has_panel = [], 0, 0
    for X, y, fixed in (study(family, seed) for seed in range(20)):
        result = infhs.fit_ep(X, y, family=family, covariates=fixed)
        nulls.append(result.model_weights["no effects"])
        says_yes += not result.verdicts()[0].startswith("No.")
        has_panel += len(infhs.select_dss(result, X, covariates=fixed).support) > 0
    assert np.median(nulls) > 0.6
    assert says_yes <= has_panel <= 3


def test_the_findings_and_verdicts_of_survival_withstand_many_covariates():
    """The spike-and-slab model once took the covariates' errors for effects of features."""
    noise, signal = (
        [
            infhs.fit(X, y, family="cox", covariates=fixed)
            for X, y, fixed in (study("cox", seed, 25, effect, n) for seed in range(10))
        ]
        for effect, n in ((0, 100), (1, 200))
    )
    assert sum(len(x.signals.sets) for x in noise) <= 2
    assert max(abs(x.held_out_gain) for x in noise) < 10
    assert min(x.signals.probability[:3].min() for x in signal) > 0.9
    assert min(x.held_out_gain for x in signal) > 20


@pytest.mark.parametrize("family", ["probit", "cox"])
def test_a_signal_beside_covariates_is_seen_and_keeps_its_size(family):
    for X, y, fixed in (study(family, seed, effect=1, n=150) for seed in range(3)):
        result = infhs.fit(X, y, family=family, covariates=fixed)
        assert result.verdicts()[0].startswith("Yes")
        assert 0.5 < result.coef[:3].mean() < 2


@short_chains_may_warn
def test_the_sampler_does_not_inflate_the_covariates_either():
    X, _, fixed = study("probit", 0)
    y = np.arange(80) % 2
    options = {"prior": infhs.ScalePrior(), "chains": 1, "warmup": 300, "draws": 600, "seed": 0}
    exact = infhs.fit_gibbs(X, y, family="probit", covariates=fixed, **options)
    alone = sm.Probit(y, sm.add_constant(fixed)).fit(disp=False)
    assert np.median(exact.covariate_sd / alone.bse[1:]) < 1.6


def fits_with_and_without_features(X, y, fixed, **options):
    """X must be tall, or the covariates have another prior than they have alone."""
    return (infhs.fit_ep(x, y, covariates=fixed, **options) for x in (X, X[:, :0]))


@pytest.mark.parametrize("calibrate", [True, False])
def test_the_gain_on_two_classes_is_that_of_the_calibrated_log_loss(calibrate):
    X, y, fixed = study("probit", 0, effect=0.5)
    full, null = fits_with_and_without_features(X[:, :30], y, fixed, family="probit")
    found = infhs.fit_ep(X[:, :30], y, family="probit", covariates=fixed, calibrate=calibrate)
    expected = len(y) * (log_loss(y, null.loo) - log_loss(y, full.loo))
    assert_allclose(found.held_out_gain, expected, atol=1e-6)


def test_the_gain_on_survival_is_that_of_the_partial_likelihood():
    X, y, fixed = study("cox", 0, effect=0.5)
    y[:, 0] = np.ceil(5 * y[:, 0])
    options = {"strata": np.arange(80) % 2, "entry": (y[:, 0] - 2.5).clip(0)}
    full, null = fits_with_and_without_features(X[:, :30], y, fixed, family="cox", **options)
    log_slopes = np.linspace(-1.5, 1.5, 31)

    def log_likelihood(risk):
        model = sm.PHReg(y[:, 0], risk[:, None], y[:, 1], **options)
        by_slope = [model.loglike(np.exp([u])) for u in log_slopes]
        return special.logsumexp(by_slope, b=stats.cauchy.pdf(log_slopes, scale=0.2))

    expected = log_likelihood(full.loo) - log_likelihood(null.loo)
    assert_allclose(full.held_out_gain, expected, atol=1e-6)
