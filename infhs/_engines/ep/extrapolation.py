"""Anderson's method, on the largest sites, the prior's parameters and the likelihood's."""

from collections import deque

import numpy as np

from infhs._core.matrix import cholesky
from infhs._engines.ep.sweep import State, Sweep
from infhs._support.types import Floats, Indices

_MEMORY, _RIDGE = 5, 1e-3
_HORIZON = 10  # sweeps
_PRIOR_WEIGHT, _SITE_WEIGHT = 3.0, 0.3
_LONGEST, _LONGEST_FOR_SITE = 0.5, 1.0


class Extrapolation:
    """With f the change that a sweep makes and J its Jacobian, as the last few sweeps show it, the
    step solves (I / horizon - J) step = f. That is where so many sweeps would lead, by the implicit
    Euler rule, whereas the root of f may be an unstable point that they would never reach."""

    def __init__(self, sweep: Sweep, sites: Indices) -> None:
        relative, variance = sweep.matched.relative_variance[sites], sweep.matched.cavity_variance
        # A coordinate weighs as much as it moves the posterior.
        self.sites, self.per_mean = sites, (1 - relative) / np.sqrt(variance[sites])
        of_sites = _SITE_WEIGHT * np.append(self.per_mean, np.sqrt(relative / 2))
        of_prior = np.full(len(sweep.hyper_step), _PRIOR_WEIGHT)
        self.weight = np.concatenate([of_sites, of_prior, sweep.likelihood.weight])
        self.secants: deque[Floats] = deque(maxlen=_MEMORY)
        self.last: Floats | None = None

    def _pack(self, state: State) -> Floats:
        return np.concatenate([state.r[self.sites], np.log(state.d[self.sites]), *state[2:]])

    def _correction(self, change: Floats) -> Floats:
        moves, changes = np.array(self.secants).transpose(1, 0, 2)
        A, change = (changes - moves / _HORIZON) * self.weight, change * self.weight
        gram = (A @ A.T).T
        mix = cholesky.inverse(gram, _RIDGE * gram.diagonal() + 1e-300)[0] @ (A @ change)
        correction = -mix @ (moves + changes)
        # A step against the flow leads to an unstable point, and is turned round.
        return correction if (correction * self.weight + change) @ change >= 0 else -correction

    def improve(self, state: State, updated: State, is_continuous: bool) -> State:
        """Reuses the arrays of `updated`. `is_continuous` says that this update follows the same
        rule as the last."""
        point, image = self._pack(state), self._pack(updated)
        now = np.array([point, image - point])
        if self.last is not None and is_continuous:
            self.secants.append(now - self.last)
        self.last = now
        if not self.secants:
            return updated
        correction, k, count = self._correction(now[1]), len(self.sites), len(state.hyper)
        of_likelihood = (correction * self.weight)[2 * k + count :] / _PRIOR_WEIGHT
        longest = np.abs(np.append(correction[2 * k : 2 * k + count], of_likelihood)).max()
        correction *= _LONGEST / max(longest, _LONGEST)
        means, logs = of_sites = correction[: 2 * k].reshape(2, k)
        of_sites /= np.maximum(
            np.maximum(abs(means * self.per_mean), abs(logs)) / _LONGEST_FOR_SITE, 1
        )
        image += correction
        updated.r[self.sites], updated.d[self.sites] = image[:k], np.exp(image[k : 2 * k])
        return State(updated.r, updated.d, image[2 * k : 2 * k + count], image[2 * k + count :])
