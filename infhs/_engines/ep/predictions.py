"""What an estimate needs to predict: "Predictions and intervals" in docs/methods.md."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from infhs._core.runtime.team import Team
from infhs._data.problem import Problem
from infhs._engines.ep.estimate import Estimate
from infhs._linalg.gaussian_step import Observations, Posterior
from infhs._linalg.solvers import covariance_step
from infhs._models.families.base import Family, Predictor
from infhs._models.inference.likelihoods import EPLikelihood
from infhs._results.covariance import Covariance
from infhs._results.strata import stratum_means
from infhs._support.types import Floats


class HeldOut(NamedTuple):
    """The leave-one-out predictions, and what was learned from them."""

    expected: Floats  # in the caller's units
    family_parameters: dict[str, Floats]  # with any calibration


class Predictive:
    """The normal posterior under the estimate's prior variances. `single` allows single precision,
    where K's condition permits."""

    def __init__(
        self,
        problem: Problem,
        family: Family,
        likelihood: EPLikelihood,
        estimate: Estimate,
        team: Team,
        single: bool,
    ) -> None:
        self.problem, self.family, self.likelihood = problem, family, likelihood
        self.estimate, self.team, self.single = estimate, team, single
        self.posterior = self._posterior(likelihood.observations(estimate.likelihood))

    def _posterior(self, observed: Observations) -> Posterior:
        problem, d = self.problem, self.estimate.prior_variance
        return covariance_step(problem.design, self.team, d, observed, self.single, problem.memo)

    @cached_property
    def fitted(self) -> Floats:
        """The estimate's linear predictor of the training samples."""
        return self.problem.design.times(self.team, self.estimate.mean)

    def _at_the_stratums_level(self, held_out: Floats) -> Floats:
        """Risk scores are compared within a stratum, whose mean predictor is no part of them. But
        leaving a sample out moves that mean against the sample's own outcome: by its error times
        (K^-1 X D X' m)_i, where m averages over its stratum."""
        posterior, stratum = self.posterior, self.problem.response.stratum_codes()
        y, noise, loadings = posterior.observed
        nuisance = posterior.leave_one_out()[0] - self.likelihood.held_out(posterior)
        error, sizes = y - held_out - nuisance, np.bincount(stratum)
        m = (stratum[:, None] == np.arange(len(sizes))) / sizes[stratum, None]
        # X D X' is K, less the noise and the nuisance terms.
        rest = noise[:, None] * m + (0 if loadings is None else loadings @ (loadings.T @ m))
        return held_out + (m - posterior.solve(rest))[np.arange(len(y)), stratum] * error

    def held_out(self, calibrate: bool, mean: Floats | None = None) -> HeldOut:
        """From the estimate's held-out predictors, unless others are given."""
        problem, likelihood, family = self.problem, self.likelihood, self.family
        scaling, offset, state = problem.scaling, problem.response.offset, self.estimate.likelihood
        mean = self.estimate.held_out if mean is None else mean
        variance = self.posterior.leave_one_out()[1]
        parameters = likelihood.parameters(state)
        if calibrate:
            parameters |= likelihood.calibration(state, mean, variance)
        if family.has_risk_sets:
            # Leaving out is a linear step, which overshoots for an outlier. One wild score would
            # fill every risk set that it is in, so none may pass the range of the fitted ones.
            mean = self._at_the_stratums_level(mean).clip(self.fitted.min(), self.fitted.max())
        mean = scaling.baseline(problem.covariates) + scaling.y_scale * mean
        mean += 0 if offset is None else offset
        expected = family.expected(
            Predictor(mean, lambda: variance * scaling.y_scale**2, parameters=parameters)
        )
        return HeldOut(expected, parameters)

    def log_likelihood(self, mean: Floats | None = None) -> float:
        """Of the held-out predictions. They are calibrated, or features would gain just by
        tempering covariates that are too bold."""
        return self.family.log_likelihood(self.problem.response, self.held_out(True, mean).expected)

    def scores(self, expected: Floats) -> dict[str, float] | None:
        with suppress(ValueError, ZeroDivisionError):  # too few events to compare
            return self.family.scores(self.problem.response, expected)
        return None

    def explained_variance(self) -> float:
        """Of the features' part of the predictor: that of its mean, plus its mean variance."""
        p, design, mean = self.problem.p, self.problem.design, self.estimate.mean
        fitted = design.times(self.team, np.where(np.arange(len(mean)) < p, mean, 0))
        leverage, noise = self.posterior.leverage(), self.posterior.observed.noise
        by_features = max(1 - (design.columns - p) / leverage.sum(), 0)
        return float(fitted.var() + by_features * np.mean(leverage * noise))

    def variances(self) -> Floats:
        """Of the coefficients. The fixed effects' come from this posterior, as the intercept's
        does, so that their sds agree with one another."""
        p, d = self.problem.p, self.estimate.prior_variance
        fixed = slice(p - len(d), None)
        return np.append(self.estimate.variance[:p], d[fixed] * self.posterior.shrinkage[fixed])

    def for_new_samples(
        self, parameters: dict[str, Floats]
    ) -> tuple[Covariance, dict[str, Floats]]:
        """The covariance and the family's parameters. With strata, that is the covariance given
        the baseline hazards, and the hazards that suit this estimate.

        A baseline's level can trade with the intercept, and with whatever sets its stratum apart.
        Only their sum is known, so the predictor alone would be as uncertain as its prior. And one
        intercept cannot make up in every stratum for the other effects of an averaged model."""
        problem, likelihood, estimate = self.problem, self.likelihood, self.estimate
        d = estimate.prior_variance
        if not problem.response.stratum_codes().any():
            return Covariance.of(problem, self.posterior.whitener, d, 1.0), parameters
        observed = likelihood.observations(estimate.likelihood)._replace(nuisance=None)
        posterior = self._posterior(observed)
        mean = self.fitted
        # Averaged over the samples by their precisions. One of which the data say little has a
        # variance so large that exp(variance / 2) would be all of its risk set.
        variance = float(posterior.leverage().sum() / np.sum(1 / observed.noise))
        state = likelihood.given_predictors(estimate.likelihood, mean, variance)
        return (
            replace(Covariance.of(problem, posterior.whitener, d, 1.0), is_given_nuisance=True),
            likelihood.parameters(state) | stratum_means(problem, self.team),
        )
