"""Selection by a score. The kept features keep their posterior means."""

import numpy as np

from infhs._results.base import Result
from infhs._results.classes import require_one_result
from infhs._results.selection import Selection, keep_features
from infhs._support.checks import check_count, check_fraction
from infhs._support.reporting import warn
from infhs._support.types import Indices


def _keep(result: Result, support: Indices, rule: str) -> Selection:
    return keep_features(result, result.feature_mean, support, result.coef, rule)


def select_threshold(result: Result, threshold: float = 0.5) -> Selection:
    """Keeps the features whose `inclusion` is high.

    Args:
        result: of any engine. With several classes, one of its `per_class`.
        threshold: the value to exceed, between 0 and 1. Default 0.5.

    Returns:
        A `Selection`, in which they keep their posterior means.

    Raises:
        ValueError: the threshold is out of range.

    Warns:
        UserWarning: it keeps every feature.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 50, n_signals=3, seed=0)
        >>> result = infhs.fit_ep(data.X, data.y, data.codata)
        >>> selection = infhs.select_threshold(result)
        >>> bool(result.inclusion[selection.support].min() > 0.5)
        True
    """
    require_one_result(result, "select_threshold")
    check_fraction("threshold", threshold)
    support = np.flatnonzero(result.inclusion > threshold)
    if len(support) == np.count_nonzero(result.coef_sd) > 1:
        message = (
            f"a threshold of {threshold:g} keeps every feature. Under the location prior the "
            "`inclusion` ranks features but is no probability; use select_dss or select_top"
        )
        warn(UserWarning(message))
    return _keep(result, support, f"inclusion above {threshold:g}")


def select_top(result: Result, k: int) -> Selection:
    """Keeps the features whose `inclusion` is highest.

    Args:
        result: of any engine. With several classes, one of its `per_class`.
        k: how many, or all that vary if they are fewer.

    Returns:
        A `Selection`, in which they keep their posterior means.

    Raises:
        ValueError: k is no count.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 50, n_signals=3, seed=0)
        >>> result = infhs.fit_ep(data.X, data.y, data.codata)
        >>> len(infhs.select_top(result, 2).support)
        2
    """
    require_one_result(result, "select_top")
    check_count("k", k, 0)
    top = result.ranking()[: min(k, np.count_nonzero(result.coef_sd))]
    return _keep(result, np.sort(top), f"the top {k} by inclusion")


def select_interval(result: Result, level: float = 0.95) -> Selection:
    """Keeps the features whose credible interval excludes 0.

    Args:
        result: of any engine. With several classes, one of its `per_class`.
        level: of the intervals. Default 0.95.

    Returns:
        A `Selection`, in which they keep their posterior means.

    Raises:
        ValueError: the level is out of range.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 50, n_signals=3, seed=0)
        >>> result = infhs.fit_ep(data.X, data.y, data.codata)
        >>> set(infhs.select_interval(result).support) <= set(data.support)
        True
    """
    require_one_result(result, "select_interval")
    lower, upper = result.interval(level).T
    return _keep(result, np.flatnonzero((lower > 0) | (upper < 0)), f"{100 * level:g}% intervals")
