"""Every choice in `fit_gibbs`'s Metropolis moves that was tuned. None changes the posterior."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GibbsTuning:
    # A move of gamma with beta integrated out costs a pass over X, so a sweep has few.
    most_gamma_moves: int = 3
    # Under the location prior, for each column but one, which the ridge move and tau cover.
    gamma_moves_per_column: float = 0.25
    # Steps along the ridge on which gamma grows as tau shrinks. They cost no pass over X, and five
    # give the intercept's gamma over twice the effective sample size of one.
    ridge_moves: int = 5
    # Jumps of a source's effects, which cost the same. A sweep has one at the most.
    jumps_per_source: float = 0.25
    # In log likelihood, of one move of gamma. A proposal whose prior loses more is rarely tried.
    plausible_gain: float = 10
    # Under the scale prior: the share of the moves of gamma that tau does not follow.
    lone_gamma_share: float = 1 / 3
    # For the first proposal under the scale prior: at most about this fraction of the samples tells
    # anything about the scales.
    informative_fraction: float = 0.2
    # An effect counts as switched on when its scale is this fraction of the slab's width.
    on_fraction_of_slab: float = 0.4
    # Switches that a sweep proposes, for each row of the matrix that is factored. One costs the
    # square of those rows, so together they cost a few times as much as the factor.
    switches_per_row: float = 2
