"""Pictures of an engine's run."""

from typing import Any

import numpy as np

from infhs._results.base import Result
from infhs._results.classes import refuse_several_classes
from infhs._results.ep import EPResult
from infhs._results.gibbs import GibbsResult
from infhs._results.linear import family_of
from infhs._results.vb import VBResult
from infhs._support.checks import check_count
from infhs._support.types import Floats
from infhs.plots._axes import new_axes, shorten


def _trace(ax: Any, draws: Floats, label: str, log: bool) -> None:
    ax.plot(draws.T, linewidth=0.4, alpha=0.8)
    ax.set_ylabel(shorten(label), parse_math=False)
    ax.set_yscale("log" if log else "linear")


def plot_convergence(result: Result, ax: Any = None) -> Any:
    """Draws VB's lower bound, EP's fixed-point residual, or `fit_gibbs`'s chains of tau.

    Args:
        result: of any engine. With several classes, one of its `per_class`.
        ax: the axes to draw on. Default None, which makes a figure.

    Returns:
        The axes.
    """
    refuse_several_classes(result, "plot_convergence")
    ax, sweeps = new_axes(ax), np.arange(1, result.n_iter + 1)
    if isinstance(result, VBResult):
        gap = result.elbo.max() - result.elbo
        ax.plot(sweeps[gap > 0], gap[gap > 0])
        ax.set(xlabel="sweep", ylabel="lower bound still to gain", yscale="log")
    elif isinstance(result, EPResult):
        ax.plot(sweeps, result.mismatch)
        ax.set(xlabel="sweep", ylabel="fixed-point residual", yscale="log")
    elif isinstance(result, GibbsResult):
        _trace(ax, result.draws["tau"], "tau", log=True)
        ax.set_xlabel("draw")
    ax.set_title(f"{result.method}: {'converged' if result.converged else 'not converged'}")
    return ax


def plot_traces(result: GibbsResult, top: int = 2) -> Any:
    """Draws `fit_gibbs`'s chains of tau and sigma, and of some co-data effects and features.

    Args:
        result: of `fit_gibbs`.
        top: how many co-data effects, and how many features. Default 2.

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
    axes = np.atleast_1d(new_axes(None, 0.6 + 1.3 * len(panels), len(panels)))
    for row, (label, values) in enumerate(panels):
        _trace(axes[row], values, label, log=row == 0)
    axes[-1].set_xlabel("draw")
    return axes
