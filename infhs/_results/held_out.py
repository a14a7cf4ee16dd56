"""Whether the features predict samples that the fit has not seen."""

import math

import numpy as np

from infhs._data.problem import Problem
from infhs._support.types import Floats, Indices

# The prior's parameters have seen every sample, which is worth about this much on pure noise.
LEAST_GAIN = 2.0


def _within_strata(columns: Floats, weight: Floats, stratum: Indices) -> Floats:
    sums = np.zeros((stratum.max() + 1, columns.shape[1]))
    np.add.at(sums, stratum, columns * weight[:, None])
    return columns - sums[stratum] / np.bincount(stratum, weight)[stratum, None]


def held_out_gain(problem: Problem, y: Floats, noise: Floats, held_out: Floats) -> float:
    """The log likelihood ratio of leave-one-out predictions, against those of the intercept and
    covariates alone. y and its variances are an engine's normal pseudo-observations for the
    outcome."""
    root, fixed, stratum = 1 / np.sqrt(noise), problem.design.fixed, problem.response.stratum
    if stratum is not None:
        # The baselines take up how the strata differ, so that is no gain of the features.
        within = _within_strata(np.column_stack([y, held_out, fixed]), 1 / noise, stratum)
        y, held_out, fixed = within[:, 0], within[:, 1], within[:, 2:]
    fixed = fixed * root[:, None]
    basis, singular, _ = np.linalg.svd(fixed, full_matrices=False)
    basis = basis[:, singular > 1e-9 * np.linalg.norm(root)]
    spare = 1 - np.sum(basis * basis, axis=1)
    # A sample that is alone in its batch cannot be predicted by either.
    judged = spare > 1e-6
    alone = ((y * root - basis @ (y * root @ basis))[judged] / spare[judged]) ** 2
    with_features = ((y - held_out) * root)[judged] ** 2
    return int(judged.sum()) / 2 * math.log((alone.sum() + 1e-300) / (with_features.sum() + 1e-300))


def verdict_on_prediction(gain: float | None, has_covariates: bool) -> str:
    simpler = "the covariates alone" if has_covariates else "no features"
    if gain is None:
        return "Not recorded in this file; use cross_validate."
    if gain < LEAST_GAIN:
        return f"No. It predicts left-out samples no better than {simpler}."
    answer = "Yes" if gain > 3 * LEAST_GAIN else "Probably"
    return f"{answer}. It predicts left-out samples better than {simpler}."
