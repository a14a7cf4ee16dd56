"""Probabilities of effects along the genome."""

from typing import Any, NamedTuple

from infhs._support.types import Floats, Indices
from infhs.plots._axes import shorten


class Locus(NamedTuple):
    gene: str
    chromosome: str
    span: tuple[int, int]
    positions: Indices
    probability: Floats
    sets: list[Indices]


def draw_loci(loci: list[Locus], ax: Any) -> None:
    """Two to a row, in the axes' place."""
    place, figure = ax.get_subplotspec().subgridspec(-(-len(loci) // 2), 2), ax.figure
    ax.remove()
    for k, locus in enumerate(loci):
        panel, megabases = figure.add_subplot(place[k]), locus.positions / 1e6
        for end in set(locus.span):
            panel.axvline(end / 1e6, color="0.4", linewidth=0.8, linestyle="--")
        panel.plot(megabases, locus.probability, ".", color="0.7", markersize=3)
        for members in locus.sets:
            panel.plot(megabases[members], locus.probability[members], "o", markersize=4)
        panel.set_title(shorten(locus.gene), fontsize=10, parse_math=False)
        panel.set_xlabel(f"Mb on chromosome {shorten(locus.chromosome)}", parse_math=False)
        panel.set(ylim=(-0.04, 1.04), ylabel="probability" * (k % 2 == 0))
        panel.locator_params("x", nbins=4)
        panel.ticklabel_format(useOffset=False)
