"""Many outcomes whose effects fall where the same co-data says."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import softmax

from infhs._data.outcome import Response
from infhs._models.families import FAMILIES, risk_sets


class Gene(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    codata: dict
    support: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray


def gene(rng, gamma, family="gaussian", n=120, features=(60, 200), correlation=0.6, effects=1.5):
    """`gamma` is the log odds of an effect for a flag, and for one sd of a score."""
    p = rng.integers(*features)
    X = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=(2 * n, p)))
    codata = {"flag": rng.random(p) < 0.15, "score": rng.normal(size=p)}
    weights = softmax(gamma[0] * codata["flag"] + gamma[1] * codata["score"])
    support = np.unique(rng.choice(p, rng.poisson(effects), p=weights))
    predictor = X[:, support] @ rng.normal(0, 0.5, len(support))
    y = FAMILIES[family].simulate(rng, predictor * FAMILIES[family].units.link_unit, 1.0)
    return Gene(X[:n], y[:n], codata, support, X[n:], y[n:])


def genes(seed, count, gamma=(2.0, 0.7), **settings):
    rng = np.random.default_rng(seed)
    return {f"gene{k}": gene(rng, gamma, **settings) for k in range(count)}


def problems(found):
    return {name: x[:3] for name, x in found.items()}


def noise(family, n, group_size, seed):
    """X, y, co-data and groups. Nothing predicts y, but the samples of a group are alike."""
    rng, groups = np.random.default_rng(seed), np.arange(n) // group_size
    shared = float(group_size > 1)
    X = shared * rng.normal(size=(n, 40))[groups] + rng.normal(size=(n, 40))
    level = shared * rng.normal(size=n)[groups] + rng.normal(size=n)
    y = {
        "gaussian": level,
        "probit": level > np.median(level),
        "poisson": rng.poisson(np.exp(1 + shared * level / 2)),
        "cox": (np.exp(level), np.arange(n) % 4 > 0),
    }[family]
    return X, y, {"score": rng.normal(size=40)}, groups if shared else None


def concordance(time, event, risk):
    return risk_sets.concordance(Response(time, event=event), risk)
