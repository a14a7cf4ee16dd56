"""Co-data in every accepted form, matched to the features and coded as one matrix Z."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from infhs._core.matrix.codata import SlotMatrix, half_squares_by_source
from infhs._inputs.annotation import MOST_CODATA_COLUMNS, annotation_reasons, names_chromosomes
from infhs._inputs.codata_rows import align_features, index_by_name_column
from infhs._inputs.columns import Column, read_columns, require_complete
from infhs._inputs.curves import CURVE_TERMS, Curve, curve_columns
from infhs._inputs.gene_sets import GeneSets, split_off_sets
from infhs._inputs.names import Labels, name_of
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Floats, Indices, Names

INTERCEPT = "intercept"
_MOST_PLAIN_SETS = 30
PerSource: TypeAlias = float | Sequence[float] | Mapping[str, float]


class CodataCoding(NamedTuple):
    """How a prior wants its co-data."""

    intercept: bool
    curves: bool = False


@dataclass(frozen=True)
class _Source:
    """Each slot gives every feature one (column, value) entry, with columns counted from 0."""

    name: str
    columns: list[str]
    slots: list[tuple[Any, Floats]]
    curve: Curve | None = None
    curve_terms: Sequence[Floats] = ()  # which follow all sources' own columns


@dataclass(frozen=True)
class Codata:
    matrix: SlotMatrix
    names: Names
    sources: Names
    source_of: Indices
    source_sizes: Indices
    added_intercept: bool
    curves: dict[str, tuple[Indices, Curve]]  # with each one's columns
    sparse_sets: tuple[GeneSets, ...] = ()  # large collections, which are not in the matrix

    def per_source(self, argument: str, setting: PerSource, default: Floats) -> Floats:
        """A prior's setting, with a value for each source."""
        defaults = np.broadcast_to(default, len(self.sources))
        if isinstance(setting, Mapping):
            if unknown := [name for name in setting if name not in self.sources]:
                raise ValueError(
                    f"{argument} names {preview(unknown)}, but the co-data sources are "
                    f"{preview(self.sources, 20) or 'none'}"
                )
            return np.array(list(map(setting.get, self.sources, defaults)), dtype=float)
        values = np.asarray(setting, dtype=np.float64)
        given = len(self.sources) - self.added_intercept
        if values.ndim == 0:
            return np.full(len(self.sources), values)
        if values.shape == (given,):
            return np.concatenate([defaults[: self.added_intercept], values])
        if values.shape != (len(self.sources),):
            raise ValueError(f"{argument} has {values.size} values for {given} co-data sources")
        return values

    def sum_by_source(self, values: Floats) -> Floats:
        return np.bincount(self.source_of, values, minlength=len(self.sources)).astype(
            float, copy=False
        )

    def kappa_rate(self, scale: Floats, gamma: Floats, covariance: Floats | None = None) -> Floats:
        """Of each source's inverse-gamma kappa^2, given gamma or its mean and covariance."""
        return half_squares_by_source(scale, self.source_of, gamma, covariance)

    def log_prior(self, gamma: Floats, kappa_shape: Floats, kappa_scale: Floats) -> float:
        """Of gamma, up to a constant, with each source's kappa integrated out."""
        rate = self.kappa_rate(kappa_scale, gamma)
        return -float((kappa_shape + self.source_sizes / 2) @ np.log(rate))


def _standardised(values: Floats, present: Any) -> Floats:
    result = np.zeros(len(values))
    known = values[present]
    if known.size and known.min() < known.max():
        known = known / np.abs(known).max()  # so that the squares neither overflow nor vanish
        result[present] = (known - known.mean()) / known.std()
    return result


def _numeric(name: str, values: Floats, present: Any, curves: bool) -> _Source:
    known = values[present]
    low, high = known.min(initial=np.inf), known.max(initial=-np.inf)
    if not curves or not ((low < known) & (known < high)).any():
        return _Source(name, [name], [(0, _standardised(values, present))])
    columns, curve = curve_columns(known)
    trend, *terms = padded = np.zeros((len(columns), len(values)))
    padded[:, present] = columns
    return _Source(name, [name], [(0, trend)], curve, terms)


def _code(column: Column, curves: bool) -> _Source:
    name, levels = column.name, column.levels
    present = ~np.isnan(column.values)
    codes = np.nan_to_num(column.values)
    if levels is None:
        source = _numeric(name, column.values, present, curves)
    elif len(levels) <= 2:
        source = _Source(name, [f"{name}={levels[-1]}" if levels else name], [(0, codes)])
    else:
        source = _Source(name, [f"{name}={level}" for level in levels], [(codes, present * 1.0)])
    if present.any() and not present.all():
        source.slots.append((len(source.columns), ~present * 1.0))
        source.columns.append(f"{name} (missing)")
    return source


def _code_sets(name: str, sets: GeneSets, kept: Indices) -> _Source:
    """Slot s holds each feature's s-th set, or its last one again with the value 0."""
    membership = sets.membership[kept]
    starts, counts = membership.indptr[:-1], np.diff(membership.indptr)
    sets_of = np.append(membership.indices, 0)
    slots = [
        (sets_of[starts + np.minimum(s, counts - 1)], (s < counts) * 1.0)
        for s in range(counts.max())
    ]
    return _Source(name, [f"{name}={member}" for member in sets.names], slots)


