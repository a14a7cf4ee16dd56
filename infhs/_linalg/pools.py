"""Features with similar co-data and a similar z score, so that a few can stand for all."""

from typing import NamedTuple

import numpy as np

from infhs._core.matrix.codata import SlotMatrix
from infhs._core.runtime.blockwise import elementwise
from infhs._core.runtime.team import Team
from infhs._linalg.gaussian_step import largest
from infhs._support.types import Floats, Indices

# Of each kind, so that a class fits in a byte. They come from a sample, which is quicker to sort.
_CUTS, _SAMPLE = 16, 4096
_BINS_PER_Z, _Z_BINS = 4, 24  # up to z = 6, beyond which a feature is in the working set


class Classes(NamedTuple):
    """Of co-data."""

    label: Indices  # of each feature
    representatives: Indices
    weight: Floats  # of each feature: one over the root of its class's size

    def largest(self, size: Floats, count: int) -> Indices:
        """The working set. It favours small classes, whose scales can change by far the most."""
        return largest(size * self.weight, count)

    def of(self, features: Indices | slice) -> "Classes":
        return self._replace(label=self.label[features], weight=self.weight[features])


def codata_classes(
    matrix: SlotMatrix, columns: int, team: Team, given: Floats | None = None
) -> Classes:
    """Bins of a number that tells the features' co-data apart, and mostly follows its first
    columns. They have equal counts where it crowds, and equal widths in its tails. `given` is a
    part of the log scales that is known."""
    key = matrix.times(team, 1 / (np.arange(columns) + 1 / np.pi))
    key += 0 if given is None else given
    sample = np.sort(key[:: -(-len(key) // _SAMPLE)])
    crowded = np.unique(sample)
    if len(crowded) > 3 * _CUTS:
        crowded = sample[:: -(-len(sample) // _CUTS)]
    label = np.union1d(crowded, np.linspace(key.min(), key.max(), _CUTS)).searchsorted(key)
    counts = np.bincount(label)
    distance = np.abs(key - (np.bincount(label, key) / np.maximum(counts, 1))[label])
    least, representatives = np.full(len(counts), np.inf), np.zeros(len(counts), np.int64)
    np.minimum.at(least, label, distance)
    nearest = np.flatnonzero(distance == least[label])
    representatives[label[nearest]] = nearest
    return Classes(
        label.astype(np.uint8), representatives, (np.maximum(counts, 1.0) ** -0.5)[label]
    )


@elementwise
def _bins(z_square: Floats, label: Indices) -> Indices:
    by_z = np.fmin(np.sqrt(z_square) * _BINS_PER_Z, _Z_BINS - 1).astype(np.int64)
    return by_z + np.multiply(label, _Z_BINS, dtype=np.int64)


class Pools:
    """Of all features but the `active` ones."""

    def __init__(self, classes: Classes, z_square: Floats, active: Indices) -> None:
        self.bin = _bins(z_square, classes.label)
        self.bin[active] = self.bins = _Z_BINS * len(classes.representatives)
        counts = np.bincount(self.bin)[:-1]
        self.used = np.flatnonzero(counts)
        self.counts = counts[self.used].astype(np.float64)
        self.representatives = classes.representatives[self.used // _Z_BINS]

    def means(self, values: Floats) -> Floats:
        return np.bincount(self.bin, values[: len(self.bin)])[self.used] / self.counts

    def to_features(self, values: Floats) -> Floats:
        """0 for an active one."""
        by_bin = np.zeros(self.bins + 1)
        by_bin[self.used] = values
        return by_bin[self.bin]
