"""Scores of held-out predictions, with intervals from the bootstrap."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from infhs._families.base import Outcome
from infhs._inputs.outcome import Response
from infhs._results.validation import MODEL, Score
from infhs._support.types import Floats, Indices

_RESAMPLES = 300


def _score(value: float, resampled: Floats) -> Score:
    lower, upper = np.quantile(resampled, [0.025, 0.975]) if len(resampled) else (value, value)
    return Score(float(value), float(min(lower, value)), float(max(upper, value)))


def score_predictions(
    family: Outcome,
    response: Response,
    predictions: Mapping[str, Floats],
    fold: Indices,
    groups: Indices | None,
    rng: np.random.Generator,
) -> tuple[dict[str, dict[str, Score]], dict[str, Score]]:
    """Each fit's scores, and the model's gain over each other fit. All see the same resamples."""

    def scores(rows: Indices) -> Floats:
        """By fit and measure."""
        part = response.take(rows)
        return np.array(
            [
                np.mean(
                    [
                        list(family.scores(part, x[rows], k[rows]).values())
                        for x, k in zip(own, fold, strict=True)
                    ],
                    axis=0,
                )
                for own in predictions.values()
            ]
        )

    n = len(response.values)
    measures, whole = (
        list(family.scores(response, predictions[MODEL][0], fold[0])),
        scores(np.arange(n)),
    )
    groups, drawn = np.arange(n) if groups is None else groups, []
    for _ in range(_RESAMPLES):
        counts = np.bincount(rng.integers(groups.max() + 1, size=groups.max() + 1), minlength=n)
        # A resample can lack a class, or an event.
        with suppress(ValueError, ZeroDivisionError):
            drawn.append(scores(np.repeat(np.arange(n), counts[groups])))
    resampled = np.reshape(drawn, (-1, *whole.shape))
    table = {
        fit: {name: _score(whole[f, m], resampled[:, f, m]) for m, name in enumerate(measures)}
        for f, fit in enumerate(predictions)
    }
    gains = {
        fit: _score(whole[0, 0] - whole[f, 0], resampled[:, 0, 0] - resampled[:, f, 0])
        for f, fit in enumerate(predictions)
        if fit != MODEL
    }
    return table, gains
