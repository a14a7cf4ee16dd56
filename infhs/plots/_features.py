"""Pictures of the features."""

from typing import Any

import numpy as np

from infhs._results.base import Result
from infhs._results.classes import refuse_several_classes
from infhs._results.selection import Selection
from infhs._results.signals import Signals
from infhs._support.checks import check_count
from infhs.plots._axes import forest, new_axes, shorten

_MOST_POINTS, _MOST_LABELS = 5000, 8  # more would only hide one another


def _of(shown: int, total: int, noun: str) -> str:
    return f"all {total:,} {noun}" if shown == total else f"the top {shown} of {total:,} {noun}"


def plot_coefficients(result: Result, top: int = 20, level: float = 0.95, ax: Any = None) -> Any:
    """Draws the features with the highest shrinkage weights, with their credible intervals.

    Args:
        result: of any engine. With several classes, one of its `per_class`. With several classes,
            one of its `per_class`.
        top: how many features. Default 20.
        level: of the intervals. Default 0.95.
        ax: the axes to draw on. Default None, which makes a figure.

    Returns:
        The axes.
    """
    refuse_several_classes(result, "plot_coefficients")
    check_count("top", top)
    features, labels = result.ranking()[:top], result.labels
    limits = result.interval(level, features=features)
    ax = forest(ax, [labels[j] for j in features], result.coef[features], limits, 0)
    title = _of(len(features), len(labels), "features").capitalize()
    ax.set(xlabel=f"coefficient, with {100 * level:g}% interval", title=title)
    return ax


def plot_signals(signals: Signals, ax: Any = None) -> Any:
    """Draws each feature's PIP, in X's order, with a colour for each credible set.

    Args:
        signals: of a result of `fit`, or of `find_signals`.
        ax: the axes to draw on. Default None, which makes a figure.

    Returns:
        The axes.
    """
    refuse_several_classes(signals, "plot_signals")
    ax, probability, labels = new_axes(ax, 3.0), signals.probability, signals.labels
    shown = np.argsort(-probability, kind="stable")[:_MOST_POINTS]
    ax.plot(shown, probability[shown], ".", color="0.6", markersize=3)
    for k, members in enumerate(signals.sets):
        ax.plot(members, probability[members], "o", color=f"C{k % 7}", markersize=5)
        if len(signals.sets) <= _MOST_LABELS:
            at, style = (members[0], probability[members[0]]), {"fontsize": 7, "ha": "center"}
            ax.annotate(
                shorten(labels[members[0]]),
                at,
                (0, 5 + 8 * (k % 3)),
                textcoords="offset points",
                parse_math=False,
                **style,
            )
    margin = 0.04 * len(labels)
    ax.set(xlim=(-margin, len(labels) + margin), ylim=(-0.03, 1.25), yticks=np.linspace(0, 1, 5))
    ax.set(xlabel="feature, in the order of the data", ylabel="probability of an effect")
    return ax


def plot_dss_path(selection: Selection, ax: Any = None) -> Any:
    """Draws how much of the fit each model size keeps.

    Args:
        selection: of `select_dss`.
        ax: the axes to draw on. Default None, which makes a figure.

    Returns:
        The axes.
    """
    path = selection.path
    if path is None:
        raise ValueError(f"only select_dss gives a path, and this selection is by {selection.rule}")
    ax, size = new_axes(ax), path.size[path.chosen]
    ax.plot(path.size, path.explained, ".-", markersize=3, label="on all rows")
    if path.cv_explained is not None:
        ax.plot(path.size[: len(path.cv_explained)], path.cv_explained, label="cross-validated")
    ax.axvline(size, color="0.4", linestyle="--", linewidth=0.8, label=f"chosen: {size}")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="features", ylabel="share of the fit that is kept", title="DSS path")
    ax.legend(loc="lower right")
    return ax
