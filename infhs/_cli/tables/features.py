"""From a grid to samples and features: which way it lies, and what in it is data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from infhs._cli.tables import bookkeeping, plink
from infhs._cli.tables.grid import Grid
from infhs._cli.tables.keys import find_keys, key_positions
from infhs._cli.tables.layout import clean
from infhs._cli.tables.numbers import Numbers, looks_numeric
from infhs._cli.tables.numeric import number_text, read_grid
from infhs._cli.tables.reading import Reading, matches_any
from infhs._data.annotation import names_identifiers
from infhs._data.genotypes.alleles import UNKNOWN, Pair
from infhs._data.genotypes.traw import TRAW_HEADER, traw_samples
from infhs._data.genotypes.variants import variant_name
from infhs._data.joins import Key, best_join, join_keys
from infhs._data.missing import is_missing
from infhs._data.names import SPELLINGS, names_reads_file
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Indices


@dataclass(frozen=True)
class Axis:
    """Rows or columns of the grid, with their names."""

    at: Indices
    names: list[str]

    def take(self, index: Sequence[int] | Indices) -> "Axis":
        return Axis(self.at[np.asarray(index, dtype=np.int64)], [self.names[k] for k in index])

    def without(self, unwanted: Callable[[int, str], bool], where: Path, what: str) -> "Axis":
        """With a note, if `what` says what they are."""
        out = np.array(list(map(unwanted, self.at.tolist(), self.names)), dtype=bool)
        if not out.any():
            return self
        if what:
            names = self.take(np.flatnonzero(out)).names
            note(f"{where}: skipped {len(names):,} as {what}: {preview(names, 8)}")
        return self.take(np.flatnonzero(~out))


@dataclass(frozen=True)
class FeatureTable:
    grid: Grid
    reading: Reading
    key: Key  # of the grid's rows
    samples: Axis
    features: Axis
    features_in: str
    sample_keys: list[Key]  # the ways in which the samples are named
    partner: Key | None  # the other table's column of the same samples
    alleles: dict[int, Pair]


def _cells(grid: Grid, k: int) -> list[str]:
    return list(map(clean, grid.text.get(k) or number_text(grid.column(k))))


def _is_traw(grid: Grid) -> bool:
    return grid.header[: len(TRAW_HEADER)] == TRAW_HEADER


def _grid_keys(grid: Grid, asked: Sequence[str]) -> list[Key]:
    if grid.identifiers:
        return find_keys(grid.path, [(-1, *item) for item in grid.identifiers.items()], asked)
    if _is_traw(grid) and not asked:
        fields = zip(_cells(grid, 1), _cells(grid, 0), _cells(grid, 3), strict=True)
        return [Key(grid.path, "SNP", [variant_name(x or ".", *place) for x, *place in fields], 1)]
    columns = []
    for k in key_positions(grid.header, asked):
        if k in grid.text:
            columns.append((k, grid.header[k], grid.text[k]))
            continue
        values = grid.column(k)
        if asked or ((values == values.round()).all() and len(np.unique(values)) == len(values)):
            columns.append((k, grid.header[k], number_text(values)))
    return find_keys(grid.path, columns, asked)


def _chosen_columns(grid: Grid, patterns: tuple[str, ...]) -> Axis:
    columns = Axis(np.arange(len(grid.header)), grid.header)
    if not patterns:
        return columns
    columns = columns.without(lambda _, name: not matches_any(name, patterns), grid.path, "")
    if not columns.names:
        raise ValueError(
            f"{grid.path} has no column like {preview(patterns)} (it has "
            f"{preview(grid.header, 20)}); correct --columns"
        )
    return columns


def _header_keys(grid: Grid, columns: Axis, patterns: tuple[str, ...]) -> list[Key]:
    """The header as samples' names: as it stands, and as what the * of a pattern stands for."""
    if _is_traw(grid):
        return [Key(grid.path, "header", names) for names in traw_samples(columns.names).values()]
    keys = [Key(grid.path, "header", columns.names)]
    if len(patterns) == 1 and patterns[0].count("*") == 1:
        start, end = patterns[0].split("*")
        bare = [name.removeprefix(start).removesuffix(end).strip() for name in columns.names]
        keys.insert(0 if start.endswith(" ") else 1, Key(grid.path, "header", bare))
    return keys


