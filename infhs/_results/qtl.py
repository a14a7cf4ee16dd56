"""What a study of many genes keeps: a little of each fit, and the weights that predict them all."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, softmax

from infhs._data.genotypes.variants import Variants
from infhs._support.types import Floats, Indices, Names

_SHARES = (np.arange(200) + 0.5) / 200  # of genes with an effect: a uniform prior's midpoints
_CERTAIN = 30.0  # nats


@dataclass(frozen=True, kw_only=True, eq=False)
class GeneFit:
    """Variants are given by their places in the gene's window."""

    converged: bool
    log_bayes_factor: float  # for any effect
    held_out_r2: float  # of what the covariates leave
    mean: float
    weighted: Indices  # the variants that predict it, with their weights and mean dosages
    weights: Floats
    dosages: Floats
    notable: Indices  # ascending: those in a set, or with some probability
    probability: Floats
    effect: Floats
    sets: list[Indices]
    set_probability: Floats
    purity: Floats


def probabilities_of_effects(log_bayes_factors: Floats) -> Floats:
    """That each gene has one. The share of the genes that do has a uniform prior."""
    log_odds = logit(_SHARES)[:, None] + log_bayes_factors.clip(-_CERTAIN, _CERTAIN)
    log_likelihood = np.logaddexp(0, log_odds).sum(axis=1) + len(log_odds.T) * np.log1p(-_SHARES)
    return (softmax(log_likelihood) @ expit(log_odds)).clip(max=1)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class QTLWeights:
    """A gene's expression is its `mean`, plus its weights times the dosages' gaps from theirs."""

    genes: Names
    mean: Floats
    variants: Variants
    mean_dosage: Floats
    weights: Any  # variants by genes, sparse

    def __repr__(self) -> str:
        return f"QTLWeights({len(self.genes):,} genes, {len(self.mean_dosage):,} variants)"
