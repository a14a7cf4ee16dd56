"""One line on standard error."""

import sys


def tell(kind: str, message: object) -> None:
    print(f"infhs: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def note(message: str) -> None:
    tell("note", message)
