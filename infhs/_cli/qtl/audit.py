"""Every fit's checks for artefacts, made once for a whole study.

One gene's window is the wrong place for them. Strangers share its few haplotypes, co-data has one
value for all the genes near a variant, and thousands of genes would each risk a false alarm.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress

import numpy as np

from infhs._cli.qtl.study import Study
from infhs._data.artefacts import rules as artefacts
from infhs._data.artefacts.circular import circular_source, statistics_of
from infhs._data.columns import Column
from infhs._data.covariates import CovariateCoding
from infhs._data.genotypes.kinship import repeated_donors
from infhs._data.leaks import is_recoding
from infhs._data.storage.base import column_slices
from infhs._support.checks import preview
from infhs._support.reporting import collecting_warnings
from infhs._support.types import Floats, Indices


def _centred(values: Floats) -> Floats:
    """Each column, with 0 where it is missing."""
    count = np.count_nonzero(~np.isnan(values), axis=0).clip(1)
    return np.nan_to_num(values - np.nansum(values, axis=0) / count)


def _statistics_of_pairs(
    variant: Indices, gene: Indices, distance: Indices, X: Floats, residuals: Floats
) -> Floats:
    """A table has one row for a variant: of its strongest, nearest, first or last gene."""
    X, residuals = (np.ascontiguousarray((x - x.mean(axis=0)).T) for x in (X, residuals))
    parts = column_slices(len(variant), X.shape[1])
    products = np.concatenate([np.vecdot(X[variant[x]], residuals[gene[x]]) for x in parts])
    sd = X.std(axis=1) + 1e-300
    z = products / (np.linalg.norm(residuals, axis=1)[gene] * sd[variant] + 1e-300)
    firsts = np.sort(variant).searchsorted(np.arange(len(X)))
    chosen = (np.lexsort((key, variant))[firsts] for key in (-np.abs(z), distance, gene, -gene))
    return np.vstack([statistics_of(z[None, pairs], sd) for pairs in chosen])


def _as_sources(column: Column) -> Iterator[Floats]:
    """Which variants a table lists at all can tell as much as their values."""
    if column.levels is None:
        yield column.values
    else:
        yield from ((column.values == code) * 1.0 for code in range(len(column.levels)))
    if (absent := np.isnan(column.values)).any():
        yield absent * 1.0


class _Audit:
    def __init__(self, study: Study) -> None:
        self.study, self.windows = study, list(study.windows.values())
        self.expression = np.column_stack([x.expression for x in self.windows])
        is_used = np.zeros(len(study.variants.names), bool)
        for window in self.windows:
            is_used[window.variants] = True
        self.used = np.flatnonzero(is_used)

    def read(self, variants: Indices) -> Floats:
        first = self.windows[0]
        return first.dosages.read(first.samples, variants).astype(np.float64)

    @cached_property
    def covariates(self) -> Floats:
        columns = list(self.windows[0].covariates.values())
        with collecting_warnings():  # they were given as the table was read
            return CovariateCoding.learn(columns).encode(columns, self.study.n_samples)

    def raw_counts(self) -> Iterator[str]:
        values = self.expression[:, np.nan_to_num(self.expression).any(axis=0)]
        values = np.where(np.isnan(values), np.nanmean(values, axis=0), values)
        if artefacts.looks_like_counts(values):
            yield from artefacts.uneven_totals("the expression", values.sum(axis=1), None)

    def repeated_samples(self) -> Iterator[str]:
        n, p = self.study.n_samples, len(self.study.variants.names)
        dosages = self.read(artefacts.evenly_sampled(p, n))
        is_called = np.isnan(dosages).mean(axis=1) <= 0.5
        if uncalled := list(compress(self.study.samples, ~is_called)):
            yield f"most calls are missing for {preview(uncalled)}; leave them out with --skip"
        samples, dosages = list(compress(self.study.samples, is_called)), dosages[is_called]
        if len(samples) < 2:
            return
        if not len(pairs := repeated_donors(dosages, artefacts.FALSE_ALARMS)):
            values = _centred(dosages)
            prints = values @ np.random.default_rng(0).normal(size=values.shape[1])
            pairs = artefacts.equal_samples(prints, values)
        if len(pairs):
            first, second = (samples[k] for k in pairs[0])
            yield artefacts.of_repeated_samples("the cohort", len(pairs), first, second)

    def circular_codata(self) -> Iterator[str]:
        if not (annotation := self.windows[0].annotation):
            return
        sampled = self.used[artefacts.evenly_sampled(len(self.used), self.study.n_samples)]
        place, pairs = np.full(len(self.study.variants.names), -1), []
        place[sampled] = np.arange(len(sampled))
        columns = {k: replace(x, values=np.empty(len(sampled))) for k, x in annotation.items()}
        for gene, window in enumerate(self.windows):
            own = np.flatnonzero((at := place[window.variants]) >= 0)
            pairs.append([at[own], np.full(len(own), gene), window.distances()[own]])
            for name, column in window.annotation.items():
                columns[name].values[at[own]] = column.values[own]
        sources = [(name, x) for name, column in columns.items() for x in _as_sources(column)]
        found = circular_source(
            [source for _, source in sources],
            _centred(self.read(sampled)),
            _centred(self.expression),
            self.covariates,
            partial(_statistics_of_pairs, *np.hstack(pairs)),
        )
        if found is not None:
            yield artefacts.of_circular_codata(sources[found][0])

    def blocks(self) -> Iterator[tuple[Indices, Indices]]:
        """Each variant once, with the genes that have any of its block in their windows."""
        parts = list(column_slices(len(self.used), self.study.n_samples))
        starts, genes = self.used[[part.start for part in parts]], defaultdict(list)
        for gene, window in enumerate(self.windows):
            for block in np.unique(starts.searchsorted(window.variants, "right") - 1):
                genes[block].append(gene)
        return ((self.used[part], np.array(genes[k])) for k, part in enumerate(parts))

    def copies_and_gaps(self) -> Iterator[str]:
        names, n, windows = self.study.variants.names, self.study.n_samples, self.windows
        residuals, tests = _centred(self.expression), sum(len(x.variants) for x in windows)
        scores, gaps, following = artefacts.rank_scores(residuals), [], []
        best, suspect = np.zeros(len(windows)), np.zeros(len(windows), np.int64)
        for variants, genes in self.blocks():
            X = _centred(dosages := self.read(variants))
            match = np.abs(residuals[:, genes].T @ X) / (np.linalg.norm(X, axis=0) + 1e-300)
            leads, size = match.argmax(axis=1), match.max(axis=1)
            suspect[genes] = np.where(size > best[genes], variants[leads], suspect[genes])
            best[genes] = np.maximum(best[genes], size)
            gaps.append((absent := np.isnan(dosages)).sum(axis=0))
            if absent.any():
                own = scores[genes]
                found = np.argwhere(artefacts.gaps_follow(own, own @ absent, gaps[-1], tests))
                following += [(genes[k], variants[j]) for k, j in found]
        copies = [
            variant
            for variant, window in zip(suspect.tolist(), windows, strict=True)
            if artefacts.is_beyond_chance(window.expression, tests)
            and variant in window.variants
            and is_recoding(
                self.read(np.array([variant]))[:, 0], window.expression, False, artefacts.EQUAL
            )
        ]
        if copies:
            yield artefacts.of_copies([names[j] for j in copies])
        artefacts.note_filling(np.concatenate(gaps), n, lambda k: names[self.used[k]])
        if near := {j: None for gene, j in following if j in windows[gene].variants}:
            yield artefacts.of_gaps([names[j] for j in near])


def audit_study(study: Study) -> None:
    own = _Audit(study)
    checks = own.raw_counts, own.repeated_samples, own.circular_codata, own.copies_and_gaps
    artefacts.warn_of([check() for check in checks])
