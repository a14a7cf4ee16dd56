"""Where the summary's variants lie, and which loci they form."""

from argparse import Namespace
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import ndtri

from infhs._cli.finemap.summary import Summary
from infhs._cli.tables.regions import read_regions
from infhs._cli.tables.values import distinct_names
from infhs._data.genotypes.variants import Variants
from infhs._data.loci import common_names
from infhs._support.checks import counted, preview
from infhs._support.reporting import note, warn
from infhs._support.types import Indices


class Span(NamedTuple):
    name: str
    trait: str
    chromosome: str
    first: int
    last: int
    rows: Indices  # of the summary, along the chromosome


def _refuse_another_build(summary: Summary, panel: Variants, at: Indices, args: Namespace) -> None:
    """An indel's position can differ by a base or two between programs."""
    rows = np.flatnonzero((at >= 0) & (summary.positions > 0))
    rows = rows[panel.positions[at[rows]] > 0]
    moved = rows[np.abs(summary.positions[rows] - panel.positions[at[rows]]) > 1]
    if 2 * len(moved) > len(rows):
        row = moved[0]
        raise ValueError(
            f"{args.summary} and {args.genotypes} seem to be on different genome builds: "
            f"{len(moved):,} of the {len(rows):,} variants that both name lie elsewhere, such as "
            f"{panel.names[at[row]]!r} at {summary.positions[row]:,} and "
            f"{panel.positions[at[row]]:,}; lift one over, or use a panel on the study's build"
        )


def place_variants(summary: Summary, panel: Variants, args: Namespace) -> None:
    """Gives a row without a position that of the panel's variant of its name."""
    found = pc.index_in(summary.text["name"], pa.array(panel.names, pa.string()))
    at = found.fill_null(-1).to_numpy()
    _refuse_another_build(summary, panel, at, args)
    if len(rows := np.flatnonzero((at >= 0) & (summary.positions == 0))):
        summary.positions[rows] = panel.positions[at[rows]].clip(0)
        summary.chromosomes.codes[rows] = summary.chromosomes.encode(pa.array(panel.chromosomes))[
            at[rows]
        ]
    if not summary.positions.any():
        raise ValueError(
            f"{args.summary} gives no positions, and none of its variants "
            f"({preview(summary.cells('name', np.arange(min(len(at), 3))))}) is in "
            f"{args.genotypes} ({preview(panel.names, 3)}); name them alike"
        )
    lost = np.flatnonzero((summary.positions == 0) & (np.abs(summary.z) > _least_z(args)))
    if len(lost):
        names = summary.cells("name", lost[np.argsort(-np.abs(summary.z[lost]))][:5])
        warn(
            UserWarning(
                f"left out {counted(len(lost), 'significant variant')} without a position, in "
                f"{args.summary} or in the panel: {preview(names)}. A locus that such a variant "
                "leads may lack its cause"
            )
        )


def _least_z(args: Namespace) -> float:
    return -float(ndtri(args.p_threshold / 2))


def _stretches(summary: Summary, common: dict[str, str]) -> Iterator[tuple[str, str, Indices]]:
    """Each trait's placed rows on each chromosome, in their order along it."""
    labels = summary.chromosomes.labels
    first_alike = {common[x]: k for k, x in reversed(list(enumerate(labels)))}
    codes = np.array([first_alike[common[x]] for x in labels])[summary.chromosomes.codes]
    codes += len(labels) * summary.traits.codes.astype(np.int64)
    order = np.lexsort((summary.positions, codes))
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        trait, chromosome = divmod(int(codes[rows[0]]), len(labels))
        if len(rows := rows[summary.positions[rows].searchsorted(1) :]):
            yield summary.traits.labels[trait], labels[chromosome], rows


def _windows(positions: Indices, width: int) -> list[tuple[str, int, int]]:
    """Around these ascending positions, merged where they overlap."""
    groups = np.split(positions, np.flatnonzero(np.diff(positions) > 2 * width) + 1)
    return [("", max(int(x[0]) - width, 1), int(x[-1]) + width) for x in groups if len(x)]


def find_loci(summary: Summary, args: Namespace) -> list[Span]:
    regions = read_regions(args.regions, args.encoding) if args.regions else None
    common = common_names(summary.chromosomes.labels, regions.chromosomes if regions else (), None)
    given = dict[str, list[tuple[str, int, int]]]()
    if regions:
        are_named = len(set(regions.names) - {"."}) == len(regions.names)
        for chromosome, first, last, name, _ in zip(*regions, strict=True):
            given.setdefault(common[chromosome], []).append(
                (name * are_named, int(first), int(last))
            )
    spans, used = [], set()
    for trait, chromosome, rows in _stretches(summary, common):
        positions = summary.positions[rows]
        significant = positions[np.abs(summary.z[rows]) > _least_z(args)]
        own = given.get(common[chromosome], []) if regions else _windows(significant, args.window)
        for name, first, last in dict.fromkeys(own):
            inside = rows[positions.searchsorted(first) : positions.searchsorted(last, "right")]
            if len(inside):
                used.add((common[chromosome], name, first, last))
                name = f"{trait} {name or f'{chromosome}:{first}-{last}'}".strip()
                spans.append(Span(name, trait, chromosome, first, last, inside.copy()))
    if not spans:
        raise ValueError(
            f"no variant of {args.summary} lies in a region of {args.regions}; check that both "
            "have the same chromosomes and genome build"
            if regions
            else f"no placed variant of {args.summary} has a p under {args.p_threshold:g}; raise "
            "--p-threshold, or give --regions"
        )
    if empty := sum(len(set(x)) for x in given.values()) - len(used) * bool(regions):
        note(f"left out {counted(empty, 'region')} in which {args.summary} has no variant")
    names = distinct_names([x.name for x in spans])
    return [x._replace(name=name) for x, name in zip(spans, names, strict=True)]
