"""Build the manual as a site: ``sphinx-build -W docs build/site``.

The pages are plain Markdown that reads well unbuilt. What only a site needs is made here: the
contents, from the links in index.md; copies of the plugins' READMEs; and pages from the docstrings.
"""

import inspect
import re
import shutil
from pathlib import Path

import wedgeflow as wf

project, release = "wedgeflow", wf.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme = "furo"
html_title = f"wedgeflow {release}"
html_show_copyright = False
html_show_sourcelink = False

DOCS = Path(__file__).parent
GENERATED = DOCS / "_generated"
PLUGIN_LINK = re.compile(r"\]\((?:\.\./)+(?:plugins/)?(wedgeflow-\w+)/README\.md")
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
_placed = {"hookimpl", "registry", *" ".join(PAGES.values()).split()}
PAGES["For extensions"] = " ".join([*(n for n in wf.__all__ if n not in _placed), "testing"])


def entry(module, name):
    value = getattr(module, name)
    if inspect.ismodule(value):
        return "".join(entry(value, each) for each in value.__all__)
    kind = "autoclass" if inspect.isclass(value) else "autofunction"
    members = "   :members:\n" * inspect.isclass(value)
    return f".. currentmodule:: {module.__name__}\n\n.. {kind}:: {name}\n{members}\n"


def generate(app):
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    for number, (title, names) in enumerate(PAGES.items()):
        entries = "".join(entry(wf, name) for name in names.split())
        text = f"{title}\n{'=' * len(title)}\n\n{entries}"
        (GENERATED / f"api-{number}.rst").write_text(text, "utf-8")
    for readme in DOCS.parent.glob("plugins/*/README.md"):
        text = readme.read_text("utf-8").replace("](../../docs/", "](../")
        (GENERATED / f"{readme.parent.name}.md").write_text(text, "utf-8")


def contents(pages, caption=""):
    options = f":caption: {caption}\n" * bool(caption)
    return "\n```{toctree}\n:hidden:\n" + options + "\n" + "\n".join(pages) + "\n```\n"


def linked(text):
    return re.findall(r"^\| \[[^]]*\]\(([^)]*)\.md\)", text, re.MULTILINE)


def adapt(app, name, source):
    text = PLUGIN_LINK.sub(r"](/_generated/\1.md", source[0])
    if name == "index":
        for section in text.split("\n## ")[1:]:
            text += contents(linked(section), section.splitlines()[0])
    elif name == "methods":
        text += contents(linked(text))
    elif name == "api":
        text += contents(f"_generated/api-{number}" for number in range(len(PAGES)))
    source[0] = text


def setup(app):
    app.connect("builder-inited", generate)
    app.connect("source-read", adapt)
