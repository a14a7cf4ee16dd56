"""The folder in which finished fits are kept, so that a run can resume."""

import hashlib
import json
import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from infhs._results.archive import Sibling, is_tagged, read_archive, write_archive
from infhs._results.loading import TYPES
from infhs._support.files import PARTIAL_FILES
from infhs._support.reporting import warning_named
from infhs._workflows.many.tasks import Finished

_PLAIN_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,99}", re.ASCII)
_PRIOR = "_prior.npz"


def _tag(digest: str, finished: Finished) -> str:
    """The warnings are in the fit's own file, so that it is never there without them."""
    return f"{digest} {json.dumps([(type(x).__name__, str(x)) for x in finished.warnings])}"


def _read(path: Path) -> tuple[Any, str | None]:
    try:
        return read_archive(path, TYPES, Sibling)
    except (OSError, ValueError):
        return None, None


def _find(path: Path, name: Any, digest: str) -> Finished | None:
    content, tag = _read(path)
    saved, _, warnings = (tag or "").partition(" ")
    if saved != digest or not warnings:
        return None
    return Finished(name, content, warnings=tuple(warning_named(*x) for x in json.loads(warnings)))


class Folder:
    """A fit is saved with a digest of its data and settings. One with another is done again."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()  # a worker may have started in another folder
        self.path.mkdir(parents=True, exist_ok=True)

    def _paths(self, name: Any) -> tuple[Path, Path]:
        stem = str(name)
        if not _PLAIN_NAME.fullmatch(stem) or stem.endswith(".selection"):
            digest = hashlib.sha256(stem.encode(errors="replace")).hexdigest()[:12]
            stem = "_" + re.sub(r"[^\w-]", "_", stem, flags=re.ASCII)[:60] + "-" + digest
        return self.path / f"{stem}.npz", self.path / f"{stem}.selection.npz"

    def share(self, placeholder: Sibling, X: Any) -> None:
        if not (self.path / placeholder.name).exists():
            write_archive(self.path / placeholder.name, {"X": X})

    def save(self, finished: Finished, digest: str) -> None:
        (result_path, selection_path), tag = self._paths(finished.name), _tag(digest, finished)
        if finished.selection is None:
            selection_path.unlink(missing_ok=True)
        else:
            write_archive(selection_path, finished.selection, tag)
        write_archive(result_path, finished.result, tag)

    def find(self, name: Any, digest: str, selected: bool) -> Finished | None:
        result_path, selection_path = self._paths(name)
        found = _find(result_path, name, digest)
        if not (found and selected):
            return found
        selection = _find(selection_path, name, digest)
        return selection and replace(found, selection=selection.result)

    def save_prior(self, learned: Finished, digest: str) -> None:
        write_archive(self.path / _PRIOR, learned.result, _tag(digest, learned))

    def find_prior(self, digest: str) -> Finished | None:
        return _find(self.path / _PRIOR, None, digest)

    def clear(self) -> None:
        """Removes what runs have saved, and the folder if it holds nothing else."""
        saved = [path for path in self.path.glob("*.npz") if is_tagged(path)]
        for path in [*saved, *self.path.glob(PARTIAL_FILES)]:
            path.unlink()
        with suppress(OSError):
            self.path.rmdir()
