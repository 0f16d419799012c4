"""Sphinx's settings for the site. `build.py` runs it on the repository's own pages."""

import evaclib

project, release = "evaclib", evaclib.__version__
html_title = "evaclib"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "adapt", "search"]

root_doc = "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "data/README.md",
    "docs/**.md",
    "notebooks/*.ipynb",
]
exclude_patterns = [".*", "output", "**/.*"]

myst_enable_extensions = ["dollarmath", "html_image", "strikethrough"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
smartquotes = False  # it would turn the two hyphens of an option into a dash

nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # captions hold equations
nb_merge_streams = True
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"

default_role = "code"  # docstrings mark code with single backticks
autodoc_default_options = {"members": True}
autodoc_typehints = "none"  # the annotations name types that are not public
autodoc_preserve_defaults = True
napoleon_use_ivar = True
add_module_names = False
maximum_signature_line_length = 400
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["evaclib.css"]
html_math_renderer = "mathml"  # MathJax would come from the network
templates_path = ["templates"]
html_copy_source = html_show_copyright = html_domain_indices = False
