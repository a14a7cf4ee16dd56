"""Regions of the genome in UCSC's BED format."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from infhs._data.loci import position_of
from infhs._support.checks import preview
from infhs._support.text_files import TextFile
from infhs._support.types import Indices

_SUFFIXES = (".bed", ".narrowpeak", ".broadpeak")
_BYTES_PER_CELL = 60  # as a short Python string


class Regions(NamedTuple):
    """From `first` to `last`, counted from 1. An absent name or strand is "."."""

    chromosomes: list[str]
    first: Indices
    last: Indices
    names: list[str]
    strands: list[str]


def is_regions(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(_SUFFIXES)


def read_regions(path: Path, encoding: str | None) -> Regions:
    rows, spans = list[list[str]](), list[list[int]]()
    for number, line in enumerate(TextFile.inspect(path, encoding, _BYTES_PER_CELL).lines(), 1):
        cells = [cell.strip() for cell in line.split("\t" if "\t" in line else None)]
        if not any(cells) or line.startswith(("#", "track", "browser")):
            continue
        ends = [x for x in map(position_of, cells[1:3]) if x is not None]
        if len(ends) == 2 and 0 <= ends[0] <= ends[1]:
            spans.append(ends)
            rows.append([*cells, ".", ".", "."])
        elif number > 1 or ends:  # the first may be a header
            raise ValueError(
                f"{path}, row {number}: a region needs a chromosome, a start and an end that is "
                f"not before it, but this has {preview(cells[:3])}; mend or delete the row"
            )
    if not rows:
        raise ValueError(f"{path} holds no regions")
    start, end = np.array(spans).T
    chromosomes, names, strands = ([row[k] for row in rows] for k in (0, 3, 5))
    return Regions(chromosomes, start + 1, end, names, strands)
