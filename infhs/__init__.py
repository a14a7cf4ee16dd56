"""Bayesian sparse regression that learns from co-data."""

from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if find_spec("infhs._core._cyutility") is None:
    raise ImportError(
        "this is infhs's source folder, which has no compiled core: start Python elsewhere, "
        "or run `make demo` and use .venv/bin/python"
    )

from infhs import _former_modules, datasets, distributions, plots
from infhs._engines.averaging.fit import fit
from infhs._engines.ep.fit import fit_ep
from infhs._engines.fine_mapping.fit import fine_map
from infhs._engines.gibbs.fit import fit_gibbs
from infhs._engines.spike_slab.find import find_signals
from infhs._engines.vb.fit import fit_vb
from infhs._models.priors import LocationPrior, ScalePrior
from infhs._results.averaged import AveragedResult
from infhs._results.base import Result
from infhs._results.classes import MultinomialResult
from infhs._results.ep import EPResult
from infhs._results.fits import Fits
from infhs._results.gibbs import GibbsResult
from infhs._results.loading import load
from infhs._results.locus import LocusSignals
from infhs._results.selection import DSSPath, Selection
from infhs._results.shared_prior import SharedPrior
from infhs._results.signals import Signals
from infhs._results.validation import CrossValidation, Panel, Score
from infhs._results.vb import VBResult
from infhs._support.reporting import InputWarning
from infhs._workflows.many.fine_map import fine_map_many
from infhs._workflows.many.fit import fit_many
from infhs._workflows.selection.dss import select_dss
from infhs._workflows.selection.rules import select_interval, select_threshold, select_top
from infhs._workflows.validation.validate import cross_validate

if TYPE_CHECKING:
    from infhs._workflows.estimators import InfHSClassifier, InfHSRegressor, InfHSSurvival

__version__ = version("infhs")
_former_modules.install()

__all__ = [
    "AveragedResult",
    "CrossValidation",
    "DSSPath",
    "EPResult",
    "Fits",
    "GibbsResult",
    "InfHSClassifier",
    "InfHSRegressor",
    "InfHSSurvival",
    "InputWarning",
    "LocationPrior",
    "LocusSignals",
    "MultinomialResult",
    "Panel",
    "Result",
    "ScalePrior",
    "Score",
    "Selection",
    "SharedPrior",
    "Signals",
    "VBResult",
    "cross_validate",
    "datasets",
    "distributions",
    "find_signals",
    "fine_map",
    "fine_map_many",
    "fit",
    "fit_ep",
    "fit_gibbs",
    "fit_many",
    "fit_vb",
    "load",
    "plots",
    "select_dss",
    "select_interval",
    "select_threshold",
    "select_top",
]


def __getattr__(name: str) -> Any:
    # scikit-learn takes a second to import, and brings pandas with it.
    if name in ("InfHSClassifier", "InfHSRegressor", "InfHSSurvival"):
        return getattr(import_module("infhs._workflows.estimators"), name)
    raise AttributeError(f"module 'infhs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
