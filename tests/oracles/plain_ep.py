"""Expectation propagation for the horseshoe: sections 2 and 3 of the methods page.

Dense matrices and damped iteration, for the Gaussian and probit families. Equal columns and gene
sets are left out, and the leave-one-out predictor is the plain cavity, without its correction.
"""

from types import SimpleNamespace

import numpy as np
from scipy import special, stats

from plain_data import (
    FAMILIES,
    code_codata,
    coefficients_in_callers_units,
    predictor_in_callers_units,
    standardise,
)

NU = 4  # the slab's degrees of freedom
DAMPING = 0.3  # the part of the way that each sweep moves

# Integrals over a local scale are sums over an even grid of its logarithm.
LOG_LAMBDA_STEP = 0.2
LOG_LAMBDA = np.arange(-20, 28, LOG_LAMBDA_STEP)


def log_normal(y, mean, variance):
    """log N(y; m, v)."""
    return -0.5 * np.log(2 * np.pi * variance) - 0.5 * (y - mean) ** 2 / variance


def density_of_log_half_cauchy(log_value, scale):
    """The density of log x, where x ~ C+(0, scale)."""
    return 1 / (np.pi * np.cosh(log_value - np.log(scale)))


def make_model(data, codata, family):
    """The data and constants of section 2."""
    n, p = data.X.shape
    constants = FAMILIES[family]
    m0 = min(constants.m0, p / 2)

    # The redundancy R, and the R_0 that chance gives.
    gram = data.X @ data.X.T
    R = max(1 - (1 / (n - 1) + 1 / p) * np.trace(gram) ** 2 / np.sum(gram**2), 0)
    R0 = min(2 * np.log(max(p / n, 1)) / n, 1)

    return SimpleNamespace(
        family=family,
        X=data.X,
        F=data.F,
        y=data.y,
        y_scale=data.y_scale,
        V=constants.V,
        c0=constants.c0,
        omega0=constants.omega0,
        L=constants.L,
        tau0=m0 * constants.L / (p * np.sqrt(n)),
        R=R,
        redundancy=max(R, R0),
        z=codata.z,
        z_tilde=np.column_stack([np.ones(p), codata.z]),
        source=codata.source,
        k=codata.k,
    )


# The Gaussian posterior, and the sites


def gaussian_posterior(model, X, r, prior_variance, y_tilde, S):
    """The Gaussian posterior and the samples' cavities, for the prior variances d + w."""
    F = model.F
    K = np.diag(S) + (X * prior_variance) @ X.T + model.V * F @ F.T
    K_inverse = np.linalg.inv(K)
    residual = y_tilde - X @ r
    solved = K_inverse @ residual
    g = X.T @ solved
    return SimpleNamespace(
        g=g,
        h=np.sum(X * (K_inverse @ X), axis=0),
        beta=r + prior_variance * g,
        alpha=model.V * F.T @ solved,
        solved=solved,
        trace=np.trace(K_inverse),
        # "The samples' sites": the cavity N(mu_i, upsilon_i).
        mu=y_tilde - solved / np.diag(K_inverse),
        upsilon=1 / np.diag(K_inverse) - S,
        # log N(y~; X r, K)
        log_density=-0.5 * (np.linalg.slogdet(2 * np.pi * K)[1] + residual @ solved),
    )


