"""The entry point of the search for signals."""

from dataclasses import replace
from typing import Any

import numpy as np

from infhs._core.runtime.threads import core_threads
from infhs._results.averaged import AveragedResult
from infhs._results.ep import Cavities, EPResult
from infhs._results.linear import family_of
from infhs._results.selection import keep_features
from infhs._results.signals import Signals
from infhs._signals.search import Guide, Search, search
from infhs._signals.sets import credible_sets
from infhs._signals.training import read_training
from infhs._support.checks import check_fraction
from infhs._support.reporting import warn_not_converged
from infhs._support.types import Floats, Seed

LEVEL = 0.95


def generator_of(seed: Seed) -> np.random.Generator:
    return np.random.default_rng(0 if seed is None else seed)


def guide_of(cavities: Cavities, inclusion: Floats, prior: Any, n: int) -> Guide:
    # The features that the fit is fairly sure of, with one for each group of copies.
    z = np.abs(cavities.mean) / np.sqrt(cavities.variance)
    sure = np.flatnonzero((inclusion > 0.4) | (cavities.duplicated & (z > 4)))
    dense = cavities.dense if prior.dense else None
    return Guide(
        log_scale=cavities.log_scale if cavities.own_log_scale is None else cavities.own_log_scale,
        start=sure[np.unique(-z[sure], return_index=True)[1]][: n // 3],
        dense=None if dense is None else float(np.mean(dense * cavities.variance)),
    )


def no_signals(result: EPResult) -> Signals:
    mean, nothing = result.feature_mean, np.empty(0, np.int64)
    return Signals(
        probability=np.zeros(len(mean)),
        effect=np.zeros(len(mean)),
        sets=[],
        set_probability=np.empty(0),
        purity=np.empty(0),
        level=LEVEL,
        feature_mean=mean,
        baseline=keep_features(result, mean, nothing, result.coef, "no rule"),
    )


def describe_signals(result: EPResult, found: Search, level: float) -> Signals:
    scaling, features, chain = result.covariance.scaling, found.candidates.features, found.chain
    if not chain.converged:
        warn_not_converged(
            "the search for signals did not converge, as several sets of many effects fit alike; "
            "rely only on the findings that another seed repeats"
        )
    design, effect = found.background.design, np.zeros(len(scaling.kept))
    sets = credible_sets(chain, found.sampler.model.X, lambda at: design.take(features[at]), level)
    effect[features] = chain.effect
    return replace(
        no_signals(result),
        probability=scaling.to_all_features(found.probability),
        effect=scaling.feature_effects(effect),
        sets=[scaling.kept[features[x.members]] for x in sets],
        set_probability=np.array([x.probability for x in sets]),
        purity=np.array([x.purity for x in sets]),
        level=level,
        log_bayes_factor=found.log_bayes_factor(),
    )


def find_signals(
    result: EPResult,
    X: Any,
    y: Any,
    *,
    covariates: Any = None,
    level: float = LEVEL,
    seed: Seed = None,
) -> Signals:
    """Finds which features have an effect of their own, and which cannot be told apart.

    It samples models with a few effects. The fit's co-data says where an effect is likely, and
    an even dense part, if the fit had one, is counted with the noise.

    Args:
        result: of `fit_ep` or `fit`, for any family. The second holds its 95% `signals` already.
        X, y, covariates: those of the fit.
        level: the least probability with which a credible set holds an effect.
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
        raise TypeError(f"find_signals needs a result of fit or fit_ep, got {result!r}")
    check_fraction("level", level)
    if len(result.covariance.scaling.kept) == 0:
        raise ValueError("the fit has no features that vary, so there are no signals to find")
    with core_threads(None) as team:
        design, variance, observed = read_training(result, X, y, covariates, team)
        if isinstance(result, AveragedResult) and level == result.signals.level and seed is None:
            return result.signals
        inclusion = result.inclusion[result.covariance.scaling.kept]
        guide = guide_of(result.cavities, inclusion, result.prior, result.n_samples)
        found = search(
            design, variance, family_of(result), observed, guide, generator_of(seed), team
        )
        return describe_signals(result, found, level)
