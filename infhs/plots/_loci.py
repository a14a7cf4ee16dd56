"""Probabilities of effects along the genome."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from infhs._support.types import Floats, Indices
from infhs.plots._axes import shorten


class Locus(NamedTuple):
    title: str
    chromosome: str
    marks: tuple[int, ...]  # such as a gene's ends
    positions: Indices
    probability: Floats
    sets: list[Indices]


def _along(locus: Locus, heights: Floats, panel: Any) -> None:
    megabases = locus.positions / 1e6
    for mark in set(locus.marks):
        panel.axvline(mark / 1e6, color="0.4", linewidth=0.8, linestyle="--")
    panel.plot(megabases, heights, ".", color="0.7", markersize=3)
    for members in locus.sets:
        panel.plot(megabases[members], heights[members], "o", markersize=4)
    panel.ticklabel_format(useOffset=False)


def _probabilities(locus: Locus, label: str, panel: Any) -> None:
    _along(locus, locus.probability, panel)
    panel.set_xlabel(f"Mb on chromosome {shorten(locus.chromosome)}", parse_math=False)
    panel.set(ylim=(-0.04, 1.04), ylabel=label)


def draw_loci(loci: list[Locus], ax: Any) -> None:
    """Two to a row, in the axes' place."""
    place, figure = ax.get_subplotspec().subgridspec(-(-len(loci) // 2), 2), ax.figure
    ax.remove()
    for k, locus in enumerate(loci):
        _probabilities(locus, "probability" * (k % 2 == 0), panel := figure.add_subplot(place[k]))
        panel.set_title(shorten(locus.title), fontsize=10, parse_math=False)
        panel.locator_params("x", nbins=4)


def draw_association(locus: Locus, z: Floats, flagged: Indices, ax: Any) -> None:
    """The p-values above the probabilities, in the axes' place."""
    upper, lower = ax.get_subplotspec().subgridspec(2, 1).subplots(sharex=True)
    ax.remove()
    heights = -(log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10)
    _along(locus, heights, upper)
    upper.plot(locus.positions[flagged] / 1e6, heights[flagged], "kx", markersize=5)
    upper.set_title(shorten(locus.title), fontsize=10, parse_math=False)
    upper.set_ylabel("−log₁₀ p")
    _probabilities(locus, "PIP", lower)
