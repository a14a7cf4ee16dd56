"""From an estimate to the fields of a result that describe its coefficients and predictions."""

from contextlib import suppress
from typing import Any

import numpy as np

from infhs._core.runtime.team import Team
from infhs._families.base import Family, Predictor
from infhs._inference.estimate import Estimate
from infhs._inference.likelihoods import EPLikelihood
from infhs._inputs.digest import design_digest
from infhs._inputs.problem import Problem
from infhs._linalg.gaussian_step import Posterior, covariance_step
from infhs._results.covariance import Covariance
from infhs._results.held_out import held_out_gain
from infhs._results.normal import describe_normal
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

    def _outcome(self, estimate: Estimate, posterior: Posterior) -> dict[str, Any]:
        problem, likelihood, family = self.problem, self.likelihood, self.family
        scaling, offset, state = problem.scaling, problem.response.offset, estimate.likelihood
        mean = estimate.held_out
        variance = posterior.leave_one_out()[1]
        observed = posterior.observed
        parameters = likelihood.parameters(state)
        parameters |= likelihood.calibration(state, mean, variance) if self.calibrate else {}
        gain = held_out_gain(problem, observed.y, observed.noise, mean)
        as_normal = likelihood.as_normal(state, mean, variance)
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
            "sample_sites": None if family.is_normal else as_normal._asdict(),
        }

    def _explained(self, mean: Floats, posterior: Posterior) -> float:
        """The variance of the features' part of the predictor."""
        p, design = self.problem.p, self.problem.design
        fitted = design.times(self.team, np.where(np.arange(len(mean)) < p, mean, 0))
        leverage = posterior.leverage()
        by_features = max(1 - (design.columns - p) / leverage.sum(), 0)
        return float(fitted.var() + by_features * np.mean(leverage * posterior.observed.noise))

    def fields(self, estimate: Estimate, single: bool) -> dict[str, Any]:
        """`single` allows single precision, where K's condition permits."""
        problem, scaling, d = self.problem, self.problem.scaling, estimate.prior_variance
        observed = self.likelihood.observations(estimate.likelihood)
        unshrunk = slice(problem.p - len(d), None)
        posterior = covariance_step(problem.design, self.team, d, observed, single)
        covariance = Covariance.of(problem, posterior.whitener, d, 1.0)
        # As the intercept's is, so that the unshrunk terms' sds agree with one another.
        variance = np.append(
            estimate.variance[: problem.p], d[unshrunk] * posterior.shrinkage[unshrunk]
        )
        return {
            **describe_normal(problem, estimate.mean, variance, covariance),
            **self._outcome(estimate, posterior),
            "inclusion": scaling.to_all_features(estimate.inclusion),
            "explained_variance": self._explained(estimate.mean, posterior) * scaling.y_scale**2,
            "outcome_digest": problem.response.digest(),
            "design_digest": design_digest(problem.design, self.team),
            "dense_fraction": float(estimate.squares[0] / (estimate.squares.sum() or 1)),
        }
