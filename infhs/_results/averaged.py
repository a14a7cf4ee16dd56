"""The result of `infhs.fit`."""

from dataclasses import dataclass

import numpy as np

from infhs._results.ep import EPResult
from infhs._results.signals import Signals
from infhs._results.text import format_table
from infhs._support.types import Indices


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AveragedResult(EPResult):
    """The coefficients, their intervals, `loo` and the predictions are those of the average.
    `tau`, `gamma`, `log_evidence` and the record of convergence are those of its EP fit.

    Attributes:
        signals: each feature's probability of an effect, and the 95% credible sets.
    """

    method = "Model averaging"

    signals: Signals

    def verdict_on_features(self) -> str:
        """Says which findings hold, by the credible sets.

        Returns:
            A sentence.
        """
        return self.signals.verdict_on_features()

    def _findings(self, top: int) -> str:
        return format_table(self.signals.set_table(), top)

    def _established(self) -> Indices:
        return np.concatenate([np.empty(0, np.int64), *self.signals.sets])
