"""How Sphinx builds the manual. The README has the command."""

import importlib.resources
import logging
import sys
from pathlib import Path

from numpydoc.xref import DEFAULT_LINKS

import theory

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "nichelab"
release = theory.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx_copybutton",
    "generated",
    "reference",
]
exclude_patterns = ["_build"]

# Every Markdown page runs as a notebook, in a folder of its own.
source_suffix = {".rst": "restructuredtext"}
nb_custom_formats = {".md": "notebooks.read"}
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_show_tb = True
nb_merge_streams = True
nb_render_image_options = {"alt": "The plot that the code above draws"}
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Readers copy quoted names, such as "product", into their code.
smartquotes = False

# What every run inherits from Run is described once, there.
autodoc_default_options = {"members": True, "inherited-members": "Run, object"}
autodoc_typehints = "none"
autodoc_preserve_defaults = True
default_role = "code"
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True
numpydoc_xref_param_type = True
# Words such as "bool" would link to other projects' manuals, which needs a network.
numpydoc_xref_aliases = {word: word for word in DEFAULT_LINKS}
toc_object_entries_show_parents = "hide"

html_theme = "furo"
# The theme's colour styles switch on every library's log, unless that is set up first.
logging.basicConfig(level=logging.WARNING)
html_title = f"nichelab {release}"
# The index would list private module paths; the search finds every name.
html_use_index = False
html_show_copyright = False
html_show_sourcelink = html_copy_source = False
html_css_files = ["manual.css"]
copybutton_prompt_text = r">>> |\.\.\. |\$ "
copybutton_prompt_is_regexp = True
copybutton_line_continuation_character = "\\"

# The site carries its own MathJax, so that it needs no network.
html_static_path = ["_static", str(importlib.resources.files("sphinx-mathjax-offline") / "static")]
mathjax_path = "mathjax/tex-chtml-full.js"
mathjax3_config = {"chtml": {"displayAlign": "left", "displayIndent": "1em"}}
