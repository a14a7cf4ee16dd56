"""A label that one sample alone has, which is often a slip of the pen."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from infhs._support.checks import preview
from infhs._support.reporting import note


def note_lone_labels(where: str, codes: Any, labels: Sequence[Any] | None) -> None:
    """`codes` has each sample's place among the labels, if there are any."""
    if labels is None:
        return
    counts = np.bincount(codes.astype(np.int64), minlength=len(labels))
    lone, others = (list(compress(labels, x)) for x in (counts == 1, counts > 1))
    if lone and others:
        note(
            f"{where} has {preview(lone)} in one sample alone, beside {preview(others)}, and takes "
            "that as a group of its own; check the spelling"
        )
