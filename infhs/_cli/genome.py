"""A cohort's variants in their order along the genome."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from infhs._data.genotypes.variants import Variants
from infhs._data.loci import common_names
from infhs._support.checks import counted, preview
from infhs._support.reporting import note
from infhs._support.types import Indices

_LONGEST_CHROMOSOME = 1 << 40  # bases, so that a chromosome and a position make one integer
# In place of a chromosome's number, so that the two never meet.
_UNKNOWN_CHROMOSOME, _NO_POSITION = -1, -2


def _coordinates(numbers: Sequence[int] | Indices, positions: Indices) -> Indices:
    starts = np.asarray(numbers, np.int64) * _LONGEST_CHROMOSOME
    return starts + positions.clip(0, _LONGEST_CHROMOSOME - 1)


class Genome:
    """`order` has the variants' places in their file. Every other index is a place in `order`.

    The genes' `chromosomes` tell whether 23 and 25 are two autosomes, or both are parts of X.
    """

    def __init__(self, variants: Variants, chromosomes: Sequence[str] = ()) -> None:
        texts = list(dict.fromkeys(variants.chromosomes))
        common, numbers = common_names(texts, chromosomes, None), dict[str, int]()
        self.numbers = {x: numbers.setdefault(common[x], len(numbers)) for x in texts}
        own = np.array(list(map(self.numbers.__getitem__, variants.chromosomes)))
        if unplaced := int(np.count_nonzero(variants.positions <= 0)):
            note(f"left out {counted(unplaced, 'variant')} whose position is 0 or negative")
        own[variants.positions <= 0] = _NO_POSITION
        coordinates = _coordinates(own, variants.positions)
        self.order = np.argsort(coordinates, kind="stable")
        self.coordinates, self.positions = coordinates[self.order], variants.positions[self.order]

    def between(
        self, chromosomes: Sequence[str], first: Indices, last: Indices, where: Path
    ) -> tuple[Indices, Indices]:
        """The start and stop of the variants in each region."""
        common = common_names(self.numbers, chromosomes, where)
        # Of 23 and 25, if they were kept apart, the first has most of X.
        numbers = {common[x]: self.numbers[x] for x in sorted(self.numbers, reverse=True)}
        own = [numbers.get(common[x], _UNKNOWN_CHROMOSOME) for x in chromosomes]
        if set(own) <= {_UNKNOWN_CHROMOSOME}:
            raise ValueError(
                f"{where} has the chromosomes {preview(list(dict.fromkeys(chromosomes)))}, and the "
                f"genotypes have {preview(list(self.numbers))}; name them alike"
            )
        start = self.coordinates.searchsorted(_coordinates(own, first))
        stop = self.coordinates.searchsorted(_coordinates(own, last), "right")
        return start, np.maximum(start, stop)
