"""The one rule for when two chromosomes are the same, and how a place on one is written."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from infhs._support.checks import preview
from infhs._support.reporting import note

# PLINK names the pseudoautosomal regions apart, but keeps their positions on X.
_ALIASES = {"M": "MT", "XY": "X", "PAR1": "X", "PAR2": "X"}
# It numbers these after the autosomes, of which humans have 22.
_HUMAN_NUMBERS = {"23": "X", "24": "Y", "25": "X", "26": "MT"}
_HUMAN_AUTOSOMES, _LAST_HUMAN_NUMBER = 22, 26  # the last is PLINK's for MT
# NCBI's GTF and GFF3 files name the human chromosomes by their accessions.
_ACCESSIONS = {f"NC_{k:06}": str(k) for k in range(1, _HUMAN_AUTOSOMES + 1)}
_ACCESSIONS |= {"NC_000023": "X", "NC_000024": "Y", "NC_012920": "MT"}
_FARTHEST = 10**12  # bases: beyond any chromosome, and exact as a float
_NAME_OF_A_PLACE = re.compile(
    r"((?:chr)?(?:\d\d?|XY?|Y|MT?|PAR[12]))[:_](\d+(?:(?:\.\d+)?e\+\d+)?)"
    r"(?:[:_]([ACGTN]+)[:_/]([ACGTN]+))?(?:_b\d\d)?",
    re.IGNORECASE,
)


def position_of(text: str) -> int | None:
    """Also as R and pandas write it: 1e+05 or 100000.0. None if it is no whole number."""
    try:
        number = float(text)
    except ValueError:
        return None
    return int(number) if number.is_integer() and abs(number) < _FARTHEST else None


class NamedPlace(NamedTuple):
    chromosome: str
    position: int
    reference: str  # both are empty if the name has no alleles
    alternative: str


def place_in(name: str) -> NamedPlace | None:
    """Of a name such as 1:1000, chr1:1000:G:A or GTEx's chr1_1000_G_A_b38."""
    if not (found := _NAME_OF_A_PLACE.fullmatch(name)):
        return None
    chromosome, position, reference, alternative = found.groups("")
    return NamedPlace(chromosome, position_of(position) or 0, reference, alternative)


@lru_cache(maxsize=1024)
def _bare(text: str) -> str:
    name = re.sub(r"^(CHROMOSOME|CHROM|CHR)?_?0*(?=\w)", "", text.strip().upper())
    return _ACCESSIONS.get(name.partition(".")[0]) or re.sub(r"^(\d+)\.0*$", r"\1", name)


def chromosome_name(text: str) -> str:
    """chr1, Chr01, 1 and 1.0 are one chromosome. So are chrM and MT, and X, XY, PAR1 and PAR2."""
    return _ALIASES.get(name := _bare(text), name)


def is_human_autosome(text: str) -> bool:
    return (name := _bare(text)).isdecimal() and 0 < int(name) <= _HUMAN_AUTOSOMES


def may_be_haploid(text: str) -> bool:
    return _bare(text) in ("X", "Y", "M", "MT")


def _highest_number(names: set[str]) -> int:
    return max((int(name) for name in names if name.isdecimal()), default=0)


def _has_more_autosomes(first: set[str], second: set[str]) -> bool:
    """A file that spells a chromosome out has no use for its number, unless for an autosome."""
    beside_x = {"23", "24"} | (first & second & _HUMAN_NUMBERS.keys())
    return _highest_number(first | second) > _LAST_HUMAN_NUMBER or any(
        ("X" in names and names & beside_x) or ("26" in names and names & {"M", "MT"})
        for names in (first, second)
    )


def _note_unmatched(files: Sequence[set[str]], where: object) -> None:
    for lettered, numbered in (files, files[::-1]):
        letters = sorted(set(_HUMAN_NUMBERS.values()) & lettered - numbered)
        last = _highest_number(numbered)
        # A file that ends at 22 has just the human autosomes.
        if letters and last > _highest_number(lettered) and last != _HUMAN_AUTOSOMES:
            note(
                f"{where}: just one of the files has the chromosome {preview(letters)}, and the "
                f"other has numbers up to {last}. Only a human's are taken for letters; if PLINK "
                "numbered it, write the genotypes again with --output-chr MT"
            )


def common_names(first: Iterable[str], second: Iterable[str], where: object) -> dict[str, str]:
    """One name for each chromosome of two files, with a note if `where` says whose they are.
    PLINK's 23 to 26 are human X, Y, XY and MT, if either file has that one by its letters."""
    texts = set(first), set(second)
    names = {text: chromosome_name(text) for text in texts[0] | texts[1]}
    present, letters = set(names.values()), {}
    if not _has_more_autosomes(*(set(map(_bare, x)) for x in texts)):
        letters = {k: x for k, x in _HUMAN_NUMBERS.items() if {k, x} <= present}
    if letters and where is not None:
        taken = ", ".join(f"{number} as {letter}" for number, letter in letters.items())
        note(f"{where}: PLINK's numbers for human chromosomes are followed: {taken}")
    elif where is not None:
        _note_unmatched([set(map(names.__getitem__, x)) for x in texts], where)
    return {text: letters.get(name, name) for text, name in names.items()}


def respelled_places(names: list[str], others: list[str]) -> list[str]:
    """Names of places in one spelling, which is also that of the `others`."""
    places = list(map(place_in, names))
    if not any(places):
        return names
    theirs = (x.chromosome for x in map(place_in, others) if x)
    common = common_names((x.chromosome for x in places if x), theirs, None)
    return [
        ":".join(map(str, (common[x.chromosome], *x[1:]))).upper() if x else name
        for name, x in zip(names, places, strict=True)
    ]
