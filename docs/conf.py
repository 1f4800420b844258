"""The settings of the manual's site, which ``make docs`` builds with Sphinx."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = html_title = "fdbt_largescale"
extensions = ["myst_parser", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
nitpicky = True
nitpick_ignore = [("py:class", "collections.abc.Callable")]
exclude_patterns = ["_templates"]
templates_path = ["_templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

add_module_names = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
# The types in the docstrings are mostly those of other libraries, so they stay plain text.
napoleon_use_param = napoleon_use_rtype = False

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = False


def mathml(formula: str, display: str) -> str:
    """Return the formula as MathML, without the space that browsers put around bars and slashes."""
    tight = r'<mo lspace="0" rspace="0"\1'
    return re.sub(r"<mo([^>]*>&#x0(007C|002F|2016);)", tight, convert(formula, display=display))


def inline_formula(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(mathml(node.astext(), "inline"))
    raise nodes.SkipNode


def displayed_formula(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="math">{mathml(node.astext(), "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Write formulas as MathML, which a browser shows without scripts and without a network."""
    app.add_html_math_renderer("mathml", (inline_formula, None), (displayed_formula, None))
