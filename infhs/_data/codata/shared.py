"""One coding of co-data for many problems, so that an effect means the same in all."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.special import logsumexp

from infhs._core.runtime.team import Team
from infhs._data.annotation import holds_positions
from infhs._data.codata.coding import (
    Codata,
    Given,
    Source,
    assemble,
    code_labels,
    code_source,
    mark_missing,
    standardised,
)
from infhs._data.codata.curves import Curve, curve_knots, is_curved, thinned
from infhs._data.codata.gene_sets import GeneSets
from infhs._data.columns import Column
from infhs._data.names import locate, name_of
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Floats, Names

NUMBERS, LABELS, SETS, MATRIX = "numbers", "labels", "sets", "a matrix"
_QUANTILES = 1000  # that stand for a problem's values
# Every problem reports a square matrix of this size. It learns a larger collection by itself.
_MOST_SETS = 500


def _kind_of(given: Given) -> str | None:
    """None for a column with nothing in it."""
    if not isinstance(given, Column):
        return SETS if isinstance(given, GeneSets) else MATRIX
    if np.isnan(given.values).all():
        return None
    return NUMBERS if given.levels is None else LABELS


def _levels_of(given: Given) -> Names:
    if isinstance(given, Column):
        return tuple(map(name_of, given.levels or ()))
    return given.names if isinstance(given, GeneSets) else tuple(map(str, range(len(given))))


@dataclass(frozen=True, eq=False)
class SourceCode:
    name: str
    kind: str
    levels: Names  # the labels, the sets or a matrix's columns
    knots: Floats  # of numbers, and the columns there, which are interpolated
    basis: Floats
    ranks: Floats
    has_missing: bool

    def _numbers(self, values: Floats) -> Source:
        knots, present = self.knots, ~np.isnan(values)
        trend, *terms = columns = np.zeros((self.basis.shape[1], len(values)))
        if len(knots) > 2:
            columns[:, present] = [np.interp(values[present], knots, x) for x in self.basis.T]
            return Source(
                self.name,
                [self.name],
                [(0, trend)],
                thinned(Curve(knots, self.basis, self.ranks)),
                terms,
            )
        along = (values[present] - knots[0]) / (knots[1] - knots[0] or 1)
        trend[present] = self.basis[0, 0] + along * np.ptp(self.basis)
        return Source(self.name, [self.name], [(0, trend)])

    def _label_codes(self, column: Column) -> Floats:
        labels = _levels_of(column)
        at = locate(labels, self.levels, spellings=())
        if new := [labels[k] for k in np.flatnonzero(at < 0)]:
            note(
                f"codata column {self.name!r} has {preview(new)}, which the shared effects were "
                "learned without, so that counts as missing"
            )
        codes = np.append(np.where(at < 0, np.nan, at), np.nan)
        return codes[np.nan_to_num(column.values, nan=-1).astype(np.int64)]

    def _sets(self, sets: GeneSets) -> GeneSets:
        at = locate(sets.names, self.levels, spellings=())
        known, shape = np.flatnonzero(at >= 0), (len(at), len(self.levels))
        moves = scipy.sparse.csr_array((np.ones(len(known), bool), (known, at[known])), shape=shape)
        return GeneSets(self.levels, (sets.membership @ moves).sorted_indices())

    def code(self, given: Given) -> Source:
        kind = _kind_of(given) or (self.kind if self.kind in (NUMBERS, LABELS) else "nothing")
        if kind != self.kind or (kind == MATRIX and _levels_of(given) != self.levels):
            expected = self.kind + f" of {len(self.levels)} columns" * (self.kind == MATRIX)
            raise ValueError(
                f"the co-data source {self.name!r} holds {kind} here, but its shared effect is "
                f"of {expected}; give it the same form everywhere"
            )
        if not isinstance(given, Column):
            given = self._sets(given) if isinstance(given, GeneSets) else given
            return code_source(self.name, given, curves=False)
        if kind == NUMBERS:
            source = self._numbers(values := given.values)
        else:
            source = code_labels(self.name, self.levels, values := self._label_codes(given))
        if self.has_missing:
            mark_missing(source, ~np.isnan(values))
        return source

    def blank(self) -> Given:
        """For one feature of which nothing is known."""
        if self.kind == SETS:
            return GeneSets(self.levels, scipy.sparse.csr_array((1, len(self.levels)), dtype=bool))
        if self.kind == MATRIX:
            return [Column(name, np.zeros(1)) for name in self.levels]
        return Column(self.name, np.full(1, np.nan))


class _Pool:
    """What the problems show of one source."""

    def __init__(self) -> None:
        self.kinds, self.has_missing, self.problems = Counter[str](), False, 0
        self.levels: dict[str, Counter[Names]] = defaultdict(Counter)
        self.values: list[Floats] = []
        self.positions = 0

    def add(self, given: Given) -> None:
        self.problems += 1
        self.positions += isinstance(given, Column) and holds_positions(given)
        self.has_missing |= isinstance(given, Column) and bool(np.isnan(given.values).any())
        if (kind := _kind_of(given)) is None:
            return
        self.kinds[kind] += 1
        self.levels[kind][_levels_of(given)] += 1
        if isinstance(given, Column) and kind == NUMBERS:
            known = np.sort(given.values[~np.isnan(given.values)])
            ranks = np.linspace(0, len(known) - 1, min(len(known), _QUANTILES))
            self.values.append(known[ranks.round().astype(np.int64)])

    def tells_features_apart(self) -> bool:
        labels = set[str]().union(*self.levels[LABELS])
        numbers = {x[k] for x in self.values for k in (0, -1)}
        varies = len(labels) > 1 or len(numbers) > 1 or (self.has_missing and bool(self.kinds))
        return (varies or bool({SETS, MATRIX} & set(self.kinds))) and not self.positions

    def code(self, name: str, curves: bool) -> SourceCode:
        kind, (knots, basis, ranks) = self.kinds.most_common(1)[0][0], np.empty((3, 0))
        levels = tuple(sorted(set().union(*self.levels[kind])))
        if kind == MATRIX:
            levels = self.levels[kind].most_common(1)[0][0]
        elif kind == NUMBERS and curves and is_curved(values := np.concatenate(self.values)):
            knots, basis, ranks = curve_knots(values)
        elif kind == NUMBERS:
            values = np.sort(np.concatenate(self.values))
            knots, basis = values[[0, -1]], standardised(values, slice(None))[[0, -1], None]
        return SourceCode(name, kind, levels, knots, basis, ranks, self.has_missing)


def survey(problems: Iterable[Mapping[str, Given]], curves: bool) -> tuple[SourceCode, ...]:
    """A code for each source that most of the problems with co-data have."""
    pools, count = defaultdict[str, _Pool](_Pool), 0
    for sources in problems:
        count += bool(sources)
        for name, given in sources.items():
            pools[name].add(given)
    codes = [
        x.code(name, curves)
        for name, x in pools.items()
        if x.tells_features_apart() and 2 * x.problems > count
    ]
    if large := [x.name for x in codes if x.kind == SETS and len(x.levels) > _MOST_SETS]:
        note(
            f"{preview(large)} has over {_MOST_SETS} sets, which are too many to share, so each "
            "fit learns their effects by itself"
        )
    return tuple(code for code in codes if code.name not in large)


def blank_codata(codes: Iterable[SourceCode]) -> Codata:
    """For its columns' names, sources and curves."""
    return assemble([code.code(code.blank()) for code in codes], 1, False)


@dataclass(frozen=True, eq=False)
class SharedEffects:
    codes: tuple[SourceCode, ...]
    names: Names
    gamma: Floats
    gamma_sd: Floats
    curves: Mapping[str, Mapping[str, Floats]]
    n_outcomes: int
    converged: bool

    @property
    def sources(self) -> Names:
        return tuple(code.name for code in self.codes)

    def applied_to(self, given: Mapping[str, Given], p: int) -> "SharedCodata":
        if absent := [name for name in self.sources if name not in given]:
            raise ValueError(
                f"the shared effects need the co-data {preview(absent)}, but this has "
                f"{preview(list(given)) or 'none'}; add that, with missing values if it is unknown"
            )
        codata = assemble([code.code(given[code.name]) for code in self.codes], p, False)
        log_scale = codata.matrix.times(Team(), self.gamma)
        return SharedCodata(self, codata, log_scale - logsumexp(log_scale, b=1 / p))


class SharedCodata(NamedTuple):
    """Of one problem."""

    effects: SharedEffects
    codata: Codata
    log_scale: Floats  # of each feature. The scales' mean is 1, so that tau keeps its meaning
