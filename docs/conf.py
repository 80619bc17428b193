"""Settings of the manual's site: ``sphinx-build -W docs build/site``."""

project = "pymc_nhpg"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give them in plainer words
autodoc_member_order = "bysource"
napoleon_google_docstring, napoleon_use_ivar, napoleon_use_rtype = False, True, False
napoleon_use_param = False  # which would repeat a description for each name that shares it
templates_path = exclude_patterns = ["_templates"]

sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "ignore_repr_types": "matplotlib",
    "reset_modules": ("matplotlib",),
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = html_show_copyright = False
html_static_path, html_css_files = ["_static"], ["site.css"]
html_sidebars = {"getting_started": []}
html_theme_options = {"header_links_before_dropdown": 6, "show_toc_level": 2}
