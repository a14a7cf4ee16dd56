"""A cohort's variants in their order along the genome."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from infhs._inputs.variants import Variants, chromosome_name
from infhs._support.checks import preview
from infhs._support.types import Indices

_LONGEST_CHROMOSOME = 1 << 40
_PLINK_NUMBERS = {"X": "23", "Y": "24", "MT": "26"}


class Genome:
    """`order` has the variants' places in their file. Every other index is a place in `order`."""

    def __init__(self, variants: Variants) -> None:
        names = list(map(chromosome_name, variants.chromosomes))
        self.numbers = {name: k for k, name in enumerate(dict.fromkeys(names))}
        coordinates = self._coordinates(names, variants.positions)
        self.order = np.argsort(coordinates, kind="stable")
        self.coordinates, self.positions = coordinates[self.order], variants.positions[self.order]

    def _coordinates(self, names: list[str], positions: Indices) -> Indices:
        numbers = np.array([self.numbers.get(name, -1) for name in names], np.int64)
        return numbers * _LONGEST_CHROMOSOME + positions.clip(0, _LONGEST_CHROMOSOME - 1)

    def between(
        self, chromosomes: Sequence[str], first: Indices, last: Indices, where: Path
    ) -> tuple[Indices, Indices]:
        """The start and stop of the variants in each region."""
        names = list(map(chromosome_name, chromosomes))
        # PLINK numbers the human sex chromosomes, where other species have autosomes.
        taken = set(names)
        numbered = {
            name: number
            for name, number in _PLINK_NUMBERS.items()
            if name not in self.numbers and number not in taken
        }
        names = [numbered.get(name, name) for name in names]
        if self.numbers.keys().isdisjoint(names):
            raise ValueError(
                f"{where} has the chromosomes {preview(list(dict.fromkeys(chromosomes)))}, and the "
                f"genotypes have {preview(list(self.numbers))}; name them alike"
            )
        start = self.coordinates.searchsorted(self._coordinates(names, first))
        stop = self.coordinates.searchsorted(self._coordinates(names, last), "right")
        return start, np.maximum(start, stop)
