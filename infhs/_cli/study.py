"""From the files that a command names to the arguments of a fit."""

from argparse import Namespace
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from infhs._cli.codata import is_gmt, read_sources
from infhs._cli.outcomes import (
    Target,
    check_family_flags,
    read_target,
    read_target_column,
    target_position,
    with_risk_sets,
    without_unknown_class,
)
from infhs._cli.tables.features import Axis, FeatureTable, read_features
from infhs._cli.tables.mixed import MixedTable, read_mixed
from infhs._cli.tables.reading import Reading
from infhs._cli.tables.values import check_samples, features_of, take_values
from infhs._data.columns import Column
from infhs._data.features import Features
from infhs._data.joins import Key
from infhs._data.leaks import leaked_features
from infhs._data.names import Labels, locate, repeated
from infhs._data.outcome import read_offset
from infhs._support.checks import counted, preview
from infhs._support.reporting import note
from infhs._support.types import Floats, Indices

_DROP = "complete the table, or pass --drop-incomplete to leave such samples out"
_IMPUTE = "pass --impute to fill in each feature's mean, or leave those out with --skip"


@dataclass(frozen=True)
class Study:
    X: Features
    target: Target
    codata: dict[str, Any] | None
    covariates: dict[str, Column] | None
    offset: Floats | None
    groups: Column | None


def reading_of(args: Namespace) -> Reading:
    flags = {field.name: getattr(args, field.name) for field in fields(Reading)}
    flags |= {name: tuple(x) for name, x in flags.items() if isinstance(x, list)}
    return Reading(**flags)


def _check_names(args: Namespace, outcome: MixedTable, codata: MixedTable | None) -> None:
    known = outcome.header + (codata.header if codata else [])
    for name in args.categorical:
        if locate([name], known)[0] < 0:
            (codata or outcome).find(name, "--categorical")
    if args.codata_columns and not codata:
        raise ValueError("--codata-columns needs a table of co-data; pass one with --codata")


def check_id_columns(asked: list[str], headers: list[list[str]]) -> None:
    known = {name.casefold() for header in headers for name in header} if asked else set()
    if unknown := [name for name in asked if name.casefold() not in known]:
        raise ValueError(f"no table has the column {preview(unknown)}; correct --id-column")


def _without_leaks(table: FeatureTable, samples: Axis, used: list[Column]) -> Axis:
    """The features, less any that is the target or a covariate."""
    features, names = table.features, {column.name.casefold() for column in used}
    alike = features.take([j for j, x in enumerate(features.names) if x.casefold() in names])
    if not alike.names:
        return features
    leaked = leaked_features(take_values(table, samples, alike, None), alike.names, used)
    out = set(alike.at[leaked].tolist())
    if kept := [name for j, name in enumerate(alike.names) if j not in leaked]:
        note(
            f"{table.grid.path}: {preview(kept)} has the name of the target or a covariate, but "
            "other values, so it stays a feature; --skip leaves it out"
        )
    return features.without(lambda at, _: at in out, table.grid.path, "the target or covariates")


def _complete_samples(samples: Axis, columns: list[Column], path: Path) -> Indices:
    gaps = np.any([np.isnan(column.values) for column in columns], axis=0)
    if gaps.any():
        names = preview(samples.take(np.flatnonzero(gaps)).names)
        note(f"{gaps.sum()} incomplete samples are left out: {names}")
    if np.count_nonzero(~gaps) < 2:
        raise ValueError(f"{path} has under 2 complete samples; use fewer --covariates")
    return np.flatnonzero(~gaps)


