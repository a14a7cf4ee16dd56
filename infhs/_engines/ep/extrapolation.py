"""Anderson's method, on the largest sites, the hyperparameters and the samples' sites."""

from collections import deque

import numpy as np

from infhs._core.matrix import cholesky
from infhs._engines.ep.sweep import State, Sweep, Terms
from infhs._models.inference.sample_sites import SampleSites
from infhs._support.types import Floats, Indices


class Extrapolation:
    """With f the change that a sweep makes and J its Jacobian, as the last few sweeps show it, the
    step solves (I / horizon - J) step = f. That is where so many sweeps would lead, by the implicit
    Euler rule, whereas the root of f may be an unstable point that they would never reach.

    A point is the sites' means, their log variances, the hyperparameters and the likelihood's."""

    def __init__(self, sweep: Sweep, sites: Indices, terms: Terms) -> None:
        tuning = terms.tuning
        relative, variance = sweep.matched.relative_variance[sites], sweep.matched.cavity_variance
        self.sites, self.terms, self.tuning = sites, terms, tuning
        self.of_sites = slice(0, 2 * len(sites))
        self.of_hyper = slice(self.of_sites.stop, self.of_sites.stop + len(sweep.hyper_step))
        self.of_likelihood = slice(self.of_hyper.stop, None)
        # A coordinate weighs as much as it moves the posterior.
        self.per_mean = (1 - relative) / np.sqrt(variance[sites])
        site_weights = tuning.site_weight * np.append(self.per_mean, np.sqrt(relative / 2))
        hyper_weights = np.full(len(sweep.hyper_step), tuning.hyperparameter_weight)
        self.weight = np.concatenate([site_weights, hyper_weights, sweep.likelihood.weight])
        self.secants: deque[Floats] = deque(maxlen=tuning.secants)
        self.last: Floats | None = None
        # Where the samples have sites too, nearly separable classes would then stop further off.
        has_sample_sites = isinstance(terms.likelihood, SampleSites)
        self.rescales_sites = tuning.rescales_small_sites and not has_sample_sites

    def _point(self, state: State) -> Floats:
        r, d = state.r[self.sites], state.d[self.sites]
        return np.concatenate([r, np.log(d), state.hyper, state.likelihood])

    def _correction(self, change: Floats) -> Floats:
        """To the plain update, by least squares over the secants."""
        moves, changes = np.array(self.secants).transpose(1, 0, 2)
        A, change = (changes - moves / self.tuning.horizon) * self.weight, change * self.weight
        gram = (A @ A.T).T
        ridge = self.tuning.secant_ridge * gram.diagonal() + 1e-300
        mix = cholesky.inverse(gram, ridge)[0] @ (A @ change)
        correction = -mix @ (moves + changes)
        # A step against the flow leads to an unstable point, and is turned round.
        return correction if (correction * self.weight + change) @ change >= 0 else -correction

    def _shorten(self, correction: Floats) -> None:
        """First as a whole, and then site by site."""
        tuning, limit = self.tuning, self.tuning.longest_extrapolation
        of_likelihood = (correction * self.weight)[
            self.of_likelihood
        ] / tuning.hyperparameter_weight
        longest = np.abs(np.append(correction[self.of_hyper], of_likelihood)).max()
        correction *= limit / max(longest, limit)
        means, log_variances = of_sites = correction[self.of_sites].reshape(2, len(self.sites))
        lengths = np.maximum(abs(means * self.per_mean), abs(log_variances))
        of_sites /= np.maximum(lengths / tuning.longest_site_extrapolation, 1)

    def _rescale_sites(self, state: State, hyper: Floats) -> None:
        """For new hyperparameters. A small site's mean and variance are in proportion to its scale.
        Left behind, thousands of them would pull the hyperparameters back, and all would swing."""
        growth = np.exp(self.terms.log_scales(hyper) - self.terms.log_scales(state.hyper))
        state.r[: len(growth)] *= growth
        state.d[: len(growth)] *= growth

    def improve(self, state: State, updated: State, is_continuous: bool) -> State:
        """Reuses the arrays of `updated`. `is_continuous` says that this update follows the same
        rule as the last."""
        point, image = self._point(state), self._point(updated)
        now = np.array([point, image - point])
        if self.last is not None and is_continuous:
            self.secants.append(now - self.last)
        self.last = now
        if not self.secants:
            return updated
        correction = self._correction(now[1])
        self._shorten(correction)
        image += correction
        if self.rescales_sites:
            self._rescale_sites(updated, image[self.of_hyper])
        means, log_variances = image[self.of_sites].reshape(2, len(self.sites))
        updated.r[self.sites], updated.d[self.sites] = means, np.exp(log_variances)
        return State(updated.r, updated.d, image[self.of_hyper], image[self.of_likelihood])
