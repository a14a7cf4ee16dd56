"""Predictions for held-out samples. Scaling, fitting and selection all happen inside each fold."""

from typing import Any

import numpy as np

from infhs._inputs.columns import Column
from infhs._inputs.covariates import CovariateCoding, read_covariates
from infhs._recipe import Recipe
from infhs._support.checks import check_count
from infhs._support.reporting import progress_bar
from infhs._support.types import Floats, Indices


def _assign_folds(y: Floats, folds: int, binary: bool, rng: np.random.Generator) -> Indices:
    """Deals the samples out class by class, which works up to a fold per sample."""
    check_count("folds", folds, 2)
    if folds > len(y):
        raise ValueError(f"there are {folds} folds, but only {len(y)} samples")
    if binary and min(y.sum(), len(y) - y.sum()) < 2:
        raise ValueError("cross-validation needs at least 2 samples of each class")
    fold = np.empty(len(y), dtype=np.int64)
    fold[np.argsort(rng.random(len(y)) + binary * y)] = np.arange(len(y)) % folds
    return fold


def cross_predict(
    recipe: Recipe,
    X: Any,
    y: Floats,
    codata: Any,
    covariates: Any,
    folds: int,
    seed: int,
    progress: bool,
) -> tuple[Indices, Floats]:
    """Each sample's fold, and its predicted mean or probability of class 1."""
    binary, rng = recipe.options["family"] != "gaussian", np.random.default_rng(seed)
    fold, predicted = _assign_folds(y, folds, binary, rng), np.empty(len(y))
    # Coded once, as a rare level may be absent from a training fold.
    columns = read_covariates(covariates, len(y))
    unshrunk = CovariateCoding.learn(columns).encode(columns, len(y))
    with progress_bar(progress, folds, "cross-validation", "fold") as advance:
        for held in (fold == k for k in range(folds)):
            training = Column("y", y[~held], chosen=True)
            result, selection = recipe.run(X[~held, :], training, codata, unshrunk[~held], rng)
            model = selection or result
            predict = model.predict_proba if binary else model.predict
            predicted[held] = predict(X[held, :], unshrunk[held])
            advance()
    return fold, predicted


def scores(y: Floats, predicted: Floats, binary: bool) -> dict[str, float]:
    from sklearn import metrics

    if binary:
        return {
            "AUC": float(metrics.roc_auc_score(y, predicted)),
            "Brier score": float(metrics.brier_score_loss(y, predicted)),
            "accuracy": float(np.mean((predicted > 0.5) == y)),
        }
    return {
        "R2": float(metrics.r2_score(y, predicted)),
        "RMSE": float(metrics.root_mean_squared_error(y, predicted)),
    }
