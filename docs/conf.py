"""Configures Sphinx for `make docs`. Its source is the whole checkout, so that links work as they do in the files."""

from sphinx.application import Sphinx

project = "doubleae-trigger"
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md", "examples/*.py"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "literal"
autodoc_typehints = "none"
myst_heading_anchors = 3
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 600
html_theme = "furo"
html_title = project
html_show_copyright = False

_CHAPTERS = {
    "Start": ["docs/tutorial"],
    "Guides": [
        *(
            f"docs/{name}"
            for name in ("review", "objects", "networks", "amd-tools", "integration", "operation", "search")
        ),
        "examples/search",
    ],
    "Background": ["docs/method", "docs/presets", "docs/results"],
    "Reference": [
        *(f"docs/{name}" for name in ("commands", "design-file", "events", "formats", "api")),
        *("CHANGELOG", "CONTRIBUTING"),
    ],
}
_API_REFERENCE = """
## Every function and class

```{eval-rst}
.. automodule:: doubleae_trigger
   :members:
```
"""


def _add_what_only_the_site_has(_: Sphinx, page: str, source: list[str]) -> None:
    """Give the README the table of contents, and the page on Python the docstrings."""
    if page == root_doc:
        for caption, pages in _CHAPTERS.items():
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])
    elif page == "docs/api":
        source[0] += _API_REFERENCE


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_what_only_the_site_has)
