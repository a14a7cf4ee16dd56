"""The published variational Bayes in plain NumPy, with every term of the bound written out."""

import numpy as np
from scipy import stats
from scipy.special import digamma, gammaln, logsumexp

LOG_2PI = np.log(2 * np.pi)


class InverseGamma:
    def __init__(self, shape, rate):
        self.shape, self.rate = np.broadcast_arrays(shape, rate)
        self.inverse = self.shape / self.rate
        self.log = np.log(self.rate) - digamma(self.shape)

    def log_prior(self, shape, rate, log_rate=None):
        log_rate = np.log(rate) if log_rate is None else log_rate
        terms = shape * log_rate - gammaln(shape) - (shape + 1) * self.log - rate * self.inverse
        return np.sum(terms)

    def entropy(self):
        return -self.log_prior(self.shape, self.rate)

    def frozen(self):
        return stats.invgamma(self.shape, scale=self.rate)


class LocalScales:
    """The trapezoid rule in log x."""

    def __init__(self, a, b, c, nodes):
        self.a, self.b, self.c = a, b, c
        high = np.log(np.maximum(c / (2 * b), 0) + (a / b) ** 0.25 + 7 / np.sqrt(b))
        low = np.minimum(np.log(a) / 2 - 2.5, high - 4)
        self.u = np.linspace(low, high, nodes, axis=1)
        x = np.exp(self.u)
        log_weight = -a[:, None] / x**2 - b[:, None] * x**2 + c[:, None] * x
        total = logsumexp(log_weight, axis=1)
        self.weight = np.exp(log_weight - total[:, None])
        self.log_norm = total + np.log((high - low) / (nodes - 1))
        self.mean, self.square, self.inverse, self.log = (
            (self.weight * f).sum(axis=1) for f in (x, x**2, x**-2, self.u)
        )
        self.inclusion = (self.weight / (1 + x**-2)).sum(axis=1)

    def entropy(self):
        energy = self.a * self.inverse + self.b * self.square - self.c * self.mean + self.log
        return np.sum(self.log_norm + energy)


def half_cauchy_terms(variance, auxiliary, scale):
    prior = variance.log_prior(0.5, auxiliary.inverse, -auxiliary.log)
    return prior + auxiliary.log_prior(0.5, scale**-2) + variance.entropy() + auxiliary.entropy()


