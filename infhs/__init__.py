"""Bayesian sparse regression that learns from co-data."""

from importlib.metadata import version
from importlib.util import find_spec

if find_spec("infhs._core.team") is None:
    raise ImportError(
        "this is infhs's source folder, which has no compiled core: start Python elsewhere, "
        "or run `make demo` and use .venv/bin/python"
    )

from infhs import datasets, distributions
from infhs._ep.fit import fit_ep
from infhs._gibbs.fit import fit_gibbs
from infhs._priors import LocationPrior, ScalePrior
from infhs._results.base import Result
from infhs._results.ep import EPResult
from infhs._results.gibbs import GibbsResult
from infhs._results.vb import VBResult
from infhs._vb.fit import fit_vb

__version__ = version("infhs")

__all__ = [
    "EPResult",
    "GibbsResult",
    "LocationPrior",
    "Result",
    "ScalePrior",
    "VBResult",
    "datasets",
    "distributions",
    "fit_ep",
    "fit_gibbs",
    "fit_vb",
]
