"""Decoupled shrinkage and selection (Hahn and Carvalho, 2015): a lasso on the fitted values."""

import math
from typing import Any

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.matrix.lasso import lasso_path
from infhs._core.runtime.threads import core_threads
from infhs._linalg.copies import find_copies
from infhs._results.base import Result
from infhs._results.classes import refuse_several_classes
from infhs._results.held_out import LEAST_GAIN
from infhs._results.linear import family_of, predictor_of, read_rows
from infhs._results.selection import DSSPath, Selection, selection_from
from infhs._support.checks import check_count
from infhs._support.types import Floats, Indices

# The lasso needs its columns dense, and only those with the largest effects can enter.
_MOST_CANDIDATES = 5000
_MOST_STEPS = 500  # of the path. A larger model is no short list
_LARGEST_LOSS = 0.15  # of the fit's variation, which the margin of a noisy fit would pass
_ROUNDING = 1e-9  # of a column's mean, below which it counts as constant


def _candidates(
    design: Design, effect: Floats, mean: Floats, sd: Floats
) -> tuple[Indices, Floats, Floats]:
    """Their indices, standardised columns and effects. The strongest of copies stands for all."""
    ranked = np.argsort(-effect, kind="stable")[: min(_MOST_CANDIDATES, np.count_nonzero(effect))]
    columns = (design.take(ranked) - mean[ranked]) / sd[ranked]
    first, _ = find_copies(
        lambda probes: probes @ columns, design.rows, np.full(len(ranked), math.sqrt(design.rows))
    )
    leaders = np.unique(first)
    total = np.bincount(first, effect[ranked]).astype(np.float64)
    return ranked[leaders], columns[:, leaders], total[leaders]


def _least_squares(fixed_effects: Floats, values: Floats) -> Floats:
    return np.linalg.pinv(fixed_effects, rtol=len(fixed_effects) * np.finfo(float).eps) @ values


def _cv_error(both: Floats, fixed_effects: Floats, penalty: Floats, folds: int) -> Floats:
    """At each penalty, for the columns and then the target.

    Coefficients are linear in the penalty between a fold's own knots.
    """
    errors = np.zeros(len(penalty))
    for fold in range(min(folds, len(both))):
        held = np.arange(len(both)) % folds == fold
        rest = np.compress(~held, both.T, axis=1).T  # by columns, as the lasso reads them
        loadings = _least_squares(fixed_effects[~held], rest)
        rest -= (loadings.T @ fixed_effects[~held].T).T
        knots, coef = lasso_path(rest[:, :-1], rest[:, -1], _MOST_STEPS, penalty[-1])
        new = both[held] - fixed_effects[held] @ loadings
        for residuals in new[:, -1:] - new[:, :-1] @ coef:
            errors += np.interp(-penalty, -knots, residuals) ** 2
    return errors / len(both)


def select_dss(
    result: Result,
    X: Any,
    *,
    covariates: Any = None,
    max_features: int | None = None,
    folds: int = 5,
) -> Selection:
    """A sparse model that predicts nearly what the posterior mean does.

    Decoupled shrinkage and selection (DSS) minimises mean((X coef - X b)^2) + penalty * sum(|b /
    coef|), with the intercept and covariates free. It never looks at y.

    Args:
        result: of any engine. With several classes, one of its `per_class`.
        X: the rows on which the two should agree, of shape (m, p): usually the training data.
        covariates: theirs, of shape (m, q), if the fit had any. Default None.
        max_features: take the best model on the path with at most this many. Default None, which
            takes the smallest whose cross-validated loss is within one standard error of the best,
            or within 15% of the fit if that is less. It then selects nothing if the fit predicts no
            better than its intercept and covariates.
        folds: for that cross-validation. Default 5.

    Returns:
        A `Selection`, with the whole path.

    Raises:
        ValueError: X or the covariates lack a column of the fit, or a setting is out of range.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 50, n_signals=3, seed=0)
        >>> result = infhs.fit_ep(data.X, data.y, data.codata)
        >>> len(infhs.select_dss(result, data.X, max_features=2).support)
        2
    """
    refuse_several_classes(result, "select_dss")
    if max_features is not None:
        check_count("max_features", max_features, 0)
    check_count("folds", folds, 2)
    rows = read_rows(result, X, covariates)
    X, covariates = rows.X, rows.covariates
    n = X.shape[0]
    if n < 2:
        raise ValueError(f"DSS needs at least 2 rows of X, but got {n}")
    with core_threads(None) as team:
        predictor, design = predictor_of(result, rows), X.raw_design()
        fitted = predictor.mean
        mean, sd = design.statistics(team)
        candidates, standard, effect = _candidates(design, np.abs(result.coef) * sd, mean, sd)
        centre, scale = covariates.mean(axis=0), covariates.std(axis=0)
        scale[scale <= _ROUNDING * np.abs(centre)] = np.inf
        fixed_effects = np.column_stack([np.ones(n), (covariates - centre) / scale])
        unit = effect.max(initial=0) or 1.0
        both = np.column_stack([standard * (effect / unit), fitted - fitted.mean()])
        loadings = _least_squares(fixed_effects, both)
        both -= fixed_effects @ loadings
        both = np.asfortranarray(both)
        columns, target = both[:, :-1], both[:, -1]
        penalty, coef = lasso_path(columns, target, max(_MOST_STEPS, 2 * (max_features or 0)))
        size = np.count_nonzero(coef, axis=0)
        error = np.mean((target[:, None] - columns @ coef) ** 2, axis=0)
        total, cv_error, reason = error[0] or 1.0, None, None
        if max_features is None:
            assert predictor.variance is not None
            noise = family_of(result).link_noise(predictor) + predictor.variance().mean()
            margin = noise * math.sqrt(2 / n)
            # A weak fit lies wholly within that error, but its features are still wanted.
            margin = min(margin, _LARGEST_LOSS * total)
            # Past this step there is nothing left worth gaining.
            last = min(int(np.count_nonzero(error > margin / 20)), len(error) - 1)
            cv_error = _cv_error(both, fixed_effects, penalty[: last + 1], folds)
            chosen = int(np.argmax(cv_error <= cv_error.min() + margin))
            if result.held_out_gain is not None and result.held_out_gain < LEAST_GAIN:
                simpler = "covariates" if result.covariate_names else "intercept"
                chosen, reason = (
                    0,
                    f"the fit predicts left-out samples no better than the {simpler}",
                )
            kept_error = cv_error[chosen]
        else:
            chosen = int(np.flatnonzero(size <= max_features)[-1])
            kept_error = _cv_error(both, fixed_effects, penalty[: chosen + 1], folds)[-1]

    entered = np.flatnonzero(coef.any(axis=1))
    path = DSSPath(
        size=size,
        penalty=2 * penalty * unit,
        explained=1 - error / total,
        cv_explained=None if cv_error is None else 1 - cv_error / total,
        features=candidates[entered],
        coef=coef[entered].T * (effect / unit / sd[candidates])[entered],
        chosen=chosen,
        cv_kept=float(1 - kept_error / total),
    )
    sparse = np.zeros(len(result.coef))
    sparse[path.features] = path.coef[chosen]
    free = loadings[:, -1] - loadings[:, :-1] @ coef[:, chosen]
    covariate_coef = free[1:] / scale
    return selection_from(
        result,
        coef=sparse,
        intercept=float(fitted.mean() + free[0] - mean @ sparse - centre @ covariate_coef),
        covariate_coef=covariate_coef,
        support=np.flatnonzero(sparse),
        rule="DSS",
        path=path,
        reason=reason,
    )
