"""Pictures of the co-data effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from infhs._results.codata_effects import CodataEffects
from infhs._results.intervals import normal_interval
from infhs._support.checks import check_count
from infhs._support.types import Floats
from infhs.plots._axes import forest, new_axes, shorten

_MOST_CURVES = 6


def _curve(ax: Any, name: str, curve: Mapping[str, Floats], level: float) -> None:
    """Against the ranks, which the curve is a function of, but labelled with the values."""
    at, (lower, upper) = (
        np.arange(len(curve["value"])),
        normal_interval(curve["gamma"], curve["sd"], level).T,
    )
    ax.axhline(1, color="0.7", linewidth=0.8)
    ax.fill_between(at, np.exp(lower), np.exp(upper), color="C0", alpha=0.2, linewidth=0)
    ax.plot(at, np.exp(curve["gamma"]), color="C0")
    ticks = np.unique(np.linspace(0, at[-1], 5).round().astype(int))
    ax.set_xticks(ticks, [f"{value:.2g}" for value in curve["value"][ticks]])
    ax.set_xlabel(shorten(name), parse_math=False)
    ax.set(yscale="log", ylabel="factor on effect size")
    _plain_ticks(ax.yaxis, upper.max() - lower.min())


def _plain_ticks(axis: Any, log_range: float) -> None:
    steps = (
        (1, 1.2, 1.5, 2, 3, 5, 7, 8.5)
        if log_range < 1.6
        else (1, 2, 5)
        if log_range < 5.7
        else (1,)
    )
    axis.get_major_locator().set_params(subs=steps)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _room_for_curves(ax: Any, count: int, rows: int) -> tuple[Any, list[Any]]:
    """Divides the axes' place between the effects and, below them, the curves."""
    bands, heights = -(-count // 2), [1 + 0.2 * rows]
    ax = new_axes(ax, 0.4 + heights[0] + 2 * bands)
    if not count or ax.get_subplotspec() is None:
        return ax, []
    place = ax.get_subplotspec().subgridspec(
        1 + bands, min(count, 2), height_ratios=heights + [1.6] * bands
    )
    ax.set_subplotspec(place[0, :])
    return ax, [ax.figure.add_subplot(place[1 + k // 2, k % 2]) for k in range(count)]


def plot_codata(result: CodataEffects, top: int = 30, level: float = 0.95, ax: Any = None) -> Any:
    """Draws the clearest co-data effects, and below them the curves of up to six numeric sources.

    Args:
        result: of any engine, or `Fits` that shared their co-data, or their prior.
        top: how many effects.
        level: of their intervals.
        ax: the axes to draw on. None makes a figure.

    Returns:
        The axes.
    """
    check_count("top", top)
    if not result.codata_names:
        raise ValueError("this fit had no co-data")
    clarity = np.abs(result.gamma) / np.maximum(result.gamma_sd, 1e-300)
    shown = np.sort(np.argsort(-clarity)[:top])
    labels = [result.codata_names[k] for k in shown]
    centre, limits = result.gamma[shown], result.gamma_interval(level)[shown]
    curves = sorted((result.codata_curves or {}).items(), key=lambda x: -np.ptp(x[1]["gamma"]))[
        :_MOST_CURVES
    ]
    ax, panels = _room_for_curves(ax, len(curves), len(labels))
    for panel, (name, curve) in zip(panels, curves, strict=False):
        _curve(panel, name, curve, level)
    if result._multiplies_scale:
        ax = forest(ax, labels, np.exp(centre), np.exp(limits), 1)
        ax.set(
            xscale="log",
            xlabel=f"factor on the expected size of effects, with {100 * level:g}% interval",
        )
        _plain_ticks(ax.xaxis, np.ptp(limits))
    else:
        ax = forest(ax, labels, centre, limits, 0)
        ax.set_xlabel(f"shift of the local scales, with {100 * level:g}% interval")
    total = len(result.codata_names)
    ax.set_title("Co-data effects" if total <= top else f"The {top} clearest of {total} effects")
    return ax
