"""The command line's arguments."""

import argparse
import codecs
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import infhs
from infhs._cli import commands
from infhs._cli.advice import Advice
from infhs._cli.finemap.columns import MEANINGS
from infhs._cli.finemap.command import finemap
from infhs._cli.help import COMMANDS
from infhs._cli.qtl.command import qtl
from infhs._cli.tables.reading import DUPLICATE_RULES
from infhs._models.families import OUTCOMES
from infhs._workflows.selection.recipe import METHODS, SELECTIONS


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
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, '.' or ',' (default: found per file)",
    )
    add("--encoding", type=_encoding, help="of files that are not Unicode (default: cp1252)")
    add("--sheet", help="the sheet to read, in a workbook with several tables")
    add("--id-column", **_NAMES, help="the identifiers, in each table that has such a column")
    add("--missing", **_NAMES, help="further codes for a missing value; -9 is then not guessed")
    add(
        "--duplicates",
        choices=DUPLICATE_RULES,
        default="keep",
        help="what to do with a repeated feature name (default: keep)",
    )
    add("--keep-case", action="store_true", help="labels that differ in letter case stay apart")
    parser.add_argument("--threads", type=int, help="how many cores to use (default: all)")
    if not has_features:
        parser.set_defaults(features_in=None, columns=[], skip=[])
        return
    add(
        "--features-in",
        choices=("rows", "columns"),
        help="where the features are (default: found from the identifiers)",
    )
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
    add(
        "--gene-sets",
        type=Path,
        action="append",
        default=[],
        metavar="GMT",
        help="gene sets, as further co-data; it may be repeated",
    )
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
        help="the kind of outcome (default: probit for two values, multinomial for more "
        "labels, or else gaussian)",
    )
    add("--event", help="the column that is 1 for an event and 0 for a censored survival time")
    add(
        "--follow-up",
        help="the column with the times of those whose --target is missing (survival)",
    )
    add(
        "--strata", **_NAMES, help="the columns whose groups each have a baseline hazard (survival)"
    )
    add("--entry", help="the column with the time after which a sample was observed (survival)")
    add("--log-cpm", action="store_true", help="turn raw counts into log counts per million")
    add("--offset", help="the column with the logarithm of each count's exposure (poisson)")
    add("--positive", metavar="LABEL", help="the class whose probability is modelled")
    add(
        "--method",
        choices=METHODS,
        default="auto",
        help="the engine (default: auto, which is infhs.fit); vb and gibbs are the paper's",
    )
    add(
        "--select",
        "--selection",
        choices=SELECTIONS,
        metavar="RULE",
        help=f"how to select features: {', '.join(SELECTIONS)}",
    )
    add(
        "--max-features",
        type=int,
        help="select a panel of at most this many features, by dss unless --select is top",
    )
    add(
        "--threshold",
        type=float,
        default=0.5,
        help="for --select threshold: the shrinkage weight to exceed (default: 0.5)",
    )
    add(
        "--fdr",
        type=float,
        help="select features at this false discovery rate (default for --select fdr: 0.1)",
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
    add("--draws", type=int, help="for gibbs: the draws that each chain keeps")
    add("--warmup", type=int, help="for gibbs: the sweeps that each chain first discards")
    add("--chains", type=int, help="for gibbs: the number of chains (default: 4)")
    add("--thin", type=int, help="for gibbs: the sweeps between two draws")
    _add_reading(parser)


def _add_variant_study(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--codata",
        type=Path,
        action="append",
        default=[],
        metavar="TABLE",
        help="annotations: a table with a row per variant, or BED regions; it may be repeated",
    )
    add("--codata-columns", **_NAMES, help="the co-data's columns to use; * matches any text")
    add("--categorical", **_NAMES, help="covariates or co-data columns whose numbers are codes")
    add("--seed", type=int, default=0, help="for the spike-and-slab sampler (default: 0)")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")


def _add_qtl(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("genotypes", type=Path, help="a PLINK .bed, a VCF or a .pgen file")
    add("expression", type=Path, help="a table of genes and samples, or FastQTL's BED file")
    add(
        "--genes",
        type=Path,
        metavar="TABLE",
        help="where the genes are: a table with chr and tss, or a BED, GTF or GFF3 file",
    )
    add(
        "--window",
        type=int,
        default=1_000_000,
        help="bases on each side of a gene (default: 1000000)",
    )
    add(
        "--covariates",
        type=Path,
        metavar="TABLE",
        help="covariates, with the samples in rows or in columns",
    )
    _add_variant_study(parser)
    _add_reading(parser)


def _add_finemap(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("summary", type=Path, help="summary statistics, as GWAS and QTL programs write them")
    add("genotypes", type=Path, metavar="reference", help="the panel: a .bed, VCF or .pgen file")
    add("--n", type=int, help="the number of people in the study; default: the file's own")
    add("--regions", type=Path, metavar="BED", help="the loci; default: windows around signals")
    add(
        "--window",
        type=int,
        default=500_000,
        help="bases on each side of a significant variant (default: 500000)",
    )
    add(
        "--p-threshold",
        type=float,
        default=5e-8,
        help="the p-value that makes a variant significant (default: 5e-8)",
    )
    add(
        "--max-variants",
        type=int,
        default=25_000,
        help="the most variants that a locus may have (default: 25000)",
    )
    add("--trait", help="the trait to use, in a file of several")
    add(
        "--level",
        type=float,
        default=0.95,
        help="the probability of the credible sets (default: 0.95)",
    )
    add("--prior", type=Path, metavar="FILE", help="an earlier run's prior.npz, to use as it is")
    _add_variant_study(parser)
    add = parser.add_argument_group(
        "columns of the summary, where their names are new"
    ).add_argument
    for role, meaning in MEANINGS.items():
        add(f"--{role}-column", metavar="NAME", help=meaning)
    _add_reading(parser, has_features=False)


def command_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="infhs",
        description="Bayesian sparse regression that learns from co-data. Tables are CSV, TSV, "
        "either gzipped, Parquet, xlsx, GCT, GEO series matrices, PLINK or VCF files, or AnnData.",
        epilog="For a command's flags and examples, add --help after it, as in: infhs fit --help",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"infhs {infhs.__version__}")
    choices = parser.add_subparsers(required=True, metavar="{fit,predict,cv,qtl,finemap}")

    def command(run: Any) -> argparse.ArgumentParser:
        text = COMMANDS[run.__name__]
        made = choices.add_parser(
            run.__name__,
            prog=f"infhs {run.__name__}",
            help=text.purpose,
            description=text.description(),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        made.set_defaults(run=run)
        return made

    fit = command(commands.fit)
    fit.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder to write to"
    )
    fit.add_argument(
        "--folds",
        type=int,
        help="cross-validation folds, or 0 to skip it (default: 5, or 0 for a large study)",
    )
    fit.add_argument(
        "--without-training-data",
        action="store_true",
        help="save a model that holds no genotypes, features or outcomes",
    )
    fit.add_argument(
        "--verbose", action="store_true", help="also print the model's parameters and its run"
    )
    _add_study(fit)
    predict = command(commands.predict)
    predict.add_argument("model", type=Path, help="model.npz, its folder, or selection.npz")
    predict.add_argument(
        "features", type=Path, help="a table with the model's features, or genotypes"
    )
    predict.add_argument(
        "--covariates",
        type=Path,
        metavar="TABLE",
        help="the new samples' covariates, if the model has any",
    )
    predict.add_argument(
        "--out", type=Path, metavar="FILE", help="the file to write to (default: standard output)"
    )
    predict.add_argument("--offset", help="the column of that table with a count's offset")
    predict.add_argument(
        "--times",
        type=_times,
        metavar="T,U",
        help="the times at which to give the probability of survival",
    )
    predict.add_argument("--strata", **_NAMES, help="the columns of --covariates with the strata")
    _add_reading(predict)
    cv = command(commands.cv)
    cv.add_argument("--folds", type=int, default=5, help="the number of folds (default: 5)")
    cv.add_argument(
        "--repeats", type=int, default=1, help="how often to repeat it with new folds (default: 1)"
    )
    cv.add_argument("--out", type=Path, metavar="DIR", help="a folder for the predictions")
    _add_study(cv)
    _add_qtl(command(qtl))
    _add_finemap(command(finemap))
    flags = {k: set(re.findall(r"--[a-z-]+", x.format_usage())) for k, x in choices.choices.items()}
    for name, made in choices.choices.items():
        made.set_defaults(advice=Advice(flags[name], set[str]().union(*flags.values())))
        made.usage = f"infhs {name} {COMMANDS[name].arguments} [options]"
    return parser