def tilted_moments(m, v, s, c):
    """The features' sites: the cavity N(m, v) times the prior. Columns are values of lambda."""
    unregularised = (s[:, None] * np.exp(LOG_LAMBDA)) ** 2
    W = unregularised * c**2 / (unregularised + c**2)
    total = v[:, None] + W

    # Z = integral of N(m; 0, v + W) p(lambda).
    prior_mass = density_of_log_half_cauchy(LOG_LAMBDA, 1) * LOG_LAMBDA_STEP
    log_integrand = log_normal(m[:, None], 0, total) + np.log(prior_mass)
    largest = log_integrand.max(axis=1)
    integrand = np.exp(log_integrand - largest[:, None])
    weights = integrand / integrand.sum(axis=1, keepdims=True)

    def mean(values):
        return np.sum(weights * values, axis=1)

    def variance(values):
        return mean(values**2) - mean(values) ** 2

    # With s lambda held still, log s only shifts the density of log lambda, 1 / (pi cosh).
    # The derivatives of its logarithm along log s are tanh and tanh^2 - 1.
    score = np.tanh(LOG_LAMBDA)
    # The derivative of log N(m; 0, v + W) in W, times that of W in log c.
    score_c = (m[:, None] ** 2 / total - 1) / (2 * total) * 2 * W**2 / c**2

    varrho = W / total
    return SimpleNamespace(
        log_Z=largest + np.log(integrand.sum(axis=1)),
        varrho=mean(varrho),
        t=mean(varrho) + m**2 / v * variance(varrho),
        gradient=mean(score),
        curvature=variance(score) + mean(score**2 - 1),
        gradient_c=mean(score_c),
        shrinkage_weight=mean(unregularised / (unregularised + v[:, None])),
    )


def cap(t):
    """The cap that bends smoothly from 0.7 towards 0.95."""
    u = (t - 0.7) / 0.25
    return np.where(t <= 0.7, t, 0.7 + 0.25 * u / np.sqrt(1 + u**2))


def probit_sites(y, mu, upsilon):
    """The samples' sites: the pseudo-observations and their variances, and log Y."""
    sign = 2 * y - 1
    margin = sign * mu / np.sqrt(1 + upsilon)
    log_Y = special.log_ndtr(margin)
    mills_ratio = np.exp(log_normal(margin, 0, 1) - log_Y)
    first = sign * mills_ratio / np.sqrt(1 + upsilon)
    second = -mills_ratio * (margin + mills_ratio) / (1 + upsilon)
    second = np.minimum(second, -1e-7 / (1 + upsilon))
    return mu - first / second, -1 / second - upsilon, log_Y


def f_sigma(state, posterior):
    """f_sigma = sigma^2 tr K^-1 + 2."""
    return state.S[0] * posterior.trace + 2


def step_likelihood(model, state, posterior):
    """Move the pseudo-observations and S part of the way. Returns the whole way's length."""
    if model.family == "gaussian":
        # sigma^2 f_sigma = |sigma^2 K^-1 (y - X r)|^2 + 2 b.
        sigma2 = state.S[0]
        b = 1e-7 * len(model.y) + 4 / (30 + 1 / sigma2)
        wanted = (np.sum((sigma2 * posterior.solved) ** 2) + 2 * b) / f_sigma(state, posterior)
        state.S = state.S * (wanted / sigma2) ** DAMPING
        return abs(np.log(wanted / sigma2))

    # Damp the natural parameters, which stay finite where a site is nearly flat.
    y_tilde, S, _ = probit_sites(model.y, posterior.mu, posterior.upsilon)
    precision_step = 1 / S - 1 / state.S
    shift_step = y_tilde / S - state.y_tilde / state.S
    shift = state.y_tilde / state.S + DAMPING * shift_step
    state.S = 1 / (1 / state.S + DAMPING * precision_step)
    state.y_tilde = shift * state.S
    return max(np.abs(precision_step).max(), np.abs(shift_step).max())


# Updating the hyperparameters


def log_covariate_factor(model, log_s, log_c, log_omega):
    """log Xi of section 2, for each row of log s."""
    s, c = np.exp(log_s), np.exp(log_c)
    variance = np.exp(log_omega) + np.sum(c**2 * s / (s + c), axis=-1)
    count = 0 if model.family == "gaussian" else model.F.shape[1] - 1
    return -count / 2 * np.log(1 + variance / model.L**2)


