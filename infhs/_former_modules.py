"""Lets the pickles of earlier releases open. They name their classes by modules that have moved."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each former module, and where its classes are now. None is a package that only led to others.
_MOVED = {
    "infhs._estimators": None,
    "infhs._estimators.classifier": "infhs._workflows.estimators.classifier",
    "infhs._estimators.regressor": "infhs._workflows.estimators.regressor",
    "infhs._estimators.survival": "infhs._workflows.estimators.survival",
    "infhs._inputs": None,
    "infhs._inputs.covariates": "infhs._data.covariates",
    "infhs._inputs.names": "infhs._data.names",
    "infhs._inputs.scaling": "infhs._data.scaling",
    "infhs._inputs.shared_codata": "infhs._data.codata.shared",
    "infhs._inputs.variants": "infhs._data.genotypes.variants",
    "infhs._priors": None,
    "infhs._priors.location": None,
    "infhs._priors.location.prior": "infhs._models.priors.location",
    "infhs._priors.scale": None,
    "infhs._priors.scale.prior": "infhs._models.priors.scale",
    "infhs._storage": None,
    "infhs._storage.blocks": "infhs._data.storage.blocks",
    "infhs._storage.genotypes": "infhs._data.storage.genotypes",
}


class _FormerModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=_MOVED[name] is None)

    def exec_module(self, module: ModuleType) -> None:
        if present := _MOVED[module.__name__]:
            names = vars(import_module(present))
            vars(module).update({k: x for k, x in names.items() if not k.startswith("__")})


def install() -> None:
    """In front of the other finders, which could take a leftover folder for a package."""
    sys.meta_path.insert(0, _FormerModules())
