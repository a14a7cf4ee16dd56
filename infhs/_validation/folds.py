"""Predictions for held-out samples. Scaling, fitting and selection all happen inside each fold."""

from dataclasses import replace
from typing import Any

import numpy as np

from infhs._inputs.covariates import CovariateCoding, read_covariates
from infhs._inputs.outcome import OutcomeColumns
from infhs._results.linear import predictor_of, read_rows
from infhs._selection.recipe import Recipe
from infhs._support.checks import check_count
from infhs._support.reporting import progress_bar
from infhs._support.types import Floats, Indices


def _assign_folds(strata: Floats, folds: int, rng: np.random.Generator) -> Indices:
    """Deals the samples out stratum by stratum, which works up to a fold per sample."""
    check_count("folds", folds, 2)
    if folds > len(strata):
        raise ValueError(f"there are {folds} folds, but only {len(strata)} samples; use fewer")
    fold = np.empty(len(strata), dtype=np.int64)
    fold[np.argsort(rng.random(len(strata)) + strata)] = np.arange(len(strata)) % folds
    return fold


def cross_predict(
    recipe: Recipe,
    X: Any,
    y: OutcomeColumns,
    codata: Any,
    covariates: Any,
    folds: int,
    seed: int,
    progress: bool,
) -> tuple[Indices, Floats]:
    """Each sample's fold, and what the family expects of it."""
    family, rng = recipe.family, np.random.default_rng(seed)
    offset = recipe.options.get("offset")
    strata = family.strata(family.read(y, offset))
    if family.has_classes and min(strata.sum(), len(strata) - strata.sum()) < 2:
        raise ValueError("cross-validation needs at least 2 samples of each class")
    n = len(strata)
    fold, predicted = _assign_folds(strata, folds, rng), np.empty(n)
    # Coded once, as a rare level may be absent from a training fold.
    columns = read_covariates(covariates, n)
    unshrunk = CovariateCoding.learn(columns).encode(columns, n)
    with progress_bar(progress, folds, "cross-validation", "fold") as advance:
        for k in range(folds):
            held, rest = np.flatnonzero(fold == k), np.flatnonzero(fold != k)
            own = {} if offset is None else {"offset": offset[rest]}
            result, selection = replace(recipe, options={**recipe.options, **own}).run(
                X[rest, :], y.take(rest), codata, unshrunk[rest], rng
            )
            model = selection or result
            rows = read_rows(
                model, X[held, :], unshrunk[held], None if offset is None else offset[held]
            )
            predicted[held] = family.expected(predictor_of(model, rows))
            advance()
    return fold, predicted