def _orientation(
    rows: list[Key], header: list[Key], samples: Sequence[Key], features: Sequence[Key]
) -> str:
    path, other = rows[0].path, (samples or features)[0]
    for spellings in ((), SPELLINGS):
        joins = [
            [best_join(*pair, spellings) for pair in pairs if pair[1]]
            for pairs in (
                ((rows, samples), (header, features)),
                ((header, samples), (rows, features)),
            )
        ]
        if any(way[0].convincing for way in joins):
            break
    if not any(way[0].shared for way in joins):
        raise ValueError(
            f"{path}: neither its first column ({preview(rows[0].labels, 3)}) nor its header "
            f"({preview(header[0].labels, 3)}) has the identifiers of {other.path} "
            f"({preview(other.labels, 3)}); spell them alike, or name their column with --id-column"
        )
    upright, turned = (sum(join.overlap for join in way) for way in joins)
    if upright == turned:
        raise ValueError(
            f"{path}: its first column and its header both match {other.path}; say where the "
            "features are with --features-in"
        )
    return "rows" if turned > upright else "columns"


def _is_annotation(cells: list[str], numbers: Numbers) -> bool:
    """Mostly words. A few words among numbers are a fault, which is reported later."""
    filled = [x for x in cells[:: max(len(cells) // 5000, 1)] if not numbers.is_missing(x)]
    return not filled or 2 * sum(map(looks_numeric, filled)) < len(filled)


def _data_rows(grid: Grid, key: Key) -> Axis:
    rows = Axis(np.arange(len(key.labels)), key.labels)
    if len(grid.word_rows) == len(rows.names):
        raise ValueError(
            f"{grid.path} holds words such as {next(iter(grid.word_rows.values()), '')[:40]!r}, "
            "and no numbers; code the features as numbers"
        )
    return rows.without(lambda row, _: row in grid.word_rows, grid.path, "rows without a number")


def _data_columns(grid: Grid, reading: Reading, columns: Axis, keys: list[Key], key: Key) -> Axis:
    """Less the identifiers, the row numbers and the columns of words."""
    path, numbers = grid.path, Numbers(reading)
    counters = {x.position for x in keys if x is key or (x.unnamed and (x.counting or x.declared))}
    plinks = set(bookkeeping.plink_columns(grid.header))
    annotation = {x.position for x in keys if names_identifiers(x.name)}
    annotation |= {k for k, cells in grid.text.items() if _is_annotation(cells, numbers)}
    columns = columns.without(lambda k, _: k in counters, path, "")
    columns = columns.without(lambda k, _: k in plinks, path, "PLINK's description of the samples")
    columns = columns.without(lambda k, _: k in annotation, path, "columns of annotation")
    if "" in columns.names:
        k = columns.at[columns.names.index("")]
        raise ValueError(f"{path}, column {k + 1}: it has no name; name it, or delete it")
    return columns


def _sample_columns(grid: Grid, columns: Axis, partner: Key | None) -> Axis:
    """Less the numbers that describe the features, unless a sample has that very name."""
    samples = set(partner.labels if partner else ())
    # DIA-NN and its like name every sample by its file, and only some of their own columns.
    by_files = 2 * sum(map(names_reads_file, columns.names)) > len(columns.names)

    def describes_features(_: int, name: str) -> bool:
        is_no_file = by_files and not names_reads_file(name)
        return name not in samples and (is_no_file or bookkeeping.describes_features(name))

    return columns.without(describes_features, grid.path, "columns that describe the features")


def _feature_rows(grid: Grid, rows: Axis, key: Key) -> Axis:
    flagged = bookkeeping.flagged_rows(grid, key.labels)
    rows = rows.without(lambda row, _: row in flagged, grid.path, "decoys and contaminants")
    return rows.without(lambda _, name: is_missing(name), grid.path, "rows without a name")


def _with_alleles(grid: Grid, features: Axis) -> tuple[Axis, dict[int, Pair]]:
    if bookkeeping.plink_columns(grid.header):
        names, alleles = plink.split_alleles(features.names)
        return Axis(features.at, names), dict(zip(features.at.tolist(), alleles, strict=False))
    if _is_traw(grid):  # whose alleles can be numbers
        return features, dict(enumerate(zip(_cells(grid, 4), _cells(grid, 5), strict=True)))
    text = {grid.header[k]: cells for k, cells in grid.text.items()}
    if "COUNTED" in text:  # a .traw file that has lost some columns
        others = text.get("ALT", [UNKNOWN] * len(text["COUNTED"]))
        return features, dict(enumerate(zip(text["COUNTED"], others, strict=True)))
    return features, dict(enumerate(grid.alleles.pairs() if grid.alleles else ()))


def _wanted(axis: Axis, grid: Grid, reading: Reading, noun: str) -> Axis:
    if reading.skip:
        axis = axis.without(lambda _, x: matches_any(x, reading.skip), grid.path, "--skip asks")
    if not axis.names:
        raise ValueError(f"{grid.path} has no {noun}; check --columns, --skip and --features-in")
    return axis


def read_features(
    path: Path, reading: Reading, samples: Sequence[Key], features: Sequence[Key]
) -> FeatureTable:
    """Given the ways in which other tables name the samples and the features, if any do."""
    grid = read_grid(path, reading)
    keys = _grid_keys(grid, reading.id_column)
    patterns = reading.columns or bookkeeping.maxquant_pattern(grid)
    columns = _chosen_columns(grid, patterns)
    if _is_traw(grid):
        columns = columns.without(lambda k, _: k < len(TRAW_HEADER), path, "")
    header = _header_keys(grid, columns, patterns)
    way = reading.features_in or grid.features_in or _orientation(keys, header, samples, features)
    sample_keys = header if way == "rows" else keys
    own, partner = join_keys(sample_keys, samples) if samples else (sample_keys[0], None)
    if way == "rows":
        key = keys[0] if samples else best_join(keys, features).own
        columns = _data_columns(grid, reading, Axis(columns.at, own.labels), keys, key)
        sample_axis = columns if patterns else _sample_columns(grid, columns, partner)
        feature_axis = _feature_rows(grid, _data_rows(grid, key), key)
    else:
        key, sample_axis = own, _data_rows(grid, own)
        feature_axis = _data_columns(grid, reading, columns, keys, key)
    feature_axis = feature_axis.without(lambda _, x: bookkeeping.is_tally(x), path, "tallies")
    feature_axis, alleles = _with_alleles(grid, feature_axis)
    sample_axis = _wanted(sample_axis, grid, reading, "samples")
    feature_axis = _wanted(feature_axis, grid, reading, "features")
    return FeatureTable(
        grid, reading, key, sample_axis, feature_axis, way, sample_keys, partner, alleles
    )


def read_phenotype_bed(
    grid: Grid, reading: Reading, samples: Sequence[Key]
) -> tuple[FeatureTable, list[str]]:
    """FastQTL's layout, and each row's strand, which QTLtools adds in a sixth column."""
    names = _cells(grid, 3)
    has_strand = grid.header[5:6] in (["strand"], ["Strand"], ["strd"])
    columns = _chosen_columns(grid, reading.columns)
    columns = columns.without(lambda k, _: k < 4 + 2 * has_strand, grid.path, "")
    header = [Key(grid.path, "header", columns.names)]
    table = FeatureTable(
        grid=grid,
        reading=reading,
        key=Key(grid.path, grid.header[3], names, 3),
        samples=_wanted(columns, grid, reading, "samples"),
        features=_wanted(Axis(np.arange(len(names)), names), grid, reading, "genes"),
        features_in="rows",
        sample_keys=header,
        partner=join_keys(header, samples)[1],
        alleles={},
    )
    return table, _cells(grid, 5) if has_strand else ["."] * len(names)
