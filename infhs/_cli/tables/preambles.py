"""What formats put before their table: comments, GCT's sizes and GEO's descriptions."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from infhs._cli.tables.delimited import Row
from infhs._support.reporting import note

_GEO_BEGIN, _GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"
_MOST_COMMENTS = 100_000  # lines, which are held in memory


def is_geo(first: list[str]) -> bool:
    return first[0].lower().startswith(("!series_", "!sample_"))


def geo_table(path: Path, rows: Iterator[Row]) -> Iterator[Row]:
    if not any(cells[0] == _GEO_BEGIN for _, cells in rows):
        raise ValueError(f"{path} lacks the line {_GEO_BEGIN}; download the series matrix again")
    for count, (number, cells) in enumerate(rows):
        if cells[0] == _GEO_END:
            if count < 2:
                raise ValueError(
                    f"{path} has an empty table, as GEO's sequencing series do; use the series' "
                    "supplementary counts as the features, and this file as the outcome"
                )
            return
        yield number, cells
    raise ValueError(f"{path} ends before {_GEO_END}, so it is truncated; download it again")


def geo_samples(path: Path, rows: Iterator[Row]) -> dict[str, list[str]]:
    """Their descriptions. A characteristic is "name: value", and may change line by sample."""
    columns: dict[str, list[str]] = {}
    for _, (field, *cells) in rows:
        if field == _GEO_BEGIN:
            break
        if field.startswith("!Sample_characteristics"):
            for sample, cell in enumerate(cells):
                name, colon, value = cell.partition(":")
                if colon:
                    columns.setdefault(name.strip(), [""] * len(cells))[sample] = value
        elif field in ("!Sample_geo_accession", "!Sample_title", "!Sample_source_name_ch1"):
            columns[field.removeprefix("!Sample_")] = cells
    if "geo_accession" not in columns or len(set(map(len, columns.values()))) > 1:
        raise ValueError(f"{path} does not describe all its samples; download it again")
    return {"geo_accession": columns["geo_accession"]} | columns


def is_gct(first: list[str]) -> bool:
    return re.fullmatch(r"#1[.,][23]", first[0].strip()) is not None


def gct_table(path: Path, rows: Iterator[Row]) -> Iterator[Row]:
    """Version 1.3 counts columns and rows of annotation too, which may hold numbers."""
    sizes = [x.strip() for x in next(rows, (0, []))[1] if x.strip()]
    if len(sizes) not in (2, 4) or not all(map(str.isdecimal, sizes)):
        raise ValueError(f"{path}, row 2: GCT has the numbers of rows and columns here; add them")
    features, _, extra_columns, extra_rows = [*map(int, sizes), 0, 0][:4]
    if extra_columns or extra_rows:
        note(f"{path}: skipped {extra_columns} columns and {extra_rows} rows of annotation")
    count = -1
    for count, (number, cells) in enumerate(rows):
        if not 0 < count <= extra_rows:
            yield number, cells[:1] + cells[1 + extra_columns :]
    if count - extra_rows < features:
        raise ValueError(
            f"{path} announces {features:,} rows but has {count - extra_rows:,}; copy it again if "
            "it is truncated, or correct its second line"
        )


def split_off_comments(rows: Iterator[Row]) -> tuple[Row | None, Iterator[Row]]:
    """The last of the leading rows that start with #, which may be the header, and the rest."""
    comments: list[Row] = []
    for row in rows:
        if not row[1][0].lstrip().startswith("#"):
            rest = (x for x in chain([row], rows) if not x[1][0].startswith("# "))
            return comments[-1] if comments else None, rest
        comments.append(row)
        if len(comments) > _MOST_COMMENTS:
            break
    return None, chain(comments, rows)
