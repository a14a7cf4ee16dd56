"""Scores of held-out predictions, with intervals from the bootstrap."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from infhs._data.outcome import Response
from infhs._models.families.base import Outcome
from infhs._results.validation import MODEL, Score
from infhs._support.types import Floats, Indices
from infhs._workflows.validation.z_scores import design_effect, z_score

# For the intervals, and for the variance of a score of ranks by chance.
_RESAMPLES, _SHUFFLES = 300, 100


def _score(value: float, resampled: Floats) -> Score:
    lower, upper = np.quantile(resampled, [0.025, 0.975]) if len(resampled) else (value, value)
    return Score(float(value), float(min(lower, value)), float(max(upper, value)))


def _comparable_folds(family: Outcome, response: Response, fold: Indices, some: Floats) -> Indices:
    """Folds too small to hold a pair to compare are taken as one."""
    try:
        for own in fold:
            family.scores(response, some, own)
    except ValueError:
        return 0 * fold
    return fold


def score_predictions(
    family: Outcome,
    response: Response,
    predictions: Mapping[str, Floats],
    fold: Indices,
    groups: Indices | None,
    guesses: str | None,
    rng: np.random.Generator,
) -> tuple[dict[str, dict[str, Score]], dict[str, Score], dict[str, float]]:
    """Each fit's scores, the model's gain over each other fit, and that gain's z score. All see the
    same resamples. The fit that `guesses` knows nothing of a sample."""
    n, chance = len(response.values), 0.5 if family.ranks else 0.0
    fold = _comparable_folds(family, response, fold, predictions[MODEL][0])

    def scores(name: str, part: Response, rows: Indices) -> Floats:
        each = zip(predictions[name], fold, strict=True)
        found = np.mean([list(family.scores(part, x[rows], k[rows]).values()) for x, k in each], 0)
        # A fold with more of one class leaves its fit less, which ranks nothing.
        found[0] = chance if family.ranks and name == guesses else found[0]
        return found

    def all_scores(rows: Indices) -> Floats:
        """By fit and measure."""
        return np.array([scores(name, response.take(rows), rows) for name in predictions])

    measures = list(family.scores(response, predictions[MODEL][0], fold[0]))
    whole, drawn, shuffled = all_scores(np.arange(n)), [], [chance]
    groups = np.arange(n) if groups is None else groups
    units = int(groups.max()) + 1
    for _ in range(_RESAMPLES):
        counts = np.bincount(rng.integers(units, size=units), minlength=n)
        # A resample can lack a class, or an event.
        with suppress(ValueError, ZeroDivisionError):
            drawn.append(all_scores(np.repeat(np.arange(n), counts[groups])))
    resampled = np.reshape(drawn, (-1, *whole.shape))
    # A few samples can fall in a perfect order by chance, and no resample of them then varies.
    for _ in range(_SHUFFLES * family.ranks):
        with suppress(ValueError):
            shuffled.append(scores(MODEL, response.take(rng.permutation(n)), np.arange(n))[0])
    least = float(np.var(shuffled)) * design_effect(family.residuals(response), groups)
    over_chance = z_score(whole[0, 0] - chance, resampled[:, 0, 0], units, least)
    table = {
        fit: {name: _score(whole[f, m], resampled[:, f, m]) for m, name in enumerate(measures)}
        for f, fit in enumerate(predictions)
    }
    gaps = {
        fit: (whole[0, 0] - whole[f, 0], resampled[:, 0, 0] - resampled[:, f, 0])
        for f, fit in enumerate(predictions)
        if fit != MODEL
    }
    clear = {fit: min(z_score(*gap, units), over_chance) for fit, gap in gaps.items()}
    return table, {fit: _score(*gap) for fit, gap in gaps.items()}, clear
