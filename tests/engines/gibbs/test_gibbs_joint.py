"""Whole sweeps pass Geweke's test, and fail it with a fault planted."""

import pytest

from geweke import LIMIT, PRIORS, largest_z, without_jacobian
from infhs._core.samplers import transport
from infhs._engines.gibbs import location_prior as location
from infhs._engines.gibbs import scale_prior as scale
from infhs._models.families import continuous, logit, probit

# The y that sets a problem up is only a placeholder.
pytestmark = [
    pytest.mark.usefixtures("narrow_intercept"),
    pytest.mark.filterwarnings("ignore:.*as at a floor"),
]

QUICK = [("gaussian", "scale"), ("probit", "location"), ("logit", "location-t")]


@pytest.mark.parametrize(
    ("family", "prior"),
    [
        pytest.param(family, prior, marks=() if (family, prior) in QUICK else pytest.mark.slow)
        for family in ("gaussian", "probit", "logit", "student")
        for prior in PRIORS
    ],
)
def test_sweeps_keep_the_joint_distribution(family, prior):
    assert largest_z(family, prior) < LIMIT


@pytest.mark.parametrize(
    ("family", "prior"), [("gaussian", "location"), ("probit", "location"), ("gaussian", "scale")]
)
@pytest.mark.slow
def test_the_plain_scan_keeps_it_too(family, prior):
    assert largest_z(family, prior, accelerate=False) < LIMIT


FAULTS = {
    "sigma's shape": (
        ("gaussian", "location", continuous.NoiseSampler, "_draw"),
        lambda original: lambda self, shape, squares: original(self, shape + 0.5, squares),
    ),
    "the ridge's Jacobian": (("probit", "location", transport, "Rescaling"), without_jacobian),
    "the latent mean": (
        ("probit", "scale-t", probit.NormalLatents, "update"),
        lambda original: lambda self, fitted, *rest: original(self, 0.5 * fitted, *rest),
    ),
    "the Polya-Gamma draw": (
        ("logit", "scale-t", logit, "draw_polya_gamma"),
        lambda original: lambda z, rng: 0.5 * original(z, rng),
    ),
    "the local scales": (
        ("logit", "location", location.LocationSampler, "update"),
        lambda original: lambda self, beta: original(self, 1.2 * beta),
    ),
    "the slab's local scales": (
        ("gaussian", "scale", scale.ScaleSampler, "update"),
        lambda original: lambda self, beta: original(self, 1.2 * beta),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_conditional_is_caught(fault, monkeypatch):
    (family, prior, owner, name), spoil = FAULTS[fault]
    monkeypatch.setattr(owner, name, spoil(getattr(owner, name)))
    assert largest_z(family, prior) > LIMIT
