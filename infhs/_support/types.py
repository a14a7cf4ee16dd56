"""Type aliases."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Names: TypeAlias = tuple[str, ...]
Seed: TypeAlias = int | np.random.Generator | None
