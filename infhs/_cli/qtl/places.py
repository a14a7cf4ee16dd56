"""Where each gene starts, and its symbol, from a table, a BED file, or a GTF or GFF3 file."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from infhs._cli.tables.gene_models import is_gene_models, read_gene_models
from infhs._cli.tables.mixed import MixedTable, read_mixed
from infhs._cli.tables.reading import Reading
from infhs._cli.tables.regions import is_regions, read_regions
from infhs._data.annotation import names_chromosomes
from infhs._data.joins import Key, join_keys
from infhs._data.loci import chromosome_name, position_of
from infhs._data.missing import is_missing
from infhs._data.names import locate
from infhs._support.checks import counted, preview
from infhs._support.reporting import note
from infhs._support.types import Floats, Indices

_TSS = re.compile(r"tss([ _.]?pos(ition)?)?|pos(ition)?|transcription[ _.]start[ _.]site.*", re.I)
# R's read.csv turns BioMart's "Gene start (bp)" into Gene.start..bp.
_EDGE = r"(gene|tx|chrom)?[ _.]?({})([ _.]position|[ .][(.]bp[).])?|{}"
_START = re.compile(_EDGE.format("start", "left|s1"), re.I)
_END = re.compile(_EDGE.format("end|stop", "right|s2"), re.I)
_STRAND = re.compile(r"strand", re.I)
# As GENCODE, BioMart, biomaRt, Bioconductor and UCSC call it.
_SYMBOL = re.compile(r"((gene|hgnc|mgi)[ _.]?)?symbol|(external_)?gene[ _.]?name|name2", re.I)
# Strands in words. Numbers are read as such.
_DIRECTIONS = {"+": 1, "plus": 1, "forward": 1, "-": -1, "−": -1, "minus": -1, "reverse": -1}
_UNKNOWN_STRANDS = ("*", "?")
# Unlike a patch or an alternative haplotype.
_WHOLE_CHROMOSOME = re.compile(r"\d+|\w\w?|NC_[\d.]+")


def _direction(strand: str, where: Path) -> int:
    """1 or -1, and 0 if it is unknown."""
    if is_missing(strand := strand.strip()) or strand in _UNKNOWN_STRANDS:
        return 0
    direction = _DIRECTIONS.get(strand.lower(), position_of(strand.replace("−", "-")))
    if direction is None or abs(direction) > 1:
        raise ValueError(f"{where} has the strand {strand!r}; write + or -, or . if it is unknown")
    return direction


class Places(NamedTuple):
    """Each gene's start, or both its ends if the strand is unknown. NaN if it has no place."""

    chromosomes: list[str]
    first: Floats
    last: Floats

    @classmethod
    def of(
        cls,
        chromosomes: Sequence[str],
        ends: tuple[Floats, Floats],
        strands: Sequence[str],
        where: Path,
    ) -> "Places":
        directions = {strand: _direction(strand, where) for strand in dict.fromkeys(strands)}
        direction = np.array([directions[strand] for strand in strands])
        first, last = np.minimum(*ends), np.maximum(*ends)
        has_none = np.array(list(map(is_missing, chromosomes))) | (first < 0)
        first, last = np.where(direction < 0, last, first), np.where(direction > 0, first, last)
        return cls(list(chromosomes), np.where(has_none, np.nan, first), last)

    def followed_by(self, other: "Places") -> "Places":
        first, last = np.hstack([self[1:], other[1:]])
        return Places(self.chromosomes + other.chromosomes, first, last)

    def take(self, rows: Indices) -> "Places":
        """A row of -1 has no place."""
        first, last = (np.append(x, np.nan)[rows] for x in (self.first, self.last))
        return Places([self.chromosomes[k] if k >= 0 else "" for k in rows], first, last)


