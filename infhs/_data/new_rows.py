"""The features of new samples, in the order of the fit's and with its alleles counted."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from infhs._data.features import Features, open_features, read_features
from infhs._data.genotypes.alleles import Alleles, orientations
from infhs._data.genotypes.variants import Matches, Variants, find_variants
from infhs._data.names import SPELLINGS, positions, refuse_absent
from infhs._data.storage.arrays import Dense
from infhs._data.tables import column_labels, take_columns
from infhs._support.checks import counted, preview
from infhs._support.types import Floats, Indices, Names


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


def bare_name(name: str) -> str:
    """Without the number by which the command line tells a repeated name apart."""
    return re.sub(r" \(\d+\)$", "", name) if name.endswith(")") else name


def _found_variants(X: Features, names: Names, alleles: Alleles) -> Matches:
    assert X.alleles is not None
    assert X.columns is not None
    own = Variants.without_positions(list(map(bare_name, names)), alleles)
    theirs = Variants.without_positions(list(map(bare_name, X.columns.names)), X.alleles)
    matches = find_variants(own, theirs, "X", SPELLINGS)
    refuse_absent(matches.at, own.names, theirs.names, "X", "add them")
    return matches


def _counting(X: Features, fitted: Alleles, is_match: Any, matters: Any) -> Features:
    assert X.alleles is not None
    own, found = fitted.pairs(), X.alleles.pairs()
    same, sign = np.flatnonzero(is_match), np.zeros(len(own), np.int64)
    sign[same] = orientations([own[j] for j in same], [found[j] for j in same], "X")
    if len(bad := np.flatnonzero((sign == 0) & matters)):
        names = [X.columns.names[j] if X.columns else j for j in bad]
        pairs = ("/".join(filter(None, x[bad[0]])) for x in (found, own))
        raise ValueError(
            f"X has other alleles than the fit for {counted(len(bad), 'variant')}, or leaves "
            f"their strand in doubt: {preview(names)}. The first has {' against '.join(pairs)}; "
            "put both files on one reference, or fit without those variants"
        )
    swapped = np.flatnonzero(sign < 0)
    return replace(X, storage=X.storage.flipped(swapped)) if len(swapped) else X


def in_fitted_order(
    X: Any,
    coef: Floats,
    names: Names | None,
    numbered: bool,
    ignored: tuple[int, ...],
    alleles: Alleles | None,
) -> Features:
    """The `ignored` columns may be absent from a table, or hold anything."""
    X, p = open_features(X), len(coef)
    used = np.delete(np.arange(p), list(ignored))
    wanted = tuple(names[j] for j in used) if names and ignored else names
    has_alleles = isinstance(X, Features) and X.alleles
    is_same = has_alleles and X.alleles == alleles and X.columns and X.columns.names == names
    alleles = alleles.take(used) if alleles and has_alleles and not is_same else None
    columns: Indices | None
    if alleles and wanted and X.columns:
        columns, is_match = _found_variants(X, wanted, alleles)
    else:
        columns, is_match = fitted_columns(X, len(used), wanted, numbered), np.ones(len(used), bool)
    X = read_features(X if columns is None else take_columns(X, columns))
    if X.shape[1] not in (p, len(used)):
        raise ValueError(f"X has {X.shape[1]} features, but the fit had {p}")
    X = X[:, used] if X.shape[1] > len(used) else X
    X = _counting(X, alleles, is_match, coef[used] != 0) if alleles else X
    if not ignored:
        return X
    # Any column can stand in for one whose coefficient is 0.
    filler = used.searchsorted(np.arange(p)).clip(max=len(used) - 1)
    return X[:, filler] if len(used) else Features(Dense(np.zeros((X.shape[0], p))), index=X.index)
