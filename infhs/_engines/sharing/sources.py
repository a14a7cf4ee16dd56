"""A problem's co-data, read without its X's values."""

from typing import Any

import numpy as np

from infhs._data.codata.coding import Given
from infhs._data.codata.reading import read_sources
from infhs._data.features import open_features
from infhs._data.tables import column_labels
from infhs._support.reporting import collecting_warnings


def sources_of(X: Any, codata: Any) -> dict[str, Given]:
    """In silence, as the problem's own fit will say how it was read."""
    with collecting_warnings():
        X = open_features(X)
        p = np.shape(X)[1]
        return read_sources(codata, column_labels(X), p, np.arange(p))
