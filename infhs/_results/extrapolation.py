"""Warns of a new sample whose prediction comes from one feature, far outside its training values.

A column that barely varies is still scaled to unit variance, and no rule that is blind to units can
tell a variant whose only dosage is 0.02 from one with a carrier. Its first real carrier shows it.
"""

import math

import numpy as np

from infhs._inputs.scaling import Scaling
from infhs._results.base import Result
from infhs._results.linear import Rows
from infhs._support.reporting import warn
from infhs._support.terminal import printable
from infhs._support.types import Floats

# None of n values lies over sqrt(n) sds from their mean. After one heterozygous carrier, a
# homozygous one lies twice that far, and after one dosage of 0.02 a carrier lies 50 times as far.
_TIMES_AS_FAR = 10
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
        sample = repr(rows.samples.names[row]) if rows.samples else f"row {row}"
        message = (
            f"the prediction for {sample} is wild, as its {result.labels[kept[k]]!r} lies "
            f"{sds:.3g} standard deviations from the training mean. Check that value; if the "
            "feature barely varied in training, as a variant without carriers does, fit without it"
        )
        warn(UserWarning(printable(message)))
