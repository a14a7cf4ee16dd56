"""A locus as one problem of many."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from infhs._core.runtime.team import Team
from infhs._data.codata.coding import Given
from infhs._data.codata.reading import read_sources
from infhs._data.columns import Column
from infhs._data.features import Features
from infhs._data.names import Labels
from infhs._data.storage.arrays import Dense
from infhs._data.storage.dosages import Dosages
from infhs._data.summary.locus import LocusArguments, labels_of
from infhs._engines.fine_mapping.fit import fine_map
from infhs._engines.fine_mapping.sampling import LocusModel
from infhs._engines.sharing.evidence import Evidence, WarmStart
from infhs._results.locus import LocusSignals
from infhs._support.reporting import collecting_warnings
from infhs._support.types import Floats, Indices, Names, Seed
from infhs._workflows.selection.recipe import Recipe

OWN_SEED = "own_seed"  # under which a locus's arguments keep theirs apart from the study's


@dataclass(frozen=True, eq=False)
class Region:
    """Its worker reads the genotypes."""

    dosages: Dosages
    variants: Indices  # in the panel
    names: Names
    z: Floats  # for the allele that the panel counts
    n: Floats
    annotation: dict[str, Column]

    def __call__(self) -> dict[str, Any]:
        counts = Dense(self.dosages.read(np.arange(self.dosages.shape[0]), self.variants))
        reference = Features(counts, Labels(self.names), are_dosages=True)
        return {"z": self.z, "n": self.n, "reference": reference, "codata": self.annotation or None}


def _given(problem: dict[str, Any]) -> LocusArguments:
    return LocusArguments._make(map(problem.get, LocusArguments._fields))


class LocusRecipe(Recipe):
    def run(self, seed: Seed = None, **problem: Any) -> tuple[LocusSignals, None]:  # type: ignore[override]
        seed = problem.pop(OWN_SEED, seed)
        return fine_map(**{**self.options, **problem}, seed=seed), None


def locus_sources(problem: dict[str, Any]) -> dict[str, Given]:
    """Its co-data, in silence, as the locus's own fit will say how it was read."""
    if (given := _given(problem)).codata is None:
        return {}
    with collecting_warnings():
        labels, p = labels_of(given)
        return read_sources(given.codata, labels, p, np.arange(p))


def weigh_locus(
    values: dict[str, Any], starts: list[WarmStart], rng: np.random.Generator, team: Team
) -> tuple[Evidence, list[WarmStart]]:
    """`values` holds its arguments and the prior. It has no EP fit to start from."""
    prior = values["prior"]
    return LocusModel.of(_given(values), prior, team).weigh(prior, rng), starts