def _chromosomes_as_labels(column: Column) -> Column:
    if column.levels is not None or not names_chromosomes(column.name):
        return column
    note(f"codata column {column.name!r} numbers the chromosomes, so it is read as labels")
    numbers = np.unique(column.values[~np.isnan(column.values)])
    codes = np.where(np.isnan(column.values), np.nan, numbers.searchsorted(column.values))
    return replace(column, values=codes, levels=tuple(map(name_of, numbers)))


def without_annotation(
    columns: list[Column], where: object, remedy: str, alone: bool
) -> list[Column]:
    """If the columns are `alone`, some must be left."""
    reasons = annotation_reasons(columns)
    listed = ", ".join(f"{name!r} ({reason})" for name, reason in list(reasons.items())[:20])
    if reasons and alone and len(reasons) == len(columns):
        raise ValueError(f"{where} holds nothing but annotation: {listed}; {remedy}")
    if reasons:
        note(f"{where}: skipped as annotation: {listed}; {remedy}")
    return [_chromosomes_as_labels(c) for c in columns if c.name not in reasons]


def _as_given(name: str, columns: list[Column]) -> _Source:
    slots = []
    for k, column in enumerate(columns):
        where = f"codata matrix {name}, column {k},"
        require_complete(column, where, "pass a table instead, which allows missing values")
        if any(isinstance(level, str) for level in column.levels or ()):
            raise ValueError(f"{where} holds text; pass a table instead, which codes it")
        values = column.values
        if column.levels is not None:
            values = np.array(column.levels, dtype=np.float64)[values.astype(np.int64)]
        slots.append((k, values))
    return _Source(name, [f"{name}[{k}]" for k in range(len(columns))], slots)


def _assemble(sources: Sequence[_Source], p: int, added_intercept: bool) -> Codata:
    names = tuple(name for source in sources for name in source.columns)
    if len(names) > MOST_CODATA_COLUMNS:
        widest = max(sources, key=lambda source: len(source.columns))
        raise ValueError(
            f"codata codes to {len(names)} columns, and the limit is {MOST_CODATA_COLUMNS}; "
            f"merge levels of {widest.name!r}, which has {len(widest.columns)}, or give "
            "them to fit_ep as gene sets"
        )
    sizes = np.array([len(source.columns) for source in sources], dtype=np.int64)
    slots = [
        (offset + column, value)
        for source, offset in zip(sources, np.cumsum(sizes) - sizes, strict=True)
        for column, value in source.slots
    ]
    source_of = np.repeat(np.arange(len(sources)), sizes).tolist()
    curves: dict[str, tuple[Indices, Curve]] = {}
    for d, source in enumerate(sources):
        own = (
            [source_of.index(d), *range(len(names), len(names) + len(source.curve_terms))]
            if source.curve
            else []
        )
        slots += zip(own[1:], source.curve_terms, strict=True)
        names += tuple(f"{source.name} ({term})" for term in list(CURVE_TERMS)[: len(own[1:])])
        source_of += [d] * len(own[1:])
        curves |= {source.name: (np.array(own), source.curve)} if source.curve else {}
    column, value = np.empty((len(slots), p), np.int32), np.empty((len(slots), p))
    for k, slot in enumerate(slots):
        column[k], value[k] = slot
    return Codata(
        matrix=SlotMatrix(column, value, len(names)),
        names=names,
        sources=tuple(source.name for source in sources),
        source_of=np.array(source_of, dtype=np.int64),
        source_sizes=np.bincount(source_of, minlength=len(sources)) if sources else sizes,
        curves=curves,
        added_intercept=added_intercept,
    )


def _intercept(p: int) -> _Source:
    return _Source(INTERCEPT, [INTERCEPT], [(0, np.ones(p))])


def intercept_alone(p: int) -> Codata:
    return _assemble([_intercept(p)], p, True)


def read_codata(
    codata: Any,
    features: Labels | None,
    p: int,
    kept: Indices,
    coding: CodataCoding,
    sparse_sets: bool,
) -> Codata:
    """Z for the `kept` ones among X's p features."""
    if codata is None or not len(kept):
        return _assemble([], len(kept), False)
    if isinstance(codata, list | tuple) and (not codata or any(np.ndim(z) == 2 for z in codata)):
        matrices = [read_columns(matrix, "codata", f"Z{d}_") for d, matrix in enumerate(codata)]
        sources = [
            _as_given(f"Z{d}", [c.take(kept) for c in align_features(columns, features, p)])
            for d, columns in enumerate(matrices)
        ]
        return _assemble(sources, len(kept), False)
    table, sets = split_off_sets(codata, features, p)
    columns = index_by_name_column(read_columns(table, "codata", "z"), features)
    remedy = "names match only if X has them too, and a categorical column is used as groups"
    columns = without_annotation(align_features(columns, features, p), "codata", remedy, not sets)
    sources = [_code(column.take(kept), coding.curves) for column in columns]
    large = {name: x for name, x in sets.items() if sparse_sets and len(x.names) > _MOST_PLAIN_SETS}
    sources += [_code_sets(name, x, kept) for name, x in sets.items() if name not in large]
    if coding.intercept:
        sources.insert(0, _intercept(len(kept)))
    apart = tuple(
        GeneSets(tuple(f"{name}={own}" for own in x.names), x.membership[kept])
        for name, x in large.items()
    )
    return replace(_assemble(sources, len(kept), coding.intercept), sparse_sets=apart)
