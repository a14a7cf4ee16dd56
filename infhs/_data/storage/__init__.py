"""The ways in which X is held. `storage_of` is the one place that asks which it is."""

from typing import Any

from infhs._data.storage.arrays import in_memory
from infhs._data.storage.base import Storage
from infhs._data.storage.blocks import Blocks, is_dask_array
from infhs._support.optional import require_extra


def storage_of(X: Any, client: Any = None) -> Storage:
    """A Dask array stays where it is."""
    if isinstance(X, Blocks):
        return X if client in (None, X.client) else Blocks.of(X.array, client)
    if client is not None and not is_dask_array(X):
        if not (hasattr(X, "chunks") and hasattr(X, "store")):
            raise TypeError(
                f"client= needs X as a Dask or Zarr array, but it is a {type(X).__name__}; see "
                "dask.array.from_array, or leave the client out"
            )
        X = require_extra("dask.array", "dask").from_zarr(X)
    if is_dask_array(X):
        return Blocks.of(X, client).readable()
    # AnnData's sparse matrices on disk have no other way to be read.
    X = X.to_memory() if hasattr(X, "to_memory") else X
    return X if isinstance(X, Storage) else in_memory(X)