def covariate_factor(model, s, c, omega):
    """log Xi, and its gradients along each log s_j, log c and log omega, by complex steps."""
    log_s, log_c, log_omega, step = np.log(s), np.log(c), np.log(omega), 1e-20j
    moved = (
        log_covariate_factor(model, log_s + step * np.eye(len(s)), log_c, log_omega),
        log_covariate_factor(model, log_s, log_c + step, log_omega),
        log_covariate_factor(model, log_s, log_c, log_omega + step),
    )
    by_s, by_c, by_omega = (x.imag / step.imag for x in moved)
    return SimpleNamespace(log=moved[1].real, by_s=by_s, by_c=by_c, by_omega=by_omega)


def sweep(model, state):
    """Steps 1 and 2: all that follows from the present sites and hyperparameters."""
    # Section 2: log s_j = log tau + z_j' gamma, and w_j = omega s_j / sum s_k.
    s = np.exp(state.log_tau + model.z @ state.gamma)
    w = state.omega * s / s.sum()

    posterior = gaussian_posterior(model, model.X, state.r, state.d + w, state.y_tilde, state.S)
    g, h = posterior.g, posterior.h

    # The features' cavities N(m_j, v_j).
    m = state.r + g / h
    v = 1 / h - state.d
    tilted = tilted_moments(m, v, s, state.c)

    # The sums A, B, B' and A'.
    A = np.sum(w * g**2)
    B = np.sum(w * h)
    B_prime = np.sum(state.d * h)
    A_prime = 2 * model.redundancy * B / (B + B_prime) * np.sum(tilted.t - cap(tilted.t))

    # The gradient along log s_j.
    e = tilted.gradient + w * (g**2 - h) / 2 - w / state.omega * (A - B) / 2

    # The covariates' factor counts as part of the likelihood.
    Xi = covariate_factor(model, s, state.c, state.omega)
    e, B = e + Xi.by_s, B - 2 * Xi.by_omega
    gradient_c = np.append(tilted.gradient_c, Xi.by_c)

    # C, from the information iota_j that cannot be negative.
    T = np.tanh(state.log_tau - np.log(model.tau0))
    P = np.diag([1.1 - T**2, *state.pi[model.source]])
    iota = (
        np.maximum(tilted.gradient**2, -tilted.curvature)
        + w**2 * (g**2 - h) ** 2 / 4
        + state.d**2 * h**2
    )
    C = np.linalg.inv((model.z_tilde.T * iota) @ model.z_tilde + P)

    return SimpleNamespace(
        s=s, w=w, posterior=posterior, m=m, v=v, tilted=tilted,
        A=A, A_prime=A_prime, B=B, e=e, T=T, P=P, C=C, Xi=Xi, gradient_c=gradient_c,
    )  # fmt: skip


def sum_by_source(model, per_column):
    """The sums over k in s."""
    return np.array([per_column[model.source == s].sum() for s in range(len(model.k))])


def mean_field(model, state, C):
    """The shapes and rates of the mean-field updates of kappa and rho."""
    a_rho = 2 + len(model.k)
    b_rho = 2 + np.sum(model.k * state.pi)
    rho = a_rho / b_rho
    a = 1 + sum_by_source(model, np.ones(len(model.source))) / 2
    Lambda = rho * model.k + sum_by_source(model, state.gamma**2 + np.diag(C)[1:]) / 2
    return SimpleNamespace(a=a, Lambda=Lambda, a_rho=a_rho, b_rho=b_rho, rho=rho)


def curvature_of_c(model, state, now):
    """The curvature along log c that the evidence uses. It also sets the size of c's steps."""
    return 2 * NU * model.c0**2 / state.c**2 + 2 * np.abs(now.gradient_c).sum()


