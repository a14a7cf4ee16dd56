"""The entry point of the search for signals."""

from typing import Any

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import core_threads
from infhs._inputs.matrix import raw_design
from infhs._inputs.outcome import read_outcome
from infhs._inputs.tables import as_table, sample_labels
from infhs._linalg.gaussian_step import Observations
from infhs._results.ep import EPResult
from infhs._results.linear import Rows, family_of, read_rows
from infhs._results.selection import keep_features
from infhs._results.signals import Signals
from infhs._selection.signals.background import background_of
from infhs._selection.signals.candidates import choose_candidates
from infhs._selection.signals.placement import placement_of, weights_of
from infhs._selection.signals.sampler import EffectSampler, SparseModel
from infhs._selection.signals.sets import credible_sets
from infhs._support.checks import check_fraction
from infhs._support.types import Indices, Seed

# The dense part's variance, in units of the noise's.
_DENSE_LEVELS = np.array([0, 0.05, 0.12, 0.3, 0.7, 1.6, 4, 12])
_DENSE_PRIOR = np.array([0.44, *[0.08] * 7])
_UPDATES, _FEWEST_SCANS, _MOST_SCANS = 4000, 80, 300
_NOT_TRAINING = (
    "find_signals needs the data of the fit, but this {} differs; pass the same, in the same order"
)


def _observations(result: EPResult, rows: Rows, y: Any, samples: Any) -> Observations:
    """What the fit took for y, as normal observations in its own units."""
    family, scaling = family_of(result), result.covariance.scaling
    if rows.X.shape[0] != result.n_samples:
        raise ValueError(_NOT_TRAINING.format("X"))
    response = family.read(read_outcome(family, y, result.n_samples, samples), None)
    if result.outcome_digest is not None and not np.isclose(
        response.digest(), result.outcome_digest
    ):
        raise ValueError(_NOT_TRAINING.format("y"))
    if result.sample_sites is not None:
        return Observations(**result.sample_sites)
    if not family.is_normal:
        raise ValueError("this result was saved without what find_signals needs; fit it again")
    values = (response.values - scaling.baseline(rows.covariates)) / scaling.y_scale
    return Observations(values, np.full(len(values), (result.sigma / scaling.y_scale) ** 2))


def _first_effects(result: EPResult, most: int) -> Indices:
    """The features that the fit is fairly sure of, with one for each group of copies."""
    cavities = result.cavities
    z = np.abs(cavities.mean) / np.sqrt(cavities.variance)
    inclusion = result.inclusion[result.covariance.scaling.kept]
    sure = np.flatnonzero((inclusion > 0.4) | (cavities.duplicated & (z > 4)))
    return sure[np.unique(-z[sure], return_index=True)[1]][:most]


def _sample(model: SparseModel, start: Indices, seed: Seed, team: Team) -> EffectSampler:
    sampler = EffectSampler(model, start, np.random.default_rng(0 if seed is None else seed), team)
    for record in (False, True):
        scans = int(np.clip(_UPDATES // len(sampler.place), _FEWEST_SCANS, _MOST_SCANS))
        sampler.run(scans if record else scans // 4, record)
    return sampler


def find_signals(
    result: EPResult,
    X: Any,
    y: Any,
    *,
    covariates: Any = None,
    level: float = 0.95,
    seed: Seed = None,
) -> Signals:
    """Finds which features have an effect of their own, and which cannot be told apart.

    It samples models with a few effects. The fit's co-data says where an effect is likely, and
    an even dense part, if the fit had one, is counted with the noise.

    Args:
        result: of `fit_ep`, for any family.
        X, y, covariates: those of the fit.
        level: the probability that a credible set holds its effect.
        seed: for the sampler. None is 0, so that the same data give the same findings.

    Returns:
        `Signals`, with a probability for each feature, the credible sets, and `select`.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(100, 200, n_signals=3, seed=0)
        >>> signals = infhs.find_signals(infhs.fit_ep(data.X, data.y), data.X, data.y)
        >>> set(signals.select(fdr=0.1).support) <= set(data.support)
        True
    """
    if not isinstance(result, EPResult):
        raise TypeError(f"find_signals needs a result of fit_ep, got {result!r}")
    check_fraction("level", level)
    scaling, family, cavities = result.covariance.scaling, family_of(result), result.cavities
    if len(scaling.kept) == 0:
        raise ValueError("the fit has no features that vary, so there are no signals to find")
    rows = read_rows(result, X := as_table(X), covariates)
    observed = _observations(result, rows, y, sample_labels(X))
    log_scale = cavities.log_scale if cavities.own_log_scale is None else cavities.own_log_scale
    weights = weights_of(log_scale)
    with core_threads(None) as team:
        mean, sd = (x[scaling.kept] for x in raw_design(rows.X).statistics(team))
        if (np.abs(mean - result.feature_mean[scaling.kept]) > 1e-5 * (sd + np.abs(mean))).any():
            raise ValueError(_NOT_TRAINING.format("X"))
        design = scaling.design(rows.X, rows.covariates)
        # Evenly: steered by the co-data, the dense part would take the marked features' effects.
        unit = 1 / np.mean(1 / observed.noise) / np.sum((sd * scaling.factor) ** 2)
        background = background_of(design, team, observed, family.units.wide_variance, unit)
        levels = _DENSE_LEVELS if getattr(result.prior, "dense", False) else _DENSE_LEVELS[:1]
        start, shares = _first_effects(result, design.rows // 3), result.variance_shares
        dense = shares["dense"] / shares["noise"] if shares else 0.0
        features, odds = choose_candidates(background, team, start, weights, dense)
        model = SparseModel(
            X=background.rotation @ background.design.take(features),
            y=background.y,
            eigenvalues=background.eigenvalues,
            dense_levels=levels,
            dense_prior=_DENSE_PRIOR[: len(levels)],
            freedom=background.freedom if family.has_noise else 0,
            placement=placement_of(log_scale, features, len(start)),
        )
        sampler = _sample(model, features.searchsorted(start), seed, team)
        swaps = sampler.swaps / sampler.scans
        sets = credible_sets(swaps, lambda members: design.take(features[members]), level)
    probability, effect = odds / (1 + odds), np.zeros(len(odds))
    probability[features] = found = swaps.sum(axis=0)
    effect[features] = sampler.effect_sums / sampler.scans / np.maximum(found, 1e-300)
    return Signals(
        probability=scaling.to_all_features(probability.clip(max=1)),
        effect=scaling.feature_effects(effect),
        sets=[scaling.kept[features[x.members]] for x in sets],
        set_probability=np.array([x.probability for x in sets]),
        purity=np.array([x.purity for x in sets]),
        level=level,
        feature_mean=result.feature_mean,
        baseline=keep_features(
            result, result.feature_mean, np.empty(0, np.int64), result.coef, "no rule"
        ),
    )
