"""X, read once into one object, whatever form it came in."""

import math
import os
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import core_threads
from infhs._data.columns import read_column
from infhs._data.genotypes.alleles import Alleles
from infhs._data.genotypes.bed import read_bed, read_opened_bed
from infhs._data.genotypes.cohorts import is_bed, is_cohort, read_cohort
from infhs._data.genotypes.variants import Variants
from infhs._data.names import Labels
from infhs._data.storage import storage_of
from infhs._data.storage.arrays import Dense, widened
from infhs._data.storage.base import Storage, column_slices
from infhs._data.storage.blocks import Blocks
from infhs._data.tables import (
    NamedMatrix,
    as_table,
    column_labels,
    is_table,
    sample_labels,
    table_columns,
)
from infhs._support.checks import counted
from infhs._support.memo import Memo
from infhs._support.memory import how_many_fit, require_memory
from infhs._support.reporting import note
from infhs._support.types import Floats, Names

# A fit gains from about one thread for each so many elements of X. So the memory of fits side by
# side is also bounded for each thread.
_ELEMENTS_PER_THREAD = 2.5e6
# The most that an engine holds at once: vectors along X's long side, and squares of its short one.
_VECTORS, _SQUARES, _TILE_WIDTH = 70, 8, 272


def bytes_of_fit(shape: tuple[int, int], threads: int) -> int:
    """Beyond X itself."""
    short, long = sorted(shape)
    return 8 * (_VECTORS * long + _SQUARES * short**2 + _TILE_WIDTH * short * threads)


@dataclass(frozen=True)
class Features:
    """It is also a table, for what needs only its labels or some of its columns."""

    storage: Storage
    columns: Labels | None = None
    index: Labels | None = None
    alleles: Alleles | None = None
    is_audited: bool = False  # whoever made it has warned of any artefacts
    memo: Memo | None = None  # for fits that use all the same features
    are_dosages: bool = False  # of alleles, as the values are known to come from genotypes

    @property
    def shape(self) -> tuple[int, int]:
        return self.storage.shape

    def to_numpy(self) -> Floats:
        return self.storage.toarray()

    def items(self) -> Any:
        return NamedMatrix(self.to_numpy(), self.columns).items()

    def __getitem__(self, index: tuple[Any, Any]) -> "Features":
        rows, columns = index
        whole = isinstance(columns, slice) and columns == slice(None)
        return Features(
            self.storage[rows, columns],
            self.columns if whole else self.columns and self.columns.take(columns),
            self.index and self.index.take(rows),
            self.alleles if whole else self.alleles and self.alleles.take(columns),
            self.is_audited,
            are_dosages=self.are_dosages,
        )

    def fits_at_once(self, team: Team) -> int:
        """How many fits to these features it takes to keep the threads busy, if the memory holds
        them with a copy of X each."""
        if isinstance(self.storage, Blocks):
            return 1
        threads_each = max(math.prod(self.shape) / _ELEMENTS_PER_THREAD, 1)
        bytes_each = bytes_of_fit(self.shape, math.ceil(threads_each)) + 8 * math.prod(self.shape)
        return how_many_fit(max(int(team.threads / threads_each), 1), bytes_each)

    def for_many_fits(self, client: Any) -> "Features":
        """They share its place and what is known of it, and their caller audits it."""
        storage = self.storage.placed(client)
        return replace(self, storage=storage, is_audited=True, memo=self.memo or Memo())


def read_genotypes(path: Path) -> tuple[Storage, Variants, dict[str, list[str]]]:
    """With the ways to name the samples. A .bed file stays where it lies."""
    is_packed = is_bed(path) or not is_cohort(path)
    values, variants, samples = read_bed(path) if is_packed else _unpacked(path)
    if negative := int(np.count_nonzero(variants.positions < 0)):
        note(
            f"{path} has a negative position for {counted(negative, 'variant')}. PLINK leaves "
            "those out, but here they are features; plink2 --make-bed writes the file without them"
        )
    return values, variants, samples


def _unpacked(path: Path) -> tuple[Storage, Variants, dict[str, list[str]]]:
    with tempfile.TemporaryDirectory() as scratch:
        dosages, variants, keys = read_cohort(path, Path(scratch))
        n, p = dosages.shape
        require_memory(8 * n * p, f"reading {path}", "convert it with plink2 --make-bed")
        values = Dense(dosages.read(np.arange(n), np.arange(p)))
    return values, variants, {key.name: key.labels for key in keys}


