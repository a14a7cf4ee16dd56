"""Sources of co-data as the columns of one matrix Z."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from infhs._core.matrix.codata import SlotMatrix, half_squares_by_source
from infhs._data.annotation import MOST_CODATA_COLUMNS
from infhs._data.codata.curves import CURVE_TERMS, Curve, curve_columns, is_curved
from infhs._data.codata.gene_sets import GeneSets
from infhs._data.columns import Column, require_complete
from infhs._support.checks import preview
from infhs._support.types import Floats, Indices, Names

INTERCEPT = "intercept"
PerSource: TypeAlias = float | Sequence[float] | Mapping[str, float]
# A column, a collection of sets, or the columns of a matrix to use as it is. A row per feature.
Given: TypeAlias = Column | GeneSets | list[Column]


@dataclass(frozen=True)
class Source:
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
    skipped: Mapping[int, str] = field(default_factory=dict)  # by their places among the given

    def per_source(self, argument: str, setting: PerSource, default: Floats) -> Floats:
        """A prior's setting, with a value for each source."""
        defaults = np.broadcast_to(default, len(self.sources))
        if isinstance(setting, Mapping):
            if unknown := [
                name for name in setting if name not in (*self.sources, *self.skipped.values())
            ]:
                raise ValueError(
                    f"{argument} names {preview(unknown)}, but the co-data sources are "
                    f"{preview(self.sources, 20) or 'none'}"
                )
            return np.array(list(map(setting.get, self.sources, defaults)), dtype=float)
        values = np.asarray(setting, dtype=np.float64)
        given = len(self.sources) - self.added_intercept
        if values.ndim == 0:
            return np.full(len(self.sources), values)
        if self.skipped and values.shape == (given + len(self.skipped),):
            values = np.delete(values, list(self.skipped))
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

    def describe_curves(
        self, gamma: Floats, covariance: Floats, against_mean: bool = False
    ) -> dict[str, Mapping[str, Floats]]:
        """Against the mean log factor, or the mean factor. Only the second is well known where
        many features have no effects at all, as no data say how far down their factor goes."""
        curves: dict[str, Mapping[str, Floats]] = {}
        for name, (own, curve) in self.curves.items():
            height, gradient = curve.basis @ gamma[own], curve.basis
            height, gradient = (
                curve.against_mean(gamma[own]) if against_mean else (height, gradient)
            )
            variance = np.sum(gradient @ covariance[np.ix_(own, own)] * gradient, axis=1)
            curves[name] = {"value": curve.values, "gamma": height, "sd": np.sqrt(variance.clip(0))}
        return curves


def standardised(values: Floats, present: Any) -> Floats:
    result = np.zeros(len(values))
    known = values[present]
    if known.size and known.min() < known.max():
        known = known / np.abs(known).max()  # so that the squares neither overflow nor vanish
        result[present] = (known - known.mean()) / known.std()
    return result


def _numeric(name: str, values: Floats, present: Any, curves: bool) -> Source:
    known = values[present]
    if not (curves and is_curved(known)):
        return Source(name, [name], [(0, standardised(values, present))])
    columns, curve = curve_columns(known)
    trend, *terms = padded = np.zeros((len(columns), len(values)))
    padded[:, present] = columns
    return Source(name, [name], [(0, trend)], curve, terms)


def code_labels(name: str, levels: Sequence[Any], codes: Floats) -> Source:
    """`codes` are NaN where a label is missing."""
    present, codes = ~np.isnan(codes), np.nan_to_num(codes)
    if len(levels) <= 2:
        return Source(name, [f"{name}={levels[-1]}" if levels else name], [(0, codes)])
    return Source(name, [f"{name}={level}" for level in levels], [(codes, present * 1.0)])


def mark_missing(source: Source, present: Any) -> None:
    source.slots.append((len(source.columns), ~present * 1.0))
    source.columns.append(f"{source.name} (missing)")


def _code_column(column: Column, curves: bool) -> Source:
    present = ~np.isnan(column.values)
    if column.levels is None:
        source = _numeric(column.name, column.values, present, curves)
    else:
        source = code_labels(column.name, column.levels, column.values)
    if present.any() and not present.all():
        mark_missing(source, present)
    return source


def _code_sets(name: str, sets: GeneSets) -> Source:
    """Slot s holds each feature's s-th set, or its last one again with the value 0."""
    membership = sets.membership
    starts, counts = membership.indptr[:-1], np.diff(membership.indptr)
    sets_of = np.append(membership.indices, 0)
    slots = [
        (sets_of[starts + np.minimum(s, counts - 1)], (s < counts) * 1.0)
        for s in range(counts.max(initial=0))
    ]
    return Source(name, [f"{name}={member}" for member in sets.names], slots)


def _as_given(name: str, columns: list[Column]) -> Source:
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
    return Source(name, [f"{name}[{k}]" for k in range(len(columns))], slots)


def code_source(name: str, given: Given, curves: bool) -> Source:
    """From what these features alone show of it."""
    if isinstance(given, Column):
        return _code_column(given, curves)
    return _code_sets(name, given) if isinstance(given, GeneSets) else _as_given(name, given)


def assemble(sources: Sequence[Source], p: int, added_intercept: bool) -> Codata:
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


def intercept(p: int) -> Source:
    return Source(INTERCEPT, [INTERCEPT], [(0, np.ones(p))])


def intercept_alone(p: int) -> Codata:
    return assemble([intercept(p)], p, True)
