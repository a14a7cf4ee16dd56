"""Other libraries, with their recommended settings. Each returns coefficients and an intercept."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from sklearn.linear_model import ARDRegression, LassoCV
from sklearn.model_selection import KFold


def standardised(fit):
    """Wraps a function of standardised X and centred y that returns coefficients."""

    def wrapped(X, y):
        mean, sd = X.mean(axis=0), X.std(axis=0)
        sd[sd == 0] = 1
        coef = fit((X - mean) / sd, y - y.mean()) / sd
        return coef, y.mean() - mean @ coef

    return wrapped


@standardised
def sklearn_lasso(X, y):
    return LassoCV(n_jobs=-1).fit(X, y).coef_


@standardised
def sklearn_ard(X, y):
    return ARDRegression().fit(X, y).coef_


@standardised
def celer_lasso(X, y):
    """What celer.LassoCV does. That class does not run on scikit-learn 1.9."""
    from celer import celer_path

    def errors(train, test):
        mean, centre = X[train].mean(axis=0), y[train].mean()
        columns = np.asfortranarray(X[train] - mean)
        coef = celer_path(columns, y[train] - centre, "lasso", alphas=alphas, tol=1e-4)[1]
        return np.mean((y[test, None] - centre - (X[test] - mean) @ coef) ** 2, axis=0)

    alphas = np.abs(y @ X).max() / len(y) * np.geomspace(1, 1e-3, 100)
    folds = Parallel(-1, prefer="threads")(delayed(errors)(*rows) for rows in KFold(5).split(X))
    best = alphas[[np.mean(folds, axis=0).argmin()]]
    return celer_path(np.asfortranarray(X), y, "lasso", alphas=best, tol=1e-4)[1][:, 0]


_GLMNET = """
suppressMessages(library(glmnet)); set.seed(0)
given <- commandArgs(TRUE); n <- as.integer(given[2])
data <- matrix(readBin(given[1], "double", file.size(given[1]) / 8), n)
seconds <- system.time(fit <- cv.glmnet(data[, -1], data[, 1], nfolds = 5))[["elapsed"]]
writeBin(c(seconds, as.numeric(coef(fit, s = "lambda.min"))), given[1])
"""


def glmnet_lasso(X, y):
    """Also gives R's own count of the seconds, which leaves out its start and the file."""
    with tempfile.TemporaryDirectory() as folder:
        np.vstack([y, X.T]).tofile(path := Path(folder, "numbers"))
        subprocess.run(["Rscript", "-e", _GLMNET, path, str(len(y))], check=True)
        seconds, intercept, *coef = np.fromfile(path)
    return np.array(coef), intercept, seconds


@standardised
def spike_and_slab(X, y):
    from sparsevb import svb_fit_linear

    fit = svb_fit_linear(X, y)
    return np.ravel(fit["mu"]) * np.ravel(fit["gamma"])


def numpyro_horseshoe(X, y, draws, as_infhs=False):
    """NUTS, two chains in parallel, on the non-centred horseshoe of NumPyro's own example.

    `as_infhs` takes the model of `fit_gibbs` without co-data instead.
    """
    os.environ.setdefault("XLA_FLAGS", "--xla_force_host_platform_device_count=2")
    import jax
    import numpyro
    import numpyro.distributions as dist

    def model(X, y):
        local = numpyro.sample("local", dist.HalfCauchy(np.ones(X.shape[1])))
        tau = numpyro.sample("tau", dist.HalfCauchy(1.0))
        noise = dist.InverseGamma(1.0, 0.1) if as_infhs else dist.InverseGamma(3.0, 1.0)
        sigma = numpyro.deterministic("sigma", numpyro.sample("variance", noise) ** 0.5)
        unit = numpyro.sample("unit", dist.Normal(np.zeros(X.shape[1])))
        coef = numpyro.deterministic("coef", (sigma if as_infhs else 1) * tau * local * unit)
        numpyro.sample("y", dist.Normal(X @ coef, sigma), obs=y)

    sampler = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model),
        num_warmup=draws,
        num_samples=draws,
        num_chains=2,
        progress_bar=False,
    )
    sampler.run(jax.random.key(0), (X - X.mean(axis=0)) / X.std(axis=0), (y - y.mean()) / y.std())
    return {key: np.asarray(x, float) for key, x in sampler.get_samples(True).items()}


@standardised
def nuts_horseshoe(X, y):
    return numpyro_horseshoe(X, y, 500)["coef"].mean(axis=(0, 1)) * y.std()
