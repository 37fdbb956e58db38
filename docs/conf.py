"""Sphinx builds the manual from the README and this folder, as a site that needs no network."""

import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

from mol_hotpress import __version__

project, release = "mol_hotpress", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst", "benchmarks/README.md"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role, autodoc_typehints, autodoc_member_order = "literal", "none", "bysource"
html_theme, html_math_renderer, html_copy_source = "furo", "mathml", False
html_title, html_show_copyright = f"{project} {release}", False


def _add_contents(app: Any, name: str, source: list[str]) -> None:
    """Give the site the contents that the README lists under Manual."""
    if name != root_doc:
        return
    for caption, links in re.findall(r"(?m)^\| (.*?) \|(.*)", source[0].partition("## Manual")[2]):
        if pages := re.findall(r"\((\S+)\.(?:md|rst)\)", links):
            lines = ["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def _write_math(translator: Any, node: Any) -> None:
    """Write MathML, which a browser typesets by itself."""
    if isinstance(node, nodes.math_block):
        translator.body.append(f"<p>{convert(node.astext(), display='block')}</p>")
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    """Join the functions above to Sphinx."""
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
