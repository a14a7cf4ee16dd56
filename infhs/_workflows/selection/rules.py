"""Selection by a score. The kept features keep their posterior means."""

import numpy as np

from infhs._results.base import Result
from infhs._results.selection import Selection, keep_features
from infhs._support.checks import check_count, check_fraction
from infhs._support.reporting import warn
from infhs._support.types import Indices


def _keep(result: Result, support: Indices, rule: str) -> Selection:
    return keep_features(result, result.feature_mean, support, result.coef, rule)


def select_threshold(result: Result, threshold: float = 0.5) -> Selection:
    """Keeps the features with a high inclusion score. It warns if that is all of them.

    Args:
        result: of any engine.
        threshold: the score to exceed.

    Returns:
        A `Selection`.
    """
    check_fraction("threshold", threshold)
    support = np.flatnonzero(result.inclusion > threshold)
    if len(support) == np.count_nonzero(result.coef_sd) > 1:
        message = (
            f"a threshold of {threshold:g} keeps every feature. Under the location prior the "
            "inclusion score ranks features but is no probability; use select_dss or select_top"
        )
        warn(UserWarning(message))
    return _keep(result, support, f"inclusion above {threshold:g}")


def select_top(result: Result, k: int) -> Selection:
    """Keeps the features with the highest inclusion scores.

    Args:
        result: of any engine.
        k: how many, or all that vary if they are fewer.

    Returns:
        A `Selection`.
    """
    check_count("k", k, 0)
    top = result.ranking()[: min(k, np.count_nonzero(result.coef_sd))]
    return _keep(result, np.sort(top), f"the top {k} inclusion scores")


def select_interval(result: Result, level: float = 0.95) -> Selection:
    """Keeps the features whose credible interval excludes 0.

    Args:
        result: of any engine.
        level: of the intervals.

    Returns:
        A `Selection`.
    """
    lower, upper = result.interval(level).T
    return _keep(result, np.flatnonzero((lower > 0) | (upper < 0)), f"{100 * level:g}% intervals")
