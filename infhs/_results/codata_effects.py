"""What anything that has learned from co-data can say of it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from infhs._data.codata.coding import INTERCEPT
from infhs._results.intervals import normal_interval
from infhs._support.types import Floats, Indices, Names


class CodataEffects:
    if TYPE_CHECKING:  # a subclass has these as fields or as properties

        @property
        def gamma(self) -> Floats: ...
        @property
        def gamma_sd(self) -> Floats: ...
        @property
        def codata_names(self) -> Names: ...
        @property
        def codata_curves(self) -> Mapping[str, Mapping[str, Floats]] | None: ...

    @property
    def _multiplies_scale(self) -> bool:
        return True

    @property
    def _is_shared(self) -> bool:
        """Shared effects are learned from how often features have an effect, and not how large."""
        return False

    def _doubt_about_codata(self) -> str | None:
        """Why an interval that excludes 0 does not show that the co-data helped."""
        if self._multiplies_scale or INTERCEPT in self.codata_names:
            return None
        return (
            "as there is no intercept, its effects also hold the location that all features share"
        )

    def _codata_z_scores(self) -> Floats:
        """Each effect's size in its own sds."""
        return np.abs(self.gamma) / np.maximum(self.gamma_sd, 1e-300)

    def gamma_interval(self, level: float = 0.95) -> Floats:
        """Gives the co-data effects' central credible intervals.

        Args:
            level: the probability between the limits. Default 0.95.

        Returns:
            The lower and upper limits, with a row for each of `codata_names`.
        """
        return normal_interval(self.gamma, self.gamma_sd, level)

    def codata_table(self, level: float = 0.95) -> dict[str, NDArray[Any]]:
        """Tabulates the co-data effects.

        Args:
            level: the probability between the limits. Default 0.95.

        Returns:
            The columns "codata", "gamma", "sd", "lower" and "upper". The scale prior adds
            "fold_change", "fold_lower" and "fold_upper": the factor on the effects' prior scale.
        """
        lower, upper = self.gamma_interval(level).T
        table = {"codata": np.array(self.codata_names, dtype=object), "gamma": self.gamma}
        table |= {"sd": self.gamma_sd, "lower": lower, "upper": upper}
        if self._multiplies_scale:
            table |= {"fold_change": np.exp(self.gamma), "fold_lower": np.exp(lower)}
            table |= {"fold_upper": np.exp(upper)}
        return table

    def clear_codata(self) -> Indices:
        """Finds the co-data that the fit made use of.

        Returns:
            The indices in `codata_names` of the effects whose 95% interval excludes 0, the
            clearest first.
        """
        lower, upper = self.gamma_interval().T
        clear = np.flatnonzero(
            ((lower > 0) | (upper < 0)) & (np.array(self.codata_names) != INTERCEPT)
        )
        return clear[np.argsort(-self._codata_z_scores()[clear])]
