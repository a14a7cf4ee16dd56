"""The one input path: from the caller's arguments to what an engine works on."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._inputs.codata import CodataCoding, read_codata
from infhs._inputs.coded import Codata, assemble
from infhs._inputs.columns import Column
from infhs._inputs.covariates import CovariateCoding, read_covariates
from infhs._inputs.imputation import check_impute, imputed, refuse_genotype_code
from infhs._inputs.leaks import leaked_features
from infhs._inputs.matrix import as_matrix, as_storage, explain_non_finite, raw_design
from infhs._inputs.outcome import Baseline, OutcomeReader, Response, read_offset, read_outcome
from infhs._inputs.scaling import Scaling
from infhs._inputs.shared_codata import SharedCodata
from infhs._inputs.tables import (
    NamedMatrix,
    as_table,
    column_labels,
    sample_labels,
)
from infhs._storage.blocks import Blocks, is_dask_array
from infhs._storage.genotypes import Genotypes
from infhs._support.checks import preview
from infhs._support.memo import Memo
from infhs._support.memory import available_bytes, require_memory
from infhs._support.reporting import note
from infhs._support.types import Floats, Matrix, Names

_IMPUTE = "pass impute='mean' for missing values, or drop those rows or columns"
# The most that an engine holds at once: vectors along X's long side, and squares of its short one.
_VECTORS, _SQUARES, _TILE_WIDTH = 70, 8, 272


class PriorUnits(NamedTuple):
    """What a family's link means for the priors."""

    wide_variance: float  # of the intercept and of standardised covariates
    signals: float  # the default of ScalePrior.n_signals
    slab_width: float  # and of its slab_width
    dense_scale: float  # of the prior of the dense part's sd
    link_unit: float = 1.0  # the size of an effect that is 1 on the probit scale


class FamilyOfInputs(OutcomeReader, Protocol):
    @property
    def units(self) -> PriorUnits: ...

    def baseline(self, response: Response, covariates: Floats) -> Baseline: ...


class PriorOfInputs(Protocol):
    @property
    def shrink_intercept(self) -> bool: ...

    @property
    def codata_coding(self) -> CodataCoding: ...


class Arguments(NamedTuple):
    """As the caller of an engine gave them."""

    X: Any
    y: Any
    codata: Any = None
    covariates: Any = None
    standardize: bool = True
    impute: str | None = None
    offset: Any = None
    sparse_sets: bool = False  # the engine has its own way with many gene sets
    client: Any = None


@dataclass(frozen=True)
class Problem:
    X: Matrix
    covariates: Floats
    design: Design
    response: Response
    units: PriorUnits
    codata: Codata  # whose effects the fit learns
    shared: SharedCodata | None  # whose effects are given
    scaling: Scaling
    covariate_coding: CovariateCoding
    feature_names: Names | None
    numbered: bool
    ignored: tuple[int, ...]
    imputes: bool
    y_variance: float  # in the engines' units, and as robust as the family's own scale
    feature_mean: Floats  # of every column, in the caller's units
    feature_variance: Floats  # of those that vary, in the engines' units
    memo: Memo  # of what the design alone decides

    @property
    def n(self) -> int:
        return self.design.rows

    @property
    def p(self) -> int:
        """The number of features that vary."""
        return len(self.scaling.kept)

    @property
    def suits_single_precision(self) -> bool:
        """Features that are not standardised can be too large or small for float32's squares."""
        return bool((np.abs(np.log10(self.feature_variance + 1e-300)) < 12).all())

    def without_features(self) -> "Problem":
        X, none, kept = np.empty((self.n, 0)), np.empty(0), self.scaling.kept[:0]
        scaling = replace(self.scaling, n_features=0, kept=kept, centre=none, factor=none)
        return replace(
            self,
            X=X,
            design=scaling.design(X, self.covariates),
            codata=assemble([], 0, False),
            shared=None,
            scaling=scaling,
            feature_mean=none,
            feature_variance=none,
            memo=Memo(),
        )

    def require_features(self) -> None:
        if self.p == 0:
            raise ValueError("every column of X is constant; use fit_ep for the covariates alone")

    @property
    def standard_y(self) -> Floats:
        """A continuous outcome in the engines' units."""
        return (
            self.response.values - self.scaling.baseline(self.covariates)
        ) / self.scaling.y_scale


