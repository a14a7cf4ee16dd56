"""What the commands for many genes or loci have in common: a run that resumes, and its messages."""

import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from infhs._cli.advice import Advice
from infhs._cli.outputs import UNFINISHED
from infhs._cli.writing import Table
from infhs._core.runtime.threads import count_threads
from infhs._data.genotypes.variants import Variants
from infhs._support.checks import counted
from infhs._support.reporting import note, warn
from infhs._workflows.many.batch import Batch, Completed, repeat_warnings
from infhs._workflows.many.folder import Folder
from infhs._workflows.many.tasks import Finished, Shared
from infhs._workflows.selection.recipe import Recipe


def variant_columns(variants: Variants) -> Table:
    return {
        "variant": variants.names,
        "chromosome": variants.chromosomes,
        "position": variants.positions,
        "effect_allele": variants.counted,
        "other_allele": variants.other,
    }


@contextmanager
def unfinished_folder(args: Namespace, command: str) -> Iterator[Folder]:
    """It is removed if nothing was saved there, and so is an --out that was made for it."""
    is_new, folder = not args.out.exists(), Folder(args.out / UNFINISHED[command])
    try:
        yield folder
    finally:
        (folder.path / "dosages").unlink(missing_ok=True)
        with suppress(OSError):
            folder.path.rmdir()
            if is_new:
                folder.path.parent.rmdir()


def _without_repeats(finished: Finished, said: list[Warning], advice: Advice) -> Finished:
    """Without what has been said of the whole study. Its error goes into a table."""
    known = set(map(str, said))
    warnings = tuple(x for x in finished.warnings if str(x) not in known)
    return replace(finished, warnings=warnings, error=finished.error and advice(finished.error))


def run_study(
    recipe: Recipe,
    problems: Mapping[str, Any],
    share: bool,
    noun: str,
    folder: Folder,
    said: list[Warning],
    args: Namespace,
) -> Completed:
    """`noun` names a problem. It is an error if all of them fail."""
    n_jobs, progress = count_threads(args.threads), sys.stderr.isatty()
    batch = Batch(recipe, Shared({}), folder, n_jobs, None, args.seed, progress)
    completed = batch.run(problems.items(), len(problems), in_memory=True, share=share)
    if completed.resumed:
        note(f"an interrupted run had fitted {counted(len(completed.resumed), noun)} already")
    finished = [_without_repeats(x, said, args.advice) for x in completed.finished]
    repeat_warnings(finished, expects_convergence=True)
    if errors := [(x.name, x.message) for x in finished if x.error]:
        message = "{} could not be fitted. {!r}: {}".format(counted(len(errors), noun), *errors[0])
        if len(errors) == len(finished):
            raise ValueError(message)
        warn(UserWarning(message))
    return completed._replace(finished=finished)
