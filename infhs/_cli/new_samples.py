"""From the files that `predict` names to the rows that a saved model needs."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from infhs._cli.study import check_id_columns, reading_of, refuse_missing, sample_rows
from infhs._inputs.bed import other_alleles
from infhs._inputs.columns import Column
from infhs._inputs.imputation import genotype_code
from infhs._inputs.names import locate, positions, repeated
from infhs._results.linear import LinearModel, Rows, read_rows
from infhs._storage.genotypes import Genotypes
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Matrix, Names
from infhs._tables.features import FeatureTable, read_features
from infhs._tables.keys import Key, best_join, check_row_numbers
from infhs._tables.mixed import MixedTable, read_mixed
from infhs._tables.values import check_samples, distinct_names, merged_values

_IMPUTE = "pass --impute to fill in the training samples' means, or leave those out with --skip"


def _count_fitted_alleles(
    X: Matrix, fitted: list[str], found: list[str], table: FeatureTable
) -> Matrix:
    other = other_alleles(tuple(fitted), tuple(found), table.grid.path)
    if not len(other):
        return X
    if isinstance(X, Genotypes):
        return X.counting_other_alleles(other)
    code = genotype_code(X)
    X[:, other] = np.where(X[:, other] == code, X[:, other], 2 - X[:, other])
    return X


def _features(model: LinearModel, table: FeatureTable) -> Matrix:
    wanted = [name for j, name in enumerate(model.labels) if j not in model.ignored]
    features, path = table.features, table.grid.path
    names = distinct_names(features.names)
    used = positions(wanted, names, path, "add them, or fit on the features that both files have")
    needed = {features.names[j] for j in used}
    if table.reading.duplicates == "keep" and sum(x in needed for x in features.names) > len(used):
        twice = [name for name in repeated(features.names) if name in needed]
        raise ValueError(
            f"{path} has {preview(twice)} more often than the model; pass the --duplicates rule "
            "that the fit had"
        )
    features = features.take([j for j, name in enumerate(features.names) if name in needed])
    remedy = _IMPUTE if model.fill_values is None else None
    X, features = merged_values(table, table.samples, features, remedy)
    order = locate([names[j] for j in used], distinct_names(features.names))
    if (order < 0).any():
        raise ValueError("the model keeps features that share a name apart; drop --duplicates")
    X = X[:, order]
    if model.alleles and table.alleles:
        found = [table.alleles[at] for at in features.at[order].tolist()]
        X = _count_fitted_alleles(X, list(model.alleles), found, table)
    return X


def _respelled(column: Column, levels: tuple[str, ...]) -> Column:
    """A level that the fit did not see takes the one spelling of it that the fit did."""

    def respell(label: str) -> str:
        at = locate([label], levels)[0]
        return levels[at] if at >= 0 else label

    return replace(column, levels=tuple(map(respell, column.levels or ())))


def _clinical(
    table: MixedTable, wanted: dict[str, Names | None], features: FeatureTable
) -> dict[str, Column]:
    """The wanted columns, each with the levels that it had in the fit, if any."""
    samples, places = features.samples, [table.find(name, "--covariates") for name in wanted]
    keys = [key for key in table.keys if key.position not in places] or table.keys
    own = [Key(features.grid.path, "header", samples.names)]
    if features.features_in == "columns":
        own = [replace(x, labels=[x.labels[i] for i in samples.at]) for x in features.sample_keys]
    join = best_join(own, keys)
    check_row_numbers(join, own, keys)
    table.key, columns = join.other, {}
    rows = sample_rows(table, join.own.labels, "add them, or leave those samples out with --skip")
    for (name, levels), k in zip(wanted.items(), places, strict=True):
        column = table.column(k, rows, categorical=levels is not None, coded=True)
        refuse_missing(table, rows, k, column, "complete it, or leave the sample out with --skip")
        columns[name] = replace(_respelled(column, levels) if levels else column, chosen=True)
    return columns


def read_new_samples(model: LinearModel, args: Namespace) -> tuple[list[str], Rows]:
    reading, coding, clinical = reading_of(args), model.covariate_coding, None
    wanted = dict(zip(coding.sources, coding.levels, strict=True))
    if args.offset:
        wanted[args.offset] = None
    elif "mean_offset" in (model.family_parameters or {}):
        note("the fit had an offset, so without --offset these are rates per unit of exposure")
    if wanted and args.covariates is None:
        raise ValueError(f"the model needs {preview(list(wanted), 20)}: pass --covariates TABLE")
    if wanted:
        clinical = read_mixed(args.covariates, replace(reading, keep_case=True), "samples")
    table = read_features(
        args.features, reading, [], [Key(args.model, "model", list(model.labels))]
    )
    headers = [table.grid.header, list(table.grid.identifiers), clinical.header if clinical else []]
    check_id_columns(args.id_column, headers)
    check_samples(table)
    X = _features(model, table)
    columns = _clinical(clinical, wanted, table) if clinical else {}
    covariates = {name: columns[name] for name in coding.sources} or None
    return table.samples.names, read_rows(model, X, covariates, columns.get(args.offset))