def step_hyperparameters(model, state, now):
    """Move towards the roots of the table's equations. Returns the whole way's length."""
    # tau: sum e_j = T.  gamma: sum e_j z_j = Pi gamma.
    pull_of_prior = np.array([now.T, *(state.pi[model.source] * state.gamma)])
    scale_step = now.C @ (model.z_tilde.T @ now.e - pull_of_prior)
    scale_step = scale_step / max(1, np.abs(scale_step).max())

    # c: sum d log Z_j / d log c = nu (1 - c_0^2 / c^2).
    gradient = now.gradient_c.sum() - NU * (1 - model.c0**2 / state.c**2)
    c_step = np.clip(gradient / curvature_of_c(model, state, now), -1, 1)

    # omega: A + A' + 1/2 = B + 2 omega / (omega + omega_0^2).
    left = now.A + now.A_prime + 0.5
    right = now.B + 2 * state.omega / (state.omega + model.omega0**2)
    omega_step = np.log(left / right)

    # kappa_s: pi_s = a_s / Lambda_s.
    field = mean_field(model, state, now.C)
    pi_step = np.log(field.a / field.Lambda / state.pi)

    state.log_tau = state.log_tau + DAMPING * scale_step[0]
    state.gamma = state.gamma + DAMPING * scale_step[1:]
    state.c = state.c * np.exp(DAMPING * c_step)
    state.omega = state.omega * np.exp(DAMPING * omega_step)
    state.pi = state.pi * np.exp(DAMPING * pi_step)
    return np.abs([*scale_step, c_step, omega_step, *pi_step]).max()


def step_features(state, now):
    """Move the features' sites part of the way. Returns the whole way's length."""
    t_capped = cap(now.tilted.t)
    d = now.v * t_capped / (1 - t_capped)
    r = now.m * (now.tilted.varrho - t_capped) / (1 - t_capped)

    d_step = np.log(d / state.d)
    r_distance = np.abs(r - state.r) / np.sqrt(now.v + d)
    state.r = state.r + DAMPING * (r - state.r)
    state.d = state.d + DAMPING * (d - state.d)
    return max(np.abs(d_step).max(), r_distance.max())


def fixed_point(model, tol=1e-6, max_sweeps=20_000):
    """The loop of section 3, from its start."""
    (n, p), is_gaussian = model.X.shape, model.family == "gaussian"
    state = SimpleNamespace(
        r=np.zeros(p),
        d=np.full(p, model.c0 * min(model.c0, model.tau0)),
        # For probit, l' = +-sqrt(2 / pi) and l'' = -2 / pi at a cavity of 0.
        y_tilde=model.y if is_gaussian else (2 * model.y - 1) * np.sqrt(np.pi / 2),
        S=np.full(n, 0.5 if is_gaussian else np.pi / 2),
        log_tau=np.log(model.tau0),
        gamma=np.zeros(len(model.source)),
        c=model.c0,
        omega=((0.1 + model.R) * model.omega0) ** 2,
        pi=1 / model.k,
    )
    for _ in range(max_sweeps):
        now = sweep(model, state)
        residual = max(
            step_features(state, now),
            step_likelihood(model, state, now.posterior),
            step_hyperparameters(model, state, now),
        )
        if residual < tol:
            return state
    raise RuntimeError(f"EP did not reach its fixed point: the residual is {residual:.1e}")


# Evidence


def evidence_of_likelihood(model, state, posterior):
    """The terms that the horseshoe and the null model share."""
    n = len(model.y)
    if model.family == "probit":
        log_Y = probit_sites(model.y, posterior.mu, posterior.upsilon)[2]
        log_site = log_normal(posterior.mu, state.y_tilde, posterior.upsilon + state.S)
        return posterior.log_density + np.sum(log_Y - log_site)

    # Given xi, log sigma^2 has the density b exp(-b / sigma^2) / sigma^2, with b = 1e-7 n + xi.
    # This is its mean over xi ~ Gamma(3, rate 30).
    precision = 1 / state.S[0]
    floor = 1e-7 * n
    log_prior = (
        np.log(precision)
        - floor * precision
        + 3 * np.log(30 / (30 + precision))
        + np.log(floor + 3 / (30 + precision))
    )
    over_sigma = log_prior + 0.5 * np.log(4 * np.pi / f_sigma(state, posterior))
    return posterior.log_density - n * np.log(model.y_scale) + over_sigma


