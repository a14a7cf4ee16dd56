"""Every choice in `fit_gibbs`'s Metropolis moves that was tuned. None changes the posterior."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GibbsTuning:
    # A move of gamma with beta integrated out costs a pass over X, so a sweep has few.
    most_gamma_moves: int = 3
    # Under the location prior, for each column but one, which the ridge move and tau cover.
    gamma_moves_per_column: float = 0.25
    # For the first proposal under the scale prior: at most about this fraction of the samples tells
    # anything about the scales.
    informative_fraction: float = 0.2
    # An effect counts as switched on when its scale is this fraction of the slab's width.
    on_fraction_of_slab: float = 0.4
    # Switches in a sweep. Each costs n^2, so this many for each sample cost as much as a factor of
    # K.
    switches_per_sample: int = 2
