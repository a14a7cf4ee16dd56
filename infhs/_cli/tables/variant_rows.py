"""The variants that a table's rows describe."""

import re
from collections.abc import Sequence

from infhs._cli.tables.mixed import MixedTable
from infhs._data.annotation import names_chromosomes
from infhs._data.genotypes.alleles import UNKNOWN
from infhs._data.genotypes.variants import Variants
from infhs._data.loci import NamedPlace, place_in, position_of

_POSITION = re.compile(r"bp|pos|position|genpos|base_pair_location", re.I)
# The columns of the allele that is counted, and of the other.
_ALLELE_COLUMNS = (
    ("alt", "ref"),
    ("a1", "a2"),
    ("a1", "a0"),
    ("allele1", "allele0"),
    ("allele1", "allele2"),
    ("ea", "nea"),
    ("ea", "oa"),
    ("effect_allele", "other_allele"),
)
_NOWHERE = NamedPlace(UNKNOWN, 0, UNKNOWN, UNKNOWN)  # of a name that holds no position


def _locus_columns(table: MixedTable) -> tuple[int, int] | None:
    """Of the chromosome and the position."""
    chromosome = [k for k, name in enumerate(table.header) if names_chromosomes(name)]
    position = [k for k, name in enumerate(table.header) if _POSITION.fullmatch(name)]
    return (chromosome[0], position[0]) if chromosome and position else None


def _allele_columns(table: MixedTable) -> list[int]:
    header = [name.lower() for name in table.header]
    pair: Sequence[str] = next((x for x in _ALLELE_COLUMNS if set(x) <= set(header)), ())
    columns = list(map(header.index, pair))
    has_bases = all(
        re.search(r"[ACGT]", "".join(set(table.cells[k]) - {"NA"}), re.I) for k in columns
    )
    return columns if has_bases else []


def variants_in(table: MixedTable, names: list[str]) -> Variants | None:
    """From its columns, or else from names such as 1:1000:G:A. None if names are all it has."""
    places = [place_in(name) or _NOWHERE for name in names]
    locus, alleles = _locus_columns(table), _allele_columns(table)
    if not (locus or alleles or any(x.position for x in places)):
        return None
    chromosomes, positions, other, counted = zip(*places, strict=True)
    if locus:
        chromosomes = tuple(table.cells[locus[0]])
        positions = tuple(position_of(x) or 0 for x in table.cells[locus[1]])
    if alleles:
        counted, other = (
            tuple(UNKNOWN if x == "NA" else x.strip() for x in table.cells[k]) for k in alleles
        )
    return Variants.of(list(zip(names, chromosomes, positions, counted, other, strict=True)))
