"""Sphinx configuration. The build uses no network."""

import inspect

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
# The methods of HSSMatrix, without aliases and those that LinearOperator supplies.
autosummary_context = {
    "own_methods": [
        name
        for name, method in inspect.getmembers(scipy_hss.HSSMatrix, inspect.isroutine)
        if name[0] != "_"
        and (method.__module__, method.__name__) == ("scipy_hss", name)
    ]
}
# Formulas are plain text, so that the pages load nothing from elsewhere either.
html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_sidebars = {"*": []}
html_theme_options = {"header_links_before_dropdown": 6, "navbar_align": "left"}

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "capture_repr": (),
    "show_signature": False,
    "abort_on_example_error": True,
}
