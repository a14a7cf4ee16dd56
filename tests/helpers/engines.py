"""The engines, set up for the tests that all of them must pass."""

from functools import partial

import pytest

from infhs import ScalePrior, fit, fit_ep, fit_gibbs, fit_vb

_short_chains = partial(fit_gibbs, draws=150, warmup=150, chains=1, seed=0)
ENGINES = {
    "vb": fit_vb,
    "ep": fit_ep,
    "auto": fit,
    "gibbs": _short_chains,
    "gibbs-scale": partial(_short_chains, prior=ScalePrior()),
}

every_engine = pytest.mark.parametrize(
    "fit",
    [
        pytest.param(engine, id=name, marks=[pytest.mark.slow] * (name == "gibbs-scale"))
        for name, engine in ENGINES.items()
    ],
)
both_outcomes = pytest.mark.parametrize("family", ["gaussian", "probit"])
short_chains_may_warn = pytest.mark.filterwarnings("ignore:the chains have not converged")
gaps_are_noted = pytest.mark.filterwarnings("ignore:.*filled in .* missing values")
