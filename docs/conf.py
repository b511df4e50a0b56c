"""The settings with which `make docs` has Sphinx build the manual as a site.

The pages are plain Markdown that reads well in the repository, so what only the site needs is added here: the
navigation, and the docstrings of the names that `reference.md` lists. Every warning fails the build.
"""

import inspect
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.inspect import signature, stringify_signature

import cdm_smc

#: The pages of `docs/` in the side bar. A page that is not listed here fails the build.
NAVIGATION = {
    "Getting started": ["installing", "walkthrough", "recipes"],
    "Your data": ["input", "time", "json", "python-data", "streams", "many-series", "prometheus"],
    "The results": ["output", "time-to-limit", "incidents"],
    "Models and filters": ["research", "model", "auto", "choosing", "variants", "filters"],
    "Reference": ["command", "reference"],
    "About the project": ["benchmarks", "accuracy", "speed", "reproduction", "architecture"],
}

project, release = "cdm-smc", cdm_smc.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source folder is the whole repository, so that links mean the same on the site as they do there.
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 6
myst_enable_extensions = ["html_image"]
nb_execution_mode = "off"
smartquotes = False  # They would turn the two hyphens of a flag into a dash.
highlight_language = "text"
suppress_warnings = ["misc.highlighting_failure"]

default_role = "code"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
maximum_signature_line_length = 100

html_theme, html_title = "furo", "cdm-smc"
html_show_copyright = html_copy_source = False
html_theme_options = {"light_css_variables": {"code-font-size": "11.7px"}}  # Then 100 columns fit.

#: The first cell of a row in the tables of `reference.md`.
_NAME = re.compile(r"^\| `(\w+)` \|", re.MULTILINE)
_REMOTE = re.compile(r"""<(?:link\b[^>]*\bhref|\w+\b[^>]*\bsrc)=["']((?:https?:)?//[^"']*)""")


def _complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += _navigation(app)
    elif page == "docs/reference":
        source[0] = _NAME.sub(r"| {py:obj}`~cdm_smc.\1` |", source[0]) + _docstrings(source[0])


def _navigation(app: Sphinx) -> str:
    groups = {title: [f"docs/{name}" for name in names] for title, names in NAVIGATION.items()}
    groups["Notebooks"] = sorted(page for page in app.env.found_docs if page.startswith("notebooks/"))
    return "".join(
        "\n".join(
            [
                "\n```{toctree}",
                ":hidden:",
                f":caption: {title}",
                *(p for p in pages if p in app.env.found_docs),
                "```\n",
            ]
        )
        for title, pages in groups.items()
    )


def _docstrings(overview: str) -> str:
    """Return a section of docstrings for each section of the overview that lists names."""
    lines = ["\n## Each name in full"]
    for section in overview.split("\n## ")[1:]:
        if names := _NAME.findall(section):
            lines += [f"### {section.splitlines()[0]}", "```{eval-rst}"]
            for name in names:
                is_class = inspect.isclass(getattr(cdm_smc, name))
                directive = (
                    f"autoclass:: cdm_smc.{name}\n   :members:" if is_class else f"autofunction:: cdm_smc.{name}"
                )
                lines.append(f".. {directive}\n")
            lines.append("```")
    return "\n".join(lines)


def _skip_attribute(app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Show only methods and properties. A class's docstring lists its public attributes."""
    return skip or not (inspect.isroutine(member) or isinstance(member, property))


def _signature(app: Sphinx, what: str, name: str, member: Any, options: Any, *given: str) -> tuple[str, str] | None:
    """Give a class the signature of its `__init__`. One that documents no arguments is not for users to construct."""
    if not (what == "class" and given[0] and member.__module__.startswith("cdm_smc")):
        return None
    if "Args:" not in member.__doc__:
        return "", ""
    return stringify_signature(signature(member.__init__, bound_method=True), show_annotation=False), ""


def _link_names(app: Sphinx, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    """Link the public classes that a docstring mentions."""
    classes = "|".join(name for name in cdm_smc.__all__ if name[0].isupper())
    lines[:] = [re.sub(rf"(?<![`:])`({classes})`", r":py:obj:`~cdm_smc.\1`", line) for line in lines]


def _unlink_folders(app: Sphinx, tree: nodes.document) -> None:
    """A site has no page for a folder of the repository, so a link to one becomes plain text."""
    here = app.env.doc2path(app.env.docname).parent
    for link in list(tree.findall(addnodes.pending_xref)):
        if link["reftype"] == "myst" and (here / link["reftarget"]).is_dir():
            link.replace_self(nodes.inline("", "", *link.children))


def _finish(app: Sphinx, error: Exception | None) -> None:
    """Make the README the home page, and warn of anything that a page would load from another host."""
    if error:
        return
    shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))
    for page in Path(app.outdir).rglob("*.html"):
        for address in _REMOTE.findall(page.read_text(encoding="utf-8")):
            logging.getLogger(__name__).warning(f"{page.name} loads {address} from another host.")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete_page)
    app.connect("autodoc-skip-member", _skip_attribute)
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-process-docstring", _link_names)
    app.connect("doctree-read", _unlink_folders)
    app.connect("build-finished", _finish)
