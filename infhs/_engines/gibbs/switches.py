"""The move that switches effects on and off, under either prior.

Given its coefficient, a local scale moves in small steps, and the other coefficients have already
taken up what a small one leaves. So a chain would keep to the features that it found first. Here a
scale jumps between its prior's bulk and its tail, with all the coefficients integrated out.
"""

from collections.abc import Callable
from typing import NamedTuple

from infhs._core.samplers import switches
from infhs._engines.gibbs.tuning import GibbsTuning
from infhs._models.inference.metropolis import Source
from infhs._models.inference.regression import Factor, Regression, UnitPrior
from infhs._support.types import Floats, Indices


class LocalScales(NamedTuple):
    """Each lambda has the prior t_df(location, s0), above 0. It is on from `reach` above its
    location, where an effect starts to show. The reach must not depend on the scales."""

    values: Floats
    location: Floats
    s0: float
    df: float
    reach: Floats


class Switched(NamedTuple):
    features: Indices
    scales: Floats  # their new ones
    factor: Factor


def switch_scales(
    scales: LocalScales,
    variances_of: Callable[[Indices, Floats], Floats],
    regression: Regression,
    factor: Factor,
    unit: UnitPrior,
    source: Source,
    tuning: GibbsTuning,
) -> Switched:
    """`variances_of` gives the prior variances of some features, were their scales those."""
    values, location, s0, df, reach = scales
    wanted = tuning.switches_per_row * regression.design.depth
    features, proposed, needed = switches.propose(
        source.team, source.rng, values, location, reach, s0, df, wanted
    )
    if not len(features):
        return Switched(features, proposed, factor)
    variances = variances_of(features, proposed)
    taken, factor = regression.change_in_turn(factor, features, variances, needed, unit)
    return Switched(features[taken], proposed[taken], factor)
