"""The two public eQTL cohorts, as a problem for each gene. docs/benchmarks.md has the sources."""

import numpy as np
import pandas as pd
from bed_reader import open_bed

from common.real_sets import Split

WINDOW = 1_000_000


def _tables(folder, *names):
    return (pd.read_csv(next(folder.glob(f"{name}.csv*")), index_col=0) for name in names)


def _split(X, y, codata, train):
    varies = X[train].std(axis=0) > 0
    codata = {name: np.asarray(values)[varies] for name, values in codata.items()}
    return Split(X[train][:, varies], y[train], codata, X[~train][:, varies], y[~train])


def geuvadis_chr22(data):
    """Every gene on the SNPs around its start, with the covariates regressed out beforehand."""
    folder = data / "geuvadis_chr22"
    expression, covariates, variants, genes, split = _tables(
        folder, "expression", "covariates", "variants", "genes", "split"
    )
    with open_bed(folder / "genotypes.bed") as bed:
        genotypes = pd.DataFrame(bed.read(dtype="float64"), bed.iid).loc[split.index].to_numpy()
    basis = np.linalg.qr(np.column_stack([np.ones(len(split)), covariates.loc[split.index]]))[0]
    for gene, start in genes.tss.items():
        distance = (variants.position - start).abs()
        near, y = (distance < WINDOW).to_numpy(), expression.loc[split.index, gene].to_numpy()
        codata = {"distance": distance[near], "chromatin": variants.chromatin[near]}
        yield _split(genotypes[:, near], y - basis @ (y @ basis), codata, split.part == "train")


def yeast_eqtl(data, first=7):
    """Every 15th gene, on all markers. The distance is missing on other chromosomes."""
    expression, genotypes, variants, genes, split = _tables(
        data / "yeast_eqtl", "expression", "genotypes", "variants", "genes", "split"
    )
    X = genotypes.loc[split.index].to_numpy(np.float64)
    for name, gene in genes.iloc[first::15].iterrows():
        distance = (variants.position - (gene.start + gene.end) / 2).abs()
        codata = {"distance": distance.where(variants.chr == gene.chr)}
        yield _split(X, expression.loc[split.index, name].to_numpy(), codata, split.part == "train")


def other_yeast_genes(data):
    """Those that played no part in choosing the defaults."""
    return yeast_eqtl(data, first=0)
