"""The entry point for one locus."""

from typing import Any

from infhs._core.runtime.threads import core_threads
from infhs._data.summary.locus import LocusArguments
from infhs._engines.fine_mapping.findings import describe_locus
from infhs._engines.fine_mapping.sampling import LocusModel
from infhs._engines.spike_slab.find import LEVEL, generator_of
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._models.priors import ScalePrior
from infhs._results.locus import LocusSignals
from infhs._support.checks import check_fraction
from infhs._support.types import Seed

# Most loci have few effects, and need three eighths of the usual run. The rest go on until
# their PIPs are right to about 0.05, which is two and a half standard errors.
_TUNING = SpikeSlabTuning(cost_of_run=3e6, most_doublings=4, wanted_standard_error=0.02)


def checked_prior(prior: Any) -> ScalePrior:
    if prior is not None and not isinstance(prior, ScalePrior):
        raise TypeError(f"prior must be a SharedPrior or a ScalePrior, got {prior!r}")
    return prior or ScalePrior()


def fine_map(
    z: Any,
    codata: Any = None,
    *,
    n: Any,
    ld: Any = None,
    reference: Any = None,
    reference_size: int | None = None,
    prior: ScalePrior | None = None,
    level: float = LEVEL,
    seed: Seed = None,
    n_threads: int | None = None,
) -> LocusSignals:
    """Finds a locus's causal variants, from z-scores and linkage disequilibrium (LD).

    It samples the spike-and-slab regression of `infhs.fit`: a few variants have effects b, on a
    polygenic background. With R the correlations between the variants,

        z ~ N(R b, c (R + s I)).

    For the study's own LD, s is 0. For a panel of other people, c and s allow for its errors. A
    variant whose z contradicts its neighbours' is flagged, and its z is not used.

    The time grows with the number of variants, times the square of the panel's size or of the
    number of variants that are far from repeating the others.

    Args:
        z: each variant's effect over its standard error, of shape (p,). Its sign must be for the
            allele that the LD counts. If it names its variants, as a pandas Series does, they are
            found by name in the other arguments.
        codata: annotations of the variants: a table or dict with p rows. One locus shows little of
            what they mean, so learn that with `fine_map_many`. Default None.
        n: the number of people in the study, or one for each variant.
        ld: the signed correlations r, of shape (p, p). They are the study's own, unless
            `reference_size` is given. Default None.
        reference: in place of `ld`, a panel's genotypes, of shape (people, p): an array, a table,
            a sparse matrix, or the path of a .bed, VCF, .pgen or .traw file. A missing call counts
            as the mean. Default None.
        reference_size: the number of people that `ld` is from. Default None.
        prior: the `prior` that `fine_map_many` learned, which needs the same `codata`. Or a
            `ScalePrior`, whose `dense`, `curves` and kappa's settings apply. Default None.
        level: the least probability with which a credible set holds an effect. Default 0.95.
        seed: an integer or a Generator, for the sampler. Default None, which is 0.
        n_threads: how many to use. The result is the same for any number. Default None, which is
            all that the process may use.

    Returns:
        `LocusSignals`, with each variant's posterior inclusion probability (PIP), the credible
        sets, the flagged variants and how well the LD fits.

    Raises:
        ValueError: the arguments do not fit together, `ld` is no matrix of signed correlations, z
            does not follow the LD at all, or n is the number of variants.
        TypeError: `prior` is of another kind.
        MemoryError: the locus is too large for the memory. It says so before it starts.

    Warns:
        UserWarning: the LD fits poorly, or the lead variant does not vary in the panel.
        InputWarning: variants were flagged, or left out.
        ConvergenceWarning: the chains disagree.

    Example:
        >>> import infhs, numpy as np
        >>> data = infhs.datasets.simulate(2000, 100, n_signals=2, correlation=0.9, seed=0)
        >>> r = np.corrcoef(data.X, data.y, rowvar=False)
        >>> z = r[-1, :-1] * np.sqrt(1998 / (1 - r[-1, :-1] ** 2))
        >>> signals = infhs.fine_map(z, n=2000, ld=r[:-1, :-1])
        >>> all(set(members) & set(data.support) for members in signals.sets)
        True
    """
    check_fraction("level", level)
    settings, rng = checked_prior(prior), generator_of(seed)
    with core_threads(n_threads) as team:
        given = LocusArguments(z, n, codata, ld, reference, reference_size)
        model = LocusModel.of(given, settings, team)
        settings = model.learned_prior(settings, rng)
        posterior = model.sample(settings, rng, _TUNING)
        return describe_locus(model, posterior, settings, level)
