"""The scale prior in the engines' units, for both EP and `fit_gibbs`.

Its parameters are the slab's width, the ridge component's variance omega, and theta = (log tau,
gamma). Feature j has the log scale (1, z_j - mean z) theta, plus what any shared co-data gives it.
"""

import math
from copy import copy

import numpy as np

from infhs._core.matrix.design import Gram
from infhs._core.runtime.team import Team
from infhs._data.problem import Problem
from infhs._models.inference.metropolis import log_half_cauchy
from infhs._models.priors.base import kappa_prior
from infhs._models.priors.covariate_spread import CovariateSpread
from infhs._models.priors.scale import ScalePrior
from infhs._support.types import Floats, Indices

# k_s: the variance of the log scales that a source is expected to give, and the limit for a rare
# group.
_SOURCE_VARIANCE, _LARGEST_KAPPA_SCALE = 0.3, 10.0
KAPPA_FACTOR_SHAPE = 2.0  # and rate, of the gamma prior of rho, whose mean is then 1
# Further than this from the slab's, a log scale changes nothing, but could overflow.
_LOG_SCALE_RANGE = 40.0


def default_kappa_scale(variance: Floats) -> Floats:
    """From the summed variance of each source's columns, so all spread the log scales alike."""
    return _SOURCE_VARIANCE / np.maximum(variance, _SOURCE_VARIANCE / _LARGEST_KAPPA_SCALE)


class ScaleModel:
    def __init__(self, problem: Problem, prior: ScalePrior, team: Team) -> None:
        self.team, self.codata, self.df = team, problem.codata, prior.df
        self.matrix = problem.codata.matrix
        self.given = problem.shared.log_scale if problem.shared else None
        p = max(problem.p, 1)
        feature_sd = math.sqrt(problem.feature_variance.mean() if problem.p else 1)
        signals = prior.n_signals or min(problem.units.signals, p / 2)
        unit = problem.units.link_unit / feature_sd
        self.tau_scale = signals * unit / (p * math.sqrt(problem.n))
        self.n, self.p, self.has_ridge = problem.n, problem.p, prior.dense and problem.p > 0
        self.ridge_scale, self.slab_df = problem.units.ridge_scale / feature_sd, prior.slab_df
        self.slab_width = (prior.slab_width or problem.units.slab_width) / feature_sd
        self.covariate_spread = CovariateSpread.of(
            problem.design, problem.feature_variance, problem.units
        )
        squares, self.centre = self.matrix.gram(team, *np.full((2, problem.p), 1 / p))
        variance = self.codata.sum_by_source(squares.diagonal() - self.centre**2)
        default = default_kappa_scale(variance)
        self.kappa_shape, self.kappa_scale = kappa_prior(prior, self.codata, default)
        unset = np.isnan(kappa_prior(prior, self.codata, np.nan)[1])
        self.kappa_is_learned = unset & prior.adaptive
        self.factor_shape = KAPPA_FACTOR_SHAPE + float(self.kappa_shape @ self.kappa_is_learned)
        self.learned_scale = self.kappa_scale * self.kappa_is_learned
        self.fixed_scale = self.kappa_scale - self.learned_scale

    def of_features(self, features: Indices) -> "ScaleModel":
        """The same prior, with the co-data of these alone."""
        model = copy(self)
        model.matrix = self.matrix.rows(features)
        model.given = None if self.given is None else self.given[features]
        return model

    def kappa_factor(self, precision: Floats) -> tuple[float, float]:
        """The learned scales share a factor, so that many useless sources shrink each other. This
        is its shape and rate, given each 1 / kappa^2."""
        return self.factor_shape, KAPPA_FACTOR_SHAPE + float(self.learned_scale @ precision)

    def kappa_scales(self, level: float) -> Floats:
        return self.fixed_scale + level * self.learned_scale

    @staticmethod
    def ridge_variances(total: float, log_scales: Floats, counts: Floats | None = None) -> Floats:
        """omega, divided among the features in proportion to their scales."""
        scales = np.exp(log_scales)
        scales *= total / ((scales.sum() if counts is None else scales @ counts) or 1)
        return scales

    def start(self) -> Floats:
        return np.append(math.log(self.tau_scale), np.zeros(len(self.centre)))

    def log_scales(self, theta: Floats, offset: Floats | None = None) -> Floats:
        values = self.matrix.times(self.team, theta[1:])
        values += theta[0] - self.centre @ theta[1:]
        for more in (offset, self.given):
            if more is not None:
                values += more
        middle = math.log(self.slab_width)
        np.maximum(values, middle - _LOG_SCALE_RANGE, out=values)
        return np.minimum(values, middle + _LOG_SCALE_RANGE, out=values)

    def project(self, curvature: Floats, gradient: Floats) -> Gram:
        """From curvatures and gradients along the log scales to those along theta."""
        return self.matrix.centred_gram(self.team, self.centre, curvature, gradient)

    def information(self, weight: Floats) -> Floats:
        return self.project(weight, weight).matrix

    def log_slab_prior(self, log_slab: float) -> float:
        """The slab's variance is inverse-gamma, as in Piironen and Vehtari (2017)."""
        shape, excess = self.slab_df / 2, 2 * (log_slab - math.log(self.slab_width))
        constant = math.log(2) + shape * math.log(shape) - shape - math.lgamma(shape)
        return constant - shape * (excess + math.expm1(-excess))

    def log_prior(self, theta: Floats, kappa_factor: float) -> float:
        """Up to a constant."""
        gamma = self.codata.log_prior(theta[1:], self.kappa_shape, self.kappa_scales(kappa_factor))
        return gamma + log_half_cauchy(theta[0], self.tau_scale)
