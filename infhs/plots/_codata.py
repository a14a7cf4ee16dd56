"""Pictures of the co-data effects."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from infhs._results.codata_effects import CodataEffects
from infhs._results.codata_verdicts import sources_of
from infhs._results.intervals import normal_interval
from infhs._support.checks import check_count
from infhs._support.types import Floats, Indices, Names
from infhs.plots._axes import forest, new_axes, shorten
from infhs.plots._ticks import round_ticks

_MOST_CURVES = 6  # that fit on a page
# Beyond this a reader learns only that a factor is large, so it may run off the axis.
_WIDEST = math.log(1000)
_CHARACTERS = 32  # of tick labels, along half a page
_MOST_TICKS = 6  # whose labels do not overlap
# Ever sparser round factors.
_LADDERS = [
    np.outer(10.0 ** np.arange(-3, 4), steps).ravel()
    for steps in ((1, 1.2, 1.5, 2, 3, 4, 5, 6, 8), (1, 2, 5), (1, 3), (1,))
] + [np.array([0.01, 1, 100])]


def _factor_axis(axis: Any, log_limits: Floats) -> tuple[float, float]:
    """Sets a few round ticks, and gives the axis' range. That reaches any estimate whose whole
    interval is beyond the usual range."""
    beyond = log_limits[log_limits[:, 0] > _WIDEST].mean(axis=1).max(initial=_WIDEST)
    low = np.clip(log_limits.min(), -_WIDEST, -0.25)
    high = np.clip(log_limits.max(), 0.25, min(beyond, 2 * _WIDEST))
    low, high = np.exp([low - 0.04 * (high - low), high + 0.04 * (high - low)])
    for ladder in _LADDERS:
        ticks = ladder[(low <= ladder) & (ladder <= high)]
        if len(ticks) <= _MOST_TICKS:
            break
    axis.set_ticks(ticks, [f"{x:g}" for x in ticks])
    axis.set_ticks([], minor=True)
    return low, high


def _factors(log_values: Floats) -> Floats:
    return np.exp(log_values.clip(-2 * _WIDEST, 2 * _WIDEST))


def _meaning(result: CodataEffects) -> str:
    return "enrichment of effects" if result._is_shared else "factor on effect size"


def _curve(
    ax: Any, name: str, curve: Mapping[str, Floats], level: float, meaning: str, is_alone: bool
) -> None:
    """Against the ranks, which the curve is a function of, but labelled with the values."""
    at, limits = np.arange(len(curve["value"])), normal_interval(curve["gamma"], curve["sd"], level)
    ax.axhline(1, color="0.7", linewidth=0.8)
    ax.fill_between(at, *_factors(limits).T, color="C0", alpha=0.2, linewidth=0)
    ax.plot(at, _factors(curve["gamma"]), color="C0")
    ticks = round_ticks(curve["value"], _CHARACTERS * (1 + is_alone))
    ax.set_xticks(list(ticks.values()), list(ticks), fontsize=9)
    ax.set_xlabel(f"{shorten(name)} (spaced by rank)", parse_math=False)
    ax.set(yscale="log", ylabel=meaning)
    ax.set_ylim(_factor_axis(ax.yaxis, limits))


def _levels(ax: Any, result: CodataEffects, shown: Indices, level: float) -> None:
    labels, interval = [result.codata_names[k] for k in shown], f"with {100 * level:g}% interval"
    centre, limits = result.gamma[shown], result.gamma_interval(level)[shown]
    if result._multiplies_scale:
        forest(ax, labels, _factors(centre), _factors(limits), 1)
        ax.set(xscale="log", xlabel=f"{_meaning(result)}, {interval}")
        ax.set_xlim(_factor_axis(ax.xaxis, limits))
    else:
        forest(ax, labels, centre, limits, 0)
        ax.set_xlabel(f"shift of the local scales, {interval}")


def codata_layout(result: CodataEffects, top: int) -> tuple[Indices, Names, list[float]]:
    """The effects that lie on no curve, the curves, and the height of each band in inches."""
    sources = sources_of(result)
    others = np.setdiff1d(np.arange(len(result.gamma)), [k for x in sources for k in x.curve_terms])
    shown = np.sort(others[np.argsort(-result._codata_z_scores()[others])[:top]])
    curves = tuple(x.name for x in sources if x.curve_terms)[:_MOST_CURVES]
    heights = [1 + 0.22 * len(shown)] * bool(len(shown)) + [2.1] * -(-len(curves) // 2)
    return shown, curves, heights


def _panels(ax: Any, has_levels: bool, curves: int, heights: list[float]) -> list[Any]:
    """Divides the axes' place between the levels and, below them, the curves."""
    if not curves or ax.get_subplotspec() is None:
        return [ax]
    grid = ax.get_subplotspec().subgridspec(len(heights), min(curves, 2), height_ratios=heights)
    first, *rest = [grid[0, :]] * has_levels + [
        grid[has_levels + k // 2, k % 2] for k in range(curves)
    ]
    ax.set_subplotspec(first)
    return [ax, *map(ax.figure.add_subplot, rest)]


def plot_codata(result: CodataEffects, top: int = 30, level: float = 0.95, ax: Any = None) -> Any:
    """Draws the clearest effects of labels and sets, and a curve for each of up to six numeric
    sources.

    Args:
        result: of any engine, or `Fits` that shared their co-data, or their prior.
        top: how many effects. Default 30.
        level: of their intervals. Default 0.95.
        ax: the axes to draw on. Default None, which makes a figure.

    Returns:
        The axes.
    """
    check_count("top", top)
    if not result.codata_names:
        raise ValueError("this fit had no co-data")
    shown, curves, heights = codata_layout(result, top)
    ax, has_levels = new_axes(ax, 0.3 + sum(heights)), bool(len(shown))
    for panel, name in zip(
        _panels(ax, has_levels, len(curves), heights)[has_levels:], curves, strict=False
    ):
        curve = (result.codata_curves or {})[name]
        _curve(panel, name, curve, level, _meaning(result), len(curves) == 1)
    if has_levels:
        _levels(ax, result, shown, level)
        ax.set_title(
            "Co-data effects" if len(shown) < top else f"The {top} clearest co-data effects"
        )
    return ax
