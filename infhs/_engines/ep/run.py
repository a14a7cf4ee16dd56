"""A whole fit by EP: the horseshoe, its average with the null model, and the result."""

from dataclasses import dataclass

import numpy as np

from infhs._core.runtime.team import Team
from infhs._data.digest import design_digest
from infhs._data.problem import Arguments, Problem, prepare
from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.estimate import Estimate, average
from infhs._engines.ep.iteration import Run, propagate
from infhs._engines.ep.null import NullFit
from infhs._engines.ep.predictions import Predictive
from infhs._engines.ep.settings import Settings
from infhs._engines.ep.summary import HorseshoeSummary, summarise
from infhs._models.families.base import Family
from infhs._models.inference.likelihoods import EPLikelihood
from infhs._models.priors import ScalePrior
from infhs._results.ep import HORSESHOE, NO_EFFECTS, EPResult
from infhs._results.held_out import held_out_gain
from infhs._results.normal import describe_normal
from infhs._support.reporting import progress_bar, warn_not_converged
from infhs._support.types import Floats

_RECENT_SWEEPS = 50  # if the best was not among these, a fit has swung through every damping


@dataclass(frozen=True)
class EPFit:
    """In the engines' units. `infhs.fit` replaces the estimate and the weights by its average."""

    problem: Problem
    settings: Settings
    family: Family
    prior: ScalePrior
    likelihood: EPLikelihood
    horseshoe: HorseshoeSummary
    null: NullFit
    estimate: Estimate
    held_out_of_ep: Floats  # its estimate's, before any such average
    model_weights: dict[str, float]
    residuals: list[float]  # the fixed-point residual of each full sweep
    inner_iterations: int
    converged: bool
    single_precision: bool  # K's condition allowed it in the last sweep

    def _held_out_gain(self, predictive: Predictive) -> float:
        """The log likelihood ratio of the leave-one-out predictions, against the null model's.

        Least squares on the pseudo-observations can stand for the null model, and allows for any
        spread of the errors. But those of a separable outcome mostly repeat this fit's own
        predictor, covariates and all. For that reason the stack cannot tell there whether EP's own
        held-out predictors are the less flattering ones."""
        if not self.problem.units.is_separable:
            y, noise, _ = self.horseshoe.pseudo_observations
            return held_out_gain(self.problem, y, noise, self.estimate.held_out)
        own = predictive.log_likelihood()
        if self.held_out_of_ep is not self.estimate.held_out:
            own = min(own, predictive.log_likelihood(self.held_out_of_ep))
        return own - self.null.predictive().log_likelihood()

    def result(self, team: Team) -> EPResult:
        problem, horseshoe, estimate = self.problem, self.horseshoe, self.estimate
        scaling, response = problem.scaling, problem.response
        keeps_outcome = response.per_sample().keys() & {"offset", "stratum", "entry"}
        predictive = Predictive(
            problem, self.family, self.likelihood, estimate, team, self.single_precision
        )
        held_out = predictive.held_out(self.settings.calibrate)
        covariance, parameters = predictive.for_new_samples(held_out.family_parameters)
        return EPResult(
            **describe_normal(problem, estimate.mean, predictive.variances(), covariance),
            family=self.family.name,
            family_parameters=parameters,
            prior=self.prior,
            null_probability=self.settings.null_probability,
            model_weights=self.model_weights,
            inclusion=scaling.to_all_features(estimate.inclusion),
            sigma=self.likelihood.sigma(estimate.likelihood) * scaling.y_scale,
            explained_variance=predictive.explained_variance() * scaling.y_scale**2,
            dense_fraction=float(estimate.squares[0] / (estimate.squares.sum() or 1)),
            loo=held_out.expected,
            loo_scores=predictive.scores(held_out.expected),
            held_out_gain=self._held_out_gain(predictive),
            tau=horseshoe.tau,
            gamma=horseshoe.codata.gamma,
            gamma_sd=horseshoe.codata.gamma_sd,
            codata_curves=horseshoe.codata.curves,
            log_evidence=horseshoe.log_evidence,
            cavities=horseshoe.cavities,
            sample_sites=None if self.family.is_normal else horseshoe.pseudo_observations._asdict(),
            training_outcome=response.per_sample() if keeps_outcome else None,
            outcome_digest=response.digest(),
            design_digest=design_digest(problem.design, team),
            n_iter=len(self.residuals),
            mismatch=np.array(self.residuals),
            converged=self.converged,
        )


def propagate_problem(problem: Problem, settings: Settings, team: Team) -> tuple[Propagation, Run]:
    engine = Propagation(problem, *settings.checked(), team, settings.tuning)
    max_iter = settings.max_iter
    # A sweep that overflows is noticed by its residual, and taken back.
    with progress_bar(settings.progress, max_iter, "EP") as advance, np.errstate(all="ignore"):
        return engine, propagate(engine, settings.tol, max_iter, advance)


def _warn_of(run: Run, family: Family, prior: ScalePrior) -> None:
    is_settling = np.argmin(run.residuals) >= len(run.residuals) - _RECENT_SWEEPS
    remedy = "raise max_iter" if is_settling else "it has stalled, so judge it by cross_validate"
    if "gibbs" in family.engines and "gibbs" in prior.engines:
        remedy += ", or use the exact sampler, fit_gibbs(..., prior=ScalePrior())"
    warn_not_converged(
        f"expectation propagation did not converge in {len(run.residuals)} sweeps (fixed-point "
        f"residual {run.sweep.fixed_point_residual:.2g}); {remedy}"
    )


def run_ep(given: Arguments, settings: Settings, team: Team) -> EPFit:
    family, prior = settings.checked()
    problem = prepare(given, family, prior, team)
    engine, run = propagate_problem(problem, settings, team)
    engine.likelihood.check_fit(run.sweep.state.likelihood, run.sweep.posterior)
    estimate, horseshoe = summarise(engine, run.sweep)
    null, null_weight = NullFit(engine, prior, settings.tol), 0.0
    if problem.p and settings.null_probability:
        null_weight = null.weight_against(
            run.sweep, horseshoe.log_evidence, settings.null_probability
        )
    if null_weight:
        estimate = average(estimate, null.estimate(problem.p), null_weight, engine.likelihood)
    if settings.tol > 0 and not run.converged:
        _warn_of(run, family, prior)
    return EPFit(
        problem=problem,
        settings=settings,
        family=family,
        prior=prior,
        likelihood=engine.likelihood,
        horseshoe=horseshoe,
        null=null,
        estimate=estimate,
        held_out_of_ep=estimate.held_out,
        model_weights={NO_EFFECTS: null_weight, HORSESHOE: 1 - null_weight},
        residuals=run.residuals,
        inner_iterations=run.inner_iterations,
        converged=run.converged,
        single_precision=run.sweep.posterior.single_precision,
    )
