"""From the files that `finemap` names to a region for each locus."""

from argparse import Namespace
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from infhs._cli.annotation import read_annotation
from infhs._cli.finemap.loci import Span, find_loci, place_variants
from infhs._cli.finemap.matching import WHY_DROPPED, Fate, Matching, match_loci
from infhs._cli.finemap.summary import Summary, read_summary
from infhs._cli.genome import Genome
from infhs._cli.study import reading_of
from infhs._cli.tables.values import distinct_names
from infhs._data.columns import Column
from infhs._data.genotypes.cohorts import read_cohort
from infhs._data.genotypes.variants import Variants
from infhs._engines.fine_mapping.findings import SIGNIFICANT_Z
from infhs._support.checks import counted, preview
from infhs._support.reporting import note, warn
from infhs._support.types import Indices
from infhs._workflows.many.loci import Region

_LEADS_NAMED = 20  # in a warning. The table of loci has them all


class StudyLocus(NamedTuple):
    span: Span
    rows: Indices  # of the summary: those that are matched
    lead: str  # of all its rows
    lead_row: int
    lead_z: float
    lead_fault: str  # why that is not among them, or nothing
    refusal: str  # why the locus is not fine-mapped, or nothing


class Study(NamedTuple):
    summary: Summary
    matching: Matching
    panel_size: int
    loci: dict[str, StudyLocus]
    regions: dict[str, Region]  # of those that are not refused


def _locus_of(span: Span, summary: Summary, matching: Matching, most: int) -> StudyLocus:
    fate = matching.fate[span.rows]
    rows, size = span.rows[fate == Fate.MATCHED], np.abs(summary.z[span.rows])
    lead = np.lexsort((fate != Fate.MATCHED, -size))[:1]
    refusal = "none of its variants is in the panel" * (not len(rows))
    if len(rows) > most:
        refusal = f"its {len(rows):,} variants are over the limit of {most:,}"
    (name,), fault = summary.variants(span.rows[lead]).names, WHY_DROPPED.get(fate[lead[0]], "")
    row = int(span.rows[lead[0]])
    return StudyLocus(span, rows, name, row, float(summary.z[row]), fault, refusal)


def _report(loci: list[StudyLocus]) -> None:
    if large := [x.span.name for x in loci if x.refusal and len(x.rows)]:
        note(
            f"left out {preview(large)}, as a locus may not have over --max-variants; raise that, "
            "or make the loci smaller with --regions or --window"
        )
    spans = sorted(x.span[1:5] for x in loci if not x.refusal)
    if overlaps := sum(a[:2] == b[:2] and b[2] <= a[3] for a, b in pairwise(spans)):
        warn(
            UserWarning(
                f"{counted(overlaps, 'locus')} overlap{'s' * (overlaps == 1)} the one before, so a "
                "signal can be reported twice, and counts twice towards the enrichments; merge the "
                "regions"
            )
        )
    lost = [x for x in loci if x.lead_fault and abs(x.lead_z) > SIGNIFICANT_Z]
    if named := [f"{x.lead} (z = {x.lead_z:.1f}, {x.lead_fault})" for x in lost]:
        warn(
            UserWarning(
                f"the lead variant of {len(named):,} of the loci was dropped, so their credible "
                f"sets may lack the cause: {preview(named, _LEADS_NAMED)}; use a panel that has it"
            )
        )


def _annotation(panel: Variants, used: Indices, args: Namespace) -> dict[str, Column]:
    """For the variants that are used, in their order."""
    if not args.codata:
        return {}
    genome = Genome(variants := panel.take(used))
    found, back = (
        read_annotation(args, reading_of(args), variants, genome),
        np.argsort(genome.order),
    )
    return {name: replace(x, values=x.values[back]) for name, x in found.items()}


def read_study(args: Namespace, scratch: Path) -> Study:
    summary = read_summary(args)
    dosages, panel, _ = read_cohort(args.genotypes, scratch)
    place_variants(summary, panel, args)
    spans = find_loci(summary, args)
    matching = match_loci(summary, spans, panel, args)
    loci = [_locus_of(span, summary, matching, args.max_variants) for span in spans]
    _report(loci)
    used = np.unique(matching.at[matching.fate == Fate.MATCHED])
    annotation, regions = _annotation(panel, used, args), {}
    for locus in (x for x in loci if not x.refusal):
        rows, own = locus.rows, used.searchsorted(matching.at[locus.rows])
        regions[locus.span.name] = Region(
            dosages=dosages,
            variants=matching.at[rows],
            names=tuple(distinct_names(list(summary.variants(rows).names))),
            z=summary.z[rows] * matching.sign[rows],
            n=summary.n[rows],
            annotation={name: replace(x, values=x.values[own]) for name, x in annotation.items()},
        )
    return Study(summary, matching, dosages.shape[0], {x.span.name: x for x in loci}, regions)
