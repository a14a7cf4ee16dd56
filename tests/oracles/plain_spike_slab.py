"""Spike-and-slab regression by enumeration of all states: section 4 of the methods page.

There are 9^p states for each variance ratio, so p must be at most about 6.
"""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy import optimize, special, stats

# "The slab variances": the classes' multiples G_k, and their Dirichlet's nu_k.
G = np.array([10, 25, 60, 150, 600, 5000, 1e5, 1e7])
NU = np.array([0.35, 0.5, 0.45, 0.3, 0.2, 0.1, 0.05, 0.05])


# The priors


def dilution(X, epsilon):
    """Near copies: delta_j(epsilon) = min(1, M* / M_j)."""
    correlation = np.atleast_2d(np.corrcoef(X, rowvar=False))
    M = np.sum(correlation**2 > 0.5, axis=1)

    # M* is the largest number whose slack is not negative, but at least 1. The slack is concave.
    def slack(M_star):
        return epsilon * np.minimum(1, M_star / M).sum() - M_star

    M_star = optimize.brentq(slack, 1, len(M)) if slack(1) > 0 else 1
    return np.minimum(1, M_star / M)


def ridge_prior(f, p, p_star):
    """The variance ratios theta that have prior mass, with 0 first, and their masses."""
    theta = 2.0 ** np.array([*range(-5, 6), *range(7, 20, 2)])

    # 1. Half the Beta(1/2, 1/2) mass of the values that are nearest on a log scale.
    borders = np.sqrt(theta[:-1] * theta[1:])
    shares = np.array([0, *(borders / (1 + borders)), 1])
    mass = np.diff(stats.beta.cdf(shares, 0.5, 0.5)) / 2
    # 2. Points whose effects could be found get none.
    mass[theta * (f - p) > p] = 0
    # 3. Points whose blocks could be found keep a ten-thousandth.
    mass[theta * (f - p_star) > p_star] *= 1e-4
    # 4. theta = 0 has all the rest.
    return np.array([0, *theta[mass > 0]]), np.array([1 - mass.sum(), *mass[mass > 0]])


def log_class_prior(classes):
    """log p(classes | support), for each row of classes."""
    size = classes.shape[1]
    log_prior = special.gammaln(2) - special.gammaln(2 + size)
    for k, nu in enumerate(NU):
        N_k = np.sum(classes == k, axis=1)
        log_prior = log_prior + special.gammaln(nu + N_k) - special.gammaln(nu)
    return log_prior


def left_out_log_scales(log_s, e, chi, z, C_gamma):
    """log s~_j: each scale as the other features would have set it, by one Newton step."""
    Omega = np.sum((z @ C_gamma) * z, axis=1)
    return log_s - e * Omega / np.maximum(1 - chi * Omega, 0.1)


