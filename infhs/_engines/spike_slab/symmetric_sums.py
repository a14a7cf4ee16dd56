"""The elementary symmetric sums of weights: e_k is the sum of all products of k of them."""

from collections.abc import Iterator

import numpy as np

from infhs._support.types import Floats, Indices

# Of e_k. It keeps products of partial sums clear of subnormal numbers, which are slow.
_LEAST_SHARE = 1e-150


def _partial_sums(weights: Floats, most: int) -> Iterator[tuple[Floats, Floats]]:
    """For k = 0 to `most`, along the last axis: log e_k, and the shares of it that the first 0, 1,
    ... and all of the weights have."""
    *rows, count = weights.shape
    log_total, shares = np.zeros(rows), np.ones((*rows, count + 1))
    yield log_total, shares
    for _ in range(most):
        sums = np.zeros_like(shares)
        np.cumsum(weights * shares[..., :-1], axis=-1, out=sums[..., 1:])
        log_total, shares = log_total + np.log(sums[..., -1]), sums * (1 / sums[..., -1:])
        yield log_total, np.maximum(shares, _LEAST_SHARE, out=shares)


def log_symmetric_sums(weights: Floats, most: int) -> Floats:
    """log e_k for k = 0 to `most`, of each row."""
    return np.transpose([log_total for log_total, _ in _partial_sums(weights, most)])


def inclusion_given(weights: Floats, counts: Indices) -> Iterator[Floats]:
    """Each feature's probability of an effect, for each of these numbers of effects."""
    both_ways = _partial_sums(np.array([weights, weights[::-1]]), int(counts.max()))
    log_totals, shares = map(np.array, zip(*both_ways, strict=True))
    log_total, before, after = log_totals[:, 0], shares[:, 0, :-1], shares[:, 1, -2::-1]
    for k in counts:
        # w_j times the sum over i of e_i(before j) e_(k - 1 - i)(after j), over e_k
        factors = np.exp(log_total[:k] + log_total[:k][::-1] - log_total[k])
        yield weights * np.einsum("i,ij,ij->j", factors, before[:k], after[:k][::-1])
