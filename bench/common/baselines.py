"""Ridge, lasso and our engines behind one interface, and their cross-validation.

A fit takes a training set and test rows. It returns a column of predictions for each of its
variants, and its number of sweeps. All scaling, tuning and selection sees the training set alone.
"""

import warnings

import numpy as np
from joblib import Parallel, delayed
from sklearn.linear_model import LassoCV, LogisticRegressionCV, RidgeCV
from sklearn.preprocessing import StandardScaler

import infhs


def _scaled(X, new):
    scaler = StandardScaler().fit(X)
    return scaler.transform(X), scaler.transform(new)


def _logistic(X, y, new, strengths, **options):
    model = LogisticRegressionCV(Cs=strengths, cv=5, scoring="neg_log_loss", **options).fit(X, y)
    return model.predict_proba(new)[:, 1:], 0


def fit_ridge(train, new):
    X, new = _scaled(train.X, new)
    if train.family == "gaussian":
        return RidgeCV(np.logspace(0, 6, 25)).fit(X, train.y).predict(new)[:, None], 0
    # A ridge stays in the span of the samples, where it is far quicker.
    basis = np.linalg.svd(X, full_matrices=False)[2].T
    return _logistic(X @ basis, train.y, new @ basis, np.logspace(-5, 0, 11), l1_ratios=[0])


def fit_lasso(train, new):
    X, new = _scaled(train.X, new)
    if train.family == "gaussian":
        return LassoCV(alphas=30, eps=0.05).fit(X, train.y).predict(new)[:, None], 0
    options = {"l1_ratios": [1], "solver": "liblinear", "intercept_scaling": 10, "random_state": 0}
    return _logistic(X, train.y, new, np.logspace(-1.3, 0.7, 7), **options)


def with_engine(engine, codata=True, dss=False):
    """With `dss`, its predictions are a second column."""

    def fit(train, new):
        result = engine(train.X, train.y, train.codata if codata else None, family=train.family)
        models = [result, infhs.select_dss(result, train.X)] if dss else [result]
        predict = "predict" if train.family == "gaussian" else "predict_proba"
        return np.column_stack([getattr(model, predict)(new) for model in models]), result.n_iter

    return fit


def _fold(fit, data, train, test):
    warnings.simplefilter("ignore", FutureWarning)
    return fit(data._replace(X=data.X[train], y=data.y[train]), data.X[test])


def cross_validate(fit, data, splits):
    """The held-out predictions (sample, variant), and each fold's sweeps."""
    codata = data.codata.loc[data.X.columns].reset_index(drop=True)
    data = data._replace(X=data.X.to_numpy(), y=data.y.to_numpy(), codata=codata)
    blocks, sweeps = zip(*Parallel(-1)(delayed(_fold)(fit, data, *x) for x in splits), strict=True)
    return np.vstack(blocks)[np.argsort(np.concatenate([test for _, test in splits]))], sweeps
