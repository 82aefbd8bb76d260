"""The race example gives the clean fit on untidy data, or says what is wrong with the file."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from support.problems import assert_near
from support.scores import slope

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[2] / "docs/examples"
model = SimpleNamespace(**runpy.run_path(str(EXAMPLES / "race_model.py")))
read_trials = runpy.run_path(str(EXAMPLES / "race_trials.py"))["read_trials"]
TEXT = "who,rt,coh,correct\n" + "Zoë,0.5,0.25,1\nAl,0.75,0,0\nAl,2,0.5,-1\n" * 5
TRUTH = np.array([*model.TRUTH[:5], 0, 0])


@pytest.fixture(scope="module")
def clean():
    """Trials with no guesses and no deadline, as a file holds them."""
    urgency, gain, threshold, correlation, delay = TRUTH[:5]
    coh = np.resize([0, 0.032, 0.064, 0.128, 0.256, 0.512], 1200)
    trials = model.race(model.drifts(urgency, gain, coh), threshold, correlation).sample(
        1200, rng=1
    )
    columns = {"rt": (trials.time + delay).round(3), "coh": coh, "correct": 1 - trials.side}
    return pd.DataFrame({"subject": 1, "who": "Al", **columns})


@pytest.fixture(scope="module")
def clean_fit(clean):
    return model.fit(*arrays(clean))


@pytest.fixture
def read(tmp_path):
    def read(table, *query, **options):
        table.to_csv(tmp_path / "a.csv", index=False)
        return read_trials(tmp_path / "a.csv", *query, **options)

    return read


def arrays(table):
    return table.rt.to_numpy(), table.coh.to_numpy(), 1 - table.correct.to_numpy()


def with_cell(table, row, name, value):
    changed = table.astype(object)
    changed.loc[row, name] = value
    return changed


def test_the_command_fits_a_file(clean, tmp_path, monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["race_model.py", *arguments])
        return runpy.run_path(str(EXAMPLES / "race_model.py"), run_name="__main__")

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    table = pd.concat([clean, clean[:50].assign(subject=2)])
    table.replace({"correct": {0: -1}}).to_csv("a.csv")
    found = run("a.csv", "--query", "Subject == 1", "--error", "-1")
    plt.close("all")
    assert np.array_equal(found["data"], arrays(clean))
    assert_near(found["estimate"], TRUTH, slack=1e-5)  # the least rate of lapses is 1e-6
    with pytest.raises(SystemExit, match=r"Cannot read b\.csv"):
        run("b.csv")


def test_the_gradient_is_that_of_the_likelihood():
    data, point = model.simulated_trials(300, deadline=1.2), np.array(model.TRUTH)
    assert (data[2] < 0).any()
    assert (data[0] < point[4]).any()
    expected = [
        slope(lambda h, axis=axis: model.log_likelihood(point + h * axis, *data)[0], 1e-4)
        for axis in np.eye(7)
    ]
    np.testing.assert_allclose(model.log_likelihood(point, *data)[1].T, expected, 1e-5, 1e-5)


def test_the_mixture_is_a_law():
    """Responses before a deadline and the trials that miss it have chance 1 between them."""
    times = np.linspace(0, 2, 4001)[1::2]
    # With a trial at each end the median is 1, so that fast guesses stop between two nodes.
    rt, side = np.r_[times, times, 0, 2], np.r_[np.repeat([0, 1], 2000), -1, -1]
    chances = np.exp(model.log_likelihood([*TRUTH[:5], 0.3, 0.2], rt, 0.05 + 0 * rt, side)[0])
    assert chances[-2] == pytest.approx(1)
    assert 1e-3 * chances[:-2].sum() + chances[-1] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("rt", "side"),
    [(0.03, 0), (0.2, 1), (40, 0), (4, -1), (np.linspace(0.01, 0.25, 40), 0)],
    ids=["fast", "before the delay", "slow", "no response", "many"],
)
def test_outliers_leave_the_fit_where_it_was(clean, clean_fit, rt, side):
    extra = np.broadcast_arrays(np.atleast_1d(rt), 0.512, side)
    best, errors = clean_fit
    found = model.fit(*map(np.concatenate, zip(arrays(clean), extra, strict=True)))[0]
    assert np.all(np.abs(found - best)[:5] < errors[:5])


def test_a_variable_delay_is_right_at_the_leading_edge():
    law = model.race((3, 2), 1.2, -0.4).law()
    time, side = np.array([-0.02, 0, 0.02, 0.3, 0.02, 0.3]), np.array([0, 1, 0, 1, -1, -1])

    def density(u, time, side):
        return np.exp(law.log_likelihood(time + u, side)) / 0.06

    expected = [
        integrate.quad(density, -0.03, 0.03, args=trial, epsabs=0, epsrel=1e-9)[0]
        for trial in zip(time, side, strict=True)
    ]
    found = model.with_variable_delay(law, time, side, 0.03)
    np.testing.assert_allclose(found, np.log(expected), rtol=0, atol=1e-7)
    nodes, weights = special.roots_legendre(7)
    assert 0.03 * weights @ density(0.03 * nodes, time[0], 0) < 0.5 * expected[0]
    assert model.with_variable_delay(law, np.array([-0.04]), np.array([0]), 0.03) == -np.inf


def test_an_average_takes_the_nodes_that_it_needs():
    """A wide normal drift at a late time, where 8 nodes are far out."""

    def logs(z):
        return model.race((1 + z, 1 - z), 1.2, -0.4).law().log_likelihood(2.5, 0)

    expected = np.log(integrate.quad(lambda z: np.exp(logs(z)) * stats.norm.pdf(z), -9, 9)[0])
    assert model.averaged(logs, special.roots_hermitenorm) == pytest.approx(expected, abs=1e-4)
    nodes, weights = special.roots_hermitenorm(8)
    assert abs(np.log(np.average(np.exp([*map(logs, nodes)]), weights=weights)) - expected) > 0.01
    with pytest.warns(UserWarning, match="not settled"):
        model.averaged(lambda u: -1e4 * abs(u), special.roots_legendre)


def test_errors_coded_minus_one_are_not_censored(clean, read):
    table = clean.replace({"correct": {0: -1}})
    with pytest.raises(ValueError, match=r"no trial has the code for an error.*--error -1"):
        read(table)
    assert np.array_equal(read(table, error=-1), arrays(clean))
    table.loc[table.rt > 1.5, ["rt", "correct"]] = 1.5, 0  # and now 0 is no response
    with pytest.raises(ValueError, match="not those of a deadline"):
        read(table)
    side = read(table, error=-1, censored=0)[2]
    assert np.array_equal(side, np.where(clean.rt > 1.5, -1, 1 - clean.correct))


@pytest.mark.parametrize("deadlines", [[1.5], [0.7, 1.5], np.linspace(0.5, 1.5, 1200)])
def test_deadlines_are_censored(clean, read, deadlines):
    limit = np.resize(deadlines, len(clean))
    missed = clean.rt > limit
    table = clean.assign(rt=np.minimum(clean.rt, limit), correct=clean.correct.mask(missed, -1))
    options = {"censored": -1} if len(deadlines) > 2 else {}  # such times could be errors'
    assert np.array_equal(read(table, **options)[2] < 0, missed)


def test_a_signed_stimulus_counts_by_its_size(clean, read, capsys):
    sign = np.random.default_rng(0).choice([-1, 1], len(clean))
    signed = clean.assign(coh=sign * clean.coh)
    assert np.array_equal(read(signed), arrays(clean))
    assert "sign is taken for the direction" in capsys.readouterr().out
    for table, message in (
        (signed.assign(correct=(sign > 0) == clean.correct), "negative, accuracy is below chance"),
        (clean.assign(correct=1 - clean.correct), "positive, accuracy is below chance"),
        (clean.assign(coh=np.log(clean.coh + 0.01)), "negative, accuracy falls"),
        (clean.assign(coh=clean.coh - clean.coh.mean()), "negative, accuracy falls"),
    ):
        with pytest.raises(ValueError, match=message):
            read(table)


@pytest.mark.parametrize("cell", ["#DIV/0!", "", "NA"])
@pytest.mark.parametrize("name", ["rt", "coh", "subject", "who"])
def test_a_query_hides_no_unreadable_cell(clean, read, name, cell, capsys):
    table, query = with_cell(clean, 5, name, cell), "subject == 1 and who == 'Al' and 0.2 < rt < 9"
    with pytest.raises(ValueError, match=f"line 7: {name} is '?{cell or 'blank'}"):
        read(table, query)
    assert np.array_equal(read(table, query, skip_unreadable=True), arrays(clean.drop(5)))
    assert "leaves out 0 of" in capsys.readouterr().out


def test_rows_that_a_query_leaves_out_need_not_be_readable(clean, read):
    table = with_cell(with_cell(clean, 5, "rt", ""), 5, "subject", 2)
    assert np.array_equal(read(table, "subject == 1"), arrays(clean.drop(5)))


@pytest.mark.parametrize("query", [None, "0.2 < rt < 1.65", "subject == 1"])
def test_milliseconds_are_named(clean, read, query):
    with pytest.raises(ValueError, match="milliseconds"):
        read(clean.assign(rt=1000 * clean.rt), query)


def test_a_query_reports_the_slow_trials_that_it_cuts(clean, read, capsys):
    read(with_cell(clean, 5, "rt", 640), "rt < 1.65")
    report = capsys.readouterr().out
    assert f"{np.sum(clean.rt >= 1.65) + 1} are slower than any" in report
    assert "1 look like milliseconds, the first on line 7" in report


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("rt > 200", r"keeps none of its 1,200 rows: rt runs from 0\."),
        ("monkey == 1", "the query fails.*monkey.*The columns are"),
        ("rt >", "the query fails"),
        ("rt", "must be a condition"),
    ],
)
def test_faults_of_a_query_are_named(clean, read, query, message):
    with pytest.raises(ValueError, match=message):
        read(clean, query)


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
def test_spellings_of_one_table(content, tmp_path):
    (tmp_path / "a.csv").write_bytes(content)
    found = read_trials(tmp_path / "a.csv")
    assert np.array_equal(found, np.tile([[0.5, 0.75, 2], [0.25, 0, 0.5], [0, 1, -1]], 5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("rt", "time"), "no line names the columns rt, coh, correct"),
        (TEXT.replace("who", "RT"), "two columns are named rt"),
        (TEXT.replace("0.75", "750"), "line 3: rt must be seconds.*'750'"),
        (TEXT.replace("-1", ""), "line 4: correct is blank"),
        (TEXT.replace("-1", "2"), "line 4: correct must be 1, 0 for an error"),
        (TEXT.replace(".", ","), "Expected 4 fields in line 2"),
        ("rt,coh,correct\n", "no trials"),
        ("rt,coh,correct\n1,1,1", "too few responses"),
    ],
)
def test_errors_name_the_cause(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=message):
        read_trials(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("rt", "code", "options"),
    [
        (np.nan, -1, {}),
        (0, -1, {}),
        (np.nan, 9, {"censored": 9}),
        (np.nan, np.nan, {}),
        (np.nan, np.nan, {"error": -1}),
    ],
)
def test_missed_trials_without_a_time_are_censored_at_the_deadline(clean, read, rt, code, options):
    late, table = clean.rt > 1.2, clean.replace({"correct": {0: options.get("error", 0)}})
    missed = table.assign(rt=table.rt.mask(late, rt), correct=table.correct.mask(late, code))
    with pytest.raises(ValueError, match=r"missed deadlines.*--deadline"):
        read(missed, skip_unreadable=not np.isnan(code), **options)
    expected = clean.rt.clip(0, 1.2), clean.coh, np.where(late, -1, 1 - clean.correct)
    for each in missed, table:  # a response after the deadline is censored too
        assert np.array_equal(read(each, deadline=1.2, **options), expected)
