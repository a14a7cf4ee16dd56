"""The one rule by which samples, features and columns are matched by name."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from infhs._data.loci import respelled_places
from infhs._support.checks import counted, preview
from infhs._support.reporting import note
from infhs._support.types import Indices, Names

_WHOLE_NUMBER = re.compile(r"0*(\d+)(\.0*)?", re.ASCII)
_VERSIONED = re.compile(r"(ENS[A-Z]*\d{6,}|[NX][MRP]_\d+)\.\d+(_PAR_Y)?")
# Of sequencers, arrays, mass spectrometers and cytometers, with what some programs add after it.
_READS_FILE = re.compile(
    r"\.(bam|sam|cram|cel|idat|f(ast)?q|sf|raw|d|dia|wiff2?|mzx?ml|cdf|fcs)(\.gz|\.dia)?"
    r"( Peak (area|height)|\.PG\.Quantity)?$",
    re.IGNORECASE,
)
_SYMBOL_AND_NUMBER = re.compile(r"(.+?)(?: \((\d+)\)|\|(.+))")
_PROCESSING = re.compile(
    r"([._-]?Aligned(\.\w+)?\.out|[._-](sorted|sort|dedup|markdup|rmdup|final))+$", re.IGNORECASE
)
_ALLELE_SUFFIX = re.compile(r"_[ACGT]+$")


def name_of(label: Any) -> str:
    """2, 2.0 and "2" are one name."""
    if isinstance(label, float | np.floating) and label.is_integer():
        return str(int(label))
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


@dataclass(frozen=True)
class Labels:
    """Of one axis of a table. Integers may be names, or only what is left of row numbers."""

    names: Names
    integers: bool = False
    automatic: bool = False  # a range that the table's library made up
    titled: bool = False

    @classmethod
    def of(cls, axis: Any) -> "Labels | None":
        if axis is None or isinstance(axis, Labels):
            return axis
        if callable(axis):  # a list's `index`
            return None
        items = axis.tolist() if hasattr(axis, "tolist") else list(axis)
        kinds = set(map(type, items))
        names = tuple(map(str if kinds <= {str, int} else name_of, items))
        numbers = all(issubclass(kind, Integral | float) for kind in kinds)
        titled = getattr(axis, "name", None) is not None
        automatic = hasattr(axis, "step") and axis.step == 1 and not titled
        return cls(names, numbers and all(map(str.isdecimal, names)), automatic, titled)

    @property
    def count_from_zero(self) -> bool:
        return self.integers and all(name == str(k) for k, name in enumerate(self.names))

    def take(self, index: Any) -> "Labels":
        return Labels(tuple(np.array(self.names, dtype=object)[index]), self.integers)


def _whole_number(name: str) -> str:
    return found[1] if (found := _WHOLE_NUMBER.fullmatch(name)) else name


def _unversioned(name: str) -> str:
    return found[1] + (found[2] or "") if (found := _VERSIONED.fullmatch(name)) else name


def _part(k: int, name: str) -> str:
    """Of TP53 (7157), as DepMap writes it, or TCGA's TP53|7157."""
    found = _SYMBOL_AND_NUMBER.fullmatch(name)
    return (found[1], found[2] or found[3])[k] if found else name


def _r_name(name: str) -> str:
    """What R's make.names gives."""
    valid_start = re.match(r"[^\W\d_]|\.(?!\d)", name)
    return "X" * (not valid_start) + re.sub(r"[^\w.]", ".", name)


def names_reads_file(name: str) -> bool:
    return _READS_FILE.search(name) is not None


def _file_stem(name: str) -> str:
    if not names_reads_file(name):
        return name
    return _PROCESSING.sub("", _READS_FILE.sub("", re.split(r"[/\\]", name)[-1]))


def _shared_words(texts: list[str]) -> str:
    """What they all start with, up to a word's end."""
    agreeing = takewhile(lambda pair: pair[0] == pair[1], zip(min(texts), max(texts), strict=False))
    return re.sub(r"[^\W_]+$", "", "".join(first for first, _ in agreeing))


def _varying_parts(names: list[str], _: list[str]) -> list[str]:
    """Of paths such as S1/hits.bam, or bam.S1.bam once R has read them: the words that differ."""
    paths = list(filter(names_reads_file, names))
    if len(paths) < 2:
        return names
    start = _shared_words(paths)
    end = _shared_words([path[::-1] for path in paths])
    parts = {path: path[len(start) : len(path) - len(end)] for path in paths}
    return [parts.get(name, name) for name in names]


