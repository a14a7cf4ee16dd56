"""What `qtl` does."""

from argparse import Namespace
from collections.abc import Iterable

from infhs._cli.outputs import check_folder
from infhs._cli.qtl.audit import audit_study
from infhs._cli.qtl.findings import Findings
from infhs._cli.qtl.report import report_html
from infhs._cli.qtl.study import read_study
from infhs._cli.studies import run_study, unfinished_folder
from infhs._cli.writing import Table, write_folder
from infhs._core.runtime.threads import core_threads
from infhs._results.codata_verdicts import format_codata
from infhs._support.checks import check_count
from infhs._support.reporting import passing_warnings_on
from infhs._workflows.many.folder import Folder
from infhs._workflows.many.genes import GeneRecipe


def _analyse(args: Namespace, folder: Folder) -> Findings:
    with core_threads(args.threads), passing_warnings_on() as of_study:
        audit_study(study := read_study(args, folder.path))
    recipe = GeneRecipe(options={"n_threads": 1})
    return Findings(study, run_study(recipe, study.windows, True, "gene", folder, of_study, args))


def qtl(args: Namespace, cautions: list[str]) -> None:
    check_count("--window", args.window, 0)
    check_folder(args, "qtl")
    with unfinished_folder(args, "qtl") as folder:
        findings = _analyse(args, folder)
    named = {"genotypes": args.genotypes, "expression": args.expression, "genes": args.genes}
    named |= {"covariates": args.covariates}
    named |= {f"co-data {k}": path for k, path in enumerate(args.codata, 1)}
    files = {role: path for role, path in named.items() if path}
    prior = findings.prior
    tables: dict[str, Iterable[Table]] = {
        "genes.csv": [findings.genes],
        "credible_sets.csv": findings.set_tables(),
        "weights.csv": findings.weight_tables(),
        **({"codata.csv": [prior.codata_table()]} if prior else {}),
    }
    report = report_html(findings, args.command, files, cautions)
    saved = {"model.npz": findings.model(), "prior.npz": prior}
    written = write_folder(args.out, "qtl", tables, report, saved)
    folder.clear()
    effects = f"\n\n{format_codata(prior)}" if prior else ""
    print("\n".join(findings.sentences()) + effects + written)
