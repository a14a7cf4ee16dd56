"""The correlations between a locus's variants, from a matrix or from a panel of genotypes."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from infhs._core.runtime.team import Team
from infhs._data.features import Features, explain_non_finite, refuse_missing_code
from infhs._data.scaling import lacks_carriers
from infhs._data.storage.arrays import Dense
from infhs._data.storage.base import column_slices
from infhs._data.summary.pivots import pivoted_factor
from infhs._linalg.spectrum import Spectrum, spectrum_of, spectrum_of_factor
from infhs._linalg.tall_step import CrossProduct
from infhs._support.memory import require_memory
from infhs._support.types import Floats, Indices

_ROUNDING = 0.011  # of an entry that was written with two decimals
_SQUARES_HELD = 5  # of the shorter side, while its eigenvectors are found
_SMALLER = "take a smaller region, or fewer variants"
# For telling r² from r: the variants that are looked at, and an r² that is as good as 0.
_SAMPLED, _UNLINKED = 200, 0.01

UNSIGNED = (
    "ld has no negative value, even between unlinked variants, so it holds r² or |r|; pass the "
    "signed correlations r, or the genotypes as reference"
)


class LD(NamedTuple):
    varying: Indices  # the variants that have correlations, which the spectrum is of
    spectrum: Spectrum
    pivots: Indices | None = None  # among those: the ones whose z is to be used, or None for all
    lacks_signs: bool = False  # as a matrix from a formula may


def _decomposed(R: Floats, varying: Indices, z: Floats, team: Team) -> LD:
    if factor := pivoted_factor(R, z[varying]):
        return LD(varying, spectrum_of_factor(factor.rows, team), factor.pivots)
    require_memory(8 * _SQUARES_HELD * R.size, f"the LD of {len(R):,} variants", _SMALLER)
    return LD(varying, spectrum_of(R, team))


def _check_entries(R: Floats) -> None:
    for part in column_slices(len(R), len(R)):
        own, mirrored = R[part, part.start :], R[part.start :, part].T
        if (gap := np.abs(own - mirrored)).max() <= _ROUNDING and np.abs(own).max() < 1 + _ROUNDING:
            continue
        if not np.isfinite(gap).all():
            i, j = np.argwhere(~np.isfinite(R))[0]
            raise ValueError(
                f"ld has a missing or infinite value at row {i}, column {j}; leave one of those "
                "variants out, or pass the genotypes as reference"
            )
        if gap.max() > _ROUNDING:
            i, j = part.start + np.array(np.unravel_index(gap.argmax(), gap.shape))
            raise ValueError(
                f"ld is not symmetric: row {i}, column {j} has {R[i, j]:.3g}, and row {j}, column "
                f"{i} has {R[j, i]:.3g}; pass the whole matrix, with its rows and its columns in "
                "the order of z"
            )
        raise ValueError(
            f"ld has a value of size {np.abs(own).max():.3g}, which is no correlation; pass the "
            "matrix of r"
        )


def _check_diagonal(R: Floats) -> None:
    if (gap := np.abs(R.diagonal() - 1)).max() > _ROUNDING:
        raise ValueError(
            f"ld has {R.diagonal()[gap.argmax()]:.3g} on its diagonal, where a correlation matrix "
            "has 1; divide a covariance matrix by the variants' sds"
        )


def _lacks_signs(R: Floats) -> bool:
    """Among real variants that are unlinked, half the correlations are negative. A matrix from a
    formula may have none. But any root of its entries is then a correlation matrix too, where a
    root would bring out the noise in real ones. So this refuses only what that shows."""
    step = -(-len(R) // _SAMPLED)
    some = R[::step, ::step].astype(np.float64)
    if some.min() < 0 or np.count_nonzero(some < _UNLINKED) < len(some) or R.min() < 0:
        return False
    if some.all() and np.linalg.eigvalsh(some ** (1 / 8))[0] < -_UNLINKED:
        raise ValueError(UNSIGNED)
    return True


def _as_array(matrix: Any) -> Floats:
    matrix = matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
    matrix = np.asarray(matrix.to_numpy() if hasattr(matrix, "to_numpy") else matrix)
    try:
        return matrix if matrix.dtype in (np.float32, np.float64) else matrix.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"ld is not numeric ({error}); pass a matrix of correlations") from None


def ld_of_matrix(matrix: Any, order: Indices | None, z: Floats, team: Team) -> LD:
    """Of those rows and columns. A variant that does not vary has NaN throughout, as in PLINK."""
    R = _as_array(matrix)
    R = R if order is None else R[np.ix_(order, order)]
    is_constant = (np.isfinite(R).sum(axis=1) <= 1) & (len(R) > 1)
    varying = np.flatnonzero(~is_constant)
    if not len(varying):
        raise ValueError("ld has nothing but missing values; pass a matrix of correlations")
    R = R[np.ix_(varying, varying)] if is_constant.any() else R
    _check_diagonal(R)
    _check_entries(R)
    lacks_signs = _lacks_signs(R)
    rounding = (ld := _decomposed(R, varying, z, team)).spectrum.rounding
    # Errors of one sd in the entries give eigenvalues of up to 2 sqrt(p) times that.
    if rounding > 4 * _ROUNDING * math.sqrt(len(R)):
        raise ValueError(
            f"ld is no correlation matrix: it has the eigenvalue {-rounding:.2g}, which "
            "rounding does not explain; compute all of it from the same people, with signs and "
            "without a threshold or window, or pass their genotypes as reference"
        )
    return ld._replace(lacks_signs=lacks_signs)


def ld_of_panel(panel: Features, z: Floats, team: Team) -> LD:
    """A missing call counts as the variant's mean."""
    m, p = panel.shape
    if m < 3:
        raise ValueError(f"reference has {m} people, which give no LD; it needs a row for each")
    needed = 8 * min(m, p) * (3 * p + _SQUARES_HELD * min(m, p))
    require_memory(needed, f"the LD of {p:,} variants in {m:,} people", _SMALLER)
    X = panel.storage.loaded().filled()
    refuse_missing_code(X, "write NaN for it")
    mean, sd = X.raw_design().statistics(team)
    if not np.isfinite(mean + sd).all():
        explain_non_finite(X, panel.columns.names if panel.columns else None, "mend the reference")
    if panel.are_dosages and isinstance(X, Dense):
        sd[lacks_carriers(X.values)] = 0
    if not len(varying := np.flatnonzero(sd)):
        raise ValueError("no variant varies in the reference; use a larger one")
    design = X.design(varying, mean[varying], 1 / (sd[varying] * math.sqrt(m)), np.empty((m, 0)))
    if design.tall:
        return _decomposed(CrossProduct(design, team).unweighted(), varying, z, team)
    return LD(varying, spectrum_of_factor(design.block(slice(None), slice(None)), team))
