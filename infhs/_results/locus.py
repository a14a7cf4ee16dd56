"""What `fine_map` found at one locus."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._results.shared_prior import SharedPrior
from infhs._results.signals import Signals
from infhs._results.text import Text
from infhs._support.checks import counted, preview
from infhs._support.terminal import printable
from infhs._support.types import Floats, Indices

# Panels of 400 people from the study's own population stay under half of this.
_POOR_MISMATCH = 0.15
_POOR_SHARE_FLAGGED, _FEW_FLAGGED = 0.05, 3


def fits_poorly(mismatch: float, flagged: int, variants: int) -> bool:
    return mismatch > _POOR_MISMATCH or flagged > max(_POOR_SHARE_FLAGGED * variants, _FEW_FLAGGED)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LocusSignals(Signals):
    """The `Signals` of one locus, with how well its z-scores agree with the LD.

    Attributes:
        probability: each variant's posterior inclusion probability (PIP): that it has an effect.
        effect: its posterior mean if so, in sds of the trait for one sd of the genotype.
        sets, set_probability, purity, level, log_bayes_factor: as in `Signals`.
        z: as it was given.
        flagged: the indices of the variants whose z was not used, as it contradicts their
            neighbours' or comes from far fewer people. Their neighbours can still put them in a
            set.
        mismatch: the share of the noise in z that does not follow the LD. It is 0 for the study's
            own LD, a few hundredths for a good panel, and near 1 for an unrelated matrix.
        inflation: the factor by which the panel's errors and any confounding raise the variance of
            z. The evidence is discounted by it.
        reason: why a significant locus has no credible set, or else None.
        prior: the co-data's effects, as they were given or learned, or None without co-data.
        converged: whether the sampler's chains agree.
    """

    z: Floats
    flagged: Indices
    mismatch: float
    inflation: float
    reason: str | None
    prior: SharedPrior | None
    converged: bool

    @property
    def fits_poorly(self) -> bool:
        """Whether the mismatch is over 0.15, or over a twentieth of the variants are flagged."""
        return fits_poorly(self.mismatch, len(self.flagged), len(self.z))

    def table(self) -> dict[str, NDArray[Any]]:
        """Tabulates the variants.

        Returns:
            The columns "variant", "z", "probability", "effect", "set", which counts the credible
            sets from 1 and is 0 outside them, and "flagged".
        """
        number = np.zeros(len(self.z), np.int64)
        for k, members in enumerate(self.sets):
            number[members] = k + 1
        return {
            "variant": np.array(self.labels, dtype=object),
            "z": self.z,
            "probability": self.probability,
            "effect": self.effect,
            "set": number,
            "flagged": np.isin(np.arange(len(self.z)), self.flagged),
        }

    def summary(self, top: int = 20) -> str:
        """Describes the findings.

        Args:
            top: how many sets to list. Default 20.

        Returns:
            The credible sets or why there are none, and how well the LD fits, as text.
        """
        labels = self.labels
        fit = f"The LD fits {'poorly' if self.fits_poorly else 'well'}"
        lines = [f"No credible set, as {self.reason}."] * bool(self.reason)
        lines.append(f"{fit}: its mismatch is {self.mismatch:.3f}.")
        if flagged := [labels[j] for j in self.flagged]:
            lines.append(f"Flagged {counted(len(flagged), 'variant')}: {preview(flagged)}.")
        return Text(f"{super().summary(top)}\n\n" + "\n".join(map(printable, lines)))

    def __repr__(self) -> str:
        sets, variants = counted(len(self.sets), "credible set"), counted(len(self.z), "variant")
        return f"LocusSignals({sets} among {variants})"
