"""Every choice in the spike-and-slab model and its sampler that was tuned.

`speed.ablation` and `findings.signals` in bench/ measure what each buys.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SpikeSlabTuning:
    # These belong to the prior, and change the posterior.

    # The powers psi of the co-data are 1.35 to these. EP's gamma stands at its mode, and a single
    # power would be too sure of it. The lowest leave room for effects that the co-data misses.
    power_exponents: tuple[int, ...] = tuple(range(-3, 6))
    # The most of the ridge component that a block of near copies has. With a tenth, it still passes
    # a strong effect off as background. With one feature's share, many small effects pass for one.
    ridge_block_share: float = 1 / 40
    # EP counts only clear effects. If its count were taken below this, a null block would get a set
    # in a tenth of the fits of two classes that have six modest effects elsewhere.
    fewest_expected_effects: int = 5

    # The length of a run, which is summed over its chains.

    # Whatever the threads, so that the result is the same. Eight would be too short to reach a
    # mode with dozens of effects, and give a twentieth fewer credible sets there.
    chains: int = 4
    # Every other chain starts with up to this many effects more. Chains this short would otherwise
    # all miss a mode with dozens of effects, and agree.
    crowd: int = 36
    warm_up: float = 1 / 3  # of the run's length, in which a crowded start thins out
    # Of a PIP, by its spread between the chains: at which the run stops, and beyond which it has
    # not converged. One chain that alone is sure gives 1 / 4.
    wanted_standard_error: float = 0.2
    largest_standard_error: float = 0.2
    # An update costs as much as its candidates and `cost_of_update` more. So few features get a
    # long run. They need it, as a ridge component is then much like many effects.
    cost_of_run: float = 8e6
    cost_of_update: int = 100  # for the draw and the update of the effects' covariance
    fewest_scans: int = 200  # so that a set's 95% rests on ten scans without its effect
    # How often the run may double while its chains disagree. With 0 it is rough on purpose.
    most_doublings: int = 2
    # A scan has an empty slot for this many effects, so that their number moves with its sd.
    effects_per_empty_slot: int = 3
    fewest_empty_slots: int = 3  # so that a chain without effects still tries some
    # Each costs a factorisation, and more hardly move the stacking weight.
    leave_one_out_draws: int = 100

    # The features among which effects move.

    most_candidates: int = 1500  # an update costs time, and the swaps memory, for each
    # A credible set must be able to hold a whole block of near copies, and the block must not crowd
    # out other effects. So near copies with these odds of an effect are taken on top.
    least_odds_of_copy: float = 1e-3
    most_candidates_with_copies: int = 8000  # whose swaps take 32 KB for each that is visited
