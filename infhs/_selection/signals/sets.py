"""From the sampler's swaps to credible sets."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from infhs._support.types import Floats, Indices

_LEAST_PURITY, _LEAST_OVERLAP, _LEAST_LEAD = 0.5, 0.3, 0.005
_MOST_MEMBERS, _EXISTENCE_POWER = 500, 4


class CredibleSet(NamedTuple):
    members: Indices  # the likeliest first
    probability: float
    purity: float


def _signals(swaps: Floats) -> Iterator[Floats]:
    """For each effect, the probability that it is at each feature. Slots have no lasting identity,
    so those that would move to the same places are taken as one effect."""
    features = np.flatnonzero(swaps.any(axis=1))
    rows = swaps[features]
    visits = rows.sum(axis=1)
    shapes, free = rows / visits[:, None], np.ones(len(rows), dtype=bool)
    probability = rows.sum(axis=0)[features]
    for lead in np.argsort(-probability, kind="stable"):
        if probability[lead] < _LEAST_LEAD:
            return
        if free[lead]:
            likely = np.flatnonzero(shapes[lead] > 1e-3)
            overlap = np.minimum(shapes[:, likely], shapes[lead, likely]).sum(axis=1)
            alike = free & ((overlap > _LEAST_OVERLAP) | (np.arange(len(rows)) == lead))
            free[alike] = False
            yield rows[alike].sum(axis=0)


def _credible_set(
    places: Floats, columns: Callable[[Indices], Floats], level: float
) -> CredibleSet:
    """While an effect is absent, its slot wanders. Those places are no part of it."""
    order = np.argsort(-places, kind="stable")[:_MOST_MEMBERS]
    order = order[places[order] > 1e-4 * places[order[0]]]
    X = columns(order)
    X -= X.mean(axis=0)
    X /= np.linalg.norm(X, axis=0)
    near = np.flatnonzero(np.abs(X[:, 0] @ X) >= _LEAST_PURITY)
    own = places[order[near]]
    last = min(int(own.cumsum().searchsorted(level * own.sum())), len(own) - 1)
    # Copies of a feature are equally likely, and stay together.
    kept = near[own >= own[last] * (1 - 1e-6)]
    purity = np.abs(X[:, kept].T @ X[:, kept]).min()
    return CredibleSet(
        order[kept], min(float(places[order[kept]].sum()), 1.0), min(float(purity), 1.0)
    )


def credible_sets(
    swaps: Floats, columns: Callable[[Indices], Floats], level: float
) -> list[CredibleSet]:
    """Each holds `level` of its effect's places. An effect that may well not exist gets none."""
    sets, taken, least = [], np.zeros(len(swaps), dtype=bool), level**_EXISTENCE_POWER
    for places in (x for x in _signals(swaps) if x.sum() >= least):
        found = _credible_set(places, columns, level)
        if (
            found.probability >= least
            and found.purity >= _LEAST_PURITY
            and not taken[found.members].any()
        ):
            sets.append(found)
            taken[found.members] = True
    return sorted(sets, key=lambda found: (-round(found.probability, 3), len(found.members)))
