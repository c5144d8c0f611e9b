"""Sphinx settings for the manual; `make docs` builds it."""

import inspect
import re

from robustpen import __version__ as release  # noqa: F401
from robustpen.models.base import Model

project = "robustpen"
copyright = "the robustpen developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxcontrib.bibtex"]
bibtex_bibfiles = ["references.bib"]
bibtex_default_style = "plain"
bibtex_cite_id = "{key}"
myst_enable_extensions = ["dollarmath"]
html_theme = "furo"
html_title = "robustpen"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
# Keeps a combined entry such as `a, b : type` as one entry.
napoleon_use_param = False

# A citation is a plain link, [Huber (1964)](references.bib#huber1964), so that it reads well in a
# repository browser too. Here it is pointed at its entry in the bibliography.
CITATION = re.compile(r"\[([^][]+)\]\(((?:\.\./)*)references\.bib#(\w+)\)")


def link_citations(app, page, source):
    source[0] = CITATION.sub(r'<a href="\2citing.html#\3">\1</a>', source[0])
    if page == "citing":
        source[0] += "\n```{bibliography}\n:all:\n```\n"


def model_signature(app, what, name, obj, options, signature, returns):
    """Show a model's own arguments, where autodoc would show those of ``__new__``."""
    if what != "class" or not issubclass(obj, Model):
        return None
    _, *arguments = inspect.signature(obj.__init__).parameters.values()
    return str(inspect.Signature([a.replace(annotation=a.empty) for a in arguments])), None


def setup(app):
    app.connect("autodoc-process-signature", model_signature)
    app.connect("source-read", link_citations)
