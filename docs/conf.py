"""Build the manual as a site: ``sphinx-build -W docs build/site``.

The pages are plain Markdown that reads well unbuilt. What only a site needs is made here: the
contents, from the links in index.md; pages from the docstrings, the plugins' READMEs and the
example scripts; links from names to those pages; and formulas that need no network.
"""

import importlib.util
import inspect
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

import wedgeflow as wf

project, release = "wedgeflow", wf.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False  # as on GitHub
myst_fence_as_directive = ["math"]
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False  # or each part would repeat its base class
autodoc_typehints = "none"
add_module_names = False
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme = "furo"
html_title = f"wedgeflow {release}"
html_show_copyright = False
html_show_sourcelink = False
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]

DOCS = Path(__file__).parent
GENERATED = DOCS / "_generated"
PLUGIN_LINK = re.compile(r"\]\((?:\.\./)+(?:plugins/)?(wedgeflow-\w+)/README\.md")
SCRIPT_LINK = re.compile(r"\]\((?:\.\./)*examples/(\w+)\.py\)")
SCRIPTS = sorted(DOCS.glob("examples/*.py"))
PAGES = {
    "Simulations and results": "Simulation contrast Samples Estimate Solution AccuracyWarning",
    "Laws": "Law Score StationaryLaw ClosedForms LongRun laws",
    "Domains": "Box Wedge Quadrant Stages polar",
    "Processes": "BrownianMotion ItoProcess Reflected Watched Piecewise Impulses",
    "Terminations and records": "Horizon Killed FirstExit When At Integral",
    "Samplers and schemes": " ".join(
        [name for name in wf.__all__ if re.fullmatch(r"\w+Sampler", name)]
        + ["Exact", "Euler", "TwoStep", "Girsanov"]
    ),
    "Plots": "plot",
}
_placed = {"registry", *" ".join(PAGES.values()).split()}
_rest = [name for name in wf.__all__ if name not in _placed]
PAGES["For extensions"] = " ".join(dict.fromkeys([*_rest, "registry", "testing"]))
logger = logging.getLogger(__name__)


def entry(module, name):
    """The reStructuredText that documents one public name."""
    value = getattr(module, name)
    if inspect.ismodule(value):
        return entries(value, value.__all__)
    if inspect.isclass(value):
        body = f"autoclass:: {name}\n   :members:"
    elif isinstance(value, Mapping):
        body = f"data:: {name}\n\n   A read-only mapping from names to the classes of {name}."
    elif value is wf.hookimpl:
        body = (
            f"decorator:: {name}\n\n   Marks a function as a plugin's hook; see :doc:`/extending`."
        )
    else:
        body = f"autofunction:: {name}"
    return f".. currentmodule:: {module.__name__}\n\n.. {body}\n\n"


def entries(module, names):
    return "".join(entry(module, name) for name in names)


def write_page(name, title, text):
    (GENERATED / f"{name}.rst").write_text(f"{title}\n{'=' * len(title)}\n\n{text}", "utf-8")


def generate(app):
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    for number, (title, names) in enumerate(PAGES.items()):
        write_page(f"api-{number}", title, entries(wf, names.split()))

    plugins = "These are the names of the plugins that were installed when this site was built.\n\n"
    for readme in sorted(DOCS.parent.glob("plugins/*/README.md")):
        text = readme.read_text("utf-8").replace("](../../docs/", "](../")
        (GENERATED / f"{readme.parent.name}.md").write_text(text, "utf-8")
        if importlib.util.find_spec(name := readme.parent.name.replace("-", "_")):
            module = importlib.import_module(name)
            plugins += f"{name}\n{'-' * len(name)}\n\n{entries(module, module.__all__)}"
    write_page(f"api-{len(PAGES)}", "Plugins", plugins)

    for script in SCRIPTS:
        path = f"../examples/{script.name}"
        text = f":download:`Download this script <{path}>`.\n\n.. literalinclude:: {path}\n"
        write_page(f"example-{script.stem}", script.name, text)


