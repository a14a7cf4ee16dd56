"""Stacking two models by their leave-one-out predictors: section 5 of the methods page."""

from types import SimpleNamespace

import numpy as np
from scipy import special


def stack(y_tilde, S, upsilon, mu_ep, mu_spike_slab, *, optimism, learn_noise):
    """The spike-and-slab model's weight, and the cautious held-out predictors."""
    n = len(y_tilde)

    def mixed(W):
        return (1 - W) * mu_ep + W * mu_spike_slab

    def score(W):
        Q = np.sum((y_tilde - mixed(W)) ** 2 / (S + upsilon))
        return -n / 2 * np.log(Q) if learn_noise else -Q / 2

    # p(W | y) is proportional to exp(score / (1 + Delta)), on the midpoints of 200 equal parts.
    grid = (np.arange(200) + 0.5) / 200
    posterior = special.softmax([score(W) / (1 + optimism) for W in grid])

    # `loo` takes whichever end of the weight's central 95% interval has the lower score.
    ends = grid[np.searchsorted(np.cumsum(posterior), [0.025, 0.975])]
    cautious_weight = min(ends, key=score)

    return SimpleNamespace(
        weight=posterior @ grid,
        cautious_weight=cautious_weight,
        loo_predictor=mixed(cautious_weight),
    )
