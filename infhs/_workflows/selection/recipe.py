"""A fit and a selection, chosen by name: what the estimators, fit_many and the commands run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from infhs._core.runtime.threads import core_threads
from infhs._data.outcome import split_outcome
from infhs._engines.averaging.fit import fit
from infhs._engines.ep.fit import fit_ep
from infhs._engines.gibbs.fit import fit_gibbs
from infhs._engines.spike_slab.find import find_signals
from infhs._engines.vb.fit import fit_vb
from infhs._models.families import MULTINOMIAL, family_named, outcome_named
from infhs._models.families.base import Outcome
from infhs._models.priors import Prior, ScalePrior
from infhs._results.averaged import AveragedResult
from infhs._results.base import Result
from infhs._results.linear import read_rows
from infhs._results.selection import Selection
from infhs._results.signals import Signals
from infhs._support.checks import check_choice, check_count, check_fraction
from infhs._support.reporting import collecting_warnings
from infhs._support.types import Seed
from infhs._workflows.selection.dss import dss_panel
from infhs._workflows.selection.rules import select_interval, select_threshold, select_top

METHODS: dict[str, Callable[..., Result]] = {
    "auto": fit,
    "vb": fit_vb,
    "gibbs": fit_gibbs,
    "ep": fit_ep,
}
_DSS_OPTIONS: dict[str, dict[str, Any]] = {
    "dss": {},
    "dss-1se": {"rule": "1se"},
    "dss-refit": {"refit": True},
}
SELECTIONS = (*_DSS_OPTIONS, "threshold", "top", "interval", "fdr")


def signals_of(result: Any, X: Any, y: Any, covariates: Any, seed: Seed) -> Signals:
    if isinstance(result, AveragedResult):
        return result.signals
    return find_signals(result, X, y, covariates=covariates, seed=seed)


@dataclass(frozen=True)
class Recipe:
    """`options` go to the engine."""

    method: str = "auto"
    selection: str | None = None
    max_features: int | None = None
    threshold: float = 0.5
    options: Mapping[str, Any] = field(default_factory=dict)
    fdr: float = 0.1

    def __post_init__(self) -> None:
        check_choice("method", self.method, tuple(METHODS))
        check_fraction("threshold", self.threshold)
        if self.family is not MULTINOMIAL or self.name != "auto":
            family_named(self.family.name, self.engine)
        elif self.selection is not None:
            raise ValueError(
                "with several classes there is no one selection; each class has its own findings, "
                "in the result's signals"
            )
        self.family.check_offset(self.options.get("offset"))
        self.family.check_risk_sets(self.options.get("strata"), self.options.get("entry"))
        if self.selection is not None:
            check_choice("selection", self.selection, SELECTIONS)
        check_fraction("fdr", self.fdr)
        if self.selection == "fdr" and self.engine != "ep":
            raise ValueError(
                f"the selection 'fdr' needs the method 'auto' or 'ep', but this is {self.engine!r}"
            )
        if self.selection == "top" and self.max_features is None:
            raise ValueError("max_features must be given for the selection 'top'")
        if self.max_features is not None:
            check_count("max_features", self.max_features, 0)
            if self.selection not in (*_DSS_OPTIONS, "top"):
                raise ValueError("max_features needs the selection 'dss' or 'top'")

    @property
    def engine(self) -> str:
        """EP is the most accurate, so it is chosen unless the prior rules it out."""
        if self.method != "auto":
            return self.method
        prior = self.options.get("prior")
        able = (prior if isinstance(prior, Prior) else ScalePrior).engines
        return next((engine for engine in able if engine in self.family.engines), able[0])

    @property
    def name(self) -> str:
        """Of the method that runs. "auto" is `fit`, which builds on EP."""
        return self.method if self.engine == "ep" else self.engine

    @property
    def family(self) -> Outcome:
        return outcome_named(self.options.get("family", "gaussian"))

    def without_selection(self, **options: Any) -> "Recipe":
        return replace(self, selection=None, max_features=None, options={**self.options, **options})

    def run(
        self, X: Any, y: Any, codata: Any = None, covariates: Any = None, seed: Seed = None
    ) -> tuple[Any, Selection | None]:
        seeding = {"seed": seed} if self.name in ("auto", "gibbs") else {}
        with core_threads(self.options.get("n_threads")):
            result = METHODS[self.name](
                X, y, codata, covariates=covariates, **seeding, **self.options
            )
            return result, self.select(result, X, y, covariates, seed)

    def select(
        self,
        result: Any,
        X: Any,
        y: Any,
        covariates: Any,
        seed: Seed,
        signals: Signals | None = None,
    ) -> Selection | None:
        match self.selection:
            case str(name) if name in _DSS_OPTIONS:
                with collecting_warnings():  # the fit has given its own
                    rows = read_rows(result, X, covariates, y=split_outcome(self.family, y))
                return dss_panel(result, rows, self.max_features, **_DSS_OPTIONS[name])
            case "threshold":
                return select_threshold(result, self.threshold)
            case "top":
                return select_top(result, self.max_features or 0)
            case "fdr":
                signals = signals or signals_of(result, X, y, covariates, seed)
                return signals.select(self.fdr)
            case "interval":
                return select_interval(result)
        return None
