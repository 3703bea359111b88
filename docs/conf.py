"""How Sphinx builds the manual: `make docs`."""

import inspect
from typing import Any

import ogm

project, release = "ogm", ogm.__version__
copyright = "the ogm authors"

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx_gallery.gen_gallery"]
suppress_warnings = ["misc.highlighting_failure"]  # There is no lexer for CSV.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,Module,Sequence,tuple,int,BaseException",
}
# On a file system that ignores case, its page would be that of the class.
autosummary_filename_map = {"ogm.sim.drive": "ogm.sim.drive-function"}
autodoc_default_options["exclude-members"] = "get_metadata_routing,set_fit_request,set_output,set_score_request"
numpydoc_show_class_members = False
sphinx_gallery_conf = {"examples_dirs": "../examples", "gallery_dirs": "examples", "write_computation_times": False}
sphinx_gallery_conf["within_subsection_order"] = "FileNameSortKey"

html_theme = "pydata_sphinx_theme"
html_title = "ogm"
html_show_sourcelink = False
html_theme_options = {"navbar_align": "left", "show_prev_next": True}


def _skip_internal(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool | None:
    """Members that are only for ogm's other modules say so in their first word."""
    return True if (inspect.getdoc(member) or "").startswith("Internal.") else None


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", _skip_internal)
