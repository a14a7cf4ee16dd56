"""The folder in which finished fits are kept, so that a run can resume."""

import hashlib
import os
import re
from pathlib import Path
from typing import Any

from infhs._many.tasks import Finished
from infhs._results.archive import Sibling, read_archive, write_archive
from infhs._results.loading import TYPES
from infhs._results.shared_prior import SharedPrior

_PLAIN_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,99}", re.ASCII)
_PRIOR = "_prior.npz"


class Folder:
    """A fit's tag is a digest of its data and settings. One with another tag is done again."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.path.mkdir(parents=True, exist_ok=True)

    def _paths(self, name: Any) -> tuple[Path, Path]:
        stem = str(name)
        if not _PLAIN_NAME.fullmatch(stem) or stem.endswith(".selection"):
            digest = hashlib.sha256(stem.encode(errors="replace")).hexdigest()[:12]
            stem = "_" + re.sub(r"[^\w-]", "_", stem, flags=re.ASCII)[:60] + "-" + digest
        return self.path / f"{stem}.npz", self.path / f"{stem}.selection.npz"

    def share(self, stand_in: Sibling, X: Any) -> None:
        if not (self.path / stand_in.name).exists():
            write_archive(self.path / stand_in.name, {"X": X})

    def save(self, finished: Finished, tag: str) -> None:
        result_path, selection_path = self._paths(finished.name)
        if finished.selection is None:
            selection_path.unlink(missing_ok=True)
        else:
            write_archive(selection_path, finished.selection, tag)
        write_archive(result_path, finished.result, tag)

    def save_prior(self, prior: SharedPrior, tag: str) -> None:
        write_archive(self.path / _PRIOR, prior, tag)

    @staticmethod
    def _read(path: Path, tag: str) -> Any:
        try:
            content, saved = read_archive(path, TYPES, Sibling)
        except (FileNotFoundError, ValueError):
            return None
        return content if saved == tag else None

    def find(self, name: Any, tag: str, selected: bool) -> Finished | None:
        found = [self._read(path, tag) for path in self._paths(name)[: 1 + selected]]
        return Finished(name, *found) if all(found) else None

    def find_prior(self, tag: str) -> SharedPrior | None:
        return self._read(self.path / _PRIOR, tag)
