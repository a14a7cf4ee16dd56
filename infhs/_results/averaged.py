"""The result of `infhs.fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from infhs._results.ep import EPResult
from infhs._results.signals import Signals
from infhs._results.text import format_table
from infhs._support.types import Indices


@dataclass(frozen=True, eq=False)
class SamplerInputs:
    """What the spike-and-slab sampler took from EP's fit before that was averaged, so that it can
    run again."""

    seed: int
    start: Indices  # among the features that vary
    observations: Mapping[str, Any] | None  # None if the result was saved without its data


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AveragedResult(EPResult):
    """What `infhs.fit` returns: the average of a horseshoe, a spike-and-slab model and no effects.

    The coefficients, their intervals, `loo` and the predictions are those of the average.
    `tau`, `gamma`, `log_evidence` and the record of convergence are those of its EP fit.

    Attributes:
        signals: each feature's posterior inclusion probability (PIP), and the 95% credible sets.
        inclusion: (1 - W) times the horseshoe's shrinkage weight plus W times the PIP, with W the
            stacking weight. It ranks the features, and is no probability.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(100, 200, n_signals=3, n_test=5, seed=0)
        >>> result = infhs.fit(data.X, data.y, data.codata)
        >>> result.predict(data.X_test).shape, result.interval(0.9).shape
        ((5,), (200, 2))
    """

    method = "Model averaging"

    signals: Signals
    sampler_inputs: SamplerInputs | None = None  # None up to format 3

    def verdict_on_features(self) -> str:
        """Says which findings hold, by the credible sets.

        Returns:
            A sentence.
        """
        return self.signals.verdict_on_features()

    def _to_save(self, training_data: bool) -> Self:
        saved = super()._to_save(training_data)
        if training_data or self.sampler_inputs is None:
            return saved
        return replace(saved, sampler_inputs=replace(self.sampler_inputs, observations=None))

    def _findings(self, top: int) -> str:
        return format_table(self.signals.set_table(), top)

    def _established(self) -> Indices:
        return np.concatenate([np.empty(0, np.int64), *self.signals.sets])
