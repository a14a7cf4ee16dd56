"""The variants' co-data, from tables and from regions, in their order along the genome."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from infhs._cli.codata import read_table
from infhs._cli.genome import Genome
from infhs._cli.tables.mixed import read_mixed
from infhs._cli.tables.reading import Reading
from infhs._cli.tables.regions import is_regions, read_regions
from infhs._cli.tables.values import distinct_names
from infhs._data.codata.reading import uninformative
from infhs._data.columns import Column
from infhs._data.genotypes.variants import Variants
from infhs._support.reporting import note

# More names than this, or a name for each region, are identifiers and no kinds of region.
_MOST_KINDS = 100
_OUTSIDE = "(none)"


def _from_regions(path: Path, genome: Genome, reading: Reading) -> list[Column]:
    """Labels if no variant is in two kinds of region, and otherwise a flag for each kind."""
    regions, stem = read_regions(path, reading.encoding), path.name.split(".")[0] or path.name
    start, stop = genome.between(regions.chromosomes, regions.first, regions.last, path)
    kinds, kind = np.unique(regions.names, return_inverse=True)
    if len(kinds) > _MOST_KINDS or len(kinds) == len(kind) > 10:
        kinds, kind = kinds[:1], 0 * kind
    inside = np.empty((len(kinds), len(genome.order)), bool)
    for k in range(len(kinds)):
        opened, closed = (
            np.bincount(x[kind == k], minlength=len(inside.T) + 1) for x in (start, stop)
        )
        inside[k] = (opened - closed).cumsum()[:-1] > 0
    if not inside.any():
        note(f"no variant lies in a region of {path}; check that both have the same genome build")
        return []
    if len(kinds) > 1 and inside.sum(axis=0).max() == 1:
        codes = np.where(inside.any(axis=0), inside.argmax(axis=0) + 1.0, 0)
        return [Column(stem, codes, (_OUTSIDE, *kinds.tolist()), chosen=True)]
    names = [f"{stem}: {name}" for name in kinds] if len(kinds) > 1 else [stem]
    flags = zip(names, inside, strict=True)
    return [Column(name, x * 1.0, (False, True), chosen=True) for name, x in flags if x.any()]


def read_annotation(
    args: Namespace,
    reading: Reading,
    variants: Variants,
    genome: Genome,
    taken: tuple[str, ...] = (),
) -> dict[str, Column]:
    """Under other names than those that are `taken`."""
    columns = []
    for path in args.codata:
        if is_regions(path):
            columns += _from_regions(path, genome, reading)
            continue
        table = read_mixed(path, reading, "features")
        found = read_table(table, variants, args.genotypes, args, alone=False)
        skipped = uninformative({column.name: column for column in found})
        columns += [x.take(genome.order) for x in found if x.name not in skipped]
    names = distinct_names([*taken, *(column.name for column in columns)])[len(taken) :]
    return {
        name: replace(x, name=name, chosen=True) for name, x in zip(names, columns, strict=True)
    }