def _read_columns(
    outcome: MixedTable, samples: Axis, target: int, others: list[int], args: Namespace
) -> tuple[Axis, Indices, dict[int, Column]]:
    """The samples to fit, their rows in the outcome's table, and its columns for them."""
    if twice := repeated([outcome.header[k] for k in (target, *others)]):
        raise ValueError(
            f"{twice[0]!r} has two roles, and a column cannot be both the target and a covariate, "
            "or both a covariate and the strata, or the like; name it once"
        )
    rows = outcome.rows_for(
        [Key(args.features, "", samples.names)], None if args.drop_incomplete else _DROP
    )
    if spare := len(outcome.cells[0]) - np.count_nonzero(rows >= 0):
        note(f"left out {counted(int(spare), 'row')} of {outcome.path} that {args.features} lacks")
    categorical = {name.casefold() for name in args.categorical + args.strata}
    used = {
        k: outcome.column(k, rows, outcome.header[k].casefold() in categorical, coded=True)
        for k in others
    }
    used = {target: read_target_column(outcome, rows, target, args), **used}
    if args.event is not None:
        used[others[0]] = without_unknown_class(used[others[0]])
    if args.drop_incomplete:
        kept = _complete_samples(samples, list(used.values()), outcome.path)
        samples, rows = samples.take(kept), rows[kept]
        used = {k: column.take(kept) for k, column in used.items()}
    for k, column in used.items():
        outcome.refuse_missing(rows, k, column, _DROP)
    return samples, rows, used


def _groups(outcome: MixedTable, rows: Indices, name: str) -> Column:
    column = outcome.column(k := outcome.find(name, "--groups"), rows, categorical=True)
    outcome.refuse_missing(rows, k, column, "give every sample a group")
    return column


def read_study(args: Namespace) -> Study:
    check_family_flags(args)
    reading = reading_of(args)
    outcome = read_mixed(args.outcome, reading, "samples")
    if args.target and args.target not in outcome.header and args.target in outcome.cells[0]:
        outcome = outcome.transposed()
    is_table = args.codata and not is_gmt(args.codata)
    codata = read_mixed(args.codata, reading, "features") if is_table else None
    _check_names(args, outcome, codata)
    event = [outcome.find(args.event, "--event")] if args.event else []
    offset = [outcome.find(args.offset, "--offset")] if args.offset else []
    fixed_effects = [outcome.find(name, "--covariates") for name in dict.fromkeys(args.covariates)]
    grouped = [outcome.find(args.groups, "--groups")] if args.groups else []
    grouped += [outcome.find(args.follow_up, "--follow-up")] if args.follow_up else []
    strata = [outcome.find(name, "--strata") for name in dict.fromkeys(args.strata)]
    entry = [outcome.find(args.entry, "--entry")] if args.entry else []
    # The age at entry can be a covariate too.
    others = event + offset + fixed_effects + strata + [k for k in entry if k not in fixed_effects]
    named = {*others, outcome.find(args.target, "--target") if args.target else None}
    keys = [key for key in outcome.keys if key.position not in named] or outcome.keys

    table = read_features(args.features, reading, keys, codata.keys if codata else [])
    headers = [table.grid.header, list(table.grid.identifiers), outcome.header]
    check_id_columns(args.id_column, [*headers, codata.header if codata else []])
    check_samples(table)
    outcome.key = table.partner
    target = target_position(outcome, args.target, others + grouped)
    samples, rows, used = _read_columns(outcome, table.samples, target, others, args)
    found = read_target(outcome, rows, target, [used[k] for k in (target, *event)], args)
    if strata or entry:
        late = used[entry[0]] if entry else None
        found = with_risk_sets(found, outcome, rows, [used[k] for k in strata], late)

    features = _without_leaks(table, samples, list(used.values()))
    names = features.names if reading.duplicates == "keep" else list(dict.fromkeys(features.names))
    X = features_of(table, samples, features, None if args.impute else _IMPUTE)
    return Study(
        X=replace(X, index=Labels(tuple(samples.names))),
        target=found,
        codata=read_sources(codata, names, args) or None,
        covariates={used[k].name: replace(used[k], chosen=True) for k in fixed_effects} or None,
        groups=_groups(outcome, rows, args.groups) if args.groups else None,
        offset=read_offset(used[offset[0]], len(rows), None) if offset else None,
    )
