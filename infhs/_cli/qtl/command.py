"""What `qtl` does."""

import shutil
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from infhs._cli.qtl.findings import Findings
from infhs._cli.qtl.report import report_html
from infhs._cli.qtl.study import read_study
from infhs._cli.writing import check_folder, csv_bytes, csv_in_parts, write_folder
from infhs._core.runtime.threads import count_threads
from infhs._many.batch import Batch, repeat_warnings
from infhs._many.folder import Folder
from infhs._many.genes import GeneRecipe
from infhs._many.tasks import Shared
from infhs._results.codata_verdicts import format_codata
from infhs._support.checks import check_count, counted
from infhs._support.reporting import note, warn

_UNFINISHED = "unfinished-genes"


def _analyse(args: Namespace, folder: Folder) -> Findings:
    study, n_jobs = read_study(args, folder.path), count_threads(args.threads)
    recipe, progress = GeneRecipe(options={"n_threads": 1}), sys.stderr.isatty()
    batch = Batch(recipe, Shared({}), folder, n_jobs, None, args.seed, progress)
    completed = batch.run(study.windows.items(), len(study.windows), in_memory=True, share=True)
    if completed.resumed:
        note(f"an interrupted run had fitted {counted(len(completed.resumed), 'gene')} already")
    repeat_warnings(completed.finished, expects_convergence=True)
    findings = Findings(study, completed)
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
    check_folder(args.out)
    is_new, folder = not args.out.exists(), Folder(args.out / _UNFINISHED)
    try:
        findings = _analyse(args, folder)
    finally:
        _leave_if_unused(folder.path, is_new)
    named = {"genotypes": args.genotypes, "expression": args.expression, "genes": args.genes}
    named |= {"covariates": args.covariates}
    named |= {f"co-data {k}": path for k, path in enumerate(args.codata, 1)}
    files = {role: path for role, path in named.items() if path}
    prior = findings.prior
    texts: dict[str, bytes | Iterator[bytes]] = {
        "genes.csv": csv_bytes(findings.genes),
        "credible_sets.csv": csv_in_parts(findings.set_tables()),
        "weights.csv": csv_in_parts(findings.weight_tables()),
        **({"codata.csv": csv_bytes(prior.codata_table())} if prior else {}),
        "report.html": report_html(findings, args.command, files, cautions),
    }
    written = write_folder(args.out, texts, {"model.npz": findings.model(), "prior.npz": prior})
    shutil.rmtree(folder.path)
    effects = f"\n\n{format_codata(prior)}" if prior else ""
    print("\n".join(findings.sentences()) + effects + written)
