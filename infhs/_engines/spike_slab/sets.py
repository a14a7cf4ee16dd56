"""Credible sets: correlated features, at least one of which has an effect (Wang et al., 2020)."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from infhs._core.matrix import panels
from infhs._core.runtime.blockwise import map_on
from infhs._core.runtime.team import Team
from infhs._engines.spike_slab.sampler import Chains
from infhs._support.types import Floats, Indices

LEAST_PURITY = 0.5  # as in Wang et al.
_NEGLIGIBLE = 1e-3  # of the lead's probability


class CredibleSet(NamedTuple):
    members: Indices  # the likeliest first
    probability: float
    purity: float


def _unit_columns(X: Floats) -> Floats:
    return X / np.linalg.norm(X, axis=0).clip(1e-300)


def _neighbourhoods(
    chains: Chains, X: Floats, level: float, team: Team
) -> Iterator[tuple[int, Indices]]:
    """From the likeliest down, each feature whose effect mostly stays among the features that are
    like it, with those. Other effects are doubtful ones, which wander over all the features."""
    probability, X = chains.probability.astype(np.float32), X.astype(np.float32)
    X /= np.sqrt(np.einsum("ij,ij->j", X, X)).clip(1e-30)
    leads = np.flatnonzero((probability >= level / len(probability)) & chains.swaps.is_visited())
    leads = leads[np.argsort(-probability[leads], kind="stable")]

    def of(part: slice) -> list[tuple[int, Indices]]:
        found, alike = [], np.abs(X[:, leads[part]].T @ X) >= LEAST_PURITY
        could_hold = alike @ probability >= level - 1e-6
        for lead, is_alike in zip(leads[part][could_hold], alike[could_hold], strict=True):
            swaps = chains.swaps.away_from(lead)
            if swaps[is_alike].sum() > swaps.sum() / 2:
                is_near = is_alike & (probability > _NEGLIGIBLE * probability[lead])
                found.append((lead, np.flatnonzero(is_near)))
        return found

    return itertools.chain.from_iterable(map_on(team, of, panels.ranges_of(len(leads))))


def _grow(
    chains: Chains, present: NDArray[np.bool_], lead: int, near: Indices, X: Floats, level: float
) -> CredibleSet:
    """Adds the feature to which the set's effect most often moves, until the level is met.

    Among close copies the data cannot tell one effect from several, and a small set would owe its
    probability to the prior's spare effects. So unless a lone effect is ruled out, the level must
    be met in the draws that have one, too.
    """
    is_lone = present[near].sum(axis=0) == 1
    is_lone &= is_lone.mean() > 1 - level
    X, own = _unit_columns(X), chains.probability[near].clip(max=1)
    flow, least_correlation, held = np.zeros(len(near)), np.ones(len(near)), present[lead]
    members, k, purity = list[int](), int(near.searchsorted(lead)), 1.0
    for _ in near:
        members.append(k)
        purity, held = min(purity, least_correlation[k]), held | present[near[k]]
        # The members' own probabilities are more precise than a count of draws, and bound it.
        probability = min(max(held.mean(), own[members].max()), own[members].sum())
        least_correlation = np.minimum(least_correlation, correlation := np.abs(X[:, k] @ X))
        flow += chains.swaps.away_from(near[k])[near]
        flow[k] = flow[least_correlation < LEAST_PURITY] = -np.inf
        last, k = k, int(flow.argmax())
        # Copies of a feature that are equally likely stay together.
        is_tied = correlation[k] > 1 - 1e-9 and own[k] > 0.9 * own[last]
        holds_lone = np.sum(held & is_lone) >= level * is_lone.sum()
        if flow[k] <= 0 or (probability >= level and holds_lone and not is_tied):
            break
    ranked = np.array(members)[np.argsort(-own[members], kind="stable")]
    return CredibleSet(near[ranked], float(probability), float(purity))


def credible_sets(
    chains: Chains, rotated: Floats, columns: Callable[[Indices], Floats], level: float, team: Team
) -> list[CredibleSet]:
    """Each holds an effect with a probability of at least `level`, and none overlap. `rotated` is
    the sampler's X, and `columns` gives the features as they are, centred."""
    draws = chains.draws
    scan, slot = np.nonzero(draws.is_used())
    present = np.zeros((len(chains.probability), len(draws.ratio)), dtype=bool)
    present[draws.support[scan, slot], scan] = True
    sets, (taken, tried) = [], np.zeros((2, len(present)), dtype=bool)
    for lead, near in _neighbourhoods(chains, rotated, level, team):
        near = near[~taken[near]]
        if tried[lead] or chains.probability[near].sum() < level:
            continue
        found = _grow(chains, present, lead, near, columns(near), level)
        tried[found.members] = True
        if found.probability >= level:
            sets.append(found)
            taken[found.members] = True
    # Sets that are all but certain go by their place, or rounding would decide their order.
    return sorted(sets, key=lambda x: (-round(x.probability, 3), len(x.members), x.members.min()))
