"""All of `infhs.fit` for a few features: sections 1 to 5 of the methods page, end to end."""

from types import SimpleNamespace

import numpy as np

from plain_data import FAMILIES, coefficients_in_callers_units, predictor_in_callers_units
from plain_ep import fit_ep
from plain_spike_slab import count_effects, left_out_log_scales, spike_slab_posterior
from plain_stacking import stack


def mixture(ep, spike_slab, W):
    """The table of `infhs.fit`'s results: those that depend on the stacking weight W."""
    data, horseshoe, average = ep.data, ep.horseshoe, ep.average

    def mixed(of_ep, of_spike_slab):
        return (1 - W) * of_ep + W * of_spike_slab

    beta = mixed(average.beta, spike_slab.beta)
    second_moment = mixed(
        average.beta_variance + average.beta**2, spike_slab.beta_variance + spike_slab.beta**2
    )
    alpha = mixed(average.alpha, spike_slab.alpha)

    # The spike-and-slab model has the horseshoe's sigma^2 times E[noise factor].
    log_sigma2 = mixed(average.log_sigma2, np.log(horseshoe.S[0] * spike_slab.noise_factor))

    horseshoe_weight = (1 - W) * (1 - average.null_weight)
    few_effects_weight = W * (1 - spike_slab.null_weight)

    return SimpleNamespace(
        **vars(coefficients_in_callers_units(data, beta, second_moment - beta**2, alpha)),
        sigma=None if ep.sigma is None else data.y_scale * np.exp(log_sigma2 / 2),
        inclusion=mixed(average.shrinkage_weight, spike_slab.pip),
        model_weights={
            "no effects": 1 - horseshoe_weight - few_effects_weight,
            "horseshoe": horseshoe_weight,
            "few effects": few_effects_weight,
        },
    )


def fit(X, y, codata=None, *, family="gaussian", covariates=None, null_probability=0.5):
    """`infhs.fit`, in the caller's units. `spike_slab` and `stacking` are standardised."""
    learn_noise = family == "gaussian"

    # Section 3: the horseshoe, averaged with the null model.
    ep = fit_ep(
        X, y, codata, family=family, covariates=covariates, null_probability=null_probability
    )
    data, horseshoe, average = ep.data, ep.horseshoe, ep.average

    # Section 4: the horseshoe alone gives the pseudo-observations and sets the inclusion prior.
    log_scales = left_out_log_scales(
        horseshoe.log_s, horseshoe.e, horseshoe.chi, ep.z, horseshoe.C_hat[1:, 1:]
    )
    S, separable_covariates = horseshoe.S, 0 if learn_noise else data.F.shape[1] - 1
    if separable_covariates:
        S = S * max(horseshoe.dispersion, 1)
    spike_slab = spike_slab_posterior(
        data.X,
        data.F,
        horseshoe.y_tilde,
        S,
        learn_noise=learn_noise,
        V=FAMILIES[family].V,
        L=FAMILIES[family].L,
        log_scales=log_scales,
        count=count_effects(horseshoe.shrinkage_weight, len(y)),
        null_probability=null_probability,
        separable_covariates=separable_covariates,
    )

    # Section 5: the stacking weight W.
    stacking = stack(
        horseshoe.y_tilde,
        S,
        horseshoe.upsilon,
        average.mu,
        spike_slab.loo_predictor,
        optimism=horseshoe.optimism,
        learn_noise=learn_noise,
    )

    return SimpleNamespace(
        **vars(mixture(ep, spike_slab, stacking.weight)),
        loo_predictor=predictor_in_callers_units(data, stacking.loo_predictor),
        signals=SimpleNamespace(
            probability=spike_slab.pip,
            effect=spike_slab.effect * data.y_scale / data.feature_sd,
            log_bayes_factor=spike_slab.log_bayes_factor,
        ),
        tau=ep.tau,
        gamma=ep.gamma,
        log_evidence=ep.log_evidence,
        ep=ep,
        spike_slab=spike_slab,
        stacking=stacking,
    )
