"""Credible sets: correlated features, at least one of which has an effect (Wang et al., 2020)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from infhs._engines.spike_slab.sampler import Chain
from infhs._support.types import Floats, Indices

_LEAST_PURITY = 0.5  # as in Wang et al.
_NEGLIGIBLE = 1e-3  # of the lead's probability


class CredibleSet(NamedTuple):
    members: Indices  # the likeliest first
    probability: float
    purity: float


def _unit_columns(X: Floats) -> Floats:
    return X / np.linalg.norm(X, axis=0).clip(1e-300)


def _neighbourhoods(chain: Chain, X: Floats, level: float) -> Iterator[tuple[int, Indices]]:
    """From the likeliest down, each feature whose effect mostly stays among the features that are
    like it, with those. Other effects are doubtful ones, which wander over all the features."""
    probability, X = chain.probability.astype(np.float32), _unit_columns(X).astype(np.float32)
    could_lead = np.count_nonzero(probability >= level / len(probability))
    leads = np.argsort(-probability, kind="stable")[:could_lead]
    alike = np.abs(X[:, leads].T @ X) >= _LEAST_PURITY
    for k in np.flatnonzero(alike @ probability >= level - 1e-6):
        swaps = chain.swaps[leads[k]]
        if swaps[alike[k]].sum() <= swaps.sum() / 2:
            continue
        yield (
            leads[k],
            np.flatnonzero(alike[k] & (probability > _NEGLIGIBLE * probability[leads[k]])),
        )


def _grow(
    chain: Chain, present: NDArray[np.bool_], lead: int, near: Indices, X: Floats, level: float
) -> CredibleSet:
    """Adds the feature to which the set's effect most often moves, until the level is met.

    Among close copies the data cannot tell one effect from several, and a small set would owe its
    probability to the prior's spare effects. So unless a lone effect is ruled out, the level must
    be met in the draws that have one, too.
    """
    is_lone = present[near].sum(axis=0) == 1
    is_lone &= is_lone.mean() > 1 - level
    X, own = _unit_columns(X - X.mean(axis=0)), chain.probability[near].clip(max=1)
    flow, least_correlation, held = np.zeros(len(near)), np.ones(len(near)), present[lead]
    members, k, purity = list[int](), int(near.searchsorted(lead)), 1.0
    for _ in near:
        members.append(k)
        purity, held = min(purity, least_correlation[k]), held | present[near[k]]
        # The members' own probabilities are more precise than a count of draws, and bound it.
        probability = min(max(held.mean(), own[members].max()), own[members].sum())
        least_correlation = np.minimum(least_correlation, correlation := np.abs(X[:, k] @ X))
        flow += chain.swaps[near[k], near]
        flow[k] = flow[least_correlation < _LEAST_PURITY] = -np.inf
        last, k = k, int(flow.argmax())
        # Copies of a feature that are equally likely stay together.
        is_tied = correlation[k] > 1 - 1e-9 and own[k] > 0.9 * own[last]
        holds_lone = np.sum(held & is_lone) >= level * is_lone.sum()
        if flow[k] <= 0 or (probability >= level and holds_lone and not is_tied):
            break
    ranked = np.array(members)[np.argsort(-own[members], kind="stable")]
    return CredibleSet(near[ranked], float(probability), float(purity))


def credible_sets(
    chain: Chain, rotated: Floats, columns: Callable[[Indices], Floats], level: float
) -> list[CredibleSet]:
    """Each holds an effect with a probability of at least `level`, and none overlap. `rotated` is
    the sampler's X, and `columns` gives the features as they are."""
    draws = chain.draws
    scan, slot = np.nonzero(draws.is_used())
    present = np.zeros((len(chain.probability), len(draws.ratio)), dtype=bool)
    present[draws.support[scan, slot], scan] = True
    sets, (taken, tried) = [], np.zeros((2, len(present)), dtype=bool)
    for lead, near in _neighbourhoods(chain, rotated, level):
        near = near[~taken[near]]
        if tried[lead] or chain.probability[near].sum() < level:
            continue
        found = _grow(chain, present, lead, near, columns(near), level)
        tried[found.members] = True
        if found.probability >= level:
            sets.append(found)
            taken[found.members] = True
    return sorted(sets, key=lambda found: (-round(found.probability, 3), len(found.members)))
