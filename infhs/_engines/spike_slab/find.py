"""The entry point of the spike-and-slab sampler."""

from dataclasses import replace
from typing import Any

import numpy as np

from infhs._core.runtime.threads import core_threads
from infhs._engines.spike_slab.posterior import Data, Guide, SpikeSlabPosterior, sample_posterior
from infhs._engines.spike_slab.sets import credible_sets
from infhs._engines.spike_slab.training import read_training
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._results.averaged import AveragedResult
from infhs._results.classes import refuse_several_classes
from infhs._results.ep import HORSESHOE, Cavities, EPResult
from infhs._results.linear import family_of
from infhs._results.selection import keep_features
from infhs._results.signals import Signals
from infhs._support.checks import check_fraction, seeded
from infhs._support.reporting import warn_not_converged
from infhs._support.types import Floats, Seed

LEVEL = 0.95  # of the credible sets that `infhs.fit` gives
# EP is fairly sure of a feature from this shrinkage weight. Equal columns share theirs, so one of
# them counts from this z score.
_SURE_WEIGHT, _SURE_Z = 0.4, 4


def generator_of(seed: Seed) -> np.random.Generator:
    return seeded(0 if seed is None else seed)


def draw_seed(rng: np.random.Generator) -> int:
    """For one run of the sampler, as a number that a result can keep."""
    return int(rng.integers(1 << 53))


def _mean_ridge_variance(cavities: Cavities) -> float | None:
    if cavities.dense is None:
        return None
    # Each of a group of copies holds the variance of the whole group.
    variance, is_copy = cavities.dense * cavities.variance, cavities.duplicated
    return float(variance[~is_copy].sum() + np.unique(variance[is_copy]).sum()) / len(variance)


def guide_of(
    cavities: Cavities, inclusion: Floats, prior: Any, n: int, null_probability: float
) -> Guide:
    """`inclusion` has the horseshoe's shrinkage weights. A group of equal columns counts once."""
    z = np.abs(cavities.mean) / np.sqrt(cavities.variance)
    sure = np.flatnonzero((inclusion > _SURE_WEIGHT) | (cavities.duplicated & (z > _SURE_Z)))
    return Guide(
        log_scale=cavities.log_scale if cavities.own_log_scale is None else cavities.own_log_scale,
        start=sure[np.unique(-z[sure], return_index=True)[1]][: n // 3],
        ridge=_mean_ridge_variance(cavities) if prior.dense else None,
        null_probability=null_probability,
        z=z,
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


def _with_sets(
    signals: Signals, result: EPResult, posterior: SpikeSlabPosterior, level: float
) -> Signals:
    """The sets agree with the probabilities that `signals` already has."""
    features, design = posterior.candidates.features, posterior.rotation.design
    columns = result.covariance.scaling.kept[features]
    chains = posterior.chains._replace(probability=signals.probability[columns])
    sets = credible_sets(
        chains,
        posterior.sampler.model.X,
        lambda at: design.take(features[at]),
        level,
        posterior.rotation.team,
    )
    return replace(
        signals,
        sets=[columns[x.members] for x in sets],
        set_probability=np.array([x.probability for x in sets]),
        purity=np.array([x.purity for x in sets]),
        level=level,
    )


def warn_of_disagreeing_chains() -> None:
    warn_not_converged(
        "the spike-and-slab sampler did not converge, as several sets of many effects fit "
        "alike; rely only on the findings that another seed repeats"
    )


def describe_signals(result: EPResult, posterior: SpikeSlabPosterior, level: float) -> Signals:
    scaling, features, chains = (
        result.covariance.scaling,
        posterior.candidates.features,
        posterior.chains,
    )
    if not chains.converged:
        warn_of_disagreeing_chains()
    effect = np.zeros(len(scaling.kept))
    effect[features] = chains.effect
    signals = replace(
        no_signals(result),
        probability=scaling.to_all_features(posterior.probability),
        effect=scaling.feature_effects(effect),
        log_bayes_factor=posterior.log_bayes_factor(),
    )
    return _with_sets(signals, result, posterior, level)


def _as_in_the_fit(result: EPResult, seed: Seed) -> tuple[Guide, np.random.Generator]:
    """The guide and the random numbers that `fit` gave the sampler, or would have given it."""
    inclusion, n = result.inclusion[result.covariance.scaling.kept], result.n_samples
    if not isinstance(result, AveragedResult):
        inclusion = inclusion / result.model_weights[HORSESHOE]
    guide = guide_of(result.cavities, inclusion, result.prior, n, result.null_probability)
    seed_of_run = draw_seed(generator_of(seed))
    if isinstance(result, AveragedResult) and (inputs := result.sampler_inputs) is not None:
        guide = guide._replace(start=inputs.start)
        seed_of_run = inputs.seed if seed is None else seed_of_run
    return guide, np.random.default_rng(seed_of_run)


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

    It samples a spike-and-slab regression: a few features have normal effects, on a ridge component
    if the fit had one. The fit's co-data says where an effect is likely.

    Args:
        result: of `fit_ep` or `fit`, for any family. The second holds its 95% `signals` already.
        X: the features of that fit, of shape (n, p), in the same order.
        y: its outcome.
        covariates: its covariates, of shape (n, q), if it had any. Default None.
        level: the least probability with which a credible set holds an effect. It changes the sets,
            and no feature's PIP. Default 0.95.
        seed: an integer or a Generator, for a new run of the spike-and-slab sampler. Default None,
            which keeps the PIPs of a result of `fit`, and is otherwise 0.

    Returns:
        `Signals`, with each feature's posterior inclusion probability (PIP), the credible sets, and
        `select`.

    Raises:
        TypeError: the result is of another engine.
        ValueError: the data are not those of the fit, or it was saved without them.

    Warns:
        ConvergenceWarning: the chains disagree.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(100, 200, n_signals=3, seed=0)
        >>> signals = infhs.find_signals(infhs.fit_ep(data.X, data.y), data.X, data.y)
        >>> set(signals.select(fdr=0.1).support) <= set(data.support)
        True
    """
    refuse_several_classes(result, "find_signals")
    if not isinstance(result, EPResult):
        raise TypeError(f"find_signals needs a result of fit or fit_ep, got {result!r}")
    check_fraction("level", level)
    if len(result.covariance.scaling.kept) == 0:
        raise ValueError("the fit has no features that vary, so there are no signals to find")
    with core_threads(None) as team:
        design, variance, observed = read_training(result, X, y, covariates, team)
        known = result.signals if isinstance(result, AveragedResult) and seed is None else None
        if known is not None and level == known.level:
            return known
        guide, rng = _as_in_the_fit(result, seed)
        data = Data(design, variance, family_of(result), observed)
        posterior = sample_posterior(data, guide, rng, team, SpikeSlabTuning())
        if known is not None:
            return _with_sets(known, result, posterior, level)
        return describe_signals(result, posterior, level)
