"""Every tuned choice in accelerated VB. `speed.ablation` in bench/ measures what each buys."""

from dataclasses import dataclass


@dataclass(frozen=True)
class VBTuning:
    # Plain sweeps first. A strong signal escapes into its prior's tail only while gamma is small.
    # Hurrying gamma traps it, and ends in another optimum than plain ascent finds.

    most_plain_sweeps: int = 40  # by which the escapes of the paper's simulation are under way
    fewest_plain_sweeps: int = 7  # before which no escape shows
    # They end sooner if no log variance rises by this much more than the median one.
    escaping: float = 0.01
    # But only with this many features to a sample. With fewer, some escape too slowly to see.
    wide_enough_to_hurry: float = 8

    # Newton's steps along tau and gamma, in log units.

    largest_step: float = 0.5  # over which the bound is nearly quadratic
    hurried_steps: tuple[float, float] = (0.1, 1.5)  # the first limit, and its growth
    cautious_steps: tuple[float, float] = (0.02, 1.1)  # the same, while features may yet escape

    # Anderson's extrapolation, and the end.

    secants: int = 6  # each holds two vectors of the whole state
    # The bound is about this much more curved along tau and gamma than along a local variable.
    global_weight: float = 3.0
    gain_window: int = 5  # sweeps, whose joint gain must be under `tol`, as single ones vary much
    # Sweeps are in single precision while each gains more than this, which is its rounding error.
    single_precision_gain: float = 0.01

    # Working sets.

    working_set_size: int = 800  # at least. The pools' own number is a few hundred
    working_set_per_sample: int = 3  # at least, as n features can fit anything between them
    features_per_working_site: int = 200  # among a million, more than 800 are large by chance
    least_saving: float = 8  # as a ratio of features. With less, the set's overhead is the larger
    most_working_sets: int = 6  # in turn, each judged by a full sweep
    most_inner_iterations: int = 300  # on one set, which cost about as much as a few full sweeps
    inner_tolerance: float = 1e-3  # of their gain: the default `tol`
    least_working_set_gain: float = 1.0  # nats, below which full sweeps do the rest as quickly