def open_features(X: Any) -> Any:
    """As `as_table`, and a file of genotypes as `Features`."""
    genotypes: Storage
    if hasattr(type(X), "iid_count") and hasattr(X, "location"):  # bed-reader's open_bed
        genotypes, variants, samples = read_opened_bed(X)
    elif not isinstance(X, str | os.PathLike):
        return as_table(X)
    elif str(X).lower().endswith(".bed") or is_cohort(Path(X)):
        genotypes, variants, samples = read_genotypes(Path(X))
    else:
        raise ValueError(
            f"X is the path of {X}, but only a .bed, VCF, .pgen or .traw file is read so; read a "
            "table with pandas first, or use the command line"
        )
    index = Labels(tuple(next(iter(samples.values()))))
    return Features(genotypes, Labels(variants.names), index, variants.alleles, are_dosages=True)


def _column_values(name: Any, column: Any) -> Floats:
    try:
        cells = np.asanyarray(column)
        if cells.dtype.kind in "biuf":
            if np.ma.isMaskedArray(cells):
                cells = np.ma.filled(cells.astype(np.result_type(cells, np.float16)), np.nan)
            return widened(cells)
        return np.array(read_column(str(name), cells, "X").cells(), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"X column {name!r} is not numeric ({error}); drop it, or pass it among the covariates"
        ) from None


def _table_values(table: Any) -> Any:
    if isinstance(table, NamedMatrix):
        return table.values
    # In SciPy's formats an absent value is 0, whatever pandas fills in.
    is_sparse = hasattr(getattr(table, "sparse", None), "to_coo")
    if is_sparse and all(dtype.fill_value == 0 for dtype in set(table.dtypes)):
        return table.sparse.to_coo()
    # A common type would make data of a narrow column's rounding, or of R's NA.
    dtypes = table.dtypes if hasattr(table, "dtypes") else [x.dtype for _, x in table.items()]
    kinds = set(map(str, set(dtypes)))
    narrow = "float32", "float16", "int32"
    widens = len(kinds) > 1 and any(x.lower().endswith(narrow) for x in kinds)
    if not widens and (values := table.to_numpy()).dtype.kind in "biuf":
        return values
    values = np.empty(table.shape, order="F")
    for position, (name, column) in enumerate(table_columns(table)):
        values[:, position] = _column_values(name, column)
    return values


def read_features(X: Any, client: Any = None) -> Features:
    if isinstance(X := open_features(X), Features):
        return replace(X, storage=storage_of(X.storage, client))
    values = _table_values(X) if is_table(X) else X
    return Features(storage_of(values, client), column_labels(X), sample_labels(X))


def refuse_missing_code(X: Storage, remedy: str) -> None:
    if (code := X.missing_code()) is not None:
        raise ValueError(
            f"X lies between 0 and 2 but for {code:g}, which is a code for a missing value; "
            + remedy
        )


def explain_non_finite(X: Storage, names: Names | None, remedy: str) -> NoReturn:
    """Raises the error for an X whose sums are not finite."""
    count, first, design = 0, (X.shape[0], 0), X.raw_design()
    with core_threads(None) as team:
        suspects = np.flatnonzero(~np.isfinite(design.statistics(team)[0]))
    for part in column_slices(len(suspects), design.rows):
        bad = np.argwhere(~np.isfinite(design.take(suspects[part])))
        if len(bad):
            count += len(bad)
            first = min(first, (int(bad[0, 0]), int(suspects[part][bad[0, 1]])))
    if count == 0:
        raise ValueError("X has values so large that their sums overflow; rescale it")
    row, column = first
    label = f"{column}" if names is None else f"{column} ({names[column]!r})"
    raise ValueError(
        f"X has {count} missing (NaN) or infinite value{'s' * (count > 1)}, the first at "
        f"row {row}, column {label}; {remedy}"
    )


def log_counts_per_million(X: Storage, names: Names | None, ignored: tuple[int, ...]) -> Storage:
    """A sample's total is over all the features, but for the `ignored` ones."""
    in_total = np.ones(X.shape[1])
    in_total[list(ignored)] = 0
    if not X.shape[0] or not in_total.any():
        return X
    with core_threads(None) as team:
        totals = X.raw_design().times(team, in_total)
    if not np.isfinite(totals).all():
        explain_non_finite(X, names, "log_cpm needs every count")
    if len(empty := np.flatnonzero(totals <= 0)):
        raise ValueError(
            f"row {empty[0]} of X has the total {totals[empty[0]]:g}, so it has no counts per "
            "million; drop that sample, or leave out log_cpm if these are no counts"
        )
    return X.log_scaled(1e6 / totals)
