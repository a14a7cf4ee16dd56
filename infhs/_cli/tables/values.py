"""The numbers of chosen samples and features. Only there is a faulty cell an error."""

from collections import Counter

import numpy as np

from infhs._cli.tables.features import Axis, FeatureTable
from infhs._cli.tables.grid import describe_place
from infhs._cli.tables.numbers import Numbers, not_a_number
from infhs._data.features import Features
from infhs._data.genotypes.alleles import Alleles
from infhs._data.names import Labels, repeated
from infhs._data.storage.arrays import Dense
from infhs._data.storage.base import Storage
from infhs._data.storage.genotypes import as_slice
from infhs._support.checks import counted, preview
from infhs._support.reporting import note
from infhs._support.types import Floats, Indices

_DUPLICATE_NOTES = {
    "keep": "all are kept, the second as {second!r}; --duplicates first or mean merges them",
    "first": "the first of each is kept",
    "mean": "each is replaced by its mean",
}


def _place(table: FeatureTable, row: int, k: int) -> str:
    grid = table.grid
    return describe_place(grid.path, grid.row_number(row), table.key.labels[row], grid.header[k])


def _refuse_long(table: FeatureTable) -> None:
    """Its samples repeat because it has a row for each of their features."""
    grid, samples = table.grid, table.key.labels
    if table.features_in == "rows" or 2 * len(set(samples)) > len(samples):
        return
    for k, cells in grid.text.items():
        pairs = len(set(zip(samples, cells, strict=True)))
        if 2 * len(set(cells)) <= len(cells) and pairs > 0.9 * len(samples):
            layout = (
                f"index={table.key.name!r}, columns={grid.header[k]!r}, values={grid.header[-1]!r}"
            )
            raise ValueError(
                f"{grid.path} is a long table, with a row per sample and feature; make it wide, "
                f"such as by pandas's pivot({layout}), with the columns that you mean"
            )


def check_samples(table: FeatureTable) -> None:
    path, samples, seen = table.grid.path, table.samples, dict[str, int]()
    for at, name in zip(samples.at.tolist(), samples.names, strict=True):
        if name and seen.setdefault(name, at) == at:
            continue
        _refuse_long(table)
        remedy = "give each sample one of its own, or choose another column with --id-column"
        if table.features_in == "rows":
            raise ValueError(f"{path}: two columns have the sample's name {name!r}; rename one")
        fault = f"repeats row {table.grid.row_number(seen[name])}'s" if name else "is empty"
        raise ValueError(
            f"{path}, row {table.grid.row_number(at)}, column {max(table.key.position, 0) + 1}: "
            f"the identifier {name!r} {fault}; {remedy}"
        )


def _parse_column(table: FeatureTable, rows: list[int], k: int, numbers: Numbers) -> Floats:
    cells = [table.grid.text[k][row] for row in rows]
    values, words = numbers.parse(cells, lambda i: _place(table, rows[i], k))
    if words:
        place = _place(table, rows[words[0]], k)
        raise not_a_number(place, cells[words[0]], "or leave it out with --skip")
    return values


def take_values(table: FeatureTable, samples: Axis, features: Axis, remedy: str | None) -> Storage:
    """Samples by features. Missing values are an error with that remedy, if there is one."""
    grid, turned = table.grid, table.features_in == "rows"
    rows, columns = (features.at, samples.at) if turned else (samples.at, features.at)
    n, p = grid.values.shape
    part, numbers = grid.values[as_slice(rows, n), as_slice(columns, p)], Numbers(table.reading)
    if not (turned or grid.text) and part.is_complete():
        return part
    values = part.toarray()
    for at in np.flatnonzero(np.isin(columns, list(grid.text))):
        values[:, at] = _parse_column(table, rows.tolist(), int(columns[at]), numbers)
    numbers.finish(grid.usual_decimal)
    code = Dense(values).missing_code()
    faults = np.isinf(values) if remedy is None else ~np.isfinite(values)
    if code is not None and remedy is not None:
        faults |= values == code
    if count := np.count_nonzero(faults):
        row, k = np.unravel_index(faults.argmax(), faults.shape)
        place = _place(table, int(rows[row]), int(columns[k]))
        if np.isinf(values[row, k]):
            raise ValueError(f"{place}: the value is infinite; make it finite, or empty")
        raise ValueError(f"{place}: the value is missing ({count:,} in all); {remedy}")
    return Dense(values.T if turned else values)


def distinct_names(names: list[str]) -> list[str]:
    """The second GENE becomes GENE (2)."""
    seen, taken = Counter[str](), set(names)

    def next_name(name: str) -> str:
        seen[name] += 1
        while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
            seen[name] += 1
        return name if seen[name] == 1 else f"{name} ({seen[name]})"

    return list(map(next_name, names)) if len(taken) < len(names) else names


def first_of_each(names: list[str]) -> tuple[Indices, Indices]:
    """Where each name first stands, and which of those each entry repeats."""
    groups: dict[str, int] = {}
    group = np.array([groups.setdefault(name, len(groups)) for name in names], dtype=np.int64)
    return np.unique(group, return_index=True)[1], group


def group_means(values: Floats, group: Indices) -> Floats:
    """Along the last axis, over the values that are known."""
    from scipy.sparse import csr_array

    members = csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
    known = ~np.isnan(values) & (values != (Dense(np.atleast_2d(values)).missing_code() or np.nan))
    with np.errstate(invalid="ignore"):
        return (np.where(known, values, 0) @ members) / ((known * 1.0) @ members)


def features_of(table: FeatureTable, samples: Axis, features: Axis, remedy: str | None) -> Features:
    """After the rule for features that share a name."""
    rule, (first, group) = table.reading.duplicates, first_of_each(features.names)
    if twice := repeated(features.names):
        done = _DUPLICATE_NOTES[rule].format(second=f"{twice[0]} (2)")
        count = counted(len(twice), "feature name")
        note(f"{table.grid.path} repeats {count} ({preview(twice)}): {done}")
    kept = features.take(first) if twice and rule != "keep" else features
    values = take_values(table, samples, features if rule == "mean" else kept, remedy)
    if twice and rule == "mean":
        values = Dense(group_means(values.toarray(), group))
    pairs = [table.alleles[at] for at in kept.at.tolist() if table.alleles]
    alleles = Alleles(*zip(*pairs, strict=True)) if pairs else None
    names = Labels(tuple(distinct_names(kept.names)))
    return Features(values, names, alleles=alleles, are_dosages=alleles is not None)