def evidence_over_c(model, state, now):
    """Laplace's method. The density of log c is 2 c^2 times that of c^2."""
    c2 = state.c**2
    log_prior = np.log(2 * c2) + stats.invgamma.logpdf(c2, NU / 2, scale=NU * model.c0**2 / 2)
    return log_prior + 0.5 * np.log(2 * np.pi) - 0.5 * np.log(curvature_of_c(model, state, now))


def evidence_over_tau(model, state, now, C_hat):
    """The integral over u from -6 to 6. The factor sqrt(C_tau,tau) is in gamma's term."""
    u = np.linspace(-6, 6, 2001)
    delta = u * np.sqrt(C_hat[0, 0])
    prior = density_of_log_half_cauchy(state.log_tau + delta, model.tau0)
    likelihood = np.exp(now.T * delta - (1 / C_hat[0, 0] - now.P[0, 0]) * delta**2 / 2)
    return np.log(np.trapezoid(prior * likelihood, u))


def evidence_over_omega(model, state, now):
    """The integral over log sqrt(omega'), as if the component were alike in n directions."""
    n = len(model.y)
    log_root, step = np.linspace(-25, 10, 7001, retstep=True)
    delta = np.exp(2 * log_root) / state.omega - 1
    G = 1 + delta * min(now.B / n, 0.999)
    log_prior = np.log(density_of_log_half_cauchy(log_root, model.omega0))
    log_likelihood = -n / 2 * np.log(G) + (now.A + now.A_prime) * delta / (2 * G)
    return special.logsumexp(log_prior + log_likelihood) + np.log(step)


def evidence_over_codata(model, state, C_hat):
    """The terms for gamma, for kappa and rho, and for that bound's gap."""
    Pi = state.pi[model.source]
    gamma_variance = np.diag(C_hat)[1:]
    over_gamma = 0.5 * np.linalg.slogdet(C_hat)[1] + 0.5 * np.sum(Pi * gamma_variance)

    # Lambda_s now has C-hat in place of C. The pi_s and rho stay those of the fixed point.
    field = mean_field(model, state, C_hat)
    a, a_rho, b_rho = field.a, field.a_rho, field.b_rho
    bound = (
        np.sum(special.gammaln(a) - a * np.log(field.Lambda) + np.log(model.k))
        + special.gammaln(a_rho)
        - a_rho * np.log(b_rho)
        + a_rho * (1 - 2 / b_rho)
        + 2 * np.log(2)
    )

    a_prime = np.maximum(a - sum_by_source(model, (Pi * gamma_variance) ** 2) / 2, 1)
    a_rho_prime = max(a_rho - np.sum((field.rho * model.k * state.pi) ** 2 / a_prime), 2)
    gap = 0.5 * np.sum(np.log(a / a_prime)) + 0.5 * np.log(a_rho / a_rho_prime)
    return over_gamma + bound + gap


# The two models, and their average


def fit_horseshoe(model):
    """The horseshoe's estimates, evidence and optimism penalty, in the standardised units."""
    state = fixed_point(model)
    now = sweep(model, state)
    posterior, tilted, m, v = now.posterior, now.tilted, now.m, now.v

    # The variance of beta_j, with the uncapped t_j.
    phi = now.w / v
    beta_variance = v * (1 - phi) * (phi + (1 - phi) * tilted.t)

    # C-hat = (I_+ + P)^-1.
    chi = -tilted.curvature + now.w**2 * posterior.h**2 / 2
    eigenvalues, eigenvectors = np.linalg.eigh((model.z_tilde.T * chi) @ model.z_tilde)
    information = (eigenvectors * np.maximum(eigenvalues, 0)) @ eigenvectors.T
    C_hat = np.linalg.inv(information + now.P)

    log_evidence = (
        evidence_of_likelihood(model, state, posterior)
        + np.sum(tilted.log_Z - log_normal(m, state.r, v + state.d))
        + now.Xi.log
        + evidence_over_c(model, state, now)
        + evidence_over_tau(model, state, now, C_hat)
        + evidence_over_omega(model, state, now)
        + evidence_over_codata(model, state, C_hat)
    )

    # Section 5: the optimism penalty is the gain if the size of each b_j were known.
    second_moment = m**2 * tilted.varrho**2 + v * tilted.t
    optimism = max(np.sum(log_normal(m, 0, v + second_moment) - tilted.log_Z), 0)

    return SimpleNamespace(
        beta=posterior.beta,
        beta_variance=beta_variance,
        alpha=posterior.alpha,
        shrinkage_weight=tilted.shrinkage_weight,
        tau=np.exp(state.log_tau),
        gamma=state.gamma,
        y_tilde=state.y_tilde,
        S=state.S,
        dispersion=np.sum(posterior.solved**2) / posterior.trace,
        mu=posterior.mu,
        upsilon=posterior.upsilon,
        log_s=np.log(now.s),
        e=now.e,
        chi=chi,
        C_hat=C_hat,
        log_evidence=log_evidence,
        optimism=optimism,
    )


