"""PLINK's text files: genotypes in .raw, and samples in .fam."""

import re
from pathlib import Path

import numpy as np

from infhs._data.genotypes.alleles import UNKNOWN, Pair
from infhs._support.types import Floats

FAM_HEADER = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
_COUNTED = re.compile(r"(.+)_([ACGT]+|[0-4DI*.]|<\w+>)(?:\(/(.*)\))?")


def is_fam(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(".fam")


def has_sample_ids(header: list[str]) -> bool:
    return "IID" in header[:2]


def missing_codes(name: str, values: Floats) -> list[float]:
    """-9 always, and 0 too where the values are 1 and 2: a sex, or control and case."""
    coded = set(values[~np.isnan(values)].tolist()) - {-9} == {0, 1, 2}
    return [-9, 0] if coded and re.match(r"sex|pheno|aff|status", name, re.I) else [-9]


def split_alleles(names: list[str]) -> tuple[list[str], list[Pair]]:
    """A .raw file follows each variant with the allele that it counts."""
    found = [match for name in names if (match := _COUNTED.fullmatch(name))]
    if len(found) < len(names):
        return names, []
    return [match[1] for match in found], [(x[2], x[3] or UNKNOWN) for x in found]
