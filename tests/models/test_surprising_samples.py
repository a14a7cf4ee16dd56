"""One outcome far out in the likelihood's tail must not hide clear effects."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import infhs


def study(family, seed):
    """Two features have an effect, and by its covariate the first sample's outcome is very rare."""
    rng = np.random.default_rng(seed)
    X, covariate = rng.normal(size=(200, 300)), rng.normal(size=200)
    X[0], covariate[0] = 0, -5
    if family == "logit":
        y = 2.5 * covariate + X[:, :2] @ [2, 2] + rng.logistic(size=200) > 0
        y[0] = True
        return X, y, {"covariates": covariate}
    if family == "poisson":
        y = rng.poisson(np.exp(covariate + X[:, :2] @ [0.5, 0.5]))
        y[0], covariate[0] = 1, -8.5
        return X, y, {"offset": covariate}
    time = rng.exponential(size=200) * np.exp(-covariate - X[:, :2] @ [0.7, 0.7])
    time[0] = time.min() / 2
    return X, np.column_stack([time, np.ones(200)]), {"covariates": covariate}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", ["cox", "logit", "poisson"])
def test_the_effects_are_found_all_the_same(family, seed):
    X, y, options = study(family, seed)
    result, of_ep = (f(X, y, family=family, **options) for f in (infhs.fit, infhs.fit_ep))
    assert sorted(x.tolist() for x in result.signals.sets) == [[0], [1]]
    assert all(x.verdicts()[0].startswith("Yes") for x in (result, of_ep))
    assert_allclose(result.coef_sd[:2], of_ep.coef_sd[:2], rtol=0.3)


def test_a_narrowed_site_peaks_where_its_outcome_would_be_certain():
    """With no features, the cavity is nearly a point, and the probability is the logistic's."""
    rng = np.random.default_rng(0)
    covariate = np.append(-4, rng.normal(size=3000))
    y = np.append(True, 2 * covariate[1:] + rng.logistic(size=3000) > 0)
    result = infhs.fit_ep(np.empty((3001, 0)), y, family="logit", covariates=covariate)
    predictor = result.intercept - 4 * result.covariate_coef[0]
    distance, noise = result.sample_sites["y"][0] - predictor, result.sample_sites["noise"][0]
    assert distance / noise == pytest.approx(1, rel=0.1)  # the gradient, 1 - p
    assert distance**2 / (2 * noise) == pytest.approx(-predictor, rel=0.1)  # the rise, -log p


def rare_variants(seed):
    rng = np.random.default_rng(seed)
    X = rng.binomial(2, np.r_[0.3, 0.3, rng.uniform(0.002, 0.05, 298)], (400, 300)) * 1.0
    return rng, X, 1.5 * (X[:, 0] - X[:, 1])


@pytest.mark.parametrize("seed", range(5))
def test_a_long_survivor_at_a_high_risk_is_named_and_leaves_the_verdict(seed):
    rng, X, risk = rare_variants(seed)
    time, limit = rng.exponential(np.exp(-risk)), rng.exponential(10, 400)
    y = np.column_stack([np.minimum(time, limit), time < limit])
    clean = infhs.fit_ep(X, y, family="cox")
    y[risk.argmax()] = 1.01 * y[:, 0].max(), 0
    with pytest.warns(UserWarning, match=f"the time {y[:, 0].max():.10g} is far too long"):
        result = infhs.fit_ep(X, y, family="cox")
    assert result.held_out_gain > clean.held_out_gain / 3


@pytest.mark.parametrize("rate", [3, 3000])
def test_one_wild_count_is_named_where_the_others_are_poisson(rate):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 20))
    y = rng.poisson(rate * np.exp(X[:, 0] / 3))
    expected = infhs.fit_ep(X, y, family="poisson").predict(X)
    y[7] = expected[7] + 12 * np.sqrt(expected[7])
    with pytest.warns(UserWarning, match=f"1 outlier: the count {y[7]} is far from"):
        infhs.fit_ep(X, y, family="poisson")


def test_a_count_so_wild_that_the_others_look_overdispersed_is_named_too():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 20))
    y = rng.poisson(3 * np.exp(X[:, 0] / 3))
    y[7] = 3000
    with pytest.warns(UserWarning, match="overdispersed.*the count 3000 is far from"):
        infhs.fit_ep(X, y, family="poisson")
