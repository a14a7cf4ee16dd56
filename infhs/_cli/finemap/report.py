"""The report of a fine-mapping study: the leading loci, the annotations, and what is in doubt."""

from argparse import Namespace
from functools import partial

import infhs
from infhs._cli.finemap.findings import Findings
from infhs._cli.page import bullets, page, paragraph, picture, provenance, table, terms
from infhs._cli.report import codata_section
from infhs.plots._loci import Locus, draw_association

_LOCI_LISTED, _LOCI_DRAWN = 40, 12
_TERMS = {
    "PIP": "the posterior inclusion probability, that a variant has an effect of its own.",
    "credible set": "variants in LD, at least one of which has an effect with the stated "
    "probability. If the cause is not among the variants, the set holds its best proxies.",
    "purity": "the weakest correlation between two variants of a set.",
    "flagged": "variants whose z contradicts their neighbours', or comes from far fewer people. "
    "Their z is not used.",
    "mismatch": "the share of the noise in z that does not follow the panel's LD. A good panel "
    "gives a few hundredths.",
}
_CAPTION = "In the plots, a colour is a credible set, and a cross is a flagged variant."


def _overview(findings: Findings) -> list[str]:
    place = {name: k for k, name in enumerate(findings.loci["locus"])}
    rows = [place[name] for name in findings.leading()]
    shown = {"locus": "locus", "lead variant": "lead_variant", "z": "lead_z"}
    shown |= {"credible sets": "credible_sets", "flagged": "flagged", "mismatch": "mismatch"}
    columns = {heading: [findings.loci[name][k] for k in rows] for heading, name in shown.items()}
    columns["mismatch"] = [f"{x:.3f}" for x in columns["mismatch"]]
    return ["<h2>The loci</h2>", table(columns, _LOCI_LISTED), terms(_TERMS)]


def _doubts(findings: Findings) -> list[str]:
    failed = {name: x.refusal for name, x in findings.study.loci.items() if x.refusal}
    kinds = {
        "Significant loci without a credible set": findings.unexplained(),
        "Loci that were not fine-mapped": failed | findings.errors,
    }
    return [f"<h3>{x}</h3>{bullets(loci, _LOCI_LISTED)}" for x, loci in kinds.items() if loci]


def _locus(findings: Findings, name: str) -> list[str]:
    locus, signals = findings.study.loci[name], findings.signals[name]
    positions = findings.study.summary.positions[locus.rows]
    drawn = Locus(name, locus.span.chromosome, (), positions, signals.probability, signals.sets)
    draw, sets = partial(draw_association, drawn, signals.z, signals.flagged), signals.set_table()
    shown = {"credible set": sets["features"]} | {
        x: sets[x] for x in ("size", "probability", "purity")
    }
    return [picture(draw, f"The locus {name}"), table(shown)]


def report_html(findings: Findings, args: Namespace, cautions: list[str]) -> bytes:
    title, leading = "infhs finemap report", findings.leading()[:_LOCI_DRAWN]
    parts = [f"<h1>{title}</h1>", *(paragraph(x, "answer") for x in findings.sentences(args.level))]
    parts += [paragraph(x, "warning") for x in cautions if x.startswith("Warning")]
    parts += _overview(findings) + _doubts(findings)
    parts += codata_section(findings.prior) if findings.prior else []
    parts += ["<h2>The leading loci</h2>", paragraph(_CAPTION, "terms")]
    parts += [part for name in leading for part in _locus(findings, name)]
    named = {"summary statistics": args.summary, "panel": args.genotypes}
    named |= {"regions": args.regions, "prior": args.prior}
    named |= {f"co-data {k}": path for k, path in enumerate(args.codata, 1)}
    files: dict[str, object] = {role: path for role, path in named.items() if path}
    run = f"infhs {infhs.__version__}."
    return page(title, parts + provenance(run, args.command, files, cautions))
