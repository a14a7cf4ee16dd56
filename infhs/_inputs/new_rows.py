"""The features of new samples, in the order of the fit's."""

from typing import Any

import numpy as np
import scipy.sparse

from infhs._inputs.matrix import as_matrix, as_storage
from infhs._inputs.names import positions
from infhs._inputs.tables import column_labels, take_columns
from infhs._storage.blocks import Blocks
from infhs._storage.genotypes import Genotypes
from infhs._support.types import Indices, Matrix, Names


def fitted_columns(X: Any, p: int, names: Names | None, numbered: bool) -> Indices | None:
    """Where the fit's features stand in a table, or None if they are to be taken as they come."""
    labels = column_labels(X)
    if labels is None or labels.names == names or not (names or numbered):
        return None
    wanted = names or tuple(map(str, range(p)))
    # Numbers that only count a table's columns name nothing, unless the other has them too.
    if (names is None or labels.count_from_zero) and not set(wanted) <= set(labels.names):
        return None
    if names is None and labels.count_from_zero:
        return None
    return positions(wanted, labels.names, "X")


def _with_zeros(X: Matrix, used: Indices, p: int) -> Matrix:
    """X's columns at the places `used` among p."""
    if not isinstance(X, np.ndarray):
        return as_matrix(X @ scipy.sparse.eye_array(p, format="csr")[used])
    padded = np.zeros((len(X), p), X.dtype)
    padded[:, used] = X
    return padded


def in_fitted_order(
    X: Any, p: int, names: Names | None, numbered: bool, ignored: tuple[int, ...]
) -> Matrix:
    """The `ignored` columns may be absent from a table, or hold anything."""
    used = np.delete(np.arange(p), list(ignored))
    wanted = tuple(names[j] for j in used) if names and ignored else names
    columns = fitted_columns(X, len(used), wanted, numbered)
    X = as_storage(X if columns is None else take_columns(X, columns))
    if X.shape[1] not in (p, len(used)):
        raise ValueError(f"X has {X.shape[1]} features, but the fit had {p}")
    if not ignored or (isinstance(X, Genotypes | Blocks) and X.shape[1] == p):
        return X
    X = X.toarray() if isinstance(X, Genotypes | Blocks) else X
    return _with_zeros(X[:, used] if X.shape[1] == p else X, used, p)
