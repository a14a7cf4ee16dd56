"""The adaptive lasso of DSS, on a result's fitted values: its path, and the model at each step."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.matrix.lasso import lasso_path
from infhs._core.runtime.team import Team
from infhs._linalg.copies import find_copies
from infhs._models.families.base import Predictor
from infhs._results.base import Result
from infhs._results.covariance import NoTrainingDataError
from infhs._results.linear import Rows, family_of, predictor_of
from infhs._results.selection import DSSPath, Selection, selection_from
from infhs._support.types import Floats, Indices
from infhs._workflows.selection.training_rows import with_what_the_fit_knows

# The lasso needs its columns dense, and only those with the largest effects can enter.
_MOST_CANDIDATES = 5000
_MOST_STEPS = 500  # of the path. A larger model is no short list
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


def _least_squares(columns: Floats, values: Floats) -> Floats:
    return np.linalg.pinv(columns, rtol=len(columns) * np.finfo(float).eps) @ values


def _within_strata(columns: Floats, stratum: Indices | None) -> Floats:
    """Each stratum has a level of its own, so only the differences within it are to be imitated.

    These are Helmert's: sqrt(k / (k + 1)) times (a row, less the mean of the k before it in its
    stratum). Centred rows would give the same fit, but would tell of one another across folds."""
    if stratum is None or stratum.min() == stratum.max():
        return columns
    order = np.argsort(stratum, kind="stable")
    contrasts = []
    for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
        # From its first row, so that a column that is constant there gives exactly 0.
        own, k = columns[rows] - columns[rows[0]], np.arange(1, len(rows))[:, None]
        contrasts.append(np.sqrt(k / (k + 1)) * (own[1:] - own[:-1].cumsum(axis=0) / k))
    if len(found := np.vstack(contrasts)) < 2:
        raise ValueError("DSS compares the rows within each stratum, and these are too few")
    return found


class FittedLasso:
    """Its path is long enough for `largest` features. `error` is the mean square of what each step
    misses of the fitted values, and `total` is that of no features."""

    def __init__(self, result: Result, rows: Rows, largest: int, team: Team) -> None:
        covariates, design, n = rows.covariates, rows.X.raw_design(), rows.X.shape[0]
        if n < 2:
            raise ValueError(f"DSS needs at least 2 rows of X, but got {n}")
        self.result, self.rows = result, with_what_the_fit_knows(result, rows, team)
        predictor = predictor_of(result, self.rows._replace(offset=None))
        self.predictor = replace(
            predictor, variance=predictor.variance and cache(predictor.variance)
        )
        self.design, (self.mean, sd) = design, design.statistics(team)
        self.candidates, standard, effect = _candidates(
            design, np.abs(result.coef) * sd, self.mean, sd
        )
        self.centre, self.scale = covariates.mean(axis=0), covariates.std(axis=0)
        self.scale[self.scale <= _ROUNDING * np.abs(self.centre)] = np.inf
        fixed_effects = np.column_stack([np.ones(n), (covariates - self.centre) / self.scale])
        # The penalty |b_j / coef_j| is a plain lasso's, on columns that are multiplied by coef_j.
        self.unit = effect.max(initial=0) or 1.0
        self.to_coef = effect / self.unit / sd[self.candidates]
        # The features' part alone, so that a covariate of which these rows say nothing keeps its
        # effect in the fit.
        fitted = predictor.mean - covariates @ result.covariate_coef
        both = np.column_stack([standard * (effect / self.unit), fitted - fitted.mean()])
        self.fixed_effects, both = (
            _within_strata(x, self.rows.stratum) for x in (fixed_effects, both)
        )
        self.loadings = _least_squares(self.fixed_effects, both)
        both -= self.fixed_effects @ self.loadings
        self.both = np.asfortranarray(both)
        columns, target = self.both[:, :-1], self.both[:, -1]
        steps = max(_MOST_STEPS, 2 * min(largest, len(self.candidates)))
        self.penalty, self.coef = lasso_path(columns, target, steps)
        self.size = np.count_nonzero(self.coef, axis=0)
        self.error = np.mean((target[:, None] - columns @ self.coef) ** 2, axis=0)
        self.total = self.error[0] or 1.0

    def last_step_within(self, features: int) -> int:
        return int(np.flatnonzero(self.size <= features)[-1])

    def cv_error(self, last: int, folds: int) -> Floats:
        """Of each step up to that one. Coefficients are linear in the penalty between a fold's own
        knots."""
        both, fixed_effects, penalty = self.both, self.fixed_effects, self.penalty[: last + 1]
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

    def path(self, chosen: int, kept_error: float | None, cv_error: Floats | None) -> DSSPath:
        entered = np.flatnonzero(self.coef.any(axis=1))
        return DSSPath(
            size=self.size,
            penalty=2 * self.penalty * self.unit,
            explained=1 - self.error / self.total,
            cv_explained=None if cv_error is None else 1 - cv_error / self.total,
            features=self.candidates[entered],
            coef=self.coef[entered].T * self.to_coef[entered],
            chosen=chosen,
            cv_kept=None if kept_error is None else float(1 - kept_error / self.total),
        )

    def selection(self, step: int, refit: bool = False, **details: Any) -> Selection:
        """`refit` takes the fitted values' least squares on that step's features."""
        own, coef = self.coef[:, step].copy(), np.zeros(len(self.result.coef))
        if refit and len(kept := np.flatnonzero(own)):
            own[kept] = _least_squares(self.both[:, kept], self.both[:, -1])
        coef[self.candidates] = own * self.to_coef
        free = self.loadings[:, -1] - self.loadings[:, :-1] @ own
        covariate_coef = self.result.covariate_coef + free[1:] / self.scale
        support, at_means = np.flatnonzero(coef), self.predictor.mean.mean() + free[0]
        panel = selection_from(
            self.result,
            coef=coef,
            intercept=float(at_means - self.mean @ coef - self.centre @ covariate_coef),
            covariate_coef=covariate_coef,
            support=support,
            rule="DSS with a refit" if refit else "DSS",
            **details,
        )
        features = self.design.take(support) @ coef[support]
        return self._keeping_the_mean(
            panel, panel.intercept + features + self.rows.covariates @ covariate_coef
        )

    def _keeping_the_mean(self, panel: Selection, linear_predictor: Floats) -> Selection:
        offset = 0 if self.rows.offset is None else self.rows.offset
        fitted = replace(self.predictor, mean=self.predictor.mean + offset)
        simpler = Predictor(linear_predictor + offset, parameters=panel.family_parameters or {})
        keeping_the_mean, outcome = family_of(panel).keeping_the_mean, self.rows.outcome
        try:
            adjustment = keeping_the_mean(fitted, simpler, outcome)
        except NoTrainingDataError:  # so the fit's uncertainty is not known
            adjustment = keeping_the_mean(replace(fitted, variance=None), simpler, outcome)
        return replace(
            panel,
            intercept=panel.intercept + adjustment.intercept,
            family_parameters=adjustment.parameters or panel.family_parameters,
        )