class ReferenceVB:
    """X has no column of ones; the intercept is the last coefficient, under a horseshoe."""

    nodes = 1500

    def __init__(self, X, y, Zs, family, prior):
        self.n, self.p = X.shape
        self.X, self.y, self.prior = np.column_stack([X, np.ones(self.n)]), y, prior
        self.probit = family == "probit"
        self.Z = np.column_stack([np.empty((self.p, 0)), *Zs])
        self.sizes = np.array([Z.shape[1] for Z in Zs], dtype=int)
        self.source = np.repeat(np.arange(len(Zs)), self.sizes)
        self.kappa_prior = np.asarray(prior.kappa_shape), np.asarray(prior.kappa_scale)
        self.sigma = self.tau = self.lambda0 = InverseGamma(1.0, 1.0)
        self.zeta, self.psi0 = InverseGamma(1.0, 1 + prior.tau_scale**-2), InverseGamma(1.0, 2.0)
        self.phi = InverseGamma(1.0, np.ones(self.p))
        self.kappa = InverseGamma(1.0, np.ones(len(Zs)))
        self.lambda_inverse = np.ones(self.p + 1)
        self.gamma = np.zeros(len(self.source))
        self.w_location = np.zeros(self.n)

    def gaussian_step(self, d, target):
        """Mean, diagonal, tr(X S X') and log-determinant, for S = (X'X + 1/d)^-1."""
        self.unit_covariance = S = np.linalg.inv(self.X.T @ self.X + np.diag(1 / d))
        trace = np.trace(self.X @ S @ self.X.T)
        return S @ self.X.T @ target, S.diagonal(), trace, np.linalg.slogdet(S)[1]

    def sweep(self):
        n, p, Z, prior, s2 = self.n, self.p, self.Z, self.prior, self.prior.s0**2
        target, sign = self.y, 2 * self.y - 1
        if self.probit:
            m = self.w_location
            target = m + sign * np.exp(stats.norm.logpdf(m) - stats.norm.logcdf(sign * m))
        self.beta_precision = precision = self.sigma.inverse
        d = 1 / (self.tau.inverse * self.lambda_inverse)
        self.beta, diagonal, trace, log_det = self.gaussian_step(d, target)
        self.beta_variance, trace = diagonal / precision, trace / precision
        squares = self.beta**2 + self.beta_variance

        a = squares * precision * self.tau.inverse / 2
        weight = self.phi.inverse / s2
        self.scales = scales = LocalScales(a[:p], weight / 2, weight * (Z @ self.gamma), self.nodes)
        self.lambda0 = InverseGamma(1.0, self.psi0.inverse + a[p])
        self.psi0 = InverseGamma(1.0, 1 + self.lambda0.inverse)
        self.lambda_inverse = np.append(scales.inverse, self.lambda0.inverse)

        S = np.linalg.inv(Z.T * weight @ Z + np.diag(self.kappa.inverse[self.source]))
        self.gamma, self.gamma_covariance = S @ Z.T @ (weight * scales.mean), S
        gamma_squares = np.bincount(self.source, self.gamma**2 + S.diagonal(), len(self.sizes))
        self.kappa = InverseGamma(
            self.kappa_prior[0] + self.sizes / 2, self.kappa_prior[1] + gamma_squares / 2
        )
        mu = Z @ self.gamma
        deviation = scales.square - 2 * scales.mean * mu + mu**2 + (Z @ S * Z).sum(axis=1)
        self.phi = InverseGamma((prior.df + 1) / 2, (prior.df + deviation / s2) / 2)

        form = squares @ self.lambda_inverse
        self.tau = InverseGamma(p / 2 + 1, self.zeta.inverse + precision * form / 2)
        self.zeta = InverseGamma(1.0, prior.tau_scale**-2 + self.tau.inverse)

        fitted = self.X @ self.beta
        if self.probit:
            self.w_location, log_sigma = fitted, 0.0
            bound = stats.norm.logcdf(sign * fitted).sum() - trace / 2
        else:
            error = np.sum((self.y - fitted) ** 2) + trace
            self.sigma = InverseGamma(
                prior.sigma_shape + (n + p + 1) / 2,
                prior.sigma_scale + (error + self.tau.inverse * form) / 2,
            )
            log_sigma = self.sigma.log
            bound = -(n * (LOG_2PI + log_sigma) + self.sigma.inverse * error) / 2
            bound += self.sigma.log_prior(prior.sigma_shape, prior.sigma_scale)
            bound += self.sigma.entropy()

        log_variances = (p + 1) * (log_sigma + self.tau.log) + 2 * scales.log.sum()
        bound -= (log_variances + self.lambda0.log) / 2
        bound -= self.sigma.inverse * self.tau.inverse * form / 2
        bound += ((p + 1) * (1 - np.log(precision)) + log_det) / 2
        bound -= np.sum(LOG_2PI + np.log(s2) + self.phi.log + self.phi.inverse * deviation / s2) / 2
        bound += scales.entropy() + self.phi.log_prior(prior.df / 2, prior.df / 2)
        bound += self.phi.entropy() + (len(S) + np.linalg.slogdet(S)[1]) / 2
        bound -= np.sum(self.sizes * self.kappa.log + self.kappa.inverse * gamma_squares) / 2
        bound += self.kappa.log_prior(*self.kappa_prior) + self.kappa.entropy()
        bound += half_cauchy_terms(self.tau, self.zeta, prior.tau_scale)
        return bound + half_cauchy_terms(self.lambda0, self.psi0, 1.0)