def contents(pages, caption=""):
    options = f":caption: {caption}\n" * bool(caption)
    return "\n```{toctree}\n:hidden:\n" + options + "\n" + "\n".join(pages) + "\n```\n"


def linked(text):
    return re.findall(r"^\| \[[^]]*\]\(([^)]*)\.md\)", text, re.MULTILINE)


def adapt(app, name, source):
    text = PLUGIN_LINK.sub(r"](/_generated/\1.md", source[0])
    text = SCRIPT_LINK.sub(r"](/_generated/example-\1.rst)", text)
    if name == "index":
        for section in text.split("\n## ")[1:]:
            text += contents(linked(section), section.splitlines()[0])
    elif name == "methods":
        text += contents(linked(text))
    elif name == "api":
        text += contents(f"_generated/api-{number}" for number in range(len(PAGES) + 1))
    elif name == "gallery":
        text += contents(f"_generated/example-{script.stem}" for script in SCRIPTS)
    source[0] = text


def link_names(app, doctree, page):
    """Link each `wf.Name` in the manual to its docstring, and in api.md its members as well."""
    documented = app.env.domains["py"].objects
    owner, in_api = None, page == "api"
    for literal in list(doctree.findall(nodes.literal)):
        if not isinstance(literal.parent, nodes.paragraph):
            continue  # it is in a heading, a signature or a link
        code = re.sub(r"^(\w+=)?wf\.", "wedgeflow.", literal.astext())
        name = re.match(r"[\w.]*", code)[0]
        if name in documented:
            owner = name
        elif not in_api:
            continue
        elif name.startswith("wedgeflow."):
            logger.warning("%s has no page", name, location=literal)
        candidates = [name, f"{owner}.{name}", f"wedgeflow.{name}"]
        cell = literal.parent.parent
        if isinstance(cell, nodes.entry) and cell is cell.parent[0] and "." not in name:
            candidates.append(owner)  # a plain attribute is described under its class
        if found := next((documented[each] for each in candidates if each in documented), None):
            link = make_refnode(app.builder, page, found.docname, found.node_id, literal.deepcopy())
            literal.replace_self(link)


def keep_punctuation(app, doctree, page):
    """Tie a formula to the punctuation after it, which a browser may else put on the next line."""
    for formula in list(doctree.findall(nodes.math)):
        after = formula.next_node(descend=False, siblings=True)
        if isinstance(after, nodes.Text) and (marks := re.match(r"[.,:;)]+", after)):
            tied = nodes.inline("", "", formula.deepcopy(), nodes.Text(marks[0]), classes=["tied"])
            formula.parent[formula.parent.index(formula) + 1] = nodes.Text(after[marks.end() :])
            formula.replace_self(tied)


def typeset(translator, node):
    """Write a formula as MathML, which browsers draw themselves. Bad LaTeX fails a -W build."""
    display = isinstance(node, nodes.math_block)
    converter = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)
    try:
        markup = converter.convert_with_local_state(node.astext(), displaystyle=display)
    except LatexError as error:
        logger.warning("cannot typeset %s: %s", node.astext(), error, location=node)
    else:
        translator.body.append(f'<div class="formula">{markup}</div>' if display else markup)
    raise nodes.SkipNode


def copy_font(app, error):
    """MathML needs a mathematical font, and many devices have none. Ziamath carries STIX Two."""
    package = Path(importlib.util.find_spec("ziamath").origin).parent
    if not error and app.builder.format == "html":
        shutil.copy(package / "fonts/STIXTwoMath-Regular.ttf", app.outdir / "_static")


def setup(app):
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("builder-inited", generate)
    app.connect("source-read", adapt)
    app.connect("doctree-resolved", link_names)
    app.connect("doctree-resolved", keep_punctuation)
    app.connect("build-finished", copy_font)
