"""Builds the manual. Its root is the repository's, so that links also work in the Markdown."""

import dataclasses
import inspect
import re
import shutil
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import infhs

PAGES = {
    "Worked studies": ["studies/methylation", "studies/eqtl", "studies/height"],
    "How to": [f"how-to/{x}" for x in ("codata", "other-packages", "r", "slurm", "citing")],
    "Guide": ["guide", "results", "fine-mapping", "benchmarks"],
    "Reference": ["api", "command-line", "inputs", "methods"],
    "For developers": ["../CONTRIBUTING", "architecture", "computation", "ablation"],
}

project, release = "infhs", infhs.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = ["docs/theme", ".*", "build", "infhs", "tests"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]

# As GitHub reads Markdown.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes = False

default_role = "py:obj"
templates_path = [str(Path(__file__).parent / "theme")]
autodoc_typehints = "none"
autodoc_member_order = "alphabetical"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = napoleon_attr_annotations = False

html_theme = "furo"
html_title = "infhs"
html_static_path = ["theme/static"]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = False


def prepare_page(app: Sphinx, name: str, source: list[str]) -> None:
    """The front page gets the table of contents, which GitHub would show as code."""
    source[0] = source[0].replace("```output\n", "```text\n")
    if name == root_doc:
        for caption, pages in PAGES.items():
            entries = "\n".join(f"docs/{page}" for page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def keep_formulas_as_typed(app: Sphinx, *arguments: Any) -> None:
    """In a docstring's opening text, an indented paragraph is a formula."""
    lines: list[str] = arguments[-1]
    for k in reversed(range(2, len(lines))):
        if lines[k].startswith("    ") and not lines[k - 1] and lines[k - 2][:1].strip():
            lines[k:k] = [".. code-block:: text", ""]


def add_inherited_fields(app: Sphinx, what: str, name: str, found: Any, *arguments: Any) -> None:
    """A result's docstring lists only the fields that it adds to those of its base classes."""
    lines: list[str] = arguments[-1]
    if what != "class" or not dataclasses.is_dataclass(found):
        return
    fields: dict[str, str] = {}
    for base in reversed(inspect.getmro(found)):
        section = re.search(r"(?m)^Attributes:\n((    .*\n?)+)", inspect.getdoc(base) or "")
        entries = re.findall(r"(?m)^(    (\S.*?):.*(?:\n     .*)*)", section[1] if section else "")
        fields |= {field: entry for entry, field in entries}
    own = re.sub(r"(?m)^Attributes:\n(    .*\n?)+", "", "\n".join(lines))
    opening, heading, example = own.partition("Example:\n")
    listed = "\n".join(fields.values())
    lines[:] = f"{opening}\n\nAttributes:\n{listed}\n\n{heading}{example}".splitlines()


def without_fields(app: Sphinx, what: str, name: str, found: Any, *_: Any) -> Any:
    """Results are made by the fits, so their many arguments would only be in the way."""
    is_result = inspect.isclass(found) and dataclasses.is_dataclass(found)
    is_setting = found in (infhs.ScalePrior, infhs.LocationPrior)
    return ("", None) if is_result and not is_setting else None


def is_foreign(app: Sphinx, what: str, name: str, member: Any, skip: bool, _: Any) -> bool:
    """Leaves out what scikit-learn's base classes bring."""
    owner = getattr(getattr(member, "fget", member), "__module__", None) or "infhs"
    return skip or not owner.startswith("infhs")


def write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", prepare_page)
    app.connect("autodoc-process-docstring", keep_formulas_as_typed, priority=100)
    app.connect("autodoc-process-docstring", add_inherited_fields, priority=200)
    app.connect("autodoc-process-signature", without_fields)
    app.connect("autodoc-skip-member", is_foreign)
    app.connect("build-finished", write_index)
