"""PLINK's files: genotypes in .bed and .raw, and samples in .fam."""

import re
from pathlib import Path

import numpy as np

from infhs._inputs.names import repeated
from infhs._support.memory import require_memory
from infhs._support.optional import require_extra
from infhs._support.types import Floats
from infhs._tables.grid import Grid

BED_MARK = b"\x6c\x1b\x01"
FAM_HEADER = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
_COUNTED = re.compile(r"(.+)_([ACGT]+|[0-4DI*.]|<\w+>)(\(/.*\))?")


def is_fam(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(".fam")


def has_sample_ids(header: list[str]) -> bool:
    return "IID" in header[:2]


def joined_ids(families: list[str], individuals: list[str]) -> list[str]:
    """An IID need only be unique within its family."""
    return list(map("{}_{}".format, families, individuals))


def missing_codes(name: str, values: Floats) -> list[float]:
    """-9 always, and 0 too where the values are 1 and 2: a sex, or control and case."""
    coded = set(values[~np.isnan(values)].tolist()) - {-9} == {0, 1, 2}
    return [-9, 0] if coded and re.match(r"sex|pheno|aff|status", name, re.I) else [-9]


def split_alleles(names: list[str]) -> tuple[list[str], list[str] | None]:
    """A .raw file follows each variant with the allele that it counts."""
    found = [match for name in names if (match := _COUNTED.fullmatch(name))]
    if len(found) < len(names):
        return names, None
    return [match[1] for match in found], [match[2] for match in found]


def read_bed(path: Path) -> Grid:
    """Counts of the first allele, as int8."""
    open_bed = require_extra("bed_reader", "plink").open_bed
    for sibling in (path.with_suffix(".bim"), path.with_suffix(".fam")):
        if not sibling.is_file():
            raise ValueError(f"{path} needs {sibling.name} beside it; copy that there")
    try:
        with open_bed(path, count_A1=True, num_threads=1) as bed:
            n, p = bed.shape
            if path.stat().st_size != len(BED_MARK) + p * -(-n // 4):
                raise ValueError(f"its size does not fit {n:,} samples and {p:,} variants")
            require_memory(2 * n * p, f"reading {path}", "filter it with PLINK's --extract")
            places = map("{}:{}".format, bed.chromosome, bed.bp_position)
            names = [str(x) if x != "." else at for x, at in zip(bed.sid, places, strict=True)]
            ids = {"IID": bed.iid.tolist()}
            ids["FID_IID"] = joined_ids(bed.fid.tolist(), ids["IID"])
            if repeated(ids["IID"]):
                del ids["IID"]
            values, alleles = bed.read(dtype="int8"), bed.allele_1.tolist()
    except ValueError as error:
        raise ValueError(
            f"{path} is not a readable PLINK file ({error}); write its three files again with "
            "--make-bed"
        ) from None
    return Grid(path, names, values, identifiers=ids, features_in="columns", alleles=alleles)
