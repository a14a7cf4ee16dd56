"""PLINK's .traw file: text with a row of counts for each variant."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from infhs._data.genotypes.variants import Block, Site
from infhs._data.loci import position_of
from infhs._data.names import repeated
from infhs._support.text_files import TextFile, first_bytes

TRAW_HEADER = ["CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT"]


def is_traw(path: Path) -> bool:
    return first_bytes(path, 64).decode("utf-8-sig", "replace").split()[:6] == TRAW_HEADER


def _individual(joined: str) -> str:
    """Either part of FID_IID may have underscores too, as both do after --double-id."""
    half = joined[len(joined) // 2 + 1 :]
    return half if joined == f"{half}_{half}" else joined.split("_", 1)[-1]


def traw_samples(columns: list[str]) -> dict[str, list[str]]:
    """The ways to name them, the usual one first."""
    individuals = list(map(_individual, columns))
    is_joined = all("_" in name for name in columns) and not repeated(individuals)
    return ({"IID": individuals} if is_joined else {}) | {"FID_IID": columns}


def _variant(number: int, line: str, n: int) -> Block:
    if len(cells := line.split()) != len(TRAW_HEADER) + n:
        raise ValueError(f"row {number} has {len(cells)} cells, and the header has {n + 6}")
    chromosome, name, _, place, counted, other, *values = cells
    if (position := position_of(place)) is None:
        raise ValueError(f"row {number} has the position {place!r}")
    try:
        counts = np.array([["nan" if x == "NA" else x for x in values]], np.float32)
    except ValueError as error:
        raise ValueError(f"row {number}: {error}") from None
    if (np.abs(counts - 1) > 1).any():
        raise ValueError(f"row {number} has a count outside 0 to 2; a missing one is NA")
    return [Site(name, chromosome, position, counted, other)], counts


def read_traw(path: Path) -> tuple[dict[str, list[str]], Iterator[Block]]:
    lines = TextFile.inspect(path, None, 0).lines()
    columns = next(lines).split()[len(TRAW_HEADER) :]
    rows = (row for row in enumerate(lines, 2) if row[1].strip())
    return traw_samples(columns), (_variant(*row, len(columns)) for row in rows)
