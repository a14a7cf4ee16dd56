"""What each command's --help says before its flags."""

import textwrap
from typing import NamedTuple

_WIDTH = 72  # which leaves room for the indent and the backslash


class Help(NamedTuple):
    purpose: str
    arguments: str
    examples: dict[str, str]  # by what they do

    def description(self) -> str:
        parts = [f"{self.purpose[0].upper()}{self.purpose[1:]}.", "examples:"]
        for purpose, command in self.examples.items():
            lines = textwrap.wrap(command, _WIDTH, break_on_hyphens=False)
            parts += [f"  # {purpose}\n  " + " \\\n    ".join(lines)]
        return "\n\n".join(parts)


COMMANDS = {
    "fit": Help(
        "fit a model, and write its coefficients and a report",
        "FEATURES OUTCOME --out DIR",
        {
            "predict the column 'status', with co-data": "infhs fit features.csv outcome.csv "
            "--target status --codata codata.csv --out results",
            "survival, adjusted for age, with a panel of at most ten features": "infhs fit "
            "features.csv outcome.csv --target time --event dead --covariates age "
            "--max-features 10 --out survival",
        },
    ),
    "predict": Help(
        "predict new samples from a saved model",
        "MODEL FEATURES",
        {
            "use the model that `infhs fit` wrote to the folder 'results'": "infhs predict results "
            "new_features.csv --out predictions.csv"
        },
    ),
    "cv": Help(
        "cross-validate the whole fit, with its selection",
        "FEATURES OUTCOME",
        {
            "score the model, and panels of 3 and 10 features, on held-out samples": "infhs cv "
            "features.csv outcome.csv --target status --codata codata.csv --panel-sizes 3,10"
        },
    ),
    "qtl": Help(
        "fit each gene to the variants around it, with shared co-data",
        "GENOTYPES EXPRESSION --out DIR",
        {
            "map eQTLs, and learn whether they favour open chromatin": "infhs qtl genotypes.bed "
            "expression.csv --genes genes.csv --codata chromatin.bed --out eqtl"
        },
    ),
    "finemap": Help(
        "find causal variants from summary statistics and an LD panel",
        "SUMMARY REFERENCE --out DIR",
        {
            "fine-map every significant locus, and learn whether enhancers matter": "infhs finemap "
            "gwas.tsv.gz panel.bed --codata enhancers.bed --out causes"
        },
    ),
}
