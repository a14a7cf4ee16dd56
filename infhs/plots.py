"""Pictures of a result. They need matplotlib, draw on `ax` or a new figure, and return the axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from infhs._results.base import Result, normal_interval
from infhs._results.ep import EPResult
from infhs._results.gibbs import GibbsResult
from infhs._results.linear import family_of
from infhs._results.selection import Selection
from infhs._results.vb import VBResult
from infhs._support.checks import check_count
from infhs._support.optional import require_extra
from infhs._support.terminal import printable
from infhs._support.types import Floats

__all__ = ["plot_codata", "plot_coefficients", "plot_convergence", "plot_dss_path", "plot_traces"]

_LONGEST_LABEL = 32
_WIDTH, _MOST_CURVES = 6.4, 6


def _axes(ax: Any, height: float = 3.6, rows: int = 1) -> Any:
    if ax is not None:
        return ax
    pyplot = require_extra("matplotlib.pyplot", "plots")
    return pyplot.subplots(rows, figsize=(_WIDTH, height), layout="constrained", sharex=True)[1]


def _shorten(label: str) -> str:
    label, half = printable(label), _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[1 - half :]}"


def _forest(ax: Any, labels: Sequence[str], centre: Floats, limits: Floats, null: float) -> Any:
    ax = _axes(ax, 1.3 + 0.22 * len(labels))
    rows = np.arange(len(labels))
    ax.axvline(null, color="0.7", linewidth=0.8)
    ax.hlines(rows, *limits.T, color="C0")
    ax.plot(centre, rows, "o", color="C0", markersize=4)
    ax.set_yticks(rows, [_shorten(label) for label in labels], parse_math=False)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    return ax


def _of(shown: int, total: int, noun: str) -> str:
    return f"all {total:,} {noun}" if shown == total else f"the top {shown} of {total:,} {noun}"


def plot_coefficients(result: Result, top: int = 20, level: float = 0.95, ax: Any = None) -> Any:
    """Draws the features with the highest inclusion scores, with their credible intervals.

    Args:
        result: of any engine.
        top: how many features.
        level: of the intervals.
        ax: the axes to draw on. None makes a figure.

    Returns:
        The axes.
    """
    check_count("top", top)
    features, labels = result.ranking()[:top], result.labels
    limits = result.interval(level, features=features)
    ax = _forest(ax, [labels[j] for j in features], result.coef[features], limits, 0)
    title = _of(len(features), len(labels), "features").capitalize()
    ax.set(xlabel=f"coefficient, with {100 * level:g}% interval", title=title)
    return ax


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
    ax.set_xlabel(_shorten(name), parse_math=False)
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
    ax = _axes(ax, 0.4 + heights[0] + 2 * bands)
    if not count or ax.get_subplotspec() is None:
        return ax, []
    place = ax.get_subplotspec().subgridspec(
        1 + bands, min(count, 2), height_ratios=heights + [1.6] * bands
    )
    ax.set_subplotspec(place[0, :])
    return ax, [ax.figure.add_subplot(place[1 + k // 2, k % 2]) for k in range(count)]


def plot_codata(result: Result, top: int = 30, level: float = 0.95, ax: Any = None) -> Any:
    """Draws the clearest co-data effects, and below them the curves of up to six numeric sources.

    Args:
        result: of any engine.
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
    if result.prior.multiplies_scale:
        ax = _forest(ax, labels, np.exp(centre), np.exp(limits), 1)
        ax.set(
            xscale="log",
            xlabel=f"factor on the expected size of effects, with {100 * level:g}% interval",
        )
        _plain_ticks(ax.xaxis, np.ptp(limits))
    else:
        ax = _forest(ax, labels, centre, limits, 0)
        ax.set_xlabel(f"shift of the local scales, with {100 * level:g}% interval")
    total = len(result.codata_names)
    ax.set_title("Co-data effects" if total <= top else f"The {top} clearest of {total} effects")
    return ax


def _trace(ax: Any, draws: Floats, label: str, log: bool) -> None:
    ax.plot(draws.T, linewidth=0.4, alpha=0.8)
    ax.set_ylabel(_shorten(label), parse_math=False)
    ax.set_yscale("log" if log else "linear")


def plot_convergence(result: Result, ax: Any = None) -> Any:
    """Draws VB's lower bound, EP's mismatch, or the sampler's chains of tau.

    Args:
        result: of any engine.
        ax: the axes to draw on. None makes a figure.

    Returns:
        The axes.
    """
    ax, sweeps = _axes(ax), np.arange(1, result.n_iter + 1)
    if isinstance(result, VBResult):
        gap = result.elbo.max() - result.elbo
        ax.plot(sweeps[gap > 0], gap[gap > 0])
        ax.set(xlabel="sweep", ylabel="lower bound still to gain", yscale="log")
    elif isinstance(result, EPResult):
        ax.plot(sweeps, result.mismatch)
        ax.set(xlabel="sweep", ylabel="moment mismatch", yscale="log")
    elif isinstance(result, GibbsResult):
        _trace(ax, result.draws["tau"], "tau", log=True)
        ax.set_xlabel("draw")
    ax.set_title(f"{result.method}: {'converged' if result.converged else 'not converged'}")
    return ax


def plot_traces(result: GibbsResult, top: int = 2) -> Any:
    """Draws the sampler's chains of tau and sigma, and of some co-data effects and features.

    Args:
        result: of `fit_gibbs`.
        top: how many co-data effects, and how many features.

    Returns:
        An array of axes, one for each parameter.
    """
    if not isinstance(result, GibbsResult):
        raise TypeError("only fit_gibbs's result has traces; use plot_convergence")
    check_count("top", top, 0)
    draws = result.draws
    scales = [(name, draws[name]) for name in ("tau", "sigma")[: 1 + family_of(result).has_noise]]
    effects = enumerate(result.codata_names[:top])
    panels = scales + [(f"γ {name}", draws["gamma"][..., k]) for k, name in effects]
    if "coef" in draws:
        panels += [(result.labels[j], draws["coef"][..., j]) for j in result.ranking()[:top]]
    axes = np.atleast_1d(_axes(None, 0.6 + 1.3 * len(panels), len(panels)))
    for row, (label, values) in enumerate(panels):
        _trace(axes[row], values, label, log=row == 0)
    axes[-1].set_xlabel("draw")
    return axes


def plot_dss_path(selection: Selection, ax: Any = None) -> Any:
    """Draws how much of the fit each model size keeps.

    Args:
        selection: of `select_dss`.
        ax: the axes to draw on. None makes a figure.

    Returns:
        The axes.
    """
    path = selection.path
    if path is None:
        raise ValueError(f"only select_dss gives a path, and this selection is by {selection.rule}")
    ax, size = _axes(ax), path.size[path.chosen]
    ax.plot(path.size, path.explained, ".-", markersize=3, label="on all rows")
    if path.cv_explained is not None:
        ax.plot(path.size[: len(path.cv_explained)], path.cv_explained, label="cross-validated")
    ax.axvline(size, color="0.4", linestyle="--", linewidth=0.8, label=f"chosen: {size}")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="features", ylabel="share of the fit that is kept", title="DSS path")
    ax.legend(loc="lower right")
    return ax
