"""Warns of a new sample whose prediction comes from one column, far outside its training values.

The column did vary, or `nearly_constant.py` would have caught the value. So this is likely a slip.
"""

import math

import numpy as np

from infhs._data.scaling import Scaling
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
    centre = np.append(result.feature_mean[kept], scaling.covariate_centre)
    coef = np.append(result.coef[kept], result.covariate_coef)
    offset = 0 if rows.offset is None else rows.offset
    moved = np.abs(mean - offset - result.intercept - centre @ coef)
    if moved[row := int(moved.argmax())] < wild:
        return
    features = rows.X.some_rows(slice(row, row + 1)).toarray()[0, kept]
    deviation = np.abs(np.append(features, rows.covariates[row]) - centre)
    sds = deviation * np.append(scaling.factor, scaling.covariate_factor)
    k = int(np.argmax(effect := deviation * np.abs(coef)))
    if effect[k] > wild and sds[k] > _TIMES_AS_FAR * math.sqrt(result.n_samples):
        name = result.labels[kept[k]] if k < len(kept) else result.covariate_names[k - len(kept)]
        message = (
            f"the prediction for {rows.name(row)} is wild, as its {name!r} lies {sds[k]:.3g} "
            "standard deviations from the training mean. Check that value"
        )
        warn(UserWarning(printable(message)))
