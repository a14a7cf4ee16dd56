"""Whether the features predict samples that the fit has not seen."""

import math

import numpy as np

from infhs._data.problem import Problem
from infhs._support.types import Floats

# The prior's parameters have seen every sample, which is worth about this much on pure noise.
LEAST_GAIN = 2.0


def held_out_gain(problem: Problem, y: Floats, noise: Floats, held_out: Floats) -> float:
    """The log likelihood ratio of leave-one-out predictions, against those of the intercept and
    covariates alone. y and its variances are an engine's normal pseudo-observations for the
    outcome."""
    root = 1 / np.sqrt(noise)
    fixed = problem.design.fixed * root[:, None]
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
