"""From an estimate to the fields of a result that describe its coefficients and predictions."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from infhs._core.runtime.team import Team
from infhs._data.digest import design_digest
from infhs._data.problem import Problem
from infhs._engines.ep.estimate import Estimate
from infhs._linalg.gaussian_step import Posterior, covariance_step
from infhs._models.families.base import Family, Predictor
from infhs._models.inference.likelihoods import EPLikelihood
from infhs._results.covariance import Covariance
from infhs._results.held_out import held_out_gain
from infhs._results.normal import describe_normal
from infhs._results.strata import stratum_means
from infhs._support.types import Floats


class Describer:
    """For the estimates of one problem."""

    def __init__(
        self,
        problem: Problem,
        family: Family,
        likelihood: EPLikelihood,
        calibrate: bool,
        team: Team,
    ) -> None:
        self.problem, self.family, self.likelihood = problem, family, likelihood
        self.calibrate, self.team = calibrate, team

    def _without_intercept(self, held_out: Floats, posterior: Posterior, prior: float) -> Floats:
        """A risk score has no intercept, and one that is held out moves against the sample's own
        outcome: by its prior variance times (K^-1 1)_i times the sample's error."""
        nuisance = posterior.leave_one_out()[0] - self.likelihood.held_out(posterior)
        error = posterior.observed.y - held_out - nuisance
        return held_out + prior * posterior.solve(np.ones((len(error), 1)))[:, 0] * error

    def _outcome(self, estimate: Estimate, posterior: Posterior) -> dict[str, Any]:
        problem, likelihood, family = self.problem, self.likelihood, self.family
        scaling, offset, state = problem.scaling, problem.response.offset, estimate.likelihood
        mean = estimate.held_out
        variance = posterior.leave_one_out()[1]
        observed = posterior.observed
        parameters = likelihood.parameters(state)
        parameters |= likelihood.calibration(state, mean, variance) if self.calibrate else {}
        gain = held_out_gain(problem, observed.y, observed.noise, mean)
        if family.has_risk_sets:
            mean = self._without_intercept(mean, posterior, estimate.prior_variance[problem.p])
        mean = scaling.baseline(problem.covariates) + scaling.y_scale * mean
        mean += 0 if offset is None else offset
        loo = family.expected(
            Predictor(mean, lambda: variance * scaling.y_scale**2, parameters=parameters)
        )
        scores = None
        with suppress(ValueError, ZeroDivisionError):  # too few events to compare
            scores = family.scores(problem.response, loo)
        return {
            "sigma": likelihood.sigma(state) * scaling.y_scale,
            "family_parameters": parameters,
            "loo": loo,
            "loo_scores": scores,
            "held_out_gain": gain,
        }

    def _explained(self, mean: Floats, posterior: Posterior) -> float:
        """The variance of the features' part of the predictor."""
        p, design = self.problem.p, self.problem.design
        fitted = design.times(self.team, np.where(np.arange(len(mean)) < p, mean, 0))
        leverage = posterior.leverage()
        by_features = max(1 - (design.columns - p) / leverage.sum(), 0)
        return float(fitted.var() + by_features * np.mean(leverage * posterior.observed.noise))

    def _with_strata(
        self, estimate: Estimate, single: bool
    ) -> tuple[Covariance, dict[str, Floats]]:
        """The covariance given the baseline hazards, and the hazards that suit this estimate.

        A baseline's level can trade with the intercept, and with whatever sets its stratum apart.
        Only their sum is known, so the predictor alone would be as uncertain as its prior. And one
        intercept cannot make up in every stratum for the other effects of an averaged model."""
        problem, likelihood, d = self.problem, self.likelihood, estimate.prior_variance
        observed = likelihood.observations(estimate.likelihood)._replace(nuisance=None)
        posterior = covariance_step(problem.design, self.team, d, observed, single)
        mean = problem.design.times(self.team, estimate.mean)
        # Averaged over the samples by their precisions. One of which the data say little has a
        # variance so large that exp(variance / 2) would be all of its risk set.
        variance = float(posterior.leverage().sum() / np.sum(1 / observed.noise))
        state = likelihood.given_predictors(estimate.likelihood, mean, variance)
        return (
            replace(Covariance.of(problem, posterior.whitener, d, 1.0), is_given_nuisance=True),
            likelihood.parameters(state) | stratum_means(problem, self.team),
        )

    def fields(self, estimate: Estimate, single: bool) -> dict[str, Any]:
        """`single` allows single precision, where K's condition permits."""
        problem, scaling, d = self.problem, self.problem.scaling, estimate.prior_variance
        observed = self.likelihood.observations(estimate.likelihood)
        unshrunk = slice(problem.p - len(d), None)
        posterior = covariance_step(problem.design, self.team, d, observed, single)
        outcome = self._outcome(estimate, posterior)
        if problem.response.stratum_codes().any():
            covariance, outcome["family_parameters"] = self._with_strata(estimate, single)
        else:
            covariance = Covariance.of(problem, posterior.whitener, d, 1.0)
        # As the intercept's is, so that the unshrunk terms' sds agree with one another.
        variance = np.append(
            estimate.variance[: problem.p], d[unshrunk] * posterior.shrinkage[unshrunk]
        )
        return {
            **describe_normal(problem, estimate.mean, variance, covariance),
            **outcome,
            "inclusion": scaling.to_all_features(estimate.inclusion),
            "explained_variance": self._explained(estimate.mean, posterior) * scaling.y_scale**2,
            "outcome_digest": problem.response.digest(),
            "design_digest": design_digest(problem.design, self.team),
            "dense_fraction": float(estimate.squares[0] / (estimate.squares.sum() or 1)),
        }
