"""The genes' fits as tables, and as one model."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse

from infhs._cli.qtl.study import Study
from infhs._cli.studies import variant_columns
from infhs._cli.writing import Table
from infhs._results.qtl import GeneFit, QTLWeights, probabilities_of_effects
from infhs._support.checks import counted
from infhs._support.types import Indices
from infhs._workflows.many.batch import Completed

_FITTED, _NO_VARIANTS, _NO_PLACE = "fitted", "no variants", "no position"
_LIKELY = 0.9  # the probability from which the summary counts a gene


class Findings:
    def __init__(self, study: Study, completed: Completed) -> None:
        self.study, self.prior = study, completed.prior
        self.fits: dict[str, GeneFit] = {x.name: x.result for x in completed.finished if x.result}
        self.errors = {x.name: x.message for x in completed.finished if x.error}
        factors = np.array([fit.log_bayes_factor for fit in self.fits.values()])
        self.probability = dict(zip(self.fits, probabilities_of_effects(factors), strict=True))

    def _describe(self, gene: str, at: Indices) -> Table:
        variants = self.study.variants.take(self.study.windows[gene].variants[at])
        return {"gene": [gene] * len(at), **variant_columns(variants)}

    def _with_symbols(self, table: Table) -> Table:
        """Last, so that the other columns have the same places in every study."""
        symbols = self.study.symbols
        return table | {"symbol": [symbols.get(x, "") for x in table["gene"]]} if symbols else table

    def _gene_row(self, gene: str, chromosome: str, position: float) -> Table:
        window, fit = self.study.windows.get(gene), self.fits.get(gene)
        status = _NO_PLACE if np.isnan(position) else self.errors.get(gene, _NO_VARIANTS)
        row: Table = {
            "gene": gene,
            "chromosome": chromosome,
            "position": "" if np.isnan(position) else int(position),
            "variants": len(window.variants) if window else 0,
        }
        row |= dict.fromkeys(["probability", "loo_r2", "credible_sets", "lead_variant"], "")
        if not fit:
            return row | {"mean": "", "status": status}
        lead = self._describe(gene, fit.notable[np.argsort(-fit.probability, kind="stable")[:1]])
        return row | {
            "probability": float(self.probability[gene]),
            "loo_r2": fit.held_out_r2,
            "credible_sets": len(fit.sets),
            "lead_variant": "".join(lead["variant"]),
            "mean": fit.mean,
            "status": _FITTED if fit.converged else "not converged",
        }

    @cached_property
    def genes(self) -> Table:
        study = self.study
        rows = list(map(self._gene_row, study.genes, study.places.chromosomes, study.places.first))
        return self._with_symbols({name: [row[name] for row in rows] for name in rows[0]})

    def _set_table(self, gene: str) -> Table:
        fit = self.fits[gene]
        members = np.concatenate([np.empty(0, np.int64), *fit.sets])
        number = np.repeat(np.arange(len(fit.sets)), list(map(len, fit.sets)))
        own = fit.notable.searchsorted(members)
        return self._with_symbols(
            {"gene": None, "set": number + 1}
            | self._describe(gene, members)
            | {
                "distance": self.study.windows[gene].distances()[members],
                "probability": fit.probability[own],
                "effect": fit.effect[own],
                "set_probability": fit.set_probability[number],
                "purity": fit.purity[number],
            }
        )

    def set_tables(self) -> Iterator[Table]:
        return map(self._set_table, self.fits)

    def weight_tables(self) -> Iterator[Table]:
        for gene, fit in self.fits.items():
            # As short as single precision allows.
            weight, mean = (x.astype(str).astype(float) for x in (fit.weights, fit.dosages))
            table = self._describe(gene, fit.weighted) | {"weight": weight, "mean_dosage": mean}
            yield self._with_symbols(table)

    def model(self) -> QTLWeights:
        fits, windows = self.fits.values(), self.study.windows
        places = [windows[gene].variants[fit.weighted] for gene, fit in self.fits.items()]
        used, rows = np.unique(np.concatenate(places), return_inverse=True)
        mean_dosage = np.bincount(rows, np.concatenate([x.dosages for x in fits])) / np.bincount(
            rows
        )
        entries = np.concatenate([x.weights for x in fits]), rows, np.cumsum([0, *map(len, places)])
        # A gene that lacks some samples has mean dosages of its own.
        common = np.split(mean_dosage[rows], entries[2][1:-1])
        gaps = [(means - x.dosages) @ x.weights for x, means in zip(fits, common, strict=True)]
        return QTLWeights(
            genes=tuple(self.fits),
            mean=np.array([x.mean for x in fits]) + gaps,
            variants=self.study.variants.take(used),
            mean_dosage=mean_dosage,
            weights=scipy.sparse.csc_array(entries, shape=(len(used), len(fits))),
        )

    def strongest(self) -> list[str]:
        """The genes with a credible set first, each kind by how well it is predicted."""
        return sorted(self.fits, key=lambda x: (not self.fits[x].sets, -self.fits[x].held_out_r2))

    def sentences(self) -> list[str]:
        n, fits, status = self.study.n_samples, self.fits.values(), self.genes["status"]
        left = {
            "without variants in the window": status.count(_NO_VARIANTS),
            "without a position": status.count(_NO_PLACE),
            "that failed": len(self.errors),
        }
        said = ", ".join(f"{count:,} {kind}" for kind, count in left.items() if count)
        likely = sum(x > _LIKELY for x in self.probability.values())
        return [
            f"Fitted {len(fits):,} of {counted(len(status), 'gene')} on {n:,} samples."
            + f" Left out: {said}." * bool(said),
            f"Genes that have an effect with a probability over {_LIKELY:.0%}: {likely:,}.",
            f"Genes with a 95% credible set: {sum(bool(x.sets) for x in fits):,}, "
            f"with {counted(sum(len(x.sets) for x in fits), 'set')} in all.",
            f"Mean leave-one-out R²: {np.mean([x.held_out_r2 for x in fits]):z.3f}.",
        ]
