"""The race example reads a file however it was saved, or says what is wrong with it."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.problems import assert_near

pytestmark = pytest.mark.slow
SCRIPT = str(Path(__file__).parents[2] / "docs/examples/race_model.py")
TEXT = "who,rt,coh,correct\n" + "Zoë,0.5,0.25,1\nAl,0.75,0,0\nAl,2,0.5,-1\n" * 5


def run(folder, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "argv", [SCRIPT, *arguments])
        try:
            return runpy.run_path(SCRIPT, run_name="__main__")
        finally:
            plt.close("all")


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return run(tmp_path_factory.mktemp("race"))


def test_a_file_gives_the_same_fit(example, tmp_path):
    rt, coh, side = example["data"]
    table = np.column_stack([rt, coh, np.where(side < 0, -1, 1 - side)])
    np.savetxt(
        tmp_path / "a.csv",
        [*table, [99, 0, 1]],
        delimiter=",",
        header="rt,coh,correct",
        comments="",
    )
    found = run(tmp_path, "a.csv", "--query", "rt < 3")
    assert (side < 0).any()
    np.testing.assert_allclose(found["best"], example["best"], atol=1e-3)
    assert_near(found["estimate"], found["reference"])
    with pytest.raises(SystemExit, match=r"Cannot read b\.csv"):
        run(tmp_path, "b.csv")


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace(",", ";").replace(".", ",").upper().encode("cp1252"),
        ("My trials\n\n" + TEXT.replace("\nAl", "\n\n,,,\nAl").replace(",", " , ")).encode(),
        TEXT.replace("0.75", '"0,75"').replace(",1\n", ",TRUE\n").encode(),
    ],
    ids=["mark", "utf-16", "german", "gaps", "quoted"],
)
def test_spellings_of_one_table(example, content, tmp_path):
    (tmp_path / "a.csv").write_bytes(content)
    found = example["read_trials"](tmp_path / "a.csv", None)
    assert np.array_equal(found, np.tile([[0.5, 0.75, 2], [0.25, 0, 0.5], [0, 1, -1]], 5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("rt", "time"), "no line names the columns rt, coh, correct"),
        (TEXT.replace("who", "RT"), "two columns are named rt"),
        (TEXT.replace("0.75", "750"), "line 3: rt must be seconds.*'750'"),
        (TEXT.replace("-1", ""), "line 4: correct must be 1, 0, or -1"),
        (TEXT.replace(".", ","), "Expected 4 fields in line 2"),
        ("rt,coh,correct\n", "no trials"),
        ("rt,coh,correct\n1,1,1", "too few responses"),
    ],
)
def test_errors_name_the_cause(example, text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=message):
        example["read_trials"](tmp_path / "a.csv", None)
