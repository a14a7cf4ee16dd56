"""An eQTL study's files, in the current folder."""

import numpy as np
import pandas as pd

from cohorts import write_bed

QTL = "qtl g.bed expression.csv --genes places.csv --window 4000"


def write_study(genes=3, n=40, seed=0):
    """Gene k has an effect of variant 10 k + 5. Gives the counts, variants and expression."""
    rng, samples = np.random.default_rng(seed), [f"s{i}" for i in range(n)]
    variants = pd.DataFrame({"position": 1000 * np.arange(1, 10 * genes + 1)}).add_prefix("rs", 0)
    variants = variants.assign(chr="1", a1="A", a2="G")
    counts = pd.DataFrame(rng.binomial(2, 0.4, (n, len(variants))) * 1.0, samples, variants.index)
    names = [f"gène{k}" for k in range(genes)]
    expression = (3 * counts.iloc[:, 5::10] + rng.normal(size=(n, genes))).set_axis(names, axis=1)
    write_bed("g.bed", counts, variants)
    expression.to_csv("expression.csv")
    places = {"chr": 1, "tss": variants["position"][5::10].to_numpy()}
    pd.DataFrame(places, names).to_csv("places.csv")
    return counts, variants, expression
