"""Warns of a new sample whose prediction comes from one feature, far outside its training values.

The feature did vary, or `nearly_constant.py` would have caught the value. So this is likely a slip.
"""

import math

import numpy as np

from infhs._inputs.scaling import Scaling
from infhs._results.base import Result
from infhs._results.linear import Rows
from infhs._support.reporting import warn
from infhs._support.terminal import printable
from infhs._support.types import Floats

_TIMES_AS_FAR = 10  # as one of n training values can lie from their mean, which is sqrt(n) sds
_WILD = 3  # sds of y, or units of the link


def warn_of_extrapolation(result: Result, scaling: Scaling, rows: Rows, mean: Floats) -> None:
    if not len(mean) or (scaling.factor == 1).all():
        return
    wild, kept = _WILD * scaling.y_scale, scaling.kept
    rest = rows.covariates @ result.covariate_coef + (0 if rows.offset is None else rows.offset)
    moved = np.abs(mean - rest - result.intercept - result.feature_mean @ result.coef)
    if moved[row := int(moved.argmax())] < wild:
        return
    deviation = (rows.X.some_rows(slice(row, row + 1)).toarray()[0] - result.feature_mean)[kept]
    k = np.argmax(effect := np.abs(deviation * result.coef[kept]))
    sds = abs(deviation[k]) * scaling.factor[k]
    if effect[k] > wild and sds > _TIMES_AS_FAR * math.sqrt(result.n_samples):
        message = (
            f"the prediction for {rows.name(row)} is wild, as its {result.labels[kept[k]]!r} lies "
            f"{sds:.3g} standard deviations from the training mean. Check that value"
        )
        warn(UserWarning(printable(message)))
