"""Knows a problem by what it holds, whatever the names, places and times of its files."""

import hashlib
import io
import pickle
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from infhs._data.genotypes.companions import with_companions
from infhs._data.storage.base import column_slices
from infhs._data.tables import NamedMatrix, as_table
from infhs._workflows.many.genes import Window
from infhs._workflows.many.loci import Region


class Contents:
    """A file is read again only if it has changed during the run."""

    def __init__(self) -> None:
        self._known: dict[tuple[Path, int, int], str] = {}

    def digest(self, key: Any, arguments: Any) -> str:
        import joblib

        return joblib.hash((key, self._content(arguments)))

    def _file(self, path: Path) -> str:
        key = path, (status := path.stat()).st_size, status.st_mtime_ns
        if key not in self._known:
            with path.open("rb") as file:
                self._known[key] = hashlib.file_digest(file, "sha256").hexdigest()
        return self._known[key]

    def _files(self, path: Any) -> list[str]:
        return list(map(self._file, with_companions(Path(path))))

    def _content(self, value: Any, depth: int = 2) -> Any:
        """A path can be an argument, or one source of the co-data."""
        if isinstance(value, Window | Region):
            dosages = self._file(value.dosages.path), value.dosages.shape
            return _pickled(vars(value) | {"dosages": dosages})
        if isinstance(value, Mapping) and depth:
            return [(name, self._content(x, depth - 1)) for name, x in value.items()]
        with suppress(OSError, ValueError):  # which the problem's own fit reports
            if isinstance(value, str | PathLike):
                return self._files(value) or value
            if hasattr(type(value), "iid_count"):  # bed-reader's open_bed
                return self._files(value.location), value.count_A1, value.iid, value.sid
            if isinstance(value := as_table(value), NamedMatrix):
                return replace(value, values=_array_content(value.values))
        return _array_content(value)


def _pickled(plain: Any) -> bytes:
    """For tens of thousands of genes, joblib's pickler, which is written in Python, is too slow."""
    pickler = pickle.Pickler(content := io.BytesIO(), protocol=4)
    pickler.fast = True  # so that equal parts give equal bytes, whether or not they are one object
    pickler.dump(plain)
    return content.getvalue()


def _array_content(array: Any) -> Any:
    """The pickle of a Dask or Zarr array says only where its values are."""
    if getattr(array, "ndim", None) != 2 or not getattr(array, "chunks", None):
        return array
    digest = hashlib.sha256()
    for part in column_slices(array.shape[1], array.shape[0]):
        digest.update(np.asarray(array[:, part]).tobytes())
    return array.shape, str(array.dtype), digest.hexdigest()
