"""The spike-and-slab sampler on one locus, and what that says of the co-data."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from infhs._core.runtime.team import Team
from infhs._data.codata.coding import Given
from infhs._data.codata.reading import read_sources
from infhs._data.codata.shared import SharedCodata, survey
from infhs._data.summary.locus import Locus, LocusArguments, read_locus
from infhs._engines.fine_mapping.regression import LocusRegression, regression_of
from infhs._engines.sharing.evidence import SHORT_RUN, Evidence, evidence_of
from infhs._engines.sharing.learning import learn_prior
from infhs._engines.spike_slab.posterior import Guide, SpikeSlabPosterior, sample_posterior
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._models.priors import ScalePrior
from infhs._results.shared_prior import SharedPrior
from infhs._support.checks import preview
from infhs._support.reporting import note


@dataclass(frozen=True)
class LocusModel:
    locus: Locus
    regression: LocusRegression
    sources: dict[str, Given]  # of co-data
    team: Team

    @classmethod
    def of(cls, given: LocusArguments, prior: ScalePrior, team: Team) -> Self:
        locus = read_locus(given, team)
        wanted = prior.effects.sources if isinstance(prior, SharedPrior) else ()
        sources = read_sources(given.codata, locus.labels, len(locus.given_z), locus.kept, wanted)
        if wanted and (unused := [name for name in sources if name not in wanted]):
            note(f"codata: {preview(unused)} is not used, as the prior was learned without it")
        return cls(locus, regression_of(locus, team), sources, team)

    def _codata(self, prior: Any) -> SharedCodata | None:
        is_shared = isinstance(prior, SharedPrior)
        return prior.effects.applied_to(self.sources, len(self.locus.z)) if is_shared else None

    def sample(
        self, prior: ScalePrior, rng: np.random.Generator, tuning: SpikeSlabTuning
    ) -> SpikeSlabPosterior:
        codata, found = self._codata(prior), self.regression.agreement
        guide = Guide(
            log_scale=codata.log_scale if codata else np.zeros(len(self.locus.z)),
            start=found.effects,
            ridge=found.variances.polygenic / self.regression.inflation if prior.dense else None,
            is_exact=codata is not None,
            z=found.conditional_z,
        )
        return sample_posterior(self.regression.data, guide, rng, self.team, tuning)

    def weigh(self, prior: SharedPrior, rng: np.random.Generator) -> Evidence:
        codata = self._codata(prior)
        assert codata is not None
        return evidence_of(codata, self.sample(prior, rng, SHORT_RUN), self.team)

    def learned_prior(self, prior: ScalePrior, rng: np.random.Generator) -> ScalePrior:
        """With the effects of any co-data, as this locus alone shows them."""
        codes = () if isinstance(prior, SharedPrior) else survey([self.sources], prior.curves)
        return learn_prior(prior, codes, 1, lambda x, _: self.weigh(x, rng)) if codes else prior
