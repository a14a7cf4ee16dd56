"""What `cross_validate` found."""

import os
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._models.families import OUTCOMES
from infhs._results.archive import write_archive
from infhs._results.text import Text, format_answers, format_table
from infhs._support.types import Floats, Indices

MODEL, WITHOUT_CODATA, COVARIATES_ALONE = "model", "without co-data", "covariates alone"


@dataclass(frozen=True)
class Score:
    """A score, or the difference of two.

    Attributes:
        value: on all held-out predictions, averaged over the repeats.
        lower, upper: its 95% interval, from resampling the samples or their groups.
    """

    value: float
    lower: float
    upper: float

    def __format__(self, form: str) -> str:
        form = form or (".2g" if 0 < self.lower <= self.upper < 0.05 else "z.2f")
        return f"{self.value:{form}} ({self.lower:{form}} to {self.upper:{form}})"

    def __str__(self) -> str:
        return format(self)


@dataclass(frozen=True)
class Panel:
    """DSS with at most so many features, selected inside each fold.

    Attributes:
        max_features: that limit.
        features: how many it kept, on average over the folds.
        score: its main measure on the held-out samples.
        loss: the model's, less that.
    """

    max_features: int
    features: float
    score: Score
    loss: Score


def _adding_up(first: float, second: float, gain: Score) -> str:
    """The gain is that of the rounded scores, so a small one needs a third decimal."""
    digits = 3 if abs(gain.value) < 0.02 else 2
    first, second, form = round(first, digits), round(second, digits), f"z.{digits}f"
    gain = replace(gain, value=first - second)
    return f"{first:{form}} with it and {second:{form}} without, so it adds {gain:{form}}"


# One in twenty on noise, and one in a hundred.
_PROBABLY, _YES = 1.645, 2.326


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrossValidation:
    """Held-out predictions and their scores, for "model", "covariates alone" (the intercept, if
    there are none) and, if there is co-data, "without co-data".

    Attributes:
        scores: for each of those, a `Score` for each of the family's measures, the main one first.
        gains: the model's main measure, less that of each other one.
        clarity: each gain as a z score, and at most that of the model over chance.
        predictions: for each, an array (repeat, sample) of means, probabilities or risk scores.
            For "multinomial" it has a further axis for the classes.
        fold: each sample's, as an array (repeat, sample).
        observed, event: the outcome, with classes counted from 0, and for "cox" the events.
        entry, stratum: for "cox" that had them, each sample's, with the strata counted from 0.
        family, method, classes: of the fits.
        converged: whether all of them did.
        panels: a `Panel` for each of the `panel_sizes`, if any were asked for.
    """

    scores: Mapping[str, Mapping[str, Score]]
    gains: Mapping[str, Score]
    predictions: Mapping[str, Floats]
    fold: Indices
    observed: Floats
    event: Floats | None
    family: str
    method: str
    classes: tuple[Any, ...] | None
    has_covariates: bool
    converged: bool
    clarity: Mapping[str, float] | None = None
    entry: Floats | None = None
    stratum: Indices | None = None
    panels: tuple[Panel, ...] = ()

    def _answer(self, simpler: str, is_hopeful: bool) -> str:
        gain = self.gains[simpler]
        # A file of format 2 has only the interval.
        by_interval = 1.96 / 2**0.5 * gain.value / max(gain.value - gain.lower, 1e-12)
        z_score = self.clarity[simpler] if self.clarity else by_interval
        if z_score > _PROBABLY:
            return "Yes" if z_score > _YES else "Probably"
        return "Not clearly" if is_hopeful else "No"

    def table(self) -> dict[str, NDArray[Any]]:
        """Tabulates the scores.

        Returns:
            The columns "measure", "value", "lower", "upper" and "fit".
        """
        rows = [
            (measure, score.value, score.lower, score.upper, fit)
            for fit, scores in self.scores.items()
            for measure, score in scores.items()
        ]
        names = "measure", "value", "lower", "upper", "fit"
        return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))

    def panel_table(self) -> dict[str, NDArray[Any]]:
        """Tabulates what a panel of each size costs, in the main measure.

        Returns:
            The columns "max_features", "features", "value", "lower", "upper", "loss", "loss_lower"
            and "loss_upper". They are empty without `panel_sizes`.
        """
        rows = [(x.features, *astuple(x.score), *astuple(x.loss)) for x in self.panels]
        names = "features", "value", "lower", "upper", "loss", "loss_lower", "loss_upper"
        columns = dict(zip(names, np.reshape(rows, (-1, len(names))).T, strict=True))
        return {"max_features": np.array([x.max_features for x in self.panels], int)} | columns

    def _panels_in_words(self) -> dict[str, list[str]]:
        measure = next(iter(self.scores[MODEL]))
        return {
            "panel of at most": [str(x.max_features) for x in self.panels],
            "features, on average": [f"{x.features:.1f}" for x in self.panels],
            measure: [format(x.score, "z.3f") for x in self.panels],
            "loss against the model": [format(x.loss, "z.3f") for x in self.panels],
        }

    def verdicts(self) -> tuple[str, str]:
        """Answers two questions in plain words.

        Returns:
            Whether the model predicts, and whether the co-data helped.
        """
        (measure, score), *_ = self.scores[MODEL].items()
        plain, gain = self.scores[COVARIATES_ALONE][measure], self.gains[COVARIATES_ALONE]
        simpler = "the covariates alone" if self.has_covariates else "no features"
        beats_chance = score.value > 0.5 * OUTCOMES[self.family].ranks
        answer = self._answer(COVARIATES_ALONE, 2 * gain.value > gain.upper > 0 and beats_chance)
        predicts = f"{answer}. On held-out samples its {measure} is {score}"
        predicts += f", against {plain.value:z.2f} with {simpler}."
        if WITHOUT_CODATA not in self.gains:
            return predicts, "There was none."
        gain, without = self.gains[WITHOUT_CODATA], self.scores[WITHOUT_CODATA][measure]
        helped = self._answer(WITHOUT_CODATA, gain.value >= 0.01) if answer != "No" else "No"
        return (
            predicts,
            f"{helped}. The {measure} is {_adding_up(score.value, without.value, gain)}.",
        )

    def summary(self) -> str:
        """Describes the result.

        Returns:
            The table, that of any panels, and the two verdicts, as text.
        """
        repeats, n = self.fold.shape
        head = (
            f"{self.fold.max() + 1}-fold cross-validation of method {self.method!r}, "
            f"on all {n} predictions"
        )
        head += f", repeated {repeats} times" * (repeats > 1) + "; NOT all converged" * (
            not self.converged
        )
        panels = format_table(self._panels_in_words(), len(self.panels))
        parts = head, format_table(self.table(), 20), panels, format_answers(*self.verdicts())
        return Text("\n\n".join(filter(None, parts)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes one .npz file, which `infhs.load` reads.

        Args:
            path: the file. One that is there is replaced only once the new one is whole.
        """
        write_archive(path, self)

    def __repr__(self) -> str:
        (measure, score), *_ = self.scores[MODEL].items()
        return f"CrossValidation({measure} {score})"
