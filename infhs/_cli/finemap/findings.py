"""The loci's findings as tables and sentences."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from infhs._cli.finemap.study import Study, StudyLocus
from infhs._cli.studies import variant_columns
from infhs._cli.writing import Table
from infhs._engines.fine_mapping.findings import SIGNIFICANT_Z
from infhs._results.locus import LocusSignals
from infhs._results.shared_prior import SharedPrior
from infhs._support.checks import counted
from infhs._support.terminal import printable
from infhs._support.types import Indices
from infhs._workflows.many.tasks import Finished

_SURE = 0.95  # the PIP from which the summary counts a variant


class Findings:
    def __init__(self, study: Study, finished: list[Finished], prior: SharedPrior | None) -> None:
        self.study, self.prior = study, prior
        self.signals: dict[str, LocusSignals] = {x.name: x.result for x in finished if x.result}
        self.errors = {x.name: x.message for x in finished if x.error}

    def _variants(self, name: str, at: Indices) -> Table:
        """With the alleles, z and effects of the summary statistics, and not of the panel."""
        summary, signals = self.study.summary, self.signals[name]
        rows, own = self.study.loci[name].rows[at], signals.table()
        # In a regression on one variant, sd(trait) / sd(genotype) = se sqrt(n - 2 + z^2).
        n, z = summary.n[rows], summary.z[rows]
        size = signals.effect[at] * summary.se[rows] * np.sqrt(np.maximum(n - 2, 1) + z * z)
        effect = size * self.study.matching.sign[rows]
        return {
            "locus": [name] * len(at),
            **variant_columns(summary.variants(rows)),
            "z": summary.z[rows],
            "probability": signals.probability[at],
            "effect": ["" if np.isnan(x) else x for x in effect.tolist()],
            "set": [k or "" for k in own["set"][at].tolist()],
            "flagged": own["flagged"][at] * 1,
        }

    def variant_tables(self) -> Iterator[Table]:
        return (self._variants(name, np.arange(len(x.z))) for name, x in self.signals.items())

    def set_tables(self) -> Iterator[Table]:
        for name, signals in self.signals.items():
            members = np.concatenate([np.empty(0, np.int64), *signals.sets])
            sizes = list(map(len, signals.sets))
            yield (
                {"locus": None, "set": None}
                | self._variants(name, members)
                | {
                    "set_probability": np.repeat(signals.set_probability, sizes),
                    "purity": np.repeat(signals.purity, sizes),
                }
            )

    def _reason(self, locus: StudyLocus, signals: LocusSignals) -> str:
        if signals.sets or abs(locus.lead_z) < SIGNIFICANT_Z:
            return "" if signals.sets else "no variant has a p under 5e-8"
        dropped = f"the lead variant {locus.lead!r} was dropped ({locus.lead_fault})"
        return dropped if locus.lead_fault else signals.reason or ""

    def _locus_row(self, locus: StudyLocus) -> Table:
        name, trait, chromosome, first, last, _ = locus.span
        row: Table = {"locus": name, "chromosome": chromosome, "start": first, "end": last}
        row |= {"trait": trait} if any(self.study.summary.traits.labels) else {}
        row |= {"variants": len(locus.rows), "lead_variant": locus.lead, "lead_z": locus.lead_z}
        row |= {"lead_in_panel": int(not locus.lead_fault)}
        row |= dict.fromkeys(
            ["credible_sets", "lead_in_set", "flagged", "mismatch", "inflation", "why_no_set"], ""
        )
        if not (signals := self.signals.get(name)):
            return row | {"status": locus.refusal or self.errors[name]}
        doubts = ["poor fit"] * signals.fits_poorly + ["not converged"] * (not signals.converged)
        return row | {
            "credible_sets": len(signals.sets),
            "lead_in_set": int(any(locus.lead_row in locus.rows[x] for x in signals.sets)),
            "flagged": len(signals.flagged),
            "mismatch": signals.mismatch,
            "inflation": signals.inflation,
            "why_no_set": self._reason(locus, signals),
            "status": ", ".join(doubts) or "fitted",
        }

    @cached_property
    def loci(self) -> Table:
        rows = list(map(self._locus_row, self.study.loci.values()))
        return {name: [row[name] for row in rows] for name in rows[0]}

    def leading(self) -> list[str]:
        return sorted(self.signals, key=lambda name: -abs(self.study.loci[name].lead_z))

    def unexplained(self) -> dict[str, str]:
        """The significant loci that have no set, with why."""
        loci = self.study.loci
        names = (x for x in self.leading() if abs(loci[x].lead_z) > SIGNIFICANT_Z)
        return {
            x: self._reason(loci[x], self.signals[x]) for x in names if not self.signals[x].sets
        }

    def sentences(self, level: float) -> list[str]:
        study, found = self.study, self.signals.values()
        column = study.summary.allele_column
        sure = sum(np.count_nonzero(x.probability > _SURE) for x in found)
        poor, flagged = sum(x.fits_poorly for x in found), sum(len(x.flagged) for x in found)
        return [
            f"Fine-mapped {len(found):,} of {len(study.loci):,} loci, with the LD of "
            f"{study.panel_size:,} people.",
            f"Loci with a {100 * level:g}% credible set: {sum(bool(x.sets) for x in found):,}, "
            f"with {counted(sum(len(x.sets) for x in found), 'set')} in all. Significant loci "
            f"without one: {len(self.unexplained()):,}. "
            f"Variants with a PIP over {_SURE:g}: {sure:,}.",
            study.matching.sentence(study.summary.without_z)
            + f" The effect allele is the column {printable(column)!r}." * bool(column),
            f"Loci that the panel fits poorly: {poor:,}. Variants whose z was flagged and not "
            f"used: {flagged:,}.",
        ]
