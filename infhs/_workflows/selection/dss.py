"""Decoupled shrinkage and selection (Hahn and Carvalho, 2015), and the choice of its size."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from infhs._core.runtime.threads import core_threads
from infhs._engines.ep.null import RESIDUAL_FOR_EVIDENCE
from infhs._results.base import Result
from infhs._results.classes import require_one_result
from infhs._results.ep import NO_EFFECTS, EPResult
from infhs._results.held_out import LEAST_GAIN
from infhs._results.linear import Rows, family_of, read_rows
from infhs._results.selection import MAY_BE_CHANCE, Selection
from infhs._support.checks import check_choice, check_count
from infhs._support.types import Floats
from infhs._workflows.selection.dss_lasso import FittedLasso

# Of the fit's variation, by rule. The standard error of a noisy fit would allow all of it.
_LARGEST_LOSS = {"auto": 0.02, "1se": 0.15}
_LARGEST_NULL_WEIGHT = 0.25  # odds of 3 to 1. Pure noise then keeps a feature under once in ten
_IF_NOTHING = "To get a panel anyway, give its size as max_features, or --max-features."


def _standard_error(lasso: FittedLasso) -> float:
    """Of the loss in predicting new outcomes."""
    predictor = lasso.predictor
    assert predictor.variance is not None
    noise = family_of(lasso.result).link_noise(predictor) + predictor.variance().mean()
    return float(noise) * math.sqrt(2 / len(predictor.mean))


def _predicts(result: Result) -> bool:
    return result.held_out_gain is None or result.held_out_gain >= LEAST_GAIN


def _why_nothing(result: Result, rule: str) -> str | None:
    """With few samples, the evidence can show effects that leave-one-out errors do not."""
    if _predicts(result):
        return None
    if rule == "auto" and isinstance(result, EPResult) and result.null_probability:
        null = result.model_weights.get(NO_EFFECTS, 0)
        # A fit that is far from converging does not weigh that model, and gives it 0.
        if null <= _LARGEST_NULL_WEIGHT and result.mismatch.min() < RESIDUAL_FOR_EVIDENCE:
            return None
    simpler = "covariates" if result.covariate_names else "intercept"
    return f"the fit predicts left-out samples no better than the {simpler}"


def _own_size(lasso: FittedLasso, rule: str, folds: int) -> tuple[int, Floats, str | None]:
    """Its step, the cross-validated errors of the steps, and the reason if it keeps nothing."""
    margin = min(_standard_error(lasso), _LARGEST_LOSS[rule] * lasso.total)
    # Past this step there is nothing left worth gaining.
    last = min(int(np.count_nonzero(lasso.error > margin / 20)), len(lasso.error) - 1)
    cv_error = lasso.cv_error(last, folds)
    if reason := _why_nothing(lasso.result, rule):
        return 0, cv_error, reason
    step, rows = int(np.argmax(cv_error <= cv_error.min() + margin)), len(lasso.predictor.mean)
    return step, cv_error, None if step else f"none helps to predict these {rows} rows"


def select_dss(
    result: Result,
    X: Any,
    *,
    covariates: Any = None,
    offset: Any = None,
    strata: Any = None,
    max_features: int | None = None,
    folds: int = 5,
    rule: str = "auto",
    refit: bool = False,
) -> Selection:
    """A sparse model that predicts nearly what the posterior mean does.

    Decoupled shrinkage and selection (DSS) finds the coefficients b that minimise

        mean((X coef - X b)^2) + penalty * sum(|b / coef|),

    where `coef` is the result's. The intercept, the covariates and each stratum's level are free.
    The panel keeps the fit's mean prediction on these rows, such as the prevalence. It uses y only
    for the baseline hazard of training samples with late entry.

    Args:
        result: of any engine. With several classes, one of its `per_class`.
        X: the rows on which the two should agree, of shape (m, p): usually the training data.
        covariates: theirs, of shape (m, q), if the fit had any. Default None.
        offset: theirs, of shape (m,), if a fit to counts had one. Default None, which is the
            fit's own if X is its training data.
        strata: theirs, of shape (m,), if a fit to survival times had any. Default None, which is
            the fit's own if X is its training data.
        max_features: take the last model on the path with at most this many. Default None, which
            takes the smallest whose cross-validated loss is within a margin of the best. That is
            nothing, unless the fit predicts left-out samples or gives "no effects" at most a
            quarter of its `model_weights`.
        folds: for that cross-validation. Default 5.
        rule: the margin is one standard error, but at most 2% of the fit's variation for "auto",
            and 15% for "1se". That gives fewer features, which predict less well, and nothing
            unless the fit's leave-one-out predictions are clearly better than chance. Default
            "auto".
        refit: keep those features, but find their coefficients without the penalty. That undoes the
            lasso's shrinkage, which is strong where a panel has fewer features than there are large
            effects. Default False.

    Returns:
        A `Selection`, with the whole path.

    Raises:
        ValueError: X or the covariates lack a column of the fit, a stratum is unknown to it, or a
            setting is out of range.

    Warns:
        UserWarning: other rows lack their `offset`, `strata` or late entry, or the training rows
            come with other covariates, offsets or strata than in the fit.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 50, n_signals=3, seed=0)
        >>> result = infhs.fit_ep(data.X, data.y, data.codata)
        >>> len(infhs.select_dss(result, data.X, max_features=2).support)
        2
    """
    require_one_result(result, "select_dss")
    if max_features is not None:
        check_count("max_features", max_features, 0)
    check_count("folds", folds, 2)
    check_choice("rule", rule, tuple(_LARGEST_LOSS))
    rows = read_rows(result, X, covariates, offset, strata=strata)
    return dss_panel(result, rows, max_features, folds, rule, refit)


def dss_panel(
    result: Result,
    rows: Rows,
    max_features: int | None,
    folds: int = 5,
    rule: str = "auto",
    refit: bool = False,
) -> Selection:
    """`select_dss`, on rows that have been read."""
    with core_threads(None) as team:
        lasso = FittedLasso(result, rows, max_features or 0, team)
        if max_features is None:
            step, cv_error, reason = _own_size(lasso, rule, folds)
        else:
            step, cv_error, reason = lasso.last_step_within(max_features), None, None
        kept_error = None  # the folds judge the lasso's coefficients, and not a refit's
        if not refit:
            kept_error = (lasso.cv_error(step, folds) if cv_error is None else cv_error)[step]
        path = lasso.path(step, kept_error, cv_error)
        caution = _IF_NOTHING if reason else None
        if step and not _predicts(result):
            caution = MAY_BE_CHANCE
        return lasso.selection(step, refit, path=path, reason=reason, caution=caution)


def dss_panels(result: Result, rows: Rows, sizes: Sequence[int]) -> list[Selection]:
    """What `select_dss` gives for each of these as `max_features`, from one path."""
    with core_threads(None) as team:
        lasso = FittedLasso(result, rows, max(sizes), team)
        return [lasso.selection(lasso.last_step_within(size)) for size in sizes]
