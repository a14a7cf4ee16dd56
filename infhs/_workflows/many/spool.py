"""Problems that can be read only once, kept on disk for further passes."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any


class _Spool(Mapping[Any, Any]):
    def __init__(self, file: IO[bytes], problems: Iterable[tuple[Any, Any]]) -> None:
        self.file, self.starts = file, {}
        for name, problem in problems:
            self.starts[name] = file.tell()
            try:
                pickle.dump(problem, file, pickle.HIGHEST_PROTOCOL)
            except OSError as error:
                raise OSError(
                    f"sharing co-data reads the problems several times, and they do not fit in "
                    f"{tempfile.gettempdir()} ({error}); set TMPDIR, or pass them as a list"
                ) from error

    def __getitem__(self, name: Any) -> Any:
        self.file.seek(self.starts[name])
        return pickle.load(self.file)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.starts)

    def __len__(self) -> int:
        return len(self.starts)


@contextmanager
def spooled(problems: Iterable[tuple[Any, Any]]) -> Iterator[Mapping[Any, Any]]:
    """The file has no name, so nothing is left of it however the process ends."""
    with tempfile.TemporaryFile() as file:
        yield _Spool(file, problems)
