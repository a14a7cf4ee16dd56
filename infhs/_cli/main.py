"""The command line's arguments, and how it reports trouble."""

import argparse
import codecs
import io
import os
import re
import shlex
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import infhs
from infhs._cli import commands
from infhs._cli.advice import Advice
from infhs._cli.finemap.columns import MEANINGS
from infhs._cli.finemap.command import finemap
from infhs._cli.messages import tell
from infhs._cli.qtl.command import qtl
from infhs._cli.tables.reading import DUPLICATE_RULES
from infhs._models.families import OUTCOMES
from infhs._support.interrupts import Terminated, unwinding_on_termination
from infhs._support.reporting import InputWarning
from infhs._workflows.selection.recipe import METHODS, SELECTIONS

_OUT_OF_MEMORY = "out of memory; filter the features, or run with more memory"
_WORKER_DIED = (
    "a worker process died, as one does when memory runs out; run it again to resume, with fewer "
    "--threads or more memory"
)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


_NAMES: dict[str, Any] = {"type": _names, "action": "extend", "default": [], "metavar": "A,B"}


def _times(text: str) -> list[float]:
    with suppress(ValueError):
        if all(time >= 0 for time in map(float, _names(text))):
            return list(map(float, _names(text)))
    raise argparse.ArgumentTypeError(f"{text!r} is not a list of times, such as 12,60")


def _sizes(text: str) -> list[int]:
    if not all(map(str.isdecimal, _names(text))):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of sizes, such as 3,10,25")
    return [size for size in map(int, _names(text)) if size]


def _encoding(name: str) -> str:
    try:
        return codecs.lookup(name).name
    except LookupError:
        raise argparse.ArgumentTypeError(f"{name!r} is no known encoding") from None


def _add_reading(parser: argparse.ArgumentParser, has_features: bool = True) -> None:
    add = parser.add_argument_group("reading the files").add_argument
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ','; default: found per file")
    add("--encoding", type=_encoding, help="of files that are not Unicode (default: cp1252)")
    add("--sheet", help="the sheet to read, in a workbook with several tables")
    add("--id-column", **_NAMES, help="the identifiers, in each table that has such a column")
    add("--missing", **_NAMES, help="further codes for a missing value; -9 is then not guessed")
    add("--duplicates", choices=DUPLICATE_RULES, default="keep", help="for a repeated feature name")
    add("--keep-case", action="store_true", help="labels that differ in letter case stay apart")
    parser.add_argument("--threads", type=int, help="default: all cores")
    if not has_features:
        parser.set_defaults(features_in=None, columns=[], skip=[])
        return
    add("--features-in", choices=("rows", "columns"), help="default: found from the identifiers")
    add("--columns", **_NAMES, help="the feature table's columns to use; * matches any text")
    add("--skip", **_NAMES, help="features or samples to leave out; * matches any text")
    add("--impute", nargs="?", const="mean", choices=("mean",), help="fill in missing features")


