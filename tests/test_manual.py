"""The manual's formulas survive GitHub, its gallery is whole, and its table of methods is true."""

import re
from pathlib import Path

import numpy as np
import pytest

import wedgeflow as wf
from wedgeflow_jumps import Jumps
from wedgeflow_polygon import Polygon

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [
    ROOT / "README.md",
    *sorted(page for page in DOCS.rglob("*.md") if "_generated" not in page.parts),
    *sorted(ROOT.glob("plugins/*/README.md")),
]

# GitHub reads a page as Markdown before it looks for formulas, and so loses or changes these.
INSIDE_A_FORMULA = {
    r"\\[^A-Za-z]": "a backslash before punctuation",
    r"[*<>|]": "one of * < > |",
    r"\}_": "a subscript after a brace",
    r"^\s|\s$": "a space just inside a dollar",
    r"^$": "two dollars; a display needs a math fence",
}


def faults_in_mathematics(text):
    faults = ["\\operatorname, which GitHub refuses"] * ("\\operatorname" in text)
    prose = re.sub(r"^ *```.*?^ *```", "", text, flags=re.DOTALL | re.MULTILINE)
    for line in re.sub(r"`[^`]*`", "code", prose).replace(r"\$", "").splitlines():
        if line.count("$") % 2:
            faults.append(f"{line}: a dollar has no partner on its line")
            continue
        for formula in re.finditer(r"\$([^$]*)\$", line):
            found = [why for bad, why in INSIDE_A_FORMULA.items() if re.search(bad, formula[1])]
            if line[: formula.start()][-1:] not in ("", " ", "(", "["):
                found.append("no space or bracket before it")
            if line[formula.end() :][:1].isalnum():
                found.append("a letter or digit after it")
            faults += [f"{formula[0]}: {why}" for why in found]
        if "$" in line and (line.startswith("#") or re.search(r"\[[^]]*\$[^]]*\]\(", line)):
            faults.append(f"{line}: a formula in a heading or a link")
    return faults


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_formulas_survive_github(page):
    assert not faults_in_mathematics(page.read_text("utf-8"))


@pytest.mark.parametrize(
    "text",
    [
        r"$a\,b$",
        "$a*b$",
        "$a<b$",
        "$|a|$",
        r"$\bar{x}_1$",
        "$ a$",
        "$$a$$",
        "$a +\nb$",
        "order-$p$",
        "$n$th",
        "# The $x$",
        "[the $x$](page.md)",
        "```math\n\\operatorname{E}\n```",
    ],
)
def test_formulas_that_github_would_mangle_are_found(text):
    assert faults_in_mathematics(text)


def test_dollars_in_code_are_not_formulas():
    assert not faults_in_mathematics("`$PWD` and ($x_1$).\n```sh\necho $PWD\n```")


def test_the_gallery_shows_every_example():
    gallery = (DOCS / "gallery.md").read_text("utf-8")
    scripts = {script.stem for script in DOCS.glob("examples/*.py")}
    assert set(re.findall(r"\(examples/(\w+)\.py\)", gallery)) == scripts
    shown = {DOCS / target for target in re.findall(r"!\[[^]]*\]\(([^)]*)\)", gallery)}
    assert shown == set(DOCS.rglob("*.png"))
    assert {picture.stem for picture in shown} == scripts - {"race_trials"}  # it only reads a file


def test_the_index_lists_every_page():
    lists = {DOCS: DOCS / "index.md", DOCS / "methods": DOCS / "methods.md"}
    for page in set(PAGES) - {ROOT / "README.md", DOCS / "index.md"}:
        links = re.findall(r"\]\(([^)#]*)", lists.get(page.parent, lists[DOCS]).read_text("utf-8"))
        assert page.resolve() in {(DOCS / link).resolve() for link in links}


def motion(d, drift=-0.5, correlation=0.5):
    return wf.BrownianMotion([drift] * d, correlation + (1 - correlation) * np.eye(d))


def conormal(drift):
    return wf.Reflected(motion(2, drift), directions=[[1, 0.5], [0.5, 1]])


QUADRANT, ORTHANT, INTERVAL = wf.Quadrant(), wf.Box(low=(0, 0, 0)), wf.Box(0, 2)
RECTANGLE, TRIANGLE = wf.Box(0, (2, 2)), Polygon([(0, 0), (4, 0), (0, 4)])
PULLED = wf.ItoProcess(lambda t, x: 1 - x)

# The rows of the first table in choosing.md: a problem, the scheme that it needs, and its solver.
METHODS = [
    (wf.Wedge(4.6), motion(2), None, "closed-form"),
    (INTERVAL, motion(1), None, "closed-form"),
    (ORTHANT, motion(3, correlation=0), None, "closed-form"),
    (RECTANGLE, motion(2), None, "fem"),
    (TRIANGLE, motion(2), None, "fem"),
    (ORTHANT, motion(3), None, None),
    (QUADRANT, wf.Watched(motion(2)), None, "closed-form"),
    (ORTHANT, wf.Watched(motion(3)), None, None),
    (INTERVAL, wf.Reflected(motion(1)), None, "closed-form"),
    (ORTHANT, wf.Reflected(motion(3, correlation=0)), None, "closed-form"),
    (QUADRANT, conormal(0), None, "closed-form"),
    (QUADRANT, conormal(-0.5), wf.TwoStep, "fem"),
    (QUADRANT, wf.Reflected(motion(2)), wf.Euler, "fem"),
    (QUADRANT, wf.Reflected(motion(2), sides=[0]), wf.Euler, "fem"),
    (RECTANGLE, wf.Reflected(motion(2)), wf.Euler, "fem"),
    (TRIANGLE, wf.Reflected(motion(2)), wf.Euler, "fem"),
    (ORTHANT, wf.Reflected(motion(3)), wf.Euler, None),
    (QUADRANT, PULLED, wf.Euler, "fem"),
    (ORTHANT, PULLED, wf.Euler, None),
    (QUADRANT, wf.Reflected(PULLED), wf.TwoStep, "fem"),
    (QUADRANT, wf.Piecewise([0.5], [motion(2), motion(2, 0)]), None, "fem"),
    (wf.Stages([0.5], [QUADRANT, wf.Quadrant((0.2, 0.2))]), motion(2), None, None),
    (QUADRANT, wf.Impulses(motion(2), [0.5], lambda t, x, rng: x / 2), None, None),
    (QUADRANT, Jumps(motion(2), 1, lambda n, rng: rng.normal(size=(n, 2))), None, None),
]


@pytest.mark.parametrize(("domain", "process", "scheme", "solver"), METHODS)
def test_each_problem_takes_the_method_in_the_table(domain, process, scheme, solver):
    problem = domain, process, np.ones(domain.dimension), 1.0
    if scheme is None:
        assert wf.Simulation(*problem).exact
    else:
        with pytest.raises(ValueError, match=scheme.__name__):
            wf.Simulation(*problem)
        assert not wf.Simulation(*problem, scheme=scheme(100)).exact

    def takes_it(name):
        try:
            wf.Simulation(*problem, solver=name).law()
        except ValueError:
            return False
        return True

    assert next(filter(takes_it, ["closed-form", "fem"]), None) == solver