def count_effects(shrinkage_weight, n):
    """EP's count m-hat: the weights above 0.4, but at most floor(n / 3) and at least 1."""
    return max(min(int(np.sum(shrinkage_weight > 0.4)), n // 3), 1)


def inclusion_weights(log_scales, power, count, delta):
    """The weights o_j(psi), which sum to 1."""
    steered = delta * np.exp(power * (log_scales - log_scales.max()))
    P_prime = np.minimum(count * steered / steered.sum(), 0.5)
    P = np.minimum(P_prime + delta / delta.sum() * (count - P_prime.sum()), 0.5)
    odds = P / (1 - P)
    return odds / odds.sum()


def support_prior(X, f, log_scales, count):
    """The inclusion prior: a dict of each support's mass, summed over zeta and psi."""
    p = X.shape[1]
    delta = dilution(X, 1 / (2 * max(count, 5)))
    intensities = np.geomspace(0.2, min(p, 150), 80)
    powers = 1.35 ** np.arange(-3, 6)
    power_mass = np.exp(-(np.log(powers) ** 2) / (2 * 0.7**2))
    power_mass /= power_mass.sum()

    # States with more than min(floor(f / 2), 150) effects are left out, unless they have one.
    prior = {}
    for size in range(max(min(f // 2, 150), 1) + 1):
        for support in itertools.combinations(range(p), size):
            prior[support] = 0.0

    for power, mass in zip(powers, power_mass, strict=True):
        # Each feature has an effect independently, at the odds zeta o_j(psi). Rows are zetas.
        odds = np.outer(intensities, inclusion_weights(log_scales, power, count, delta))
        for support in prior:
            given_intensity = odds[:, list(support)].prod(axis=1) / (1 + odds).prod(axis=1)
            prior[support] += mass * given_intensity.mean()
    return prior


# The posterior


def mix(log_weights, values):
    """The weighted mean along the first axis."""
    return np.tensordot(special.softmax(log_weights), values, axes=1)


def mix_by_sample(log_weights, values):
    """The weighted mean along the first axis, where each sample has weights of its own."""
    return np.sum(special.softmax(log_weights, axis=0) * values, axis=0)


def ridge_component(model, theta):
    """K_theta, and the slab variances D_k(theta) that go with it."""
    X = model.X
    K = model.K_0 + theta * (X * model.u) @ X.T
    K_inverse = np.linalg.inv(K)
    h_bar = np.mean(np.sum(X * (K_inverse @ X), axis=0))
    bound = 0 if model.learn_noise else 1 / model.L**2
    return SimpleNamespace(
        theta=theta, K_inverse=K_inverse, log_det=np.linalg.slogdet(K)[1], D=1 / (h_bar / G + bound)
    )


def sum_over_classes(model, ridge, support):
    """The likelihood and the estimates, given theta and a support. Rows are choices of classes."""
    X, y, f = model.X, model.y_tilde, model.f
    support = list(support)
    classes = np.array(list(itertools.product(range(len(G)), repeat=len(support))), dtype=int)
    D = ridge.D[classes]

    # K_A = K_theta + X_A diag(D) X_A'. By Woodbury's identity, its inverse is
    # K_theta^-1 - U covariance U', where U = K_theta^-1 X_A and covariance is the own effects'.
    U = ridge.K_inverse @ X[:, support]
    precision = X[:, support].T @ U + np.eye(len(support)) / D[:, None, :]
    covariance = np.linalg.inv(precision)
    log_det = ridge.log_det + np.linalg.slogdet(precision)[1] + np.log(D).sum(axis=1)
    diagonal = np.diag(ridge.K_inverse) - np.einsum("ia,cab,ib->ci", U, covariance, U)

    # The own effects D x_j' K_A^-1 y~, in a form that keeps its digits for the largest D.
    own_effect = np.zeros((len(classes), X.shape[1]))
    own_effect[:, support] = covariance @ (U.T @ y)
    solved = ridge.K_inverse @ y - own_effect[:, support] @ U.T  # K_A^-1 y~

    # "The model": the likelihood, and the same without sample i.
    Q = solved @ y + model.small_term
    Q_without = Q[:, None] - solved**2 / diagonal
    log_det_without = log_det[:, None] + np.log(diagonal)
    if model.learn_noise:
        log_likelihood = -log_det / 2 - f / 2 * np.log(Q)
        log_likelihood_without = -log_det_without / 2 - (f - 1) / 2 * np.log(Q_without)
        noise_factor = Q / f
    else:
        log_likelihood = -log_det / 2 - Q / 2
        log_likelihood_without = -log_det_without / 2 - Q_without / 2
        noise_factor = np.ones(len(classes))

    # Dividing a state's weight by p(y~_i | the rest, state) leaves the likelihood without i.
    log_prior = log_class_prior(classes)
    log_weight = log_prior + log_likelihood
    log_weight_without = log_prior[:, None] + log_likelihood_without

    # "Its estimates".
    own_variance = np.zeros_like(own_effect)
    own_variance[:, support] = noise_factor[:, None] * np.diagonal(covariance, axis1=1, axis2=2)
    return SimpleNamespace(
        log_likelihood=special.logsumexp(log_weight),
        included=np.isin(np.arange(X.shape[1]), support).astype(float),
        own_effect=mix(log_weight, own_effect),
        own_second_moment=mix(log_weight, own_effect**2 + own_variance),
        beta=mix(log_weight, own_effect + ridge.theta * model.u * (solved @ X)),
        alpha=mix(log_weight, model.V * solved @ model.F),
        noise_factor=mix(log_weight, noise_factor),
        ridge_variance=mix(log_weight, noise_factor) * ridge.theta * model.u,
        log_likelihood_without=special.logsumexp(log_weight_without, axis=0),
        loo_predictor=mix_by_sample(log_weight_without, y - solved / diagonal),
    )


def spike_slab_posterior(
    X, F, y_tilde, S, *, N=None, learn_noise, V, L, log_scales, count, null_probability=0.5,
    separable_covariates=0,
):  # fmt: skip
    """The exact posterior, in the standardised units.

    `S` has the pseudo-observations' variances, and an n x r matrix `N` adds N N' to their
    covariance. `log_scales` is log s~ and `count` is m-hat. `L` is unused if the noise is learned.
    """
    n, p = X.shape
    f = n - F.shape[1]
    K_0 = np.diag(S) + V * F @ F.T
    if N is not None:
        K_0 = K_0 + N @ N.T

    # "The ridge component": u_j, with the harmonic mean of the S_ii.
    delta = dilution(X, 1 / 40)
    u = stats.hmean(S) * delta / np.sum(X.var(axis=0) * delta)

    small_term = 1e-7 * y_tilde @ np.linalg.solve(K_0, y_tilde)
    model = SimpleNamespace(
        X=X, F=F, y_tilde=y_tilde, f=f, K_0=K_0, u=u, V=V, L=L,
        learn_noise=learn_noise, small_term=small_term,
    )  # fmt: skip

    # A part is all the states that have one theta and one support.
    parts, prior, is_null, log_Xi = [], [], [], []
    supports = support_prior(X, f, log_scales, count)
    for theta, theta_mass in zip(*ridge_prior(f, p, delta.sum()), strict=True):
        ridge = ridge_component(model, theta)
        for support, support_mass in supports.items():
            parts.append(sum_over_classes(model, ridge, support))
            prior.append(theta_mass * support_mass)
            log_Xi.append(-separable_covariates / 2 * np.log(1 + theta * stats.hmean(S) / L**2))
            is_null.append(theta == 0 and not support)
    prior, is_null = np.array(prior), np.array(is_null)

    def of_parts(name):
        return np.array([getattr(part, name) for part in parts])

    # The state with no effect and theta = 0 has its prior multiplied by pi_0 / (1 - pi_0).
    prior[is_null] *= null_probability / (1 - null_probability)
    with np.errstate(divide="ignore"):
        log_prior = np.log(prior)
    log_posterior = log_prior + log_Xi + of_parts("log_likelihood")

    def mean(name):
        return mix(log_posterior, of_parts(name))

    def log_odds_of_any_effect(log_mass):
        is_empty = ~of_parts("included").any(axis=1)
        return special.logsumexp(log_mass[~is_empty]) - special.logsumexp(log_mass[is_empty])

    return SimpleNamespace(
        pip=mean("included"),
        effect=mean("own_effect") / mean("included"),
        beta=mean("beta"),
        # The variance of the own effect, plus the ridge effect's prior variance.
        beta_variance=mean("own_second_moment") - mean("own_effect") ** 2 + mean("ridge_variance"),
        alpha=mean("alpha"),
        noise_factor=mean("noise_factor"),
        null_weight=special.softmax(log_posterior)[is_null].sum(),
        log_bayes_factor=log_odds_of_any_effect(log_posterior) - log_odds_of_any_effect(log_prior),
        loo_predictor=mix_by_sample(
            (log_prior + log_Xi)[:, None] + of_parts("log_likelihood_without"),
            of_parts("loo_predictor"),
        ),
    )
