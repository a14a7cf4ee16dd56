"""The one input path: from the caller's arguments to what an engine works on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from infhs._core.team import Team
from infhs._core.tiles import Design
from infhs._inputs.codata import Codata, read_codata
from infhs._inputs.covariates import CovariateCoding, read_covariates
from infhs._inputs.imputation import check_impute, imputed, refuse_genotype_code
from infhs._inputs.leaks import leaked_features
from infhs._inputs.matrix import as_matrix, explain_non_finite, raw_design
from infhs._inputs.outcome import outcome_column, read_outcome
from infhs._inputs.samples import align_samples
from infhs._inputs.scaling import Scaling
from infhs._inputs.tables import as_table, column_labels, is_table, row_labels
from infhs._priors import LocationPrior, Prior
from infhs._support.checks import preview
from infhs._support.memory import require_memory
from infhs._support.reporting import note
from infhs._support.types import Floats, Matrix, Names

# Prior variances of the intercept and of standardised covariates. A binary outcome needs a
# narrower one, or a covariate that separates the classes would run off.
_WIDE_VARIANCE = {"gaussian": 1e4, "probit": 25.0, "logit": 64.0}
_SIGMA_SCALE_SHARE = 0.1
_IMPUTE = "pass impute='mean' for missing values, or drop those rows or columns"
# The most that an engine holds at once: vectors along X's long side, and squares of its short one.
_VECTORS, _SQUARES, _TILE_WIDTH = 70, 8, 272


@dataclass(frozen=True)
class Problem:
    family: str
    X: Matrix
    covariates: Floats
    design: Design
    y: Floats
    codata: Codata
    scaling: Scaling
    covariate_coding: CovariateCoding
    feature_names: Names | None
    classes: tuple[Any, ...] | None
    numbered: bool
    ignored: tuple[int, ...]
    imputes: bool
    feature_mean: Floats  # of every column, in the caller's units
    feature_variance: Floats  # of those that vary, in the engines' units

    @property
    def n(self) -> int:
        return self.design.rows

    @property
    def p(self) -> int:
        """The number of features that vary."""
        return len(self.scaling.kept)

    @property
    def wide_variance(self) -> float:
        return _WIDE_VARIANCE[self.family]

    def sigma_prior(self, prior: Prior) -> tuple[float, float]:
        """The shape and scale of the noise variance's prior, in the engines' units."""
        if prior.sigma_scale is None:
            return prior.sigma_shape, _SIGMA_SCALE_SHARE * float(self.y.var())
        return prior.sigma_shape, prior.sigma_scale / self.scaling.y_scale**2

    def kappa_prior(
        self, prior: Prior, default_scale: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The shape and scale of each source's prior."""
        per_source, scale = self.codata.per_source, prior.kappa_scale
        default = LocationPrior.kappa_scale if default_scale is None else default_scale
        return (
            per_source("kappa_shape", prior.kappa_shape, np.asarray(type(prior).kappa_shape)),
            per_source("kappa_scale", {} if scale is None else scale, np.asarray(default)),
        )


def _learn_scaling(
    mean: Floats,
    sd: Floats,
    covariates: Floats,
    y: Floats | None,
    standardize: bool,
    free_intercept: bool,
    team: Team,
) -> Scaling:
    kept = np.flatnonzero(sd)
    if kept.size == 0:
        raise ValueError("every column of X is constant: there is nothing to fit")
    if not standardize and not 1e-100 < sd.max() < 1e100:
        raise ValueError("X's scale is too extreme for standardize=False; rescale it")
    covariate_mean, covariate_sd = raw_design(covariates).statistics(team)
    # Centring changes nothing but the intercept, so it is harmless unless that is shrunk.
    centred = standardize or free_intercept
    scale_y = y is not None and free_intercept
    return Scaling(
        n_features=len(sd),
        kept=kept,
        centre=mean[kept] * centred,
        factor=1 / sd[kept] if standardize else np.ones(kept.size),
        covariate_centre=covariate_mean * centred,
        covariate_factor=1 / np.where(covariate_sd > 0, covariate_sd, np.inf),
        y_centre=float(np.mean(y)) if y is not None and scale_y else 0.0,
        y_scale=float(np.std(y)) if y is not None and scale_y else 1.0,
    )


def _require_working_memory(n: int, p: int, threads: int) -> None:
    short, long = sorted((n, p))
    require_memory(
        8 * (_VECTORS * long + _SQUARES * short**2 + _TILE_WIDTH * short * threads),
        f"fitting {n:,} samples of {p:,} features",
        "filter the features, or take fewer samples",
    )


def prepare(
    X: Any,
    y: Any,
    codata: Any,
    family: str,
    prior: Prior,
    covariates: Any,
    standardize: bool,
    team: Team,
    impute: str | None = None,
) -> Problem:
    check_impute(impute)
    X = as_table(X)
    features, samples = column_labels(X), row_labels(X) if is_table(X) else None
    numbered = features is not None and features.count_from_zero
    names = None if features is None or numbered else features.names
    X = X if len(getattr(X, "shape", ())) == 2 else as_matrix(X)
    _require_working_memory(X.shape[0], X.shape[1], team.threads)
    X = as_matrix(X)
    n, p = X.shape
    if n < 2 or p < 1:
        raise ValueError(f"X needs at least 2 samples and 1 feature, but has shape {X.shape}")
    (outcome,) = align_samples([outcome_column(y)], samples, "y")
    y, classes = read_outcome(outcome, n, family)
    unshrunk = read_covariates(covariates, n, samples or outcome.row_labels)
    coding = CovariateCoding.learn(unshrunk)
    covariates = coding.encode(unshrunk, n)
    X = imputed(X) if impute else X
    refuse_genotype_code(X, _IMPUTE)
    mean, sd = raw_design(X).statistics(team)
    if not np.isfinite(mean + sd).all():
        explain_non_finite(X, names, _IMPUTE)
    if ignored := leaked_features(X, names or (), [outcome, *unshrunk]):
        sd[ignored] = 0
        note(
            f"X holds the outcome or a covariate: {preview([(names or ())[j] for j in ignored])}. "
            "That is no feature, so its coefficient is 0"
        )
    scaling = _learn_scaling(
        mean, sd, covariates, None if classes else y, standardize, not prior.shrink_intercept, team
    )
    return Problem(
        family=family,
        X=X,
        covariates=covariates,
        design=scaling.design(X, covariates),
        y=(y - scaling.y_centre) / scaling.y_scale,
        codata=read_codata(codata, features, p, scaling.kept, isinstance(prior, LocationPrior)),
        scaling=scaling,
        covariate_coding=coding,
        feature_names=names,
        classes=classes,
        numbered=numbered,
        ignored=tuple(ignored),
        imputes=bool(impute),
        feature_mean=mean,
        feature_variance=(sd[scaling.kept] * scaling.factor) ** 2,
    )