def fit_null(model, tol=1e-8, max_sweeps=2000):
    """The null model is fitted in the same way with no feature."""
    n = len(model.y)
    no_features, nothing = np.empty((n, 0)), np.empty(0)
    state = SimpleNamespace(y_tilde=model.y, S=np.ones(n))
    for _ in range(max_sweeps):
        posterior = gaussian_posterior(model, no_features, nothing, nothing, state.y_tilde, state.S)
        if step_likelihood(model, state, posterior) < tol:
            return SimpleNamespace(
                alpha=posterior.alpha,
                mu=posterior.mu,
                S=state.S,
                log_evidence=evidence_of_likelihood(model, state, posterior),
            )
    raise RuntimeError("the null model did not reach its fixed point")


def average_with_null(horseshoe, null, null_probability):
    """Means, second moments, shrinkage weights, predictors and log sigma^2 are weighted means."""
    W0 = special.expit(special.logit(null_probability) + null.log_evidence - horseshoe.log_evidence)
    beta = (1 - W0) * horseshoe.beta
    second_moment = (1 - W0) * (horseshoe.beta_variance + horseshoe.beta**2)
    return SimpleNamespace(
        null_weight=W0,
        beta=beta,
        beta_variance=second_moment - beta**2,
        alpha=(1 - W0) * horseshoe.alpha + W0 * null.alpha,
        shrinkage_weight=(1 - W0) * horseshoe.shrinkage_weight,
        mu=(1 - W0) * horseshoe.mu + W0 * null.mu,
        # This is log sigma^2 for the Gaussian family, and means nothing for probit.
        log_sigma2=(1 - W0) * np.log(horseshoe.S[0]) + W0 * np.log(null.S[0]),
    )


def fit_ep(X, y, codata=None, *, family="gaussian", covariates=None, null_probability=0.5):
    """`infhs.fit_ep`, in the caller's units. `data`, `horseshoe` and `average` are standardised."""
    data = standardise(X, y, covariates, family)
    model = make_model(data, code_codata(codata, X.shape[1]), family)
    horseshoe = fit_horseshoe(model)
    average = average_with_null(horseshoe, fit_null(model), null_probability)

    coefficients = coefficients_in_callers_units(
        data, average.beta, average.beta_variance, average.alpha
    )
    return SimpleNamespace(
        **vars(coefficients),
        inclusion=average.shrinkage_weight,
        sigma=data.y_scale * np.exp(average.log_sigma2 / 2) if family == "gaussian" else None,
        tau=horseshoe.tau,
        gamma=horseshoe.gamma,
        # The page integrates the four clearest numerically instead.
        gamma_sd=np.sqrt(2 * np.diag(horseshoe.C_hat)[1:]),
        log_evidence=horseshoe.log_evidence,
        model_weights={"no effects": average.null_weight, "horseshoe": 1 - average.null_weight},
        loo_predictor=predictor_in_callers_units(data, average.mu),
        data=data,
        z=model.z,
        horseshoe=horseshoe,
        average=average,
    )
