"""What `finemap` does."""

from argparse import Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING

from infhs._cli.outputs import check_folder
from infhs._cli.studies import run_study, unfinished_folder
from infhs._cli.writing import Table, write_folder
from infhs._core.runtime.threads import core_threads
from infhs._results.codata_verdicts import format_codata
from infhs._results.loading import load
from infhs._results.shared_prior import SharedPrior
from infhs._support.checks import check_count, check_fraction, preview
from infhs._support.reporting import passing_warnings_on
from infhs._workflows.many.folder import Folder
from infhs._workflows.many.loci import LocusRecipe

if TYPE_CHECKING:
    from infhs._cli.finemap.findings import Findings


def _check_flags(args: Namespace) -> None:
    check_count("--window", args.window, 0)
    check_count("--max-variants", args.max_variants)
    check_count("--n", 4 if args.n is None else args.n, 4)
    check_fraction("--p-threshold", args.p_threshold)
    check_fraction("--level", args.level)


def _analyse(args: Namespace, folder: Folder) -> "Findings":
    # These bring pyarrow, which takes a while to import.
    from infhs._cli.finemap.findings import Findings
    from infhs._cli.finemap.study import read_study

    prior = load(args.prior, SharedPrior) if args.prior else None
    with core_threads(args.threads), passing_warnings_on() as of_study:
        study = read_study(args, folder.path)
    if not study.regions:
        name, locus = next(iter(study.loci.items()))
        raise ValueError(f"no locus can be fine-mapped. {name!r}: {locus.refusal}")
    own = next(iter(study.regions.values())).annotation
    if prior and (absent := [name for name in prior.effects.sources if name not in own]):
        raise ValueError(f"{args.prior} needs the co-data {preview(absent)}; pass it with --codata")
    recipe = LocusRecipe(options={"n_threads": 1, "prior": prior, "level": args.level})
    share = bool(own) and prior is None
    completed = run_study(recipe, study.regions, share, "locus", folder, of_study, args)
    return Findings(study, completed.finished, prior or completed.prior)


def finemap(args: Namespace, cautions: list[str]) -> None:
    from infhs._cli.finemap.report import report_html

    _check_flags(args)
    check_folder(args, "finemap")
    with unfinished_folder(args, "finemap") as folder:
        findings = _analyse(args, folder)
    prior = findings.prior
    tables: dict[str, Iterable[Table]] = {
        "loci.csv": [findings.loci],
        "variants.csv": findings.variant_tables(),
        "credible_sets.csv": findings.set_tables(),
        **({"codata.csv": [prior.codata_table()]} if prior else {}),
    }
    report = report_html(findings, args, cautions)
    written = write_folder(args.out, "finemap", tables, report, {"prior.npz": prior})
    folder.clear()
    effects = f"\n\n{format_codata(prior)}" if prior else ""
    print("\n".join(findings.sentences(args.level)) + effects + written)
