"""From the files that `predict` names to the rows that a saved model needs."""

from argparse import Namespace
from dataclasses import replace

from infhs._cli.study import check_id_columns, reading_of
from infhs._cli.tables.features import FeatureTable, read_features
from infhs._cli.tables.mixed import MixedTable, read_mixed
from infhs._cli.tables.values import check_samples, distinct_names, features_of
from infhs._data.columns import Column
from infhs._data.features import Features
from infhs._data.joins import Key
from infhs._data.names import Labels, locate, positions, repeated
from infhs._data.new_rows import bare_name
from infhs._results.linear import LinearModel, Rows, read_rows
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Names

_IMPUTE = "pass --impute to fill in the training samples' means, or leave those out with --skip"


def _features(model: LinearModel, table: FeatureTable) -> Features:
    """Only those of the model, so that a fault in another does no harm."""
    features = table.features
    path = table.grid.path
    keeps_apart = table.reading.duplicates == "keep"
    wanted = [name for j, name in enumerate(model.labels) if j not in model.ignored]
    by_alleles = bool(model.alleles and table.alleles)
    names = distinct_names(features.names)
    remedy = "add them, or fit on the features that both files have"
    used = positions(list(map(bare_name, wanted)) if by_alleles else wanted, names, path, remedy)
    needed = {features.names[j] for j in used}
    part = features.take([j for j, name in enumerate(features.names) if name in needed])
    if keeps_apart and len(part.names) > len(used) and not by_alleles:
        raise ValueError(
            f"{path} has {preview(repeated(part.names))} more often than the model; pass the "
            "--duplicates rule that the fit had"
        )
    if not keeps_apart and len(needed) < len(used):
        raise ValueError("the model keeps features that share a name apart; drop --duplicates")
    X = features_of(table, table.samples, part, _IMPUTE if model.fill_values is None else None)
    # Under the model's own spelling, which also serves a model whose X had no names.
    spelling = {
        names[j]: bare_name(x) if by_alleles else x for j, x in zip(used, wanted, strict=True)
    }
    assert X.columns is not None
    labels = [spelling.get(x) or spelling[bare_name(x)] for x in X.columns.names]
    X = replace(X, columns=Labels(tuple(labels)), index=Labels(tuple(table.samples.names)))
    return X if model.feature_names else replace(X[:, locate(wanted, labels)], columns=None)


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
    own = [Key(features.grid.path, "header", samples.names)]
    if features.features_in == "columns":
        own = [replace(x, labels=[x.labels[i] for i in samples.at]) for x in features.sample_keys]
    rows = table.rows_for(own, "add them, or leave those samples out with --skip", places)
    columns = {}
    for (name, levels), k in zip(wanted.items(), places, strict=True):
        column = table.column(k, rows, categorical=levels is not None, coded=True)
        table.refuse_missing(rows, k, column, "complete it, or leave the sample out with --skip")
        columns[name] = replace(_respelled(column, levels) if levels else column, chosen=True)
    return columns


def read_new_samples(model: LinearModel, args: Namespace) -> tuple[LinearModel, list[str], Rows]:
    """With the part of the model that the rows are for."""
    reading, coding, clinical = reading_of(args), model.covariate_coding, None
    wanted = dict(zip(coding.sources, coding.levels, strict=True))
    if args.offset:
        wanted[args.offset] = None
    elif "mean_offset" in (model.family_parameters or {}):
        note("the fit had an offset, so without --offset these are rates per unit of exposure")
    if args.times and model.strata and not args.strata:
        raise ValueError(
            f"each of the fit's strata ({preview(model.strata)}) has its own curves; name their "
            "column with --strata, in the table of --covariates"
        )
    wanted |= dict.fromkeys(args.strata, ())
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
    model = model._needed_of(Labels(tuple(table.features.names)))
    X = _features(model, table)
    columns = _clinical(clinical, wanted, table) if clinical else {}
    covariates = {name: columns[name] for name in coding.sources} or None
    strata = {name: columns[name] for name in args.strata} if args.times and args.strata else None
    rows = read_rows(model, X, covariates, columns.get(args.offset), strata=strata)
    return model, table.samples.names, rows
