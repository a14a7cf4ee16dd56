"""The rows and columns that programs write beside their measurements."""

import re

from infhs._cli.tables import plink
from infhs._cli.tables.grid import Grid
from infhs._data.annotation import names_identifiers, names_locus
from infhs._support.reporting import note

# Beside samples: featureCounts, RSEM, Salmon, PLINK's .traw, DIA-NN and microarray platforms.
_FEATURE_FACTS = re.compile(
    r"strand|(gene|effective|transcript)?[ _.]?length|width|counted|alt|ref|gweight|description"
    r"|gc([ _.]content)?|mean|average|total|sum"
    r"|n\.(proteotypic\.)?sequences|proteotypic|precursor\.charge",
    re.IGNORECASE,
)
# Among features: the tallies of HTSeq, old and new, and of STAR.
_TALLIES = re.compile(
    r"(X?__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)|Unassigned_\w+|Total|TOTAL"
)
_MAXQUANT_QUANTITIES = ("LFQ intensity ", "Reporter intensity corrected ", "Intensity ")
_MAXQUANT_FLAGS = ("Reverse", "Potential contaminant", "Contaminant", "Only identified by site")


def describes_features(name: str) -> bool:
    """Of a column in a table with the features in rows."""
    return names_locus(name) or names_identifiers(name) or bool(_FEATURE_FACTS.fullmatch(name))


def is_tally(name: str) -> bool:
    return _TALLIES.fullmatch(name) is not None


def plink_columns(header: list[str]) -> list[int]:
    """FID to PHENOTYPE, which come before the genotypes."""
    if not plink.has_sample_ids(header):
        return []
    return [k for k, name in enumerate(header[:8]) if name in (*plink.FAM_HEADER, "SID")]


def maxquant_pattern(grid: Grid) -> tuple[str, ...]:
    """The columns to use, if this is MaxQuant's proteinGroups table."""
    if not {"Protein IDs", "Majority protein IDs"} & set(grid.header[:3]):
        return ()
    for prefix in _MAXQUANT_QUANTITIES:
        if any(name.startswith(prefix) for name in grid.header):
            note(
                f"{grid.path}: MaxQuant's columns '{prefix}*' are used, with a 0 as it stands; "
                "--columns chooses others, and --missing 0 takes a 0 as not measured"
            )
            return (f"{prefix}*",)
    return ()


def flagged_rows(grid: Grid, names: list[str]) -> set[int]:
    """MaxQuant's decoys and contaminants."""
    flags = [cells for k, cells in grid.text.items() if grid.header[k] in _MAXQUANT_FLAGS]
    marked = {row for cells in flags for row, cell in enumerate(cells) if cell.strip() == "+"}
    return marked | {row for row, name in enumerate(names) if name.startswith(("REV__", "CON__"))}
