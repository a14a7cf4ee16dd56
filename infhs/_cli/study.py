"""From the files that a command names to the arguments of a fit."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._support.checks import preview
from infhs._cli.matching import locate, require, samples_in_rows
from infhs._cli.messages import note
from infhs._cli.sources import Format
from infhs._cli.tables import MixedTable, read_numeric
from infhs._inputs.matrix import NamedMatrix
from infhs._support.types import Floats, Indices

_NEGATIVE_LABELS = frozenset(["control", "controls", "ctrl", "normal", "healthy", "negative", "no"])


@dataclass(frozen=True)
class Study:
    samples: list[str]
    X: NamedMatrix
    y: Floats
    codata: dict[str, NDArray[Any]] | None
    covariates: dict[str, NDArray[Any]] | None
    target: str
    family: str
    classes: tuple[Any, Any] | None

    def describe(self) -> str:
        text = f"Outcome {self.target!r}: {self.family}"
        if self.classes is None:
            return text
        negative, positive, count = *self.classes, int(self.y.sum())
        return (
            f"{text}. The positive class is {positive!r} ({count} samples), against {negative!r} "
            f"({len(self.y) - count})"
        )


def format_of(args: Namespace) -> Format:
    return Format(args.encoding, args.decimal, args.sheet)


def _missing(values: NDArray[Any]) -> NDArray[np.bool_]:
    return np.isnan(values) if values.dtype.kind == "f" else np.array([x is None for x in values])


def refuse_missing(
    table: MixedTable, rows: Indices, k: int, values: NDArray[Any], remedy: str
) -> None:
    if len(gaps := rows[_missing(values[rows])]):
        place = table.layout.place(gaps.min(), k)
        raise ValueError(f"{place}: the value is missing ({len(gaps)} in this column); {remedy}")


def _target_column(table: MixedTable, target: str | None) -> int:
    if target is not None:
        return int(require([target.strip()], table.columns, table.path, "the column")[0])
    if len(table.columns) > 1:
        raise ValueError(
            f"{table.path} has the columns {preview(table.columns)}; choose one with --target"
        )
    return 0


def _classes(levels: list[Any], positive: str | None, where: str) -> tuple[Any, Any]:
    """The negative class, then the positive one."""
    levels = [int(x) if isinstance(x, float) and x.is_integer() else x for x in levels]
    levels.sort(
        key=lambda x: (
            (x.casefold() not in _NEGATIVE_LABELS, x.casefold()) if isinstance(x, str) else x
        )
    )
    if positive is not None:
        at = locate([positive.strip()], list(map(str, levels)))[0]
        if at < 0:
            raise ValueError(
                f"{where}: --positive is {positive!r}, but the classes are {preview(levels)}"
            )
        levels.append(levels.pop(at))
    return levels[0], levels[1]


def _outcome(
    table: MixedTable, rows: Indices, k: int, values: NDArray[Any], args: Namespace
) -> tuple[Floats, str, tuple[Any, Any] | None]:
    where, values = f"{table.path}, column {table.columns[k]!r}", values[rows]
    levels, first, counts = np.unique(values, return_index=True, return_counts=True)
    if len(levels) == 1:
        raise ValueError(f"{where}: every sample has the same value, {levels[0]}")
    is_text = values.dtype.kind != "f"
    family = args.family or ("probit" if is_text or len(levels) == 2 else "gaussian")
    if family == "gaussian":
        if is_text or args.positive is not None:
            raise ValueError(f"{where}: a gaussian outcome has numbers, and no classes")
        return values, family, None
    if len(levels) > 2:
        rarest = counts.argmin()
        raise ValueError(
            f"{table.layout.place(rows[first[rarest]], k)}: {str(levels[rarest])!r} is one of "
            f"{len(levels)} classes ({preview(levels.tolist())}), and only two are supported"
        )
    classes = _classes(levels.tolist(), args.positive, where)
    return (values == classes[1]) * 1.0, family, classes


def read_study(args: Namespace) -> Study:
    form = format_of(args)
    outcome = MixedTable(args.outcome, form)
    codata = MixedTable(args.codata, form) if args.codata else None
    known = outcome.columns + (codata.columns if codata else [])
    require(args.categorical, known, args.codata or args.outcome, "the --categorical column")
    categorical = {name.casefold() for name in args.categorical}

    def column(table: MixedTable, k: int) -> NDArray[Any]:
        return table.column(k, table.columns[k].casefold() in categorical)

    target = _target_column(outcome, args.target)
    unshrunk = require(args.covariates, outcome.columns, outcome.path, "the column").tolist()
    if target in unshrunk:
        raise ValueError(f"{outcome.columns[target]!r} cannot be both the target and a covariate")
    used = {k: column(outcome, k) for k in (target, *unshrunk)}

    features = read_numeric(args.features, form)
    names = outcome.rows, codata.rows if codata else []
    features = samples_in_rows(features, args.features_in, *names, outcome.path)
    samples, X = features.rows, features.values
    remedy = "complete the table, or pass --drop-incomplete to leave such samples out"
    if args.drop_incomplete:
        rows, gaps = (
            locate(samples, outcome.rows),
            np.any(list(map(_missing, used.values())), axis=0),
        )
        kept = np.flatnonzero((rows >= 0) & ~gaps[rows])
        if len(kept) < len(samples):
            note(f"{len(samples) - len(kept)} incomplete samples are left out")
            samples, X = [samples[i] for i in kept], X[kept]
    rows = require(samples, outcome.rows, outcome.path, "a row for", f"; {remedy}")
    if spare := np.count_nonzero(locate(outcome.rows, features.rows) < 0):
        note(f"{spare} samples of {outcome.path} are not in {features.path}, and are left out")
    for k, values in used.items():
        refuse_missing(outcome, rows, k, values, remedy)
    y, family, classes = _outcome(outcome, rows, target, used[target], args)

    sources = None
    if codata:
        order = require(features.columns, codata.rows, codata.path, "a row for")
        sources = {name: column(codata, k)[order] for k, name in enumerate(codata.columns)}
    return Study(
        samples=samples,
        X=NamedMatrix(X, tuple(features.columns)),
        y=y,
        codata=sources,
        covariates={outcome.columns[k]: used[k][rows] for k in unshrunk} or None,
        target=outcome.columns[target],
        family=family,
        classes=classes,
    )