def _learn_scaling(
    mean: Floats,
    sd: Floats,
    covariates: Floats,
    family: FamilyOfInputs,
    response: Response,
    standardize: bool,
    free_intercept: bool,
    team: Team,
) -> Scaling:
    kept = np.flatnonzero(sd)
    if kept.size == 0 < sd.size and not covariates.any():
        raise ValueError("every column of X is constant: there is nothing to fit")
    if not standardize and kept.size and not 1e-100 < sd.max() < 1e100:
        raise ValueError("X's scale is too extreme for standardize=False; rescale it")
    covariate_mean, covariate_sd = raw_design(covariates).statistics(team)
    # Centring changes nothing but the intercept, so it is harmless unless that is shrunk.
    centred = standardize or free_intercept
    covariate_factor = 1 / np.where(covariate_sd > 0, covariate_sd, np.inf)
    standard = (covariates - covariate_mean) * covariate_factor
    baseline = family.baseline(response, standard) if free_intercept else Baseline()
    return Scaling(
        n_features=len(sd),
        kept=kept,
        centre=mean[kept] * centred,
        factor=1 / sd[kept] if standardize else np.ones(kept.size),
        covariate_centre=covariate_mean * centred,
        covariate_factor=covariate_factor,
        y_centre=baseline.centre,
        y_scale=baseline.scale,
        covariate_shift=baseline.effects,
    )


def _placed(X: Any, client: Any) -> Matrix:
    """A Dask array is loaded if it is tall, or if no cluster is given and it is small enough."""
    X = as_storage(X, client) if client is not None or _is_too_large(X) else as_matrix(X)
    return as_matrix(X) if X.shape[0] > X.shape[1] else X


def _is_too_large(X: Any) -> bool:
    values = X.values if isinstance(X, NamedMatrix) else X
    array = values.array if isinstance(values, Blocks) else values
    return is_dask_array(array) and not array.nbytes < available_bytes() / 4


def _read_features(X: Any, impute: str | None, client: Any, threads: int) -> Matrix:
    check_impute(impute)
    X = X if len(getattr(X, "shape", ())) == 2 else as_matrix(X)
    short, long = sorted(X.shape)
    require_memory(
        8 * (_VECTORS * long + _SQUARES * short**2 + _TILE_WIDTH * short * threads),
        f"fitting {X.shape[0]:,} samples of {X.shape[1]:,} features",
        "filter the features, or take fewer samples",
    )
    X = _placed(X, client)
    if X.shape[0] < 2:
        raise ValueError(f"X needs at least 2 samples, but has shape {X.shape}")
    X = imputed(X) if impute else X
    X = X.kept_on_workers() if isinstance(X, Blocks) else X
    refuse_genotype_code(X, _IMPUTE)
    return X


def _find_leaks(X: Matrix, names: Names, columns: list[Column]) -> list[int]:
    if leaked := leaked_features(X, names, columns):
        note(
            f"X holds the outcome or a covariate: {preview([names[j] for j in leaked])}. "
            "That is no feature, so its coefficient is 0"
        )
    return leaked


def prepare(given: Arguments, family: FamilyOfInputs, prior: PriorOfInputs, team: Team) -> Problem:
    table = as_table(given.X)
    features, samples = column_labels(table), sample_labels(table)
    numbered = features is not None and features.count_from_zero
    names = None if features is None or numbered else features.names
    X = _read_features(table, given.impute, given.client, team.threads)
    n, p = X.shape
    outcome = read_outcome(family, given.y, n, samples)
    samples = samples or outcome[0].row_labels
    response = family.read(outcome, read_offset(given.offset, n, samples))
    unshrunk = read_covariates(given.covariates, n, samples)
    coding = CovariateCoding.learn(unshrunk)
    covariates = coding.encode(unshrunk, n)
    memo = table.memo if isinstance(table, NamedMatrix) else None

    def statistics() -> tuple[Floats, Floats]:
        return raw_design(X).statistics(team)

    mean, sd = map(np.copy, memo.once("statistics", statistics) if memo else statistics())
    if not np.isfinite(mean + sd).all():
        explain_non_finite(X, names, _IMPUTE)
    ignored = _find_leaks(X, names or (), [*outcome, *unshrunk])
    sd[ignored] = 0
    scaling = _learn_scaling(
        mean, sd, covariates, family, response, given.standardize, not prior.shrink_intercept, team
    )
    codata, shared = read_codata(
        given.codata, features, p, scaling.kept, prior.codata_coding, given.sparse_sets
    )
    return Problem(
        X=X,
        covariates=covariates,
        design=scaling.design(X, covariates),
        response=response,
        units=family.units,
        codata=codata,
        shared=shared,
        scaling=scaling,
        covariate_coding=coding,
        feature_names=names,
        numbered=numbered,
        ignored=tuple(ignored),
        y_variance=(
            family.baseline(response, covariates[:, :0]).scale if prior.shrink_intercept else 1
        )
        ** 2,
        imputes=bool(given.impute) or isinstance(X, Genotypes),
        feature_mean=mean,
        feature_variance=(sd[scaling.kept] * scaling.factor) ** 2,
        memo=memo or Memo(),
    )
