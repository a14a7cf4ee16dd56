"""What every way of holding X provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from infhs._core.matrix.design import Design
from infhs._support.types import Floats, Indices

_BLOCK_ELEMENTS = 1 << 20  # 8 MB of X at a time
LARGEST_COPY = 8 << 20  # bytes
# For a missing value: PLINK's, bed-reader's for int8, and those of questionnaires.
NUMERIC_CODES = (-9, -127, -99, -999, -9999)


def column_slices(columns: int, rows: int) -> Iterator[slice]:
    """Ranges of columns that take a few megabytes each."""
    width = max(1, _BLOCK_ELEMENTS // max(rows, 1))
    return (slice(start, min(start + width, columns)) for start in range(0, columns, width))


class Storage(ABC):
    """Samples by features, in a form that the core reads."""

    fills_itself: ClassVar[bool] = False  # it has a value for each gap, without being asked

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    def values(self) -> Any:
        """What the core reads, and a result holds."""
        return self

    @abstractmethod
    def __getitem__(self, index: tuple[Any, Any]) -> "Storage":
        """Those rows and columns, as data in their own right."""

    def some_rows(self, rows: slice) -> "Storage":
        """With their gaps still filled as they were."""
        return self[rows, :]

    def toarray(self) -> Floats:
        return self.raw_design().block(slice(None), slice(None))

    def design(self, kept: Indices, centre: Floats, factor: Floats, fixed: Floats) -> Design:
        return Design(self.values, kept, centre, factor, fixed)

    def raw_design(self) -> Design:
        """All of X, as it is."""
        n, p = self.shape
        return self.design(np.arange(p), np.zeros(p), np.ones(p), np.empty((n, 0)))

    @abstractmethod
    def missing_code(self) -> float | None:
        """The code for a missing call, if the other values lie between 0 and 2."""

    def is_complete(self) -> bool:
        """Known to have a finite value everywhere."""
        return self.fills_itself

    @abstractmethod
    def filled(self, means: Floats | None = None) -> "Storage":
        """With each feature's own mean, or the given one, in its gaps. Itself if it sees none."""

    @abstractmethod
    def flipped(self, columns: Indices) -> "Storage":
        """With those columns' counts taken from 2."""

    @abstractmethod
    def log_scaled(self, factors: Floats) -> "Storage":
        """log2(1 + x times its row's factor), which leaves a 0 as it is."""

    def loaded(self) -> "Storage":
        """In this process."""
        return self

    def placed(self, client: Any) -> "Storage":
        """Where a fit had best find it."""
        return self

    def held(self) -> "Storage":
        """Ready for many passes."""
        return self

    def for_task(self, columns: slice) -> Any:
        """These columns, as the argument of a task."""
        return self[:, columns].values

    @abstractmethod
    def for_result(self) -> Any:
        """Its `values`: a copy that the caller cannot change, unless they are too large."""

    def is_savable(self) -> bool:
        return True
