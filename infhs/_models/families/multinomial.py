"""Several classes: a probit fit of each against the rest, and a softmax of their probabilities."""

from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax

from infhs._data.columns import Column
from infhs._data.outcome import Response
from infhs._models.families.base import Outcome
from infhs._models.families.binary import read_classes
from infhs._models.families.probit import Probit
from infhs._support.checks import preview
from infhs._support.types import Floats

# The grid of log T, to four sds of its prior on either side.
_LOG_TEMPERATURES, _LOG_TEMPERATURE_SD = np.linspace(-2, 2, 81), 0.5


def _logs(against_rest: Floats) -> Floats:
    return np.log(against_rest.clip(1e-300))


def class_probabilities(against_rest: Floats, temperature: float) -> Floats:
    return softmax(_logs(against_rest) / temperature, axis=1)


def learn_temperature(response: Response, held_out: Floats) -> float:
    """At the posterior mean of its logarithm, given each class's leave-one-out probabilities."""
    logs, own = _logs(held_out), (np.arange(len(held_out)), response.values.astype(np.int64))
    log_likelihood = [log_softmax(logs / t, axis=1)[own].sum() for t in np.exp(_LOG_TEMPERATURES)]
    weight = softmax(log_likelihood - (_LOG_TEMPERATURES / _LOG_TEMPERATURE_SD) ** 2 / 2)
    return float(np.exp(weight @ _LOG_TEMPERATURES))


class Multinomial(Outcome):
    name, engines, has_classes = "multinomial", ("ep",), True
    units = Probit.units

    def response(self, columns: list[Column], offset: Floats | None) -> Response:
        (column,) = columns
        response = read_classes(column)
        classes, n = response.classes or (), len(response.values)
        if len(classes) == 1:
            raise ValueError(f"y has only one class ({classes[0]!r}), but needs two or more")
        if len(classes) > max(n / 2, 3):
            raise ValueError(
                f"y has {len(classes)} distinct values ({preview(classes)}) in {n} samples, which "
                "are too many to be classes; merge them, or for a quantity use family='gaussian'"
            )
        return response

    def residuals(self, response: Response) -> Floats:
        observed = response.values[:, None] == np.arange(len(response.classes or ()))
        return observed - observed.mean(axis=0)

    def scores(self, response: Response, expected: Floats, fold: Any = None) -> dict[str, float]:
        observed = response.values[:, None] == np.arange(expected.shape[1])
        brier = float(np.sum((observed - expected) ** 2, axis=1).mean())
        return {
            "Brier skill": 1 - brier / float(observed.var(axis=0).sum()),
            "Brier score": brier,
            "accuracy": float(np.mean(expected.argmax(axis=1) == response.values)),
        }
