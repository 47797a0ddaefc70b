"""The manual's site, which `make docs` builds."""

import re
from importlib.metadata import version as installed

project = "lowrank-lqr"
release = installed(project)

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # The formulas show without a network.
]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "code"
add_module_names = False
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
# A shape such as (d, rank) stands where Sphinx expects a type, and is no reference.
suppress_warnings = ["ref.python"]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def _keep_mathematics(app, what, name, member, options, lines):
    """In a docstring, the star of M* and the bars of |x| are mathematics and never markup."""
    for number, line in enumerate(lines):
        if line.lstrip().startswith(">>>"):
            break
        lines[number] = re.sub(r"(`[^`]*`)|[*|]", lambda found: found[1] or f"\\{found[0]}", line)


def setup(app):
    app.connect("autodoc-process-docstring", _keep_mathematics, priority=100)