def _add_study(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("features", type=Path, help="a table of numbers: samples by features, or the reverse")
    add("outcome", type=Path, help="a table with a row per sample")
    add("--target", help="the outcome's column; needed if there are several")
    add("--codata", type=Path, help="a table with a row per feature, or a .gmt file")
    add("--codata-columns", **_NAMES, help="the co-data's columns to use; * matches any text")
    add("--gene-sets", type=Path, action="append", default=[], metavar="GMT", help="more co-data")
    add("--covariates", **_NAMES, help="columns of the outcome table that are not shrunk")
    add("--categorical", **_NAMES, help="covariates or co-data columns whose numbers are codes")
    add(
        "--drop-incomplete",
        action="store_true",
        help="leave out samples with no outcome or covariate",
    )
    add(
        "--family",
        choices=OUTCOMES,
        help="default: probit for two values, multinomial for more labels, or else gaussian",
    )
    add("--event", help="the column that is 1 for an event and 0 for a censored --target: cox")
    add("--follow-up", help="the column with the times of those whose --target is missing: cox")
    add("--strata", **_NAMES, help="the columns whose groups each have a baseline hazard: cox")
    add("--entry", help="the column with the time after which a sample was observed: cox")
    add("--log-cpm", action="store_true", help="turn raw counts into log counts per million")
    add("--offset", help="the column with the logarithm of each count's exposure: poisson")
    add("--positive", metavar="LABEL", help="the class whose probability is modelled")
    add("--method", choices=METHODS, default="auto", help="default: auto, which is infhs.fit")
    add("--select", "--selection", choices=SELECTIONS, help="how to select features")
    add(
        "--max-features",
        type=int,
        help="the size for top, or for dss in place of its own choice; it implies dss",
    )
    add("--threshold", type=float, default=0.5, help="the `inclusion` to exceed (default: 0.5)")
    add(
        "--fdr",
        type=float,
        help="the false discovery rate for fdr, which it implies (default: 0.1)",
    )
    add(
        "--panel-sizes",
        type=_sizes,
        metavar="K,L",
        help="the sizes of panel to cross-validate, or 0 for none (default: 1,3,5,10,25,50)",
    )
    add("--groups", help="the column whose samples stay in one fold, such as the patient")
    add("--seed", type=int, default=0, help="for the random draws and the folds (default: 0)")
    add = parser.add_argument_group("length of a run").add_argument
    add("--max-iter", type=int, help="the most sweeps of ep or vb")
    for name in ("draws", "warmup", "chains", "thin"):
        add(f"--{name}", type=int, help="for gibbs")
    _add_reading(parser)


def _add_variant_study(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--codata",
        type=Path,
        action="append",
        default=[],
        metavar="TABLE",
        help="a row per variant, or BED regions; it may be repeated",
    )
    add("--codata-columns", **_NAMES, help="the co-data's columns to use; * matches any text")
    add("--categorical", **_NAMES, help="covariates or co-data columns whose numbers are codes")
    add("--seed", type=int, default=0, help="for the spike-and-slab sampler (default: 0)")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")


def _add_qtl(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("genotypes", type=Path, help="a PLINK .bed, a VCF or a .pgen file")
    add("expression", type=Path, help="a table of genes and samples, or FastQTL's BED file")
    add("--genes", type=Path, metavar="TABLE", help="with chr and tss, or start, end and strand")
    add("--window", type=int, default=1_000_000, help="bases on each side (default: 1000000)")
    add("--covariates", type=Path, metavar="TABLE", help="with the samples in rows or in columns")
    _add_variant_study(parser)
    _add_reading(parser)


def _add_finemap(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("summary", type=Path, help="summary statistics, as GWAS and QTL programs write them")
    add("genotypes", type=Path, metavar="reference", help="the panel: a .bed, VCF or .pgen file")
    add("--n", type=int, help="the number of people in the study; default: the file's own")
    add("--regions", type=Path, metavar="BED", help="the loci; default: windows around signals")
    add("--window", type=int, default=500_000, help="bases on each side (default: 500000)")
    add("--p-threshold", type=float, default=5e-8, help="of a window's signal (default: 5e-8)")
    add("--max-variants", type=int, default=25_000, help="of a locus (default: 25000)")
    add("--trait", help="the one to use, in a file of several")
    add("--level", type=float, default=0.95, help="of the credible sets (default: 0.95)")
    add("--prior", type=Path, metavar="FILE", help="an earlier run's prior.npz, to use as it is")
    _add_variant_study(parser)
    add = parser.add_argument_group(
        "columns of the summary, where their names are new"
    ).add_argument
    for role, meaning in MEANINGS.items():
        add(f"--{role}-column", metavar="NAME", help=meaning)
    _add_reading(parser, has_features=False)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="infhs",
        description="Bayesian sparse regression that learns from co-data. Tables are CSV, TSV, "
        "either gzipped, Parquet, xlsx, GCT, GEO series matrices, PLINK or VCF files, or AnnData.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"infhs {infhs.__version__}")
    choices = parser.add_subparsers(required=True, metavar="{fit,predict,cv,qtl,finemap}")

    def command(run: Any, purpose: str) -> argparse.ArgumentParser:
        made = choices.add_parser(
            run.__name__, help=purpose, description=purpose, allow_abbrev=False
        )
        made.set_defaults(run=run)
        return made

    fit = command(commands.fit, "fit a model, and write its coefficients and a report")
    fit.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder to write to"
    )
    fit.add_argument("--folds", type=int, help="for the report; default: 5 if quick, or else 0")
    fit.add_argument(
        "--without-training-data",
        action="store_true",
        help="save a model that holds no genotypes, features or outcomes",
    )
    _add_study(fit)
    predict = command(commands.predict, "predict new samples from a saved model")
    predict.add_argument("model", type=Path, help="model.npz, its folder, or selection.npz")
    predict.add_argument(
        "features", type=Path, help="a table with the model's features, or genotypes"
    )
    predict.add_argument("--covariates", type=Path, metavar="TABLE", help="if the model has any")
    predict.add_argument("--out", type=Path, metavar="FILE", help="default: standard output")
    predict.add_argument("--offset", help="the column of that table with a count's offset")
    predict.add_argument("--times", type=_times, metavar="T,U", help="at which to give survival")
    predict.add_argument("--strata", **_NAMES, help="the columns of --covariates with the strata")
    _add_reading(predict)
    cv = command(commands.cv, "cross-validate the whole fit, with its selection")
    cv.add_argument("--folds", type=int, default=5, help="default: 5")
    cv.add_argument("--repeats", type=int, default=1, help="of dealing the folds; default: 1")
    cv.add_argument("--out", type=Path, metavar="DIR", help="a folder for the predictions")
    _add_study(cv)
    _add_qtl(command(qtl, "fit each gene to the variants around it, with shared co-data"))
    _add_finemap(command(finemap, "find causal variants from summary statistics and an LD panel"))
    flags = {x: set(re.findall(r"--[a-z-]+", x.format_usage())) for x in choices.choices.values()}
    for made, own in flags.items():
        made.set_defaults(advice=Advice(own, set[str]().union(*flags.values())))
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(arguments)
    args.command = shlex.join(["infhs", *(sys.argv[1:] if arguments is None else arguments)])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    cautions: list[str] = []

    def show(message: Any, *_: Any, **__: Any) -> None:
        kind = "note" if isinstance(message, InputWarning) else "warning"
        message = args.advice(message)
        if (caution := f"{kind.capitalize()}: {message}") not in cautions:
            cautions.append(caution)
            tell(kind, message)

    try:
        with warnings.catch_warnings(), unwinding_on_termination():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
            args.run(args, cautions)
            sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError as error:
        said = type(error) is MemoryError and str(error)
        tell("error", args.advice(said) if said else _OUT_OF_MEMORY)
        return 1
    except (ValueError, OSError, ArithmeticError, ModuleNotFoundError) as error:
        tell("error", args.advice(error))
        return 1
    except BrokenExecutor:
        tell("error", _WORKER_DIED)
        return 1
    except Terminated as stop:
        tell("error", f"stopped by {stop.signal.name}")
        return 128 + stop.signal
    except KeyboardInterrupt:
        tell("error", "interrupted")
        return 130
    return 0
