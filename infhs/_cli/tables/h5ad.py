"""AnnData's files, with a row per sample."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from infhs._cli.tables.grid import Grid
from infhs._cli.tables.workbook import cell_text
from infhs._data.storage.arrays import in_memory
from infhs._support.memory import require_memory
from infhs._support.optional import require_extra

HDF5_MARK = b"\x89HDF\r\n\x1a\n"


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    read = require_extra("anndata.io", "h5ad").read_elem
    try:
        with require_extra("h5py", "h5ad").File(path, "r") as file:
            yield file, read
    except (OSError, KeyError) as error:
        raise ValueError(
            f"{path} is not an AnnData file with X, obs and var ({error}); write it with write_h5ad"
        ) from None


def _as_text(frame: Any) -> dict[str, list[str]]:
    columns = {frame.index.name or "identifier": frame.index, **dict(frame.items())}
    return {
        str(name): [cell_text(x) for x in cells.to_numpy(dtype=object, na_value=None)]
        for name, cells in columns.items()
    }


def read_annotation(
    path: Path, part: str
) -> tuple[dict[str, list[str]], dict[str, tuple[str, ...]]]:
    """obs or var as text, and the order of each ordered categorical."""
    with _opened(path) as (file, read):
        frame = read(file[part])
    ordered = {name: x for name, x in frame.dtypes.items() if getattr(x, "ordered", False)}
    orders = {str(name): tuple(map(cell_text, x.categories)) for name, x in ordered.items()}
    return _as_text(frame), orders


def read_h5ad(path: Path) -> Grid:
    with _opened(path) as (file, read):
        stored = file["X"] if hasattr(file["X"], "size") else file["X/data"]
        require_memory(16 * stored.size, f"reading {path}", "filter it, or run with more memory")
        X, samples, features = (read(file[part]) for part in ("X", "obs", "var"))
    names = list(map(str, features.index))
    return Grid(path, names, in_memory(X), identifiers=_as_text(samples), features_in="columns")
