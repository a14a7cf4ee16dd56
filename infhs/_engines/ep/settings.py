"""The arguments of `fit` and `fit_ep` that are not data."""

from typing import NamedTuple

from infhs._engines.ep.tuning import EPTuning
from infhs._models.families import family_named
from infhs._models.families.base import Family
from infhs._models.priors import ScalePrior
from infhs._support.checks import check_count, check_fraction, check_positive


class Settings(NamedTuple):
    family: str
    prior: ScalePrior | None
    progress: bool
    tol: float
    max_iter: int
    calibrate: bool
    null_probability: float
    tuning: EPTuning = EPTuning()

    def checked(self) -> tuple[Family, ScalePrior]:
        family = family_named(self.family, "ep")
        check_positive("tol", self.tol, allow_zero=True)
        check_count("max_iter", self.max_iter)
        check_fraction("null_probability", self.null_probability, allow_zero=True)
        prior = ScalePrior() if self.prior is None else self.prior
        if not isinstance(prior, ScalePrior):
            raise TypeError(
                f"fit and fit_ep take a ScalePrior, got {prior!r}; see fit_vb and fit_gibbs"
            )
        return family, prior
