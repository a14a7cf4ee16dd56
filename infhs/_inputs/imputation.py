"""Missing features: their codes, and their replacement by a mean."""

from dataclasses import replace
from typing import Any

import numpy as np

from infhs._inputs.matrix import column_slices
from infhs._inputs.missing import NUMERIC_CODES
from infhs._storage.blocks import Blocks
from infhs._storage.genotypes import Genotypes
from infhs._support.memory import require_memory
from infhs._support.types import Floats, Matrix


def check_impute(impute: Any) -> None:
    if impute not in (None, False, True, "mean"):
        raise ValueError(f"impute must be None or 'mean', got {impute!r}")


def _stored(X: Matrix) -> Any:
    return X if isinstance(X, np.ndarray) else X.data[None]


def _code_of_block(block: Matrix) -> float | None:
    """0 for genotypes that have no code among them, and None for other numbers."""
    values = _stored(block)
    return genotype_code(block) or (None if ((values < 0) | (values > 2)).any() else 0.0)


def genotype_code(X: Matrix) -> float | None:
    """The code for a missing call, in a matrix that otherwise lies between 0 and 2."""
    if isinstance(X, Genotypes):
        return None
    if isinstance(X, Blocks):
        if X.compute([X.call(_code_of_block, X.tasks[0])]) == [None]:
            return None
        codes = set(X.each(_code_of_block)) - {0}
        return codes.pop() if len(codes) == 1 else None
    values = _stored(X)
    if values.dtype.kind == "u" or values.size == 0:
        return None
    corner = values[:8, :64]
    if ((corner > 2) | ((corner < 0) & ~np.isin(corner, NUMERIC_CODES))).any():
        return None
    code = np.fmin.reduce(values, axis=None)
    if float(code) not in NUMERIC_CODES or np.fmax.reduce(values, axis=None) > 2:
        return None
    blocks = (values[:, part] for part in column_slices(*values.shape[::-1]))
    return None if any(((x < 0) & (x > code)).any() for x in blocks) else float(code)


def refuse_genotype_code(X: Matrix, remedy: str) -> None:
    if (code := genotype_code(X)) is not None:
        raise ValueError(
            f"X lies between 0 and 2 but for {code:g}, which is a code for a missing value; "
            + remedy
        )


def _gaps(values: Any, code: float | None) -> Any:
    return np.isnan(values) if code is None else np.isnan(values) | (values == code)


def _mean_of_rest(total: Floats, known: Any) -> Floats:
    """A feature that was never measured becomes a constant."""
    return total / np.maximum(known, 1)


def imputed(X: Matrix, means: Floats | None = None) -> Matrix:
    """With each feature's own mean, or the given one, in its gaps. X itself if it has none."""
    if isinstance(X, Genotypes):
        return X if means is None else replace(X, fill=means)
    code = genotype_code(X)
    if not isinstance(X, Blocks):
        return _filled(X, means, code)
    return X.mapped(
        lambda block, columns: _filled(block, means if means is None else means[columns], code),
        X.array.dtype if code is None else np.result_type(X.array.dtype, np.float32),
    )


def _filled(X: Matrix, means: Floats | None, code: float | None) -> Matrix:
    values = _stored(X)
    if code is None and not (values.size and np.isnan(values.min())):
        return X
    dtype = np.result_type(values.dtype, np.float32)
    require_memory(
        dtype.itemsize * values.size, "imputing X", "filter the features, or impute first"
    )
    X, (n, p) = X.astype(dtype), X.shape
    if not isinstance(X, np.ndarray):
        gaps, feature = _gaps(X.data, code), np.repeat(np.arange(p), np.diff(X.indptr))
        if means is None:
            total = np.bincount(feature, np.where(gaps, 0, X.data), p).astype(np.float64)
            means = _mean_of_rest(total, n - np.bincount(feature[gaps], minlength=p))
        X.data[gaps] = means[feature[gaps]]
        return X
    for part in column_slices(p, n):
        block = X[:, part]
        gaps = _gaps(block, code)
        with np.errstate(invalid="ignore", over="ignore"):
            own = _mean_of_rest(block.sum(0, np.float64, where=~gaps), n - gaps.sum(axis=0))
        np.copyto(block, own if means is None else means[part], where=gaps)
    return X
