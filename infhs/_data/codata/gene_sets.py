"""Sets of features, which may overlap, as one source of co-data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from infhs._data.codata.rows import CODATA_SPELLINGS
from infhs._data.from_r import is_called_from_r
from infhs._data.names import Labels, locate, name_of
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.text_files import TextFile
from infhs._support.types import Names

_DEFAULT_SOURCE = "set"
_BYTES_PER_MEMBER = 100  # as a Python string in a list


@dataclass(frozen=True)
class GeneSets:
    names: Names
    membership: Any  # features by sets, in CSR form


def read_gmt(
    path: Path, features: Sequence[str], encoding: str | None = None
) -> dict[str, list[str]]:
    """Each line has a set's name, a description and its members, with tabs between them."""
    sets: dict[str, list[str]] = {}
    for number, line in enumerate(TextFile.inspect(path, encoding, _BYTES_PER_MEMBER).lines(), 1):
        cells = [cell.strip().strip('"') for cell in line.split("\t")]
        if not any(cells) or (line.startswith("#") and len(cells) < 3):
            continue
        if len(cells) < 2 or cells[0] in sets:
            fault = "repeats an earlier one" if cells[0] in sets else "is followed by no tab"
            raise ValueError(
                f"{path}, row {number}: the set {preview(cells[:1])} {fault}; give each set one "
                "line, with tabs between its name, its description and its members"
            )
        # Enrichr follows each member with a weight.
        sets[cells[0]] = [cell.removesuffix(",1.0") for cell in cells[1:]]
    seconds, others = (
        [x[k] for name, x in sets.items() if len(x) > k and x[k] != name] for k in (0, 1)
    )
    known = {name.casefold() for name in features}
    first, later = (sum(x.casefold() in known for x in set(own)) for own in (seconds, others))
    if has_none := 2 * first > later:
        note(f"{path} has no descriptions after its sets' names, so each second cell is a member")
    return {name: list(filter(None, x[not has_none :])) for name, x in sets.items()}


def match_sets(sets: Mapping[Any, Any], features: Sequence[str], where: object) -> GeneSets:
    """Only the sets with a member among the features."""
    genes: dict[str, int] = {}
    members = [[genes.setdefault(name_of(x), len(genes)) for x in own] for own in sets.values()]
    sizes = list(map(len, members))
    entries = np.concatenate([[], *members]).astype(np.int64), np.repeat(range(len(sets)), sizes)
    # The last row, which is empty, serves the features that are in no set.
    shape = len(genes) + 1, len(sets)
    by_gene = scipy.sparse.csr_array((np.ones(sum(sizes), dtype=bool), entries), shape=shape)
    rows = locate(features, list(genes), where, CODATA_SPELLINGS)
    membership, matched = by_gene[rows % shape[0]], np.count_nonzero(rows >= 0)
    if 20 * matched <= min(len(genes), len(features)):
        raise ValueError(
            f"{where}: only {matched} of the sets' {len(genes):,} members "
            f"({preview(list(genes), 3)}) are among the features ({preview(features, 3)}); use the "
            "same kind of identifier in both"
        )
    used = np.unique(membership.indices)
    if len(used) < len(sets):
        note(f"{where}: {len(sets) - len(used):,} sets hold none of the features, and are left out")
    names = list(sets)
    return GeneSets(tuple(str(names[k]) for k in used), membership[:, used].sorted_indices())


def _are_sets(data: Any, features: Labels | None, p: int) -> bool:
    """Lists of names are sets, unless they make a table with a row per feature."""
    if not isinstance(data, Mapping) or not data:
        return False
    lists = list(data.values())
    if all(isinstance(x, set | frozenset) for x in lists):
        return True
    if not all(isinstance(x, list | tuple | np.ndarray) or hasattr(x, "get_loc") for x in lists):
        return False
    if {len(x) for x in lists} == {p}:
        return False
    names = set(features.names if features else ())
    distinct = (len(set(np.ravel(x).tolist())) > len(x) // 2 for x in lists if len(x))
    naming = [not names.isdisjoint(map(name_of, x)) for x in lists]
    if len(set(map(len, lists))) == 1:
        return all(naming) and all(distinct)
    return any(naming) or all(isinstance(name, str) for x in lists for name in x)


def _read_sets(data: Any, features: Labels | None, p: int) -> GeneSets | None:
    if isinstance(data, GeneSets):
        return data
    if isinstance(data, Mapping) and features and is_called_from_r():
        # R does not tell a text from a list of one.
        data = {
            k: [x] if isinstance(x, str) and x in features.names else x for k, x in data.items()
        }
    if isinstance(data, str | os.PathLike):
        data = read_gmt(Path(data), features.names if features else ())
    elif not _are_sets(data, features, p):
        return None
    if features is None and any(isinstance(name, str) for x in data.values() for name in x):
        raise ValueError("codata holds sets of names, so X must be a table that names its columns")
    return match_sets(data, features.names if features else tuple(map(str, range(p))), "codata")


def split_off_sets(codata: Any, features: Labels | None, p: int) -> tuple[Any, dict[str, GeneSets]]:
    """The columns, and the collections of sets by the names of their sources."""
    if found := _read_sets(codata, features, p):
        return {}, {_DEFAULT_SOURCE: found}
    if not isinstance(codata, Mapping):
        return codata, {}
    sets = {name: found for name, x in codata.items() if (found := _read_sets(x, features, p))}
    columns = {name: x for name, x in codata.items() if name not in sets}
    return columns, {str(name): found for name, found in sets.items()}
