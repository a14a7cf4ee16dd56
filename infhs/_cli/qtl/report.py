"""The report of a study: what the genes share, and the strongest loci."""

from functools import partial
from typing import Any

import numpy as np

import infhs
from infhs._cli.page import page, paragraph, picture, provenance, table, terms
from infhs._cli.qtl.findings import Findings
from infhs._cli.report import codata_section
from infhs._results.codata_verdicts import verdict_on_codata
from infhs._workflows.many.genes import DISTANCE
from infhs.plots._loci import Locus, draw_loci

_GENES_LISTED, _LOCI_DRAWN = 25, 6  # about a screen of each
_TERMS = {
    "probability": "the probability that some variant near the gene affects its expression.",
    "R²": "the fraction of the expression's variance, beyond the covariates, that the variants "
    "predict for a sample that is left out. It is approximate, and a little optimistic.",
    "credible set": "a group of correlated variants. With a probability of 95%, at least one of "
    "them has an effect.",
    "lead variant": "the variant that is likeliest to have an effect.",
}


def _locus(findings: Findings, gene: str, chromosome: str) -> Locus:
    fit, window = findings.fits[gene], findings.study.windows[gene]
    probability = np.zeros(len(window.positions))
    probability[fit.notable] = fit.probability
    title = findings.study.symbols.get(gene, gene)
    return Locus(title, chromosome, window.span, window.positions, probability, fit.sets)


def _strongest(findings: Findings) -> list[str]:
    genes, place = findings.strongest(), {x: k for k, x in enumerate(findings.study.genes)}

    def column(name: str) -> list[Any]:
        return [findings.genes[name][place[gene]] for gene in genes]

    shown = {"gene": "gene"} | ({"symbol": "symbol"} if findings.study.symbols else {})
    shown |= {"probability": "probability", "R²": "loo_r2"}
    shown |= {"credible sets": "credible_sets", "lead variant": "lead_variant"}
    loci = list(map(partial(_locus, findings), genes[:_LOCI_DRAWN], column("chromosome")))
    caption = (
        "Each variant's probability of an effect. A colour is a credible set, and the dashed line "
        "marks the gene."
    )
    drawn = picture(partial(draw_loci, loci), "The strongest loci", 0.3 + 2 * -(-len(loci) // 2))
    return [
        "<h2>The strongest loci</h2>",
        drawn + paragraph(caption, "terms") * bool(drawn),
        table({heading: column(name) for heading, name in shown.items()}, _GENES_LISTED),
        terms(_TERMS),
    ]


def report_html(
    findings: Findings, command: str, files: dict[str, object], cautions: list[str]
) -> bytes:
    parts = ["<h1>infhs qtl report</h1>", *(paragraph(x, "answer") for x in findings.sentences())]
    parts += [paragraph(x, "warning") for x in cautions if x.startswith("Warning")]
    if findings.prior:
        heading, *shown = codata_section(findings.prior)
        verdict = f"Did the co-data help? {verdict_on_codata(findings.prior)}"
        distance = "the number of bases between a variant and the gene's start."
        parts += [heading, paragraph(verdict), *shown, terms({DISTANCE: distance})]
    parts += _strongest(findings)
    run = f"infhs {infhs.__version__}."
    return page("infhs qtl report", parts + provenance(run, command, files, cautions))