def _each(respell: Callable[[str], str]) -> Callable[[list[str], list[str]], list[str]]:
    return lambda names, _: list(map(respell, names))


class Spelling(NamedTuple):
    """A way in which programs rewrite names. A lossy one must explain one side by the other:
    R writes both CD4+ and CD4- as CD4., which does not make them the same."""

    description: str
    apply: Callable[[list[str], list[str]], list[str]]  # to one side's names, given the other's
    lossy: bool = False


# The other ways to write a name, in the order in which they are tried.
SPELLINGS = (
    Spelling("in another letter case", _each(str.casefold)),
    Spelling("as numbers", _each(_whole_number), lossy=True),
    Spelling("without their versions", _each(_unversioned)),
    Spelling("as places in the genome", respelled_places),
    Spelling("as R's make.names writes them", _each(_r_name), lossy=True),
    Spelling("by their files' names", _each(_file_stem), lossy=True),
    Spelling("by their files' names", _each(lambda x: _r_name(_file_stem(x))), lossy=True),
    Spelling("by the words in which their paths differ", _varying_parts, lossy=True),
    Spelling("by the first of their two parts", _each(partial(_part, 0)), lossy=True),
    Spelling("by the second of their two parts", _each(partial(_part, 1)), lossy=True),
)
# Only co-data may ignore it: for a coefficient, the counted allele decides the sign.
WITHOUT_ALLELE = Spelling(
    "without their alleles", _each(lambda name: _ALLELE_SUFFIX.sub("", name)), lossy=True
)


def _unique_keys(keys: list[str], names: list[str]) -> dict[str, str]:
    counts = Counter(keys)
    return {key: name for key, name in zip(keys, names, strict=True) if counts[key] == 1}


def _pair_up(lost: list[str], spare: list[str], spelling: Spelling) -> dict[str, str]:
    theirs = _unique_keys(spelling.apply(spare, lost), spare)
    return {
        name: theirs[key]
        for key, name in _unique_keys(spelling.apply(lost, spare), lost).items()
        if key in theirs and (not spelling.lossy or key in (name, theirs[key]))
    }


def locate(
    wanted: Sequence[str],
    available: Sequence[str],
    where: object = None,
    spellings: Iterable[Spelling] = SPELLINGS,
) -> Indices:
    """Where each name stands, or -1. Names that have no equal are matched by another spelling
    if that leaves no doubt, with a note if `where` says whose they are."""
    place = {name: k for k, name in enumerate(available)}
    lost = [name for name in dict.fromkeys(wanted) if name not in place]
    taken = set(wanted) if lost else place
    spare = [name for name in place if name not in taken]
    for spelling in spellings:
        pairs = _pair_up(lost, spare, spelling) if lost and spare else {}
        if not pairs:
            continue
        if where is not None:
            name, other = next(iter(pairs.items()))
            note(
                f"{where}: {counted(len(pairs), 'name')} matched {spelling.description}, "
                f"such as {other!r} to {name!r}"
            )
        place |= {name: place[other] for name, other in pairs.items()}
        used = set(pairs.values())
        lost, spare = [x for x in lost if x not in pairs], [x for x in spare if x not in used]
    return np.array([place.get(name, -1) for name in wanted], dtype=np.int64)


def repeated(names: Sequence[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def refuse_repeats(found: Indices, available: Sequence[str], where: object, remedy: str) -> None:
    if twice := set(repeated(available)):
        used = dict.fromkeys(available[k] for k in found[found >= 0])
        if doubtful := [name for name in used if name in twice]:
            raise ValueError(
                f"{where} has {counted(len(doubtful), 'name')} more than once: "
                f"{preview(doubtful)}; {remedy}"
            )


def refuse_absent(
    found: Indices, wanted: Sequence[str], available: Sequence[str], where: object, remedy: str
) -> None:
    if absent := [wanted[k] for k in np.flatnonzero(found < 0).tolist()]:
        raise ValueError(
            f"{where} lacks {len(absent)} of the {len(wanted)} names needed: {preview(absent)}. "
            f"It has {preview(available)}; {remedy}"
        )


def positions(
    wanted: Sequence[str], available: Sequence[str], where: object, remedy: str = "add them"
) -> Indices:
    """Where each name stands. Each must be there, once."""
    found = locate(wanted, available, where)
    refuse_absent(found, wanted, available, where, remedy)
    refuse_repeats(found, available, where, "keep one of each")
    return found
