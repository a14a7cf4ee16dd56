"""The entry point of the Gibbs sampler."""

from typing import Any

import numpy as np

from infhs._core.runtime.side_by_side import side_by_side
from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import core_threads
from infhs._data.problem import Arguments, Problem, prepare
from infhs._engines.gibbs.chain import Chain
from infhs._engines.gibbs.diagnostics import diagnose
from infhs._engines.gibbs.recorder import Recorder, sample_stride
from infhs._engines.gibbs.running import chains_at_once
from infhs._models.families import ASSUMED_FAMILY, family_named
from infhs._models.families.base import Family
from infhs._models.priors import LocationPrior, Prior
from infhs._results.base import check_residuals, describe_problem
from infhs._results.gibbs import GibbsResult
from infhs._results.held_out import held_out_gain
from infhs._support.checks import check_count
from infhs._support.memory import require_memory
from infhs._support.reporting import progress_bar, warn_not_converged
from infhs._support.types import Seed

_LARGEST_RHAT = 1.05  # the usual limit for a rough run
_SMALLEST_ESS = 100  # which leaves a mean an error of a tenth of its sd
_COEFFICIENTS_WATCHED = 10  # the largest. Among thousands, some would fail by chance


def fit_gibbs(
    X: Any,
    y: Any,
    codata: Any = None,
    *,
    family: str = ASSUMED_FAMILY,
    prior: Prior | None = None,
    covariates: Any = None,
    standardize: bool = True,
    impute: str | None = None,
    log_cpm: bool = False,
    n_threads: int | None = None,
    progress: bool = False,
    draws: int = 2000,
    warmup: int = 1000,
    chains: int = 4,
    thin: int = 1,
    seed: Seed = None,
    accelerate: bool = True,
    keep_draws: bool = True,
) -> GibbsResult:
    """Draws from the exact posterior of a horseshoe that learns from co-data, by Gibbs sampling.

    The outcome depends on X beta. By default, feature j's co-data z_j shifts its local scale, as in
    Busatto and van de Wiel's informative horseshoe:

        beta_j ~ N(0, sigma^2 tau^2 lambda_j^2),    lambda_j ~ Cauchy(z_j' gamma, s0), above 0.

    With a `ScalePrior` it multiplies the scale instead: log s_j = log tau + z_j' gamma. The chains
    take hundreds of times as many sweeps as `fit_ep` does.

    Args:
        X: the features, of shape (n, p), with no column of ones: an array, a table, a sparse
            matrix, an AnnData, or the path of a .bed, VCF, .pgen or .traw file.
        y: the outcome, of shape (n,): numbers, or any two labels.
        codata: what is known of the features: a table or dict with p rows and a column for each
            source; gene sets, as a dict of lists or a GMT file; or a list of (p, k) matrices to use
            as given. Default None.
        family: "gaussian", "student", "probit" or "logit". Default "gaussian".
        prior: a `LocationPrior` or a `ScalePrior`. Default None, which is `LocationPrior()`.
        covariates: fixed effects that are not shrunk, such as age or sex, of shape (n, q). Text
            becomes indicators. Default None.
        standardize: put the prior on features scaled to unit variance. Results are in your units
            either way. Default True.
        impute: "mean" fills each missing feature with its mean here, also when predicting. Default
            None, which refuses missing values, except in a .bed file.
        log_cpm: X holds counts, and the features are log2(1 + counts per million), also when
            predicting. Default False.
        n_threads: how many to use. The result is the same for any number. Default None, which is
            all that the process may use.
        progress: show a progress bar. Default False.
        draws: how many to keep from each chain. Default 2000.
        warmup: sweeps of each chain that tune the proposals and are thrown away. Default 1000.
        chains: how many, from different starts. They run in parallel where that is faster. Default
            4.
        thin: sweeps for each kept draw. Default 1.
        seed: an integer or a Generator, which gives the same draws on any number of threads.
            Default None, which gives new draws each time.
        accelerate: add Metropolis moves to the paper's scan, which mixes far more slowly without.
            Default True.
        keep_draws: False keeps running summaries of the coefficients in place of their draws.
            Default True.

    Returns:
        A `GibbsResult`, with `coef`, `predict`, `summary`, `diagnostics`, and `draws` as arrays of
        shape (chains, draws, ...). Its `inclusion` is each feature's shrinkage weight.

    Raises:
        ValueError: the data do not fit together, have missing values or do not suit the family, or
            a setting is out of range.
        TypeError: `prior` is of another kind.
        FloatingPointError: the prior's settings are so extreme that a draw overflowed.
        MemoryError: the fit would not fit in memory. It says so before it starts.

    Warns:
        ConvergenceWarning: an R-hat is above 1.05, or an effective sample size below 100.
        InputWarning: an input was not read just as it stands.
        UserWarning: the data show an artefact, such as repeated samples or co-data from this very
            outcome, or do not look like the family.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 50, n_signals=3, seed=0)
        >>> result = infhs.fit_gibbs(data.X, data.y, chains=2, draws=800, warmup=200, seed=0)
        >>> result.draws["coef"].shape
        (2, 800, 50)
    """
    outcome = family_named(family, "gibbs")
    for name, count in (("draws", draws), ("chains", chains), ("thin", thin)):
        check_count(name, count)
    check_count("warmup", warmup, 0)
    settings = LocationPrior() if prior is None else prior
    if not isinstance(settings, Prior):
        raise TypeError(f"fit_gibbs takes a LocationPrior or a ScalePrior, got {prior!r}")
    if "gibbs" not in settings.engines:
        raise ValueError("a prior with shared co-data effects needs fit or fit_ep")
    # Drawn, not spawned, so that the seed's state alone decides the chains.
    seeds = np.random.SeedSequence(np.random.default_rng(seed).integers(2**32, size=4)).spawn(
        chains
    )
    sweeps = warmup + draws * thin

    with core_threads(n_threads) as team:
        problem = prepare(
            Arguments(X, y, codata, covariates, standardize, impute, log_cpm=log_cpm),
            outcome,
            settings,
            team,
        )
        problem.require_features()
        p, at_once = problem.scaling.n_features, chains_at_once(problem, chains, team)
        stride = 1 if keep_draws else sample_stride(chains, draws, p)
        require_memory(
            8 * chains * (p * (draws / stride + 3) + 12 * draws * (len(problem.codata.names) + 14)),
            f"{chains * draws:,} draws of {p:,} coefficients",
            "keep fewer (lower draws and raise thin), or pass keep_draws=False for running "
            "summaries only",
        )
        recorder = Recorder(problem, chains, draws, stride)

        def run(row: int, threads: Team) -> None:
            rng = np.random.default_rng(seeds[row])
            chain = Chain(problem, outcome, settings, rng, threads, warmup, accelerate)
            for sweep in range(-warmup, draws * thin):
                chain.sweep()
                if sweep >= 0 and (sweep + 1) % thin == 0:
                    recorder.record(row, sweep // thin, chain)
                advance()

        with progress_bar(progress, chains * sweeps, "Gibbs") as advance:
            side_by_side(run, range(chains), at_once, team)
        result = _result(problem, outcome, settings, recorder, sweeps, keep_draws)
        check_residuals(result, problem)
    if not result.converged:
        warn_not_converged(
            f"the chains have not converged: {result.worst_mixing()}; raise draws or thin"
        )
    return result


def _diagnostics(problem: Problem, family: Family, recorder: Recorder, beta: Any) -> dict[str, Any]:
    """For everything but the coefficients, and for the largest of those."""
    draws, kept = recorder.draws, problem.scaling.kept
    scalars = ["tau", "sigma", "intercept"] if family.has_noise else ["tau", "intercept"]
    names = [*scalars, *(f"gamma[{name}]" for name in problem.codata.names)]
    names += problem.covariate_coding.names
    columns = [draws[name] for name in (*scalars, "gamma", "covariate_coef")]
    if recorder.stride == 1:
        size = np.abs(beta[: problem.p]) * np.sqrt(problem.feature_variance)
        largest = kept[np.argsort(-size)[:_COEFFICIENTS_WATCHED]]
        names += [problem.feature_names[j] if problem.feature_names else f"x{j}" for j in largest]
        columns.append(recorder.coef[:, :, largest])
    return {"parameter": np.array(names)} | diagnose(np.dstack(columns))


def _result(
    problem: Problem,
    family: Family,
    prior: Prior,
    recorder: Recorder,
    sweeps: int,
    keep_draws: bool,
) -> GibbsResult:
    scaling, draws = problem.scaling, recorder.draws
    mean, sd, inclusion = recorder.moments()
    if not np.isfinite(sd).all():
        raise FloatingPointError(
            "the Gibbs sampler overflowed: the prior's settings are too extreme"
        )
    diagnostics = _diagnostics(problem, family, recorder, mean)
    mixed = (
        diagnostics["rhat"].max() < _LARGEST_RHAT and diagnostics["ess_bulk"].min() > _SMALLEST_ESS
    )
    gamma = np.concatenate(draws["gamma"])
    return GibbsResult(
        **describe_problem(problem),
        coef=scaling.feature_effects(mean),
        coef_sd=scaling.feature_effects(sd),
        inclusion=scaling.to_all_features(inclusion),
        intercept=float(scaling.intercept(mean)),
        intercept_sd=float(draws["intercept"].std()),
        covariate_coef=scaling.covariate_effects(mean),
        covariate_sd=scaling.covariate_sds(sd),
        gamma=draws["gamma"].mean(axis=(0, 1)),
        gamma_sd=draws["gamma"].std(axis=(0, 1)),
        codata_curves=problem.codata.describe_curves(
            gamma.mean(axis=0), np.atleast_2d(np.cov(gamma.T, ddof=0))
        )
        if problem.codata.curves
        else {},
        **recorder.summaries(),
        tau=float(draws["tau"].mean()),
        sigma=float(draws["sigma"].mean()),
        family=family.name,
        held_out_gain=held_out_gain(problem, *recorder.held_out(latent=family.has_classes)),
        n_iter=sweeps,
        converged=bool(mixed),
        prior=prior,
        draws=({"coef": recorder.coef} if keep_draws else {}) | draws,
        diagnostics=diagnostics,
        coef_sample=None if keep_draws else recorder.coef,
        sample_stride=recorder.stride,
    )
