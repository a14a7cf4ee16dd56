"""Every choice in EP that was tuned. `speed.ablation` in bench/ measures what each buys."""

from dataclasses import dataclass
from typing import NamedTuple


class Damping(NamedTuple):
    """The fraction of each update that is taken."""

    sites: float  # of the sites that move in parallel
    hyperparameters: float
    sequential: int  # at most how many of the largest sites move one after another instead
    passes: int  # over those
    means: float  # of those, in each pass
    variances: float


@dataclass(frozen=True)
class EPTuning:
    """A residual here is the fixed-point residual, which `tol` bounds."""

    # These two belong to the method, and move the fixed point.

    # The 2 in A'. Without A', EP predicts worse than a ridge on genotypes.
    returned_variance: float = 2.0
    # R_0 in A'. Without it, EP fits noise among very many features, and never settles.
    has_chance_correlation: bool = True

    # Convergence.

    # The hyperparameters move slowly and far, so their step counts as this many.
    sweeps_ahead: float = 10
    # The least factor on the residual of features that repeat one another. No prediction shows
    # which of them takes an effect.
    least_resolution: float = 0.1
    # A co-data effect's step counts as this times its variance. On the flattest plateau of the
    # paper's simulation at 100 x 20,000 that product is 0.007, which must not pass for convergence.
    plateau_guard: float = 5.0

    # The start.

    # The ridge component's sd, over its prior's scale. Small, so that sparse effects show first.
    first_ridge: float = 0.1
    # That gains this times the redundancy: among correlated features it usually ends large.
    first_ridge_by_redundancy: float = 1.0

    # Damping.

    # Most data need only the first. Each of the others follows a stall.
    dampings: tuple[Damping, ...] = (
        Damping(sites=0.7, hyperparameters=1.0, sequential=128, passes=3, means=1, variances=0.22),
        Damping(
            sites=0.5, hyperparameters=0.7, sequential=160, passes=8, means=0.5, variances=0.05
        ),
        Damping(
            sites=0.3, hyperparameters=0.4, sequential=256, passes=12, means=0.5, variances=0.03
        ),
    )
    # A stall is this many sweeps in which the residual does not fall to `progress` of its best.
    stalled_sweeps: int = 15
    progress: float = 0.9  # less than that could be mere swinging
    # It is no stall if the hyperparameters' path has ends that are this fraction of its length
    # apart. They have far to go under nearly perfect co-data, and damping would slow them.
    straight_path: float = 0.7
    shortest_path: float = 0.1  # in log units, below which a straight path is only creeping
    # From this residual of the sites on, the gradients are wrong, and the hyperparameters' steps
    # are cut short.
    trusted_residual: float = 0.5
    # The samples' sites move all at once, so they never take a whole step.
    largest_likelihood_step: float = 0.8
    # Correlated sites that move at once switch on and off together.
    moves_sites_in_sequence: bool = True
    large_site: float = 0.1  # degrees of freedom, from which a site moves in sequence
    fewest_sequential: int = 16  # so that a site which is about to grow is among them
    passes_by_redundancy: int = 2  # further ones, as correlated means settle slowly
    # A gene set's step is a fraction of its gap, as in Rprop: at most this, as its gradient does
    # not foretell how soon genes that are expressed together have no use for a larger scale.
    fastest_set_pace: float = 0.5
    set_pace_gain: float = 1.2  # while its gap keeps its sign
    set_pace_loss: float = 0.5  # after it has overshot

    # Anderson's extrapolation.

    extrapolate_below: float = 0.2  # the sites' residual, under which a sweep is nearly linear
    stop_extrapolating_above: float = 0.4  # higher, so that it does not start and stop in turn
    secants: int = 5  # older ones describe another part of the path
    secant_ridge: float = 1e-3  # as successive secants are nearly parallel
    horizon: float = 10  # sweeps. Further on, it is drawn to unstable points
    hyperparameter_weight: float = 3.0  # in the fit of the secants, as each moves every feature
    site_weight: float = 0.3  # there are hundreds, which would drown the hyperparameters
    longest_extrapolation: float = 0.5  # in log units, over which the secants hold
    longest_site_extrapolation: float = 1.0  # in cavity sds, or log units of its variance
    rescales_small_sites: bool = True  # which are too many to be extrapolated one by one

    # Shortcuts of any kind.

    # One ends for good after this many exact sweeps that do not cut the residual to
    # `shortcut_progress` of its best, as can happen with heavy tails.
    shortcut_patience: float = 4
    shortcut_progress: float = 0.8  # which plain sweeps would make too
    # An exact sweep's residual over the shortcut's last, from which the shortcut is to blame.
    shortcut_agreement: float = 2.0
    allows_single_precision: bool = True  # it halves the vector operations of an exact sweep
    # Towards a tolerance under a tenth of this residual, the last sweeps are exact and in float64.
    rough_residual: float = 3e-3

    # Low-rank sweeps.

    low_rank_depth: int = 100  # the least of n and p. Below it an exact sweep costs little more
    low_rank_operations: float = 7e7  # of an exact sweep. Below that Python's overhead dominates
    low_rank_sites: int = 96  # that change K exactly. Their cube must stay below a pass over X
    # An exact sweep comes when the residuals since the last add up to this many times the present.
    stale_after: float = 30
    stale_at_end: float = 10  # times `tol`. Beyond that, a mean can be off by 0.1 sd
    # Or when a refinement's step is off by this factor, as K has then drifted too far.
    drift: float = 0.5
    noise_drift: float = 0.1  # the same, as a share of the samples' precisions

    # Working sets.

    # With fewer features, in all or to a sample, a low-rank sweep costs no more than an inner one.
    working_set_features: float = 6400
    working_set_features_per_sample: int = 80  # for the same reason
    working_set_size: int = 400  # several times the effects that a few hundred samples can show
    features_per_working_site: int = 250  # among a million, more than 400 are large by chance
    favours_small_classes: bool = True  # of co-data, whose scales can change by far the most
    most_inner_iterations: int = 40  # which cost about as much as a full sweep
    fewest_inner_iterations: int = 4  # if the pools fail sooner, more damping is tried
    inner_reduction: float = 0.03  # of the residual, beyond which the pools' own error dominates
    swinging_residual: float = 0.2  # sites that a whole run leaves above it swing together
    diverged_residual: float = 30.0  # times the first, from which the iterations have blown up
    # A pool does not see its own site in K, which holds only while that is this small in degrees
    # of freedom, or has grown by under `pool_growth`.
    small_pool_site: float = 0.05
    pool_growth: float = 2.0  # so that pools which start near the limit may still move
    pool_reach: float = 2.5  # of their mean log scale, beyond which their members would part ways
    # An inner iteration foresees the small sites' update, or tau and the noise swing with them.
    has_foresight: bool = True
