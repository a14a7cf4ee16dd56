"""A gene as one problem of many. Its worker reads the genotypes, and sends little back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from infhs._data.columns import Column
from infhs._data.features import Features
from infhs._data.storage.arrays import Dense
from infhs._data.storage.dosages import Dosages
from infhs._results.averaged import AveragedResult
from infhs._results.qtl import GeneFit
from infhs._support.types import Floats, Indices, Seed
from infhs._workflows.selection.recipe import Recipe

DISTANCE = "distance"
# Of the outcome's sd. The weights that are dropped cost its square in R².
_NEGLIGIBLE = 0.01
_NOTABLE = 0.005  # the PIP from which a variant is drawn in its gene's plot


@dataclass(frozen=True, eq=False)
class Window:
    """Its arrays are views, so that those of all the genes take little memory."""

    dosages: Dosages
    samples: Indices
    expression: Floats  # NaN where it is missing
    covariates: dict[str, Column]
    span: tuple[int, int]  # from which distances are measured
    variants: Indices
    positions: Indices
    annotation: dict[str, Column]

    def distances(self) -> Indices:
        return np.maximum(self.span[0] - self.positions, self.positions - self.span[1]).clip(0)

    def __call__(self) -> dict[str, Any]:
        known = np.flatnonzero(~np.isnan(self.expression))
        counts = Dense(self.dosages.read(self.samples[known], self.variants)).filled()
        return {
            "X": Features(counts, is_audited=True, are_dosages=True),
            "y": Column("expression", self.expression[known], chosen=True),
            "codata": {DISTANCE: self.distances(), **self.annotation},
            "covariates": {name: x.take(known) for name, x in self.covariates.items()} or None,
        }


def _needed(result: AveragedResult, X: Any, y: Floats) -> Indices:
    """All the variants, but for as many of the smallest weights as make no difference together."""
    parts = (X - result.feature_mean) * result.coef
    order = np.argsort(parts.std(axis=0), kind="stable")
    is_negligible = parts[:, order].cumsum(axis=1).std(axis=0) <= _NEGLIGIBLE * y.std()
    return np.sort(order[np.flatnonzero(is_negligible).max(initial=-1) + 1 :])


class GeneRecipe(Recipe):
    def run(
        self, X: Any, y: Any, codata: Any = None, covariates: Any = None, seed: Seed = None
    ) -> tuple[GeneFit, None]:
        result = super().run(X, y, codata, covariates, seed)[0]
        if not result.coef_sd.any():
            raise ValueError("every variant in its window is constant")
        signals, weighted = result.signals, _needed(result, X.storage.values, y.values)
        likely = np.flatnonzero(signals.probability > _NOTABLE)
        notable = np.unique(np.concatenate([likely, *signals.sets]))
        gene = GeneFit(
            converged=result.converged,
            log_bayes_factor=signals.log_bayes_factor,
            held_out_r2=float(-np.expm1(-2 * result.held_out_gain / result.n_samples)),
            mean=float(y.values.mean()),
            weighted=weighted.astype(np.int32),
            weights=result.coef[weighted].astype(np.float32),
            dosages=result.feature_mean[weighted].astype(np.float32),
            notable=notable,
            probability=signals.probability[notable],
            effect=signals.effect[notable],
            sets=signals.sets,
            set_probability=signals.set_probability,
            purity=signals.purity,
        )
        return gene, None
