"""A study's weights, applied to the genotypes of a new cohort."""

import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from infhs._cli.tables.reading import matches_any
from infhs._cli.tables.values import distinct_names
from infhs._data.genotypes.cohorts import read_cohort
from infhs._data.genotypes.uncalled import note_uncalled
from infhs._data.genotypes.variants import match_variants
from infhs._data.storage.base import column_slices
from infhs._results.qtl import QTLWeights
from infhs._support.checks import preview
from infhs._support.reporting import note


def _check_coverage(model: QTLWeights, is_usable: Any, args: Namespace) -> None:
    absent = [model.variants.names[j] for j in np.flatnonzero(~is_usable)]
    said = (
        f"{args.features} lacks {len(absent):,} of the model's {len(is_usable):,} variants, or has "
        f"other alleles for them ({preview(absent, 3)})"
    )
    if absent and (not is_usable.any() or (is_usable.mean() < 0.5 and not args.impute)):
        remedy = ", or pass --impute to take them at the study's means" * bool(is_usable.any())
        raise ValueError(f"{said}; check the variants' names and the genome build{remedy}")
    if absent:
        note(f"{said}, so they count as the study's means")


def predict_expression(model: QTLWeights, args: Namespace) -> dict[str, Any]:
    """A column for each gene, with the covariates at the study's means."""
    if args.covariates or args.offset or args.times:
        raise ValueError("a qtl model predicts from genotypes alone; drop the other arguments")
    with tempfile.TemporaryDirectory() as scratch:
        dosages, variants, (key, *_) = read_cohort(args.features, Path(scratch))
        at, sign = match_variants(model.variants, variants, args.features)
        if skipped := tuple(args.skip):
            sign[[matches_any(x, skipped) for x in model.variants.names]] = 0
        _check_coverage(model, sign != 0, args)
        samples = np.flatnonzero([not matches_any(x, skipped) for x in key.labels])
        predicted, weights = np.tile(model.mean, (len(samples), 1)), model.weights.tocsr()
        usable, squares, uncalled = np.flatnonzero(sign), weights.power(2), np.zeros_like(predicted)
        for part in column_slices(len(usable), dosages.shape[0]):
            own = usable[part]
            counts = 1 + sign[own] * (dosages.read(samples, at[own]) - 1)
            predicted += np.nan_to_num(counts - model.mean_dosage[own]) @ weights[own]
            uncalled += np.isnan(counts) @ squares[own]
    note_uncalled(uncalled / squares.sum(axis=0).clip(1e-30), lambda row: key.labels[samples[row]])
    columns = [[key.labels[i] for i in samples], *predicted.T]
    return dict(zip(distinct_names(["sample", *model.genes]), columns, strict=True))
