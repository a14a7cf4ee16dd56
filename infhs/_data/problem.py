"""The one input path: from the caller's arguments to what an engine works on."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._data.artefacts.audit import Study, audit
from infhs._data.codata.coding import Codata, assemble
from infhs._data.codata.reading import CodataCoding, read_codata
from infhs._data.codata.shared import SharedCodata
from infhs._data.columns import Column
from infhs._data.covariates import CovariateCoding, read_covariates
from infhs._data.features import (
    bytes_of_fit,
    explain_non_finite,
    log_counts_per_million,
    read_features,
    refuse_missing_code,
)
from infhs._data.genotypes.alleles import Alleles
from infhs._data.leaks import leaked_features
from infhs._data.outcome import Baseline, OutcomeReader, Response, read_offset, read_outcome
from infhs._data.samples import note_other_orders
from infhs._data.scaling import Scaling, lacks_carriers
from infhs._data.storage.arrays import Dense
from infhs._data.storage.base import Storage
from infhs._data.storage.genotypes import packed_copy
from infhs._support.checks import preview
from infhs._support.memo import Memo
from infhs._support.memory import require_memory
from infhs._support.reporting import note
from infhs._support.types import Floats, Names

_IMPUTE = "pass impute='mean' for missing values, or drop those rows or columns"


class PriorUnits(NamedTuple):
    """What a family's link means for the priors."""

    wide_variance: float  # of the intercept and of standardised covariates
    signals: float  # the default of ScalePrior.n_signals
    slab_width: float  # and of its slab_width
    ridge_scale: float  # of the prior of the ridge component's sd
    link_unit: float = 1.0  # the size of an effect that is 1 on the probit scale
    is_separable: bool = False  # enough features fit any outcome, at any scale


class FamilyOfInputs(OutcomeReader, Protocol):
    @property
    def units(self) -> PriorUnits: ...

    def baseline(self, response: Response, covariates: Floats) -> Baseline: ...

    def residuals(self, response: Response) -> Floats: ...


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
    log_cpm: bool = False
    has_groups: bool = False  # repeated samples have been provided for
    strata: Any = None
    entry: Any = None


@dataclass(frozen=True)
class Problem:
    X: Storage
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
    alleles: Alleles | None
    log_cpm: bool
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
        X, none, kept = Dense(np.empty((self.n, 0))), np.empty(0), self.scaling.kept[:0]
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


def _covariate_factor(sd: Floats, n: int, p: int, units: PriorUnits) -> Floats:
    """1 / sd, and for a separable outcome also 1 / sqrt(the number of covariates).

    From n / 2 columns on, some fit is likely to separate any two classes, or the events from the
    survivors. The priors alone then set the predictor's size, and the features grow to match the
    covariates. So those share one wide variance there, where each would have its own."""
    factor, count = 1 / np.where(sd > 0, sd, np.inf), max(int(np.count_nonzero(sd)), 1)
    return factor / np.sqrt(count) if units.is_separable and 2 * p >= n else factor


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
    covariate_mean, covariate_sd = Dense(covariates).raw_design().statistics(team)
    # Centring changes nothing but the intercept, so it is harmless unless that is shrunk.
    centred = standardize or free_intercept
    covariate_factor = _covariate_factor(covariate_sd, len(covariates), kept.size, family.units)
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


def _place(X: Storage, given: Arguments, threads: int) -> Storage:
    if given.impute not in (None, False, True, "mean"):
        raise ValueError(f"impute must be None or 'mean', got {given.impute!r}")
    require_memory(
        bytes_of_fit(X.shape, threads),
        f"fitting {X.shape[0]:,} samples of {X.shape[1]:,} features",
        "filter the features, or take fewer samples",
    )
    if X.shape[0] < 2:
        raise ValueError(f"X needs at least 2 samples, but has shape {X.shape}")
    return X.placed(given.client)


def _find_leaks(X: Storage, names: Names, columns: list[Column]) -> list[int]:
    if leaked := leaked_features(X, names, columns):
        note(
            f"X holds the outcome or a covariate: {preview([names[j] for j in leaked])}. "
            "That is no feature, so its coefficient is 0"
        )
    return leaked


def prepare(given: Arguments, family: FamilyOfInputs, prior: PriorOfInputs, team: Team) -> Problem:
    table = read_features(given.X, given.client)
    features, samples, (n, p) = table.columns, table.index, table.shape
    memo = table.memo or Memo()
    numbered = features is not None and features.count_from_zero
    names = None if features is None or numbered else features.names
    X = as_given = _place(table.storage, given, team.threads)
    outcome = read_outcome(family, given.y, n, samples, given.strata, given.entry)
    samples = outcome.sample_labels(samples)
    note_other_orders(
        samples,
        covariates=given.covariates,
        offset=given.offset,
        strata=given.strata,
        entry=given.entry,
    )
    response = family.read(outcome, read_offset(given.offset, n, samples))
    fixed_effects = read_covariates(given.covariates, n, samples)
    coding = CovariateCoding.learn(fixed_effects)
    covariates = coding.encode(fixed_effects, n)
    ignored = tuple(_find_leaks(X, names or (), [*outcome, *fixed_effects]))
    X = log_counts_per_million(X, names, ignored) if given.log_cpm else X
    X = (X.filled() if given.impute else X).held()
    refuse_missing_code(X, _IMPUTE)
    for_passes = memo.once("packed", lambda: packed_copy(X, team)) or X

    def statistics() -> tuple[Floats, Floats]:
        return for_passes.raw_design().statistics(team)

    mean, sd = map(np.copy, memo.once("statistics", statistics) if table.memo else statistics())
    if not np.isfinite(mean + sd).all():
        explain_non_finite(X, names, _IMPUTE)
    sd[list(ignored)] = 0
    if table.are_dosages and isinstance(X, Dense):  # a .bed file has whole calls
        sd[lacks_carriers(X.values)] = 0
    scaling = _learn_scaling(
        mean, sd, covariates, family, response, given.standardize, not prior.shrink_intercept, team
    )
    codata, shared = read_codata(
        given.codata, features, p, scaling.kept, prior.codata_coding, given.sparse_sets
    )
    design, imputes = scaling.design(for_passes, covariates), bool(given.impute) or X.fills_itself
    if not table.is_audited and len(scaling.kept):
        sources = [codata, shared.codata] if shared else [codata]
        residuals, gapped = family.residuals(response), as_given if imputes else None
        study = Study(
            design, X, scaling.kept, names, samples, covariates, response, residuals, team
        )
        audit(study, sources, gapped, given.has_groups)
    return Problem(
        X=X,
        covariates=covariates,
        design=design,
        response=response,
        units=family.units,
        codata=codata,
        shared=shared,
        scaling=scaling,
        covariate_coding=coding,
        feature_names=names,
        numbered=numbered,
        ignored=ignored,
        alleles=table.alleles,
        log_cpm=bool(given.log_cpm),
        y_variance=(
            family.baseline(response, covariates[:, :0]).scale if prior.shrink_intercept else 1
        )
        ** 2,
        imputes=imputes,
        feature_mean=mean,
        feature_variance=(sd[scaling.kept] * scaling.factor) ** 2,
        memo=memo,
    )
