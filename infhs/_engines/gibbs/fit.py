"""The entry point of the Gibbs sampler."""

from typing import Any

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import core_threads
from infhs._data.problem import Arguments, Problem, prepare
from infhs._engines.gibbs.chain import Chain
from infhs._engines.gibbs.diagnostics import has_converged
from infhs._engines.gibbs.leave_one_out import held_out_fields
from infhs._engines.gibbs.recorder import sample_stride
from infhs._engines.gibbs.running import Run, Schedule, run_chains
from infhs._models.families import ASSUMED_FAMILY, family_named
from infhs._models.families.base import Family
from infhs._models.priors import LocationPrior, Prior
from infhs._results.base import check_residuals, describe_problem
from infhs._results.gibbs import GibbsResult
from infhs._support.checks import check_count, counted, seeded
from infhs._support.memory import require_memory
from infhs._support.reporting import warn_not_converged
from infhs._support.types import Seed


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
    draws: int | None = None,
    warmup: int | None = None,
    chains: int = 4,
    thin: int | None = None,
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

    Unless `draws`, `warmup` or `thin` is given, the run goes on until it has converged. Draws that
    have not are thrown away, and as many are made with twice the `thin`, up to 8. So a chain takes
    from 2,250 to 30,250 sweeps, and the result always has the same shape.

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
        progress: show a progress bar, with the worst R-hat and effective sample size. Default
            False.
        draws: how many to keep from each chain. Default None, which is 2000.
        warmup: sweeps of each chain that tune the proposals and are thrown away. Default None,
            which is 250 in a run that goes on by itself, and otherwise 1000.
        chains: how many, from different starts. They run side by side, unless X is small. Default
            4.
        thin: sweeps for each kept draw. Default None, which is 1 at first.
        seed: an integer or a Generator, which gives the same draws on any number of threads.
            Default None, which gives new draws each time.
        accelerate: add Metropolis moves to the paper's scan, which mixes far more slowly without.
            Default True.
        keep_draws: False keeps running summaries of the coefficients in place of their draws.
            Intervals and probabilities are then normal approximations, and the coefficients are
            not checked for convergence. Default True.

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
    check_count("chains", chains)
    schedule = Schedule.of(draws, warmup, thin)
    settings = LocationPrior() if prior is None else prior
    if not isinstance(settings, Prior):
        raise TypeError(f"fit_gibbs takes a LocationPrior or a ScalePrior, got {prior!r}")
    if "gibbs" not in settings.engines:
        raise ValueError("a prior with shared co-data effects needs fit or fit_ep")
    # Drawn, not spawned, so that the seed's state alone decides the chains.
    seeds = np.random.SeedSequence(seeded(seed).integers(2**32, size=4)).spawn(chains)

    with core_threads(n_threads) as team:
        given = Arguments(X, y, codata, covariates, standardize, impute, log_cpm=log_cpm)
        problem = prepare(given, outcome, settings, team)
        problem.require_features()
        stride = _stride_within_memory(problem, chains, schedule.draws, keep_draws)

        def start(row: int, threads: Team) -> Chain:
            rng = np.random.default_rng(seeds[row])
            return Chain(problem, outcome, settings, rng, threads, schedule.warmup, accelerate)

        run = run_chains(problem, outcome, start, chains, schedule, stride, progress, team)
        fitted = problem.design.times(team, run.recorder.moments()[0])
        held_out = held_out_fields(given, outcome, fitted, run.recorder.held_out, team)
        result = _result(problem, outcome, settings, run, keep_draws, held_out)
        check_residuals(result, problem)
    if not result.converged:
        remedy = f"pass a thin above {run.thin}" if schedule.goes_on else "raise draws or thin"
        warn_not_converged(
            f"the chains have not converged in {counted(run.sweeps, 'sweep')}: "
            f"{result.worst_mixing()}; {remedy}"
        )
    return result


def _stride_within_memory(problem: Problem, chains: int, draws: int, keep_draws: bool) -> int:
    """Between the coefficient vectors that are kept."""
    p = problem.scaling.n_features
    stride = 1 if keep_draws else sample_stride(chains, draws, p)
    require_memory(
        8 * chains * (p * (draws / stride + 3) + 12 * draws * (len(problem.codata.names) + 14)),
        f"{chains * draws:,} draws of {p:,} coefficients",
        "keep fewer (lower draws and raise thin), or pass keep_draws=False for running "
        "summaries only",
    )
    return stride


def _result(
    problem: Problem,
    family: Family,
    prior: Prior,
    run: Run,
    keep_draws: bool,
    held_out: dict[str, Any],
) -> GibbsResult:
    recorder, scaling, draws = run.recorder, problem.scaling, run.recorder.draws
    mean, sd, inclusion = recorder.moments()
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
        **held_out,
        n_iter=run.sweeps,
        converged=has_converged(run.diagnostics),
        prior=prior,
        draws=({"coef": recorder.coef} if keep_draws else {}) | draws,
        diagnostics=run.diagnostics,
        coef_sample=None if keep_draws else recorder.coef,
        sample_stride=recorder.stride,
    )
