"""What the user has said of the files."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

DUPLICATE_RULES = ("keep", "first", "mean")


@dataclass(frozen=True)
class Reading:
    """Each field is a flag. None, or nothing, leaves the matter to a file's content."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    features_in: str | None = None
    id_column: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    skip: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    duplicates: str = "keep"
    keep_case: bool = False


def matches_any(name: str, patterns: tuple[str, ...]) -> bool:
    """A name, or a pattern with * and ?."""
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
