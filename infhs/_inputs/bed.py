"""A PLINK .bed file, mapped where it lies, with the names from its .bim and .fam files."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from infhs._inputs.names import repeated
from infhs._inputs.variants import Variants
from infhs._storage.genotypes import Genotypes
from infhs._support.checks import counted
from infhs._support.reporting import note
from infhs._support.types import Indices, Names

BED_MARK = b"\x6c\x1b\x01"
_FIELDS = 6
_REMEDY = "write its three files again with PLINK's --make-bed"


class Bed(NamedTuple):
    genotypes: Genotypes  # counts of the first allele
    variants: Variants
    samples: dict[str, list[str]]


def is_bed_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike) and str(data).lower().endswith(".bed")


def joined_ids(families: list[str], individuals: list[str]) -> list[str]:
    """An IID need only be unique within its family."""
    return list(map("{}_{}".format, families, individuals))


def sample_names(families: list[str], individuals: list[str]) -> dict[str, list[str]]:
    """The ways to name them, the usual one first."""
    names = {} if repeated(individuals) else {"IID": individuals}
    return names | {"FID_IID": joined_ids(families, individuals)}


def _records(bed: Path, suffix: str) -> Iterator[list[str]]:
    if not (path := bed.with_suffix(suffix)).is_file():
        raise ValueError(f"{bed} needs {path.name} beside it; copy that there")
    with path.open(encoding="utf-8-sig", errors="replace") as lines:
        for number, line in enumerate(lines, 1):
            if len(fields := line.split()) >= _FIELDS:
                yield fields
            elif fields:
                raise ValueError(f"{path}, row {number}: it has under {_FIELDS} fields; {_REMEDY}")


def _read_variants(bed: Path) -> Variants:
    rows = []
    for chromosome, name, _, position, *alleles in _records(bed, ".bim"):
        try:
            place = int(float(position))
        except (ValueError, OverflowError):
            raise ValueError(
                f"{bed.with_suffix('.bim')}: {name!r} has the position {position!r}; {_REMEDY}"
            ) from None
        rows.append((name, sys.intern(chromosome), place, *map(sys.intern, alleles[:2])))
    return Variants.of(rows)


def read_bed(path: Path) -> Bed:
    with path.open("rb") as file:
        if file.read(len(BED_MARK)) != BED_MARK:
            raise ValueError(f"{path} is not a PLINK .bed file with variants first; {_REMEDY}")
    people = list(_records(path, ".fam"))
    families, individuals = ([fields[k] for fields in people] for k in (0, 1))
    variants = _read_variants(path)
    n, p = len(people), len(variants.names)
    shape = p, -(-n // 4)
    if not n * p or path.stat().st_size != len(BED_MARK) + p * shape[1]:
        raise ValueError(
            f"{path} is not a readable PLINK file (its size does not fit {n:,} samples and {p:,} "
            f"variants); {_REMEDY}"
        )
    calls = np.memmap(path, np.uint8, "r", len(BED_MARK), shape)
    return Bed(
        Genotypes.of(calls, n, variants.counted), variants, sample_names(families, individuals)
    )


def other_alleles(fitted: Names, found: Names, where: object) -> Indices:
    """PLINK counts the allele that is rarer in each file, so two files can disagree."""
    other = np.flatnonzero(list(map(str.__ne__, fitted, found)))
    if len(other):
        note(
            f"{where} counts another allele than the fit did for "
            f"{counted(len(other), 'variant')}, whose counts are taken from 2. That is right only "
            "if both files are on the same strand"
        )
    return other
