"""What `fit_many` or `fine_map_many` found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from infhs._results.codata_effects import CodataEffects
from infhs._results.selection import Selection
from infhs._results.shared_prior import SharedPrior
from infhs._support.types import Floats, Names


@dataclass(frozen=True, repr=False)
class Fits(CodataEffects):
    """Dicts from each problem's name, or position, in the order given.

    Attributes:
        results, selections: of the problems that were fitted.
        errors: the message of each that was not.
        resumed: the names of those that were read from the output folder.
        prior: with `share_codata`, what was learned, for a fit to another outcome.
        gamma, gamma_sd, codata_names, codata_curves: its co-data effects, as in a `Result`.
    """

    results: dict[Any, Any]
    selections: dict[Any, Selection]
    errors: dict[Any, str]
    resumed: tuple[Any, ...]
    prior: SharedPrior | None = None

    def _shared(self) -> SharedPrior:
        if self.prior is None:
            raise ValueError(
                "these fits share no co-data effects; see each of .results, or pass "
                "share_codata=True with co-data that varies"
            )
        return self.prior

    @property
    def _is_shared(self) -> bool:
        return True

    @property
    def gamma(self) -> Floats:
        return self._shared().gamma

    @property
    def gamma_sd(self) -> Floats:
        return self._shared().gamma_sd

    @property
    def codata_names(self) -> Names:
        return self._shared().codata_names

    @property
    def codata_curves(self) -> Mapping[str, Mapping[str, Floats]]:
        return self._shared().codata_curves

    def __repr__(self) -> str:
        return f"Fits({len(self.results)} results, {len(self.errors)} errors)"