class GeneFile(NamedTuple):
    path: Path
    keys: list[Key]
    symbols: Sequence[str] | None
    places: Places
    # BioMart gives a row for each transcript's start, and repeats the gene's ends beside it.
    by_ends: Places | None = None

    def _distinct(self, rows: list[int], places: Places) -> list[int]:
        """Of one gene's rows: less repeats, copies on patches, and X's copy on Y."""
        chromosomes, first, last = places
        placed = [k for k in rows if not np.isnan(first[k])] or rows[:1]
        own = {(chromosome_name(chromosomes[k]), first[k], last[k]): k for k in placed}
        own = {x: k for x, k in own.items() if _WHOLE_CHROMOSOME.fullmatch(x[0])} or own
        is_on_x = any(place[0] == "X" for place in own)
        return [k for place, k in own.items() if not (is_on_x and place[0] == "Y")]

    def _rows_of(self, genes: Key) -> list[list[int]]:
        """A gene that the file lacks has none."""
        labels, rows = join_keys([genes], self.keys)[1].labels, defaultdict[str, list[int]](list)
        for k, label in enumerate(labels):
            rows[label].append(k)
        groups, at = list(rows.values()), locate(genes.labels, list(rows), self.path).tolist()
        if max(at) < 0:
            raise ValueError(
                f"{self.path} has {preview(labels, 3)}, and {genes.path} has "
                f"{preview(genes.labels, 3)}; use the same kind of identifier in both"
            )
        found = [groups[k] if k >= 0 else [] for k in at]
        # Tables that go by symbols often keep the identifier of a gene that has none.
        absent = {gene: own for gene, own in zip(genes.labels, found, strict=True) if not own}
        for k, names in enumerate(zip(*(key.labels for key in self.keys), strict=True)):
            for name in absent.keys() & names:
                absent[name].append(k)
        return found

    def symbols_of(self, genes: Key) -> dict[str, str]:
        """Nothing if they would only repeat the genes' names."""
        if self.symbols is None:
            return {}
        found = {
            gene: symbol
            for gene, rows in zip(genes.labels, self._rows_of(genes), strict=True)
            if rows and not is_missing(symbol := self.symbols[rows[0]].strip())
        }
        return found if any(k.casefold() != x.casefold() for k, x in found.items()) else {}

    def places_of(self, genes: Key) -> Places:
        rows, places = self._rows_of(genes), self.places
        found = [self._distinct(x, places) if x else [-1] for x in rows]
        if self.by_ends is not None:
            places, count = places.followed_by(self.by_ends), len(places.first)
            found = [
                [count + k for k in self._distinct(x, self.by_ends)] if len(x) > 1 else x
                for x in found
            ]
        if doubtful := [name for name, x in zip(genes.labels, found, strict=True) if len(x) > 1]:
            said = (
                f"{self.path} has {counted(len(doubtful), 'name')} more than once, in different "
                f"places: {preview(doubtful)}"
            )
            if 2 * len(doubtful) > sum(map(bool, rows)):
                raise ValueError(f"{said}; keep one row for each gene")
            note(f"{said}. They get no position, unless you keep one row for each gene")
        return places.take(np.array([x[0] if len(x) == 1 else -1 for x in found]))


def _column(table: MixedTable, pattern: re.Pattern[str]) -> int | None:
    return next((k for k, name in enumerate(table.header) if pattern.fullmatch(name)), None)


def _places_between(table: MixedTable, chromosome: int, ends: list[int]) -> Places:
    rows, strand = np.arange(len(table.cells[0])), _column(table, _STRAND)
    first, last = (table.column(k, rows) for k in (ends[0], ends[-1]))
    for column in (first, last):
        if column.levels:
            raise ValueError(f"{table.path}, column {column.name!r}: positions must be numbers")
    strands = ["."] * len(rows) if strand is None else table.cells[strand]
    return Places.of(table.cells[chromosome], (first.values, last.values), strands, table.path)


def _from_table(table: MixedTable) -> GeneFile:
    tss, start, end = (_column(table, x) for x in (_TSS, _START, _END))
    chromosome = next((k for k, x in enumerate(table.header) if names_chromosomes(x)), None)
    ways = [x for x in ([k for k in y if k is not None] for y in ([tss], [start, end])) if x]
    if chromosome is None or not ways:
        raise ValueError(
            f"{table.path} has the columns {preview(table.header, 20)}, but needs 'chr', and 'tss' "
            "or else 'start', 'end' and 'strand'; rename them"
        )
    places = [_places_between(table, chromosome, ends) for ends in ways]
    symbols = None if (symbol := _column(table, _SYMBOL)) is None else table.cells[symbol]
    return GeneFile(table.path, table.keys_with_repeats(), symbols, *places)


def _from_gene_models(path: Path, encoding: str | None) -> GeneFile:
    chromosomes, first, last, strands, names = zip(*read_gene_models(path, encoding), strict=True)
    keys = [Key(path, kind, [x[kind] for x in names]) for kind in names[0]]
    ends = np.array(first, np.float64), np.array(last, np.float64)
    places = Places.of(chromosomes, ends, strands, path)
    symbols = [x["gene_name"] for x in names]
    return GeneFile(path, [key for key in keys if any(key.labels)] or keys, symbols, places)


def read_gene_file(path: Path, reading: Reading) -> GeneFile:
    if is_regions(path):
        chromosomes, first, last, names, strands = read_regions(path, reading.encoding)
        places = Places.of(chromosomes, (first.astype(float), last.astype(float)), strands, path)
        return GeneFile(path, [Key(path, "name", names)], None, places)
    if is_gene_models(path):
        return _from_gene_models(path, reading.encoding)
    return _from_table(read_mixed(path, reading, "features"))
