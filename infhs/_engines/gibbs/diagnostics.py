"""Rank-normalised R-hat and effective sample sizes (Vehtari et al., 2021).

Draws have the shape (chain, draw, parameter).
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from infhs._support.types import Floats

FEWEST_DRAWS = 8  # so that each half of a chain has an autocorrelation
_LARGEST_RHAT = 1.05  # the usual limit for a rough run
_SMALLEST_ESS = 100  # which leaves a mean an error of a tenth of its sd


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Within chains, and in all."""
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    total = within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(axis=0, ddof=1)
    tiny = np.finfo(float).eps
    return within + tiny, total + tiny


def _effective_size(draws: Floats) -> Floats:
    chains, length, _ = draws.shape
    spectrum = fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / length
    within, total = _variances(draws)
    correlation = 1 - (within - covariance) / total
    correlation[0] = 1
    # Geyer's rule: sums of pairs, while they are positive, made monotone.
    pairs = correlation[0 : length - 1 : 2] + correlation[1:length:2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def diagnose(draws: Floats) -> dict[str, Floats]:
    """Too few draws give an infinite R-hat and sizes of 0."""
    if draws.shape[1] < FEWEST_DRAWS:
        none = np.zeros(draws.shape[2])
        return {"rhat": none + np.inf, "ess_bulk": none, "ess_tail": none}
    low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=(0, 1))
    draws = _split(draws)
    bulk, folded = _normal_scores(draws), _normal_scores(np.abs(draws - middle))
    ratios = [total / within for within, total in map(_variances, (bulk, folded))]
    tails = [_effective_size((draws <= limit) * 1.0) for limit in (low, high)]
    return {
        "rhat": np.sqrt(np.max(ratios, axis=0)),
        "ess_bulk": _effective_size(bulk),
        "ess_tail": np.min(tails, axis=0),
    }


def has_converged(found: dict[str, Floats]) -> bool:
    return bool(found["rhat"].max() < _LARGEST_RHAT and found["ess_bulk"].min() > _SMALLEST_ESS)
