"""Sphinx's settings. The source folder is the repository, so the README, docs/ and notebooks/ link to each other."""

from typing import Any

import stochopt

project, release = "stochopt", stochopt.__version__
copyright = "the stochopt developers"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "docs/site/contents"
include_patterns = ["README.md", "docs/*.md", "docs/site/*.rst", "notebooks/*.ipynb"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run them, and they are saved with their outputs

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
napoleon_google_docstring = False
napoleon_use_ivar = True  # so that an attribute which autodoc also finds is not described twice
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"stochopt {release}"
html_extra_path = ["index.html"]
html_copy_source = False
html_static_path, html_css_files = ["static"], ["site.css"]

_RESULTS = ("ConstraintTest", "Fit", "OrderingTest", "Problem", "SurvivalData")


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _without_constructor)


def _without_constructor(app: Any, kind: str, name: str, *_: Any) -> tuple[str, None] | None:
    """Users get these classes from functions, and their own arguments are internal."""
    return ("", None) if kind == "class" and name.rpartition(".")[2] in _RESULTS else None
