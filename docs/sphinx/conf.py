"""Sphinx configuration. The build uses no network."""

import inspect
import re
from pathlib import Path

import scipy_hss

project = "scipy_hss"
author = "the scipy_hss developers"
copyright = author
release = scipy_hss.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "examples"]
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
# The class's page lists its members by job, as the sections of api.rst do.
sections = re.split(r"(.+)\n---+\n", Path("api.rst").read_text("utf-8"))[1:]
autosummary_context = {
    "jobs": {
        title: names
        for title, text in zip(sections[::2], sections[1::2], strict=True)
        if (names := re.findall(r"^   HSSMatrix\.(\w+)$", text, re.MULTILINE))
    }
}
# Formulas are plain text, so that the pages load nothing from elsewhere either.
html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_sidebars = {"*": []}
html_theme_options = {"header_links_before_dropdown": 7, "navbar_align": "left"}

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "NumberOfCodeLinesSortKey",
    "download_all_examples": False,
    "capture_repr": (),
    "show_signature": False,
    "abort_on_example_error": True,
}


def _signature(app, what, name, thing, *_):
    """Show a matrix class's own arguments, where Sphinx would take those of __new__."""
    if thing is scipy_hss.HSSMatrix:
        given = inspect.signature(thing).parameters.values()
        return str(
            inspect.Signature([x.replace(annotation=x.empty) for x in given])
        ), None
    return ("", None) if thing is scipy_hss.DaskHSSMatrix else None


def setup(app):
    """Register the hook."""
    app.connect("autodoc-process-signature", _signature)
