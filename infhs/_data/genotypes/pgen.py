"""PLINK 2's .pgen file, with the names from its .pvar and .psam files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from infhs._data.genotypes.bed import sample_names
from infhs._data.genotypes.variants import Block, Site
from infhs._data.loci import position_of
from infhs._support.optional import require_extra

PGEN_MARK = b"\x6c\x1b"
_CALLS_AT_ONCE = 1 << 17  # which stay in the cache


def _beside(path: Path, *suffixes: str) -> Path:
    for suffix in suffixes:
        if (found := path.with_suffix(suffix)).is_file():
            return found
    raise ValueError(f"it needs {path.with_suffix(suffixes[0]).name} beside it")


def _read_samples(path: Path) -> dict[str, list[str]]:
    lines = path.read_text("utf-8-sig", "replace").splitlines()
    people = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    has_family = not any(line.startswith("#IID") for line in lines)
    return sample_names([x[0] for x in people], [x[has_family] for x in people])


def _written_positions(path: Path) -> Iterator[int]:
    """pgenlib reads 1e+05 as 1."""
    column = -3  # without a header, as in a .bim file
    with path.open(encoding="utf-8-sig", errors="replace") as lines:
        for number, fields in enumerate(map(str.split, lines), 1):
            if fields[:1] == ["#CHROM"]:
                column = fields.index("POS")
            elif fields and not fields[0].startswith("#"):
                if (position := position_of(fields[column])) is None:
                    raise ValueError(f"{path.name}, row {number}: its position is no whole number")
                yield position


def _sites(table: Any, path: Path) -> Iterator[Site]:
    places = range(table.get_variant_ct())
    is_text = path.suffix != ".zst"
    positions = _written_positions(path) if is_text else map(table.get_variant_pos, places)
    for j, position in zip(places, positions, strict=True):
        codes = (table.get_allele_code(j, k).decode() for k in range(table.get_allele_ct(j)))
        reference, *others = codes
        name, chromosome = table.get_variant_id(j).decode(), table.get_variant_chrom(j).decode()
        yield Site(name, chromosome, position, ",".join(others) or ".", reference)


@contextmanager
def _in_plain_words() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        said = error.args[0].decode(errors="replace") if type(error.args[0]) is bytes else error
        raise ValueError(
            "it is cut short, or does not go with its files of samples and variants (pgenlib says: "
            f"{' '.join(str(said).split())}); copy all three again"
        ) from error


def read_pgen(path: Path) -> tuple[dict[str, list[str]], Iterator[Block]]:
    pgenlib = require_extra("pgenlib", "pgen", "convert it with plink2 --pfile NAME --make-bed")
    samples = _read_samples(_beside(path, ".psam", ".fam"))
    n, pvar = len(samples["FID_IID"]), _beside(path, ".pvar", ".pvar.zst", ".bim")
    with _in_plain_words():
        table = pgenlib.PvarReader(os.fsencode(pvar))
        reader = pgenlib.PgenReader(os.fsencode(path), n, pvar=table)

    def blocks() -> Iterator[Block]:
        sites, step = list(_sites(table, pvar)), 1 + _CALLS_AT_ONCE // (n + 1)
        for start in range(0, len(sites), step):
            part = sites[start : start + step]
            counts = np.zeros((len(part), n), np.float32)
            with _in_plain_words():
                for j, site in enumerate(part):
                    if site.has_two_alleles:
                        reader.read_dosages(start + j, counts[j])
            yield part, np.where(counts < 0, np.nan, counts)

    return samples, blocks()
