"""Features that nearly span one another, as in a spectrum. Their effects are large, and cancel."""

import numpy as np
import pytest
from scipy.stats import zscore
from sklearn.metrics import r2_score

import infhs

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
N_TEST = 300


def spectra(n, p, error, rng):
    """The amounts of a few substances under a large baseline, of which y is the first."""
    amounts = rng.normal(size=(n + N_TEST, 8))
    peaks = np.exp(-20 * (np.linspace(0, 1, p) - np.linspace(0, 1, 8)[:, None]) ** 2)
    X = amounts @ peaks + 10 * rng.normal(size=(len(amounts), 1))
    return X + error * rng.normal(size=X.shape), amounts[:, 0]


def powers(n, p, error, rng):
    x = rng.uniform(1, 2, size=(n + N_TEST, 1))
    X = x ** np.linspace(0.5, 6, p)
    return X + error * rng.normal(size=X.shape), np.sin(8 * x[:, 0])


def factors(n, p, error, rng):
    scores = rng.normal(size=(n + N_TEST, 6))
    X = scores @ rng.normal(size=(6, p))
    return X + error * rng.normal(size=X.shape), scores.sum(axis=1)


@pytest.mark.parametrize("design", [spectra, powers, factors])
@pytest.mark.parametrize(("n", "p"), [(50, 100), (120, 100), (120, 600)])
@pytest.mark.parametrize(("error", "noise"), [(0, 0), (1e-4, 0.3)])
def test_the_average_finds_the_signal_and_is_no_worse_than_the_horseshoe(
    design, n, p, error, noise
):
    rng = np.random.default_rng(0)
    X, signal = design(n, p, error, rng)
    y = zscore(signal) + noise * rng.normal(size=len(X))
    averaged, alone = (fit(X[:n], y[:n]) for fit in (infhs.fit, infhs.fit_ep))
    scores = [r2_score(y[n:], x.predict(X[n:])) for x in (averaged, alone)]
    assert scores[0] > scores[1] - 0.02
    if not noise:  # the sampler's path, which rounding decides, moves one fit's R² by about 0.01
        others = (infhs.fit(X[:n], y[:n], seed=seed).predict(X[n:]) for seed in range(1, 4))
        assert np.mean([scores[0], *(r2_score(y[n:], x) for x in others)]) > 0.95
    assert np.isfinite([averaged.coef_sd, averaged.signals.effect]).all()
