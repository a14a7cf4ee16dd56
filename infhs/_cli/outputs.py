"""The files that each command writes, and which files it may replace.

A file is known by its content, so that this holds for a folder of any release too.
"""

import re
from argparse import Namespace
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from infhs._data.genotypes.companions import with_companions
from infhs._results.archive import read_archive
from infhs._results.loading import TYPES
from infhs._support.reporting import collecting_warnings, note

PREDICTIONS = "predictions.csv"
UNFINISHED = {"qtl": "unfinished-genes", "finemap": "unfinished-loci"}  # from which a run resumes
# How a text starts, or the class that an archive holds.
_OUTPUTS = {
    "fit": {
        "coefficients.csv": "(class,)?feature,coef,sd,lower,upper,inclusion",
        "report.html": "<!DOCTYPE html>.*<title>infhs report</title>",
        "model.npz": r"\w+Result",
        "selection.npz": "Selection",
        "signals.npz": "Signals",
    },
    "cv": {
        "cv_predictions.csv": "sample,(fold|observed),",
        "cv_scores.csv": "measure,value,lower,upper,fit",
        "cv_panels.csv": "max_features,features,value,",
        "cv.npz": "CrossValidation",
    },
    "qtl": {
        "genes.csv": "gene,chromosome,position,variants,probability,loo_r2,",
        "credible_sets.csv": "gene,set,variant,chromosome,position,effect_allele,",
        "weights.csv": "gene,variant,chromosome,position,effect_allele,other_allele,weight,mean_",
        "codata.csv": "codata,gamma,",
        "report.html": "<!DOCTYPE html>.*<title>infhs qtl report</title>",
        "model.npz": "QTLWeights",
        "prior.npz": "SharedPrior",
    },
    "finemap": {
        "loci.csv": "locus,chromosome,start,end,",
        "variants.csv": "locus,variant,chromosome,position,effect_allele,",
        "credible_sets.csv": "locus,set,variant,chromosome,position,effect_allele,",
        "codata.csv": "codata,gamma,",
        "report.html": "<!DOCTYPE html>.*<title>infhs finemap report</title>",
        "prior.npz": "SharedPrior",
    },
    "predict": {PREDICTIONS: "sample,"},
}
_OPENING = 1000  # bytes, which hold any of those starts


def _opening(path: Path) -> str:
    with suppress(OSError, ValueError), collecting_warnings():
        if path.suffix == ".npz":
            return type(read_archive(path, TYPES, str)[0]).__name__
        with path.open("rb") as file:
            return file.read(_OPENING).decode("utf-8-sig", "replace")
    return ""


def _writer_of(path: Path) -> str | None:
    """The command that wrote it, if any did. Where two write it alike, their report tells."""
    marks = {command: own[path.name] for command, own in _OUTPUTS.items() if path.name in own}
    opening = _opening(path) if marks and path.is_file() else ""
    writers = [x for x, mark in marks.items() if re.match(mark, opening, re.DOTALL)]
    beside = _writer_of(path.with_name("report.html")) if len(writers) > 1 else None
    return beside if beside in writers else next(iter(writers), None)


def _inputs(args: Namespace) -> Iterator[Path]:
    for name, value in vars(args).items():
        for path in value if isinstance(value, list) else [value]:
            if isinstance(path, Path) and name != "out":
                yield from with_companions(path / "model.npz" if path.is_dir() else path)
                if path.suffix == ".npz":  # a fit of `fit_many` has its X beside it
                    yield from path.parent.glob("_features-*.npz")


def _refuse_inputs(args: Namespace, targets: list[Path]) -> None:
    for source in _inputs(args):
        for target in targets:
            if target.exists() and target.samefile(source):
                raise ValueError(
                    f"writing {target} would replace the input {source}; choose another --out"
                )


def _refuse_to_replace(path: Path, command: str) -> None:
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return
    if (writer := _writer_of(path)) != command:
        whose = f"is from an earlier infhs {writer}" if writer else "is no output of infhs"
        raise ValueError(f"{path} {whose}, and would be lost; move it, or choose another --out")


def check_folder(args: Namespace, command: str, unwritten: Collection[str] = ()) -> None:
    """Before any work. The run will not write the `unwritten` ones among its command's files."""
    folder = args.out
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise ValueError(f"--out needs a folder, but {existing} is a file")
    # Such as "new/..", which exists only once the run has made "new".
    folder = folder if folder.exists() else folder.resolve()
    own = [folder / name for name in _OUTPUTS[command]]
    unfinished = (folder / UNFINISHED[command]).glob("*") if command in UNFINISHED else ()
    _refuse_inputs(args, [*own, *unfinished])
    for path in own:
        if path.name not in unwritten:
            _refuse_to_replace(path, command)
    for other in (x for x in _OUTPUTS if x != command):
        if left := [name for name in _OUTPUTS[other] if _writer_of(folder / name) == other]:
            note(
                f"{folder} also holds {', '.join(left)} from an earlier infhs {other}, which this "
                "run does not renew; give each run a folder of its own"
            )


def prediction_file(args: Namespace) -> Path:
    """A file that is named is replaced, unless it is an input or another command's output."""
    path: Path = args.out / PREDICTIONS if args.out.is_dir() else args.out
    _refuse_inputs(args, [path])
    if path.suffix.lower() in (".gz", ".parquet", ".xlsx"):
        raise ValueError(f"predictions are plain CSV text, and {path} would mislead; name it .csv")
    if args.out.is_dir() or _writer_of(path):
        _refuse_to_replace(path, "predict")
    return path


def remove_outdated(folder: Path, command: str, written: Collection[str]) -> None:
    """What an earlier run of the command wrote, and this one did not."""
    for name in _OUTPUTS[command]:
        if name not in written and _writer_of(folder / name) == command:
            (folder / name).unlink()
