"""The prior that many outcomes have taught."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from infhs._data.codata.reading import CodataCoding
from infhs._data.codata.shared import SharedEffects
from infhs._models.priors import ScalePrior
from infhs._results.archive import write_archive
from infhs._results.codata_effects import CodataEffects
from infhs._support.checks import counted, preview
from infhs._support.types import Floats, Names


def _settings(prior: ScalePrior) -> dict[str, Any]:
    return {field.name: getattr(prior, field.name) for field in fields(ScalePrior)}


@dataclass(frozen=True, kw_only=True, repr=False)
class SharedPrior(ScalePrior, CodataEffects):
    """A `ScalePrior` whose co-data effects are known: the `prior` of `Fits` that shared them.

    A fit with it needs the same sources of co-data, in the same units. It learns tau, and the
    effects of any further source.

    Attributes:
        gamma, gamma_sd, codata_names, codata_curves: as in a `Result`.
        effects: those, with the coding that gives them their meaning.
        n_signals, slab_width, slab_df, df: the horseshoe's expected number of effects, its slab's
            width and firmness, and its local scales' degrees of freedom.
        kappa_shape, kappa_scale: the inverse-gamma prior of the variance of each source's effects.
        sigma_shape, sigma_scale: the inverse-gamma prior of the noise variance.
        dense, curves, adaptive: whether there is a ridge component, numbers act through curves, and
            those two scales are learned. All these settings are those of the `ScalePrior` that it
            was learned with.
    """

    engines = ("ep",)

    effects: SharedEffects

    @classmethod
    def _of(cls, prior: ScalePrior, effects: SharedEffects) -> Self:
        """A setting for each source has had its say."""
        is_plain = all(x is None or np.isscalar(x) for x in (prior.kappa_shape, prior.kappa_scale))
        return cls(**_settings(prior if is_plain else prior._without_sources()), effects=effects)

    def _without_sources(self) -> ScalePrior:
        return ScalePrior(**_settings(self))._without_sources()

    @property
    def codata_coding(self) -> CodataCoding:
        return super().codata_coding._replace(shared=self.effects)

    @property
    def _is_shared(self) -> bool:
        return True

    @property
    def gamma(self) -> Floats:
        return self.effects.gamma

    @property
    def gamma_sd(self) -> Floats:
        return self.effects.gamma_sd

    @property
    def codata_names(self) -> Names:
        return self.effects.names

    @property
    def codata_curves(self) -> Mapping[str, Mapping[str, Floats]]:
        return self.effects.curves

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes one .npz file, which `infhs.load` reads. It holds no training data.

        Args:
            path: the file. One that is there is replaced only once the new one is whole.
        """
        write_archive(path, self)

    def __repr__(self) -> str:
        outcomes = counted(self.effects.n_outcomes, "outcome")
        return f"SharedPrior({preview(self.effects.sources)}, learned from {outcomes})"
