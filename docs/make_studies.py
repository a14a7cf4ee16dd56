"""Runs the worked studies, and writes their output and figures into their pages.

    python docs/make_studies.py DATA [methylation] [eqtl] [height]

DATA holds a folder for each study. The last section of each page says where to get its files, and
this prints that section if the folder is absent. Pictures of the reports need Chromium.
"""

import argparse
import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from examples import run_examples

STUDIES = Path(__file__).resolve().parent / "studies"
FOLDERS = {"methylation": "lavage64", "eqtl": "geuvadis_chr22", "height": "height_chr22"}


def photograph_report(folder: Path, picture: Path) -> None:
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking"
    flags += " --hide-scrollbars --window-size=860,1000 --user-data-dir=browser"
    page = (folder / "report.html").resolve().as_uri()
    command = ["chromium", *flags.split(), f"--screenshot={picture}", page]
    subprocess.run(command, check=True, capture_output=True)


def make_page(page: Path, data: Path) -> None:
    """A figure named FOLDER-report.png shows that folder's report. The page draws the others."""
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path(data.name).symlink_to(data)
        for block, printed in reversed(list(run_examples(page, {}))):
            lines = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
            text = text[: block.start(2)] + lines + text[block.end(2) :]
        for name in re.findall(r"\]\(([\w-]+\.png)\)", text):
            if name.endswith("-report.png"):
                photograph_report(Path(name.removesuffix("-report.png")), STUDIES / name)
            else:
                shutil.copy(name, STUDIES / name)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("studies", nargs="*", help="default: all three")
    args = parser.parse_args()
    for study in args.studies or FOLDERS:
        if study not in FOLDERS:
            parser.error(f"{study!r} is none of {', '.join(FOLDERS)}")
        page, data = STUDIES / f"{study}.md", args.data.resolve() / FOLDERS[study]
        if not data.is_dir():
            sources = page.read_text(encoding="utf-8").partition("## Getting the data")[2]
            sys.exit(f"{data} is absent.{sources}")
        make_page(page, data)
