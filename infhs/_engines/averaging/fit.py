"""The entry point that a user needs."""

from typing import Any, Literal, TypedDict, Unpack, overload

from infhs._core.runtime.threads import core_threads
from infhs._data.problem import Arguments
from infhs._engines.averaging.classes import fit_classes
from infhs._engines.averaging.run import fit_outcome
from infhs._engines.ep.settings import Settings
from infhs._engines.spike_slab.find import draw_seed, generator_of
from infhs._models.families import ASSUMED_FAMILY, MULTINOMIAL
from infhs._models.priors import ScalePrior
from infhs._results.averaged import AveragedResult
from infhs._results.classes import MultinomialResult
from infhs._support.types import Seed


class _Options(TypedDict, total=False):
    """The keywords that do not decide the type of the result."""

    prior: ScalePrior | None
    covariates: Any
    standardize: bool
    impute: str | None
    log_cpm: bool
    offset: Any
    strata: Any
    entry: Any
    seed: Seed
    n_threads: int | None
    progress: bool
    tol: float
    max_iter: int
    calibrate: bool
    null_probability: float
    client: Any


@overload
def fit(
    X: Any,
    y: Any,
    codata: Any = None,
    *,
    family: Literal["gaussian", "student", "probit", "logit", "poisson", "cox"] = ...,
    **options: Unpack[_Options],
) -> AveragedResult: ...


@overload
def fit(
    X: Any,
    y: Any,
    codata: Any = None,
    *,
    family: Literal["multinomial"],
    **options: Unpack[_Options],
) -> MultinomialResult: ...


@overload
def fit(
    X: Any, y: Any, codata: Any = None, *, family: str, **options: Unpack[_Options]
) -> AveragedResult | MultinomialResult: ...


def fit(
    X: Any,
    y: Any,
    codata: Any = None,
    *,
    family: str = ASSUMED_FAMILY,
    prior: ScalePrior | None = None,
    covariates: Any = None,
    standardize: bool = True,
    impute: str | None = None,
    log_cpm: bool = False,
    offset: Any = None,
    strata: Any = None,
    entry: Any = None,
    seed: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
    tol: float = 1e-2,
    max_iter: int = 300,
    calibrate: bool = True,
    null_probability: float = 0.5,
    client: Any = None,
) -> AveragedResult | MultinomialResult:
    """Predicts the outcome, and finds the features that have effects. Start with this.

    The outcome depends on X beta through its family's link. Three models of beta are averaged. One
    has no effects. The second is a horseshoe, fitted by expectation propagation (EP), in which
    feature j's co-data z_j multiplies its scale:

        beta_j ~ N(0, (s_j lambda_j)^2), within a slab and plus a small ridge effect,
        lambda_j ~ half-Cauchy(0, 1),    log s_j = log tau + z_j' gamma.

    The third is spike-and-slab regression on a ridge component, whose inclusion prior follows those
    scales. Its sampler gives the posterior inclusion probabilities (PIPs) and the credible sets.
    The first two are weighted by their evidence, and then stacked with the third by leave-one-out
    predictions. docs/methods.md has the formulas. The time grows as min(n, p)^2 max(n, p).

    Args:
        X: the features, of shape (n, p), with no column of ones: an array, a table, a sparse
            matrix, an AnnData, a Dask array, or the path of a .bed, VCF, .pgen or .traw file.
        y: the outcome, of shape (n,): numbers, counts or labels. For "cox", two columns (time,
            event), or scikit-survival's structured array.
        codata: what is known of the features: a table or dict with p rows and a column for each
            source; gene sets, as a dict of lists or a GMT file; or a list of (p, k) matrices to use
            as given. Default None.
        family: "gaussian", "student", "probit", "logit", "multinomial", "poisson" or "cox". Default
            "gaussian".
        prior: a `ScalePrior`, or the `SharedPrior` of `Fits`, which brings its co-data effects.
            Default None, which is `ScalePrior()`.
        covariates: fixed effects that are not shrunk, such as age or sex, of shape (n, q). Text
            becomes indicators. Default None.
        standardize: put the prior on features scaled to unit variance. Results are in your units
            either way. Default True.
        impute: "mean" fills each missing feature with its mean here, also when predicting. Default
            None, which refuses missing values, except in a .bed file.
        log_cpm: X holds counts, and the features are log2(1 + counts per million), also when
            predicting. Default False.
        offset: for "poisson", the logarithm of each sample's exposure, of shape (n,). Default None.
        strata: for "cox", each sample's group with a baseline hazard of its own, of shape (n,). A
            table gives one to each combination of its columns. Default None.
        entry: for "cox", the time after which each sample was observed, of shape (n,). Default
            None.
        seed: for the spike-and-slab sampler: an integer or a Generator. Default None, which is 0,
            so that the same data give the same result.
        n_threads: how many to use. The result is the same for any number. Default None, which is
            all that the process may use.
        progress: show a progress bar. Default False.
        tol: EP stops when its fixed-point residual is below this: when a whole update would move no
            mean by this many posterior sds, and no scale by this fraction. Single coefficients may
            move more among correlated features. 0 runs to `max_iter`. Default 0.01.
        max_iter: the most sweeps of EP, after which the best one is taken. Default 300.
        calibrate: correct predictions by the leave-one-out ones. That widens a continuous outcome's
            `predict_interval` where it was too narrow, and makes the probabilities of classes,
            `loo` too, bolder or more timid. Counts and survival are left alone. Default True.
        null_probability: the prior probability that no feature has an effect, against the
            horseshoe. A higher one also lowers the PIPs, and 0 leaves that model out. Default 0.5.
        client: a Dask client, on whose workers the blocks of a Dask or Zarr array X then stay.
            Default None.

    Returns:
        An `AveragedResult`, with `coef`, `predict`, `summary`, and the findings in `signals`. Its
        `inclusion` is a blend of the horseshoe's shrinkage weight and the PIP, which only ranks:
        the PIP itself is `signals.probability`. For "multinomial", a `MultinomialResult`, which
        holds one for each class.

    Raises:
        ValueError: the data do not fit together, have missing values or do not suit the family, or
            a setting is out of range.
        TypeError: `prior` is of another kind.
        MemoryError: the fit would not fit in memory. It says so before it starts.

    Warns:
        ConvergenceWarning: EP or the spike-and-slab sampler did not converge.
        InputWarning: an input was not read just as it stands.
        UserWarning: the data show an artefact, such as repeated samples or co-data from this very
            outcome, or do not look like the family.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(100, 200, n_signals=3, n_test=5, seed=0)
        >>> result = infhs.fit(data.X, data.y, data.codata)
        >>> result.predict_interval(data.X_test).shape
        (5, 2)
        >>> set(result.signals.select(fdr=0.1).support) <= set(data.support)
        True
    """
    given = Arguments(X, y, codata, covariates, standardize, impute, offset, True, client, log_cpm)
    given = given._replace(strata=strata, entry=entry)
    settings = Settings(family, prior, progress, tol, max_iter, calibrate, null_probability)
    rng = generator_of(seed)
    with core_threads(n_threads) as team:
        if family == MULTINOMIAL.name:
            return fit_classes(given, settings, rng, team)
        return fit_outcome(given, settings, draw_seed(rng), team)
