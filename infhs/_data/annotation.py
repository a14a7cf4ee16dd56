"""Tells the columns that describe a table's rows from those that measure them."""

import re

import numpy as np

from infhs._data.columns import Column

# Each sweep factors a matrix with a row per co-data column.
MOST_CODATA_COLUMNS = 2000
# Up to ten labels can be groups, and numbers under a hundred are no positions in a genome.
_FEWEST_IDENTIFIERS, _FAR_POSITION = 11, 100
_IDENTIFIER_WORDS = frozenset(
    "id ids iid fid eid rsid identifier barcode accession entrez entrezid entrezgene geneid "
    "probeid sampleid patientid subjectid".split()
)
_SAMPLE_WORDS = frozenset("patient sample subject individual participant donor".split())
_ANNOTATION_WORDS = frozenset(
    "symbol symbols alias synonyms description title name names genename refseq ensembl "
    "uniprot sequence".split()
)
_ALLELE_WORDS = frozenset(
    "a0 a1 a2 ref alt allele allele0 allele1 allele2 ea nea oa counted".split()
)
_ALLELE = re.compile(r"[ACGT]+|[-*0DIN]|<\w+>", re.IGNORECASE)
_CHROMOSOME = re.compile(
    r"#?(chr|chrom|chromosome|(chr|chromosome([/.]scaffold)?)[ _.]?name|seqnames?)", re.IGNORECASE
)
_POSITION = re.compile(
    r"bp|pos|position|genpos|base_pair_location|\(?c\)?m|mapinfo|(chrom_?)?(start|end|stop)"
    r"|(start|end)_position|gene[ .](start|end)[ .][(.]bp[).]",
    re.IGNORECASE,
)
# Beside the chromosome, in the tables of PLINK and LDSC.
_MAP_COLUMNS = ("bp", "cm", "(c)m")


def words_of(name: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def names_identifiers(name: str) -> bool:
    """Whether a column with this name should hold identifiers. ID1 is a gene."""
    words = words_of(name)
    if len(words) > 1 and words[-1] in ("no", "nr", "number"):
        words.pop()
    return bool(words) and (words[-1] in _IDENTIFIER_WORDS or set(words) <= _SAMPLE_WORDS)


def names_chromosomes(name: str) -> bool:
    return _CHROMOSOME.fullmatch(name) is not None


def names_locus(name: str) -> bool:
    return names_chromosomes(name) or _POSITION.fullmatch(name) is not None


def _holds_alleles(column: Column) -> bool:
    levels = list(map(str, column.levels or ()))
    named = not _ALLELE_WORDS.isdisjoint(words_of(column.name))
    bases = set("ACGT") <= set(map(str.upper, levels))
    return bool(levels) and (named or bases) and all(map(_ALLELE.fullmatch, levels))


def _reason(column: Column, of_variants: bool) -> str | None:
    known = column.values[~np.isnan(column.values)]
    if column.levels is None and not column.chosen:
        whole = len(known) > 0 and (known == known.round()).all()
        if whole and names_identifiers(column.name) and 2 * len(np.unique(known)) > len(known):
            return "identifiers"
    elif len(column.levels or ()) >= max(_FEWEST_IDENTIFIERS, 0.9 * len(known)):
        return "a label for each feature, like an identifier"
    if column.chosen:
        return None
    if _holds_alleles(column):
        return "alleles"
    if of_variants and names_locus(column.name):
        return "positions in the genome"
    levels, words = len(column.levels or ()), words_of(column.name)
    named = names_identifiers(column.name) or not _ANNOTATION_WORDS.isdisjoint(words)
    few_each = levels >= _FEWEST_IDENTIFIERS and 2 * levels > len(known)
    if (
        few_each
        or levels > MOST_CODATA_COLUMNS
        or (named and levels > 2 and 10 * levels > len(known))
    ):
        return "names, with few features to each"
    return None


def annotation_reasons(columns: list[Column]) -> dict[str, str]:
    """What each column holds that is no co-data."""
    names = {column.name.lower() for column in columns}
    has_map = any(map(names_chromosomes, names)) and not names.isdisjoint(_MAP_COLUMNS)
    of_variants = has_map or any(map(_holds_alleles, columns))
    return {c.name: reason for c in columns if (reason := _reason(c, of_variants))}


def holds_positions(column: Column) -> bool:
    """A column called M may be a log ratio, and one called end a flag."""
    known = column.values[~np.isnan(column.values)]
    if column.chosen or column.levels is not None or not _POSITION.fullmatch(column.name):
        return False
    return (
        bool(len(known))
        and known.min() >= 0
        and (known == known.round()).all()
        and known.max() >= _FAR_POSITION
    )
