"""The site: `sphinx-build -W docs build/site`."""

import astral_scipy

project, release = "astral-scipy", astral_scipy.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", project, False
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar, napoleon_use_param, napoleon_use_rtype = True, False, False
