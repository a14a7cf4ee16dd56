"""What `qtl` does."""

import sys
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from infhs._cli.advice import Advice
from infhs._cli.outputs import UNFINISHED, check_folder
from infhs._cli.qtl.audit import audit_study
from infhs._cli.qtl.findings import Findings
from infhs._cli.qtl.report import report_html
from infhs._cli.qtl.study import read_study
from infhs._cli.writing import Table, write_folder
from infhs._core.runtime.threads import core_threads, count_threads
from infhs._results.codata_verdicts import format_codata
from infhs._support.checks import check_count, counted
from infhs._support.reporting import note, passing_warnings_on, warn
from infhs._workflows.many.batch import Batch, repeat_warnings
from infhs._workflows.many.folder import Folder
from infhs._workflows.many.genes import GeneRecipe
from infhs._workflows.many.tasks import Finished, Shared


def _without_repeats(gene: Finished, said: list[Warning], advice: Advice) -> Finished:
    """Without what has been said of the whole study. Its error goes into a table."""
    known = set(map(str, said))
    warnings = tuple(x for x in gene.warnings if str(x) not in known)
    return replace(gene, warnings=warnings, error=gene.error and advice(gene.error))


def _analyse(args: Namespace, folder: Folder) -> Findings:
    with core_threads(args.threads), passing_warnings_on() as of_study:
        audit_study(study := read_study(args, folder.path))
    n_jobs = count_threads(args.threads)
    recipe, progress = GeneRecipe(options={"n_threads": 1}), sys.stderr.isatty()
    batch = Batch(recipe, Shared({}), folder, n_jobs, None, args.seed, progress)
    completed = batch.run(study.windows.items(), len(study.windows), in_memory=True, share=True)
    if completed.resumed:
        note(f"an interrupted run had fitted {counted(len(completed.resumed), 'gene')} already")
    finished = [_without_repeats(x, of_study, args.advice) for x in completed.finished]
    repeat_warnings(finished, expects_convergence=True)
    findings = Findings(study, completed._replace(finished=finished))
    if findings.errors:
        gene, message = next(iter(findings.errors.items()))
        said = f"{counted(len(findings.errors), 'gene')} could not be fitted. {gene!r}: {message}"
        if not findings.fits:
            raise ValueError(said)
        warn(UserWarning(said))
    return findings


def _leave_if_unused(folder: Path, remove_parent: bool) -> None:
    (folder / "dosages").unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()
        if remove_parent:
            folder.parent.rmdir()


def qtl(args: Namespace, cautions: list[str]) -> None:
    check_count("--window", args.window, 0)
    check_folder(args, "qtl")
    is_new, folder = not args.out.exists(), Folder(args.out / UNFINISHED)
    try:
        findings = _analyse(args, folder)
    finally:
        _leave_if_unused(folder.path, is_new)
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
