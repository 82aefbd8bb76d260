"""Read the trials for race_model.py from a file, however a spreadsheet saved it.

The file has a row for each trial, and three columns among any others:

    rt         the response time, in seconds
    coh        the strength of the stimulus; a sign, for left or right, is dropped
    correct    1 if the response was right, 0 if it was wrong, and -1 if none had come by rt

If the trials with no response have no rt, give the deadline with --deadline.
"""

import argparse
import codecs
import io
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

COLUMNS = ["rt", "coh", "correct"]
LONGEST = 100  # seconds; any longer time is taken for a mistake
SKIP = "Mend it, or pass --skip-unreadable to leave out such rows."


def read_trials(path, query=None, error=0, censored=None, skip_unreadable=False, deadline=None):
    """The arrays rt, coh and side, or a ValueError that says what is wrong with the file."""
    cells = read_cells(path)
    table = cells.apply(as_numbers)
    if (usual := table.rt[table.rt > 0].median()) > LONGEST / 4:
        raise ValueError(
            f"the median rt is {usual:g}, which looks like milliseconds. Divide by 1000: rt must "
            "be in seconds."
        )
    # By default -1 means no response. If --error claims it, use a code that no cell can hold.
    no_response = censored if censored is not None else -1 if error != -1 else np.inf
    table = with_deadline(table, cells, no_response, deadline, skip_unreadable)
    if query:
        table = selected(table, cells, query, skip_unreadable)
    table = readable(table, cells, table[COLUMNS].isna(), skip_unreadable)
    # Map each code to its side.
    codes = {1: 0, no_response: -1, error: 1}
    if 1 in (error, censored) or error == censored:
        raise ValueError("--error and --censored must differ from each other, and from 1.")
    known = f"1, {error:g} for an error, or another code that --error or --censored gives"
    for name, valid, expected in (
        ("rt", table.rt.between(0, LONGEST, "right"), f"seconds, above 0 and at most {LONGEST}"),
        ("correct", table.correct.isin(list(codes)), known),
    ):
        if not valid.all():
            line = valid.idxmin()
            raise ValueError(f"line {line}: {name} must be {expected}; got {cells[name][line]!r}.")
    rt, coh, side = (each.to_numpy() for each in (table.rt, table.coh, table.correct.map(codes)))
    if censored is None:
        check_censoring(rt, side)
    if deadline is not None and (late := rt > deadline).any():
        print(f"{late.sum():,} trials end after the deadline, and are censored there.")
        rt, side = np.minimum(rt, deadline), np.where(late, -1, side)
    if (responses := np.sum(side >= 0)) < 10:
        raise ValueError(f"it has too few responses to fit: {responses}.")
    return rt, strengths(coh, side), side


def read_cells(path):
    """The file's cells as text, under names in lower case, and indexed by line number."""
    raw = Path(path).read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        content = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:  # the three columns are ASCII, so no code page can change them
        content = raw.decode("cp1252", errors="replace")
    lines = re.split(r"\r\n?|\n", content)
    headers = [
        (number, separator)
        for number, line in enumerate(lines[:50])
        for separator in (",", ";", "\t", r"\|", r"\s+")
        if set(COLUMNS) <= {name.strip("\"' \t").lower() for name in re.split(separator, line)}
    ]
    if not headers:
        raise ValueError(
            f"no line names the columns {', '.join(COLUMNS)}; the first is {lines[0][:60]!r}. "
            "Rename them, and save the file as CSV in UTF-8."
        )
    number, separator = headers[0]
    text = io.StringIO("\n".join(lines))
    options = {"header": None, "dtype": str, "na_filter": False, "skip_blank_lines": False}
    cells = pd.read_csv(text, sep=separator.replace(r"\|", "|"), skiprows=number, **options)
    cells = cells.fillna("").apply(lambda column: column.str.strip("\"' \t\xa0"))
    cells.columns, cells.index = cells.iloc[0].str.lower(), cells.index + number + 1
    cells = cells.iloc[1:]
    cells = cells[(cells != "").any(axis=1)]
    if cells.empty:
        raise ValueError("it has a header, but no trials.")
    if repeated := [name for name in COLUMNS if list(cells).count(name) > 1]:
        raise ValueError(f"two columns are named {repeated[0]}. Rename one.")
    return cells.loc[:, ~cells.columns.duplicated()]


def as_numbers(column):
    """A column's numbers, with NaN for any other cell. A column of mostly words stays as it is."""
    column = column.str.lower()
    text = column.replace({"true": "1", "false": "0"}).str.replace("−", "-")
    values = pd.to_numeric(text.str.replace(",", "."), errors="coerce").astype(float)
    values = values.where(np.isfinite(values))
    words = values.isna() & ~is_missing(column)
    return values if column.name in COLUMNS or values.count() > words.sum() else column


def is_missing(column):
    """Which cells are blank, a program's word for that, or a spreadsheet's error."""
    return column.str.fullmatch(r"|na|nan|n/a|null|#n/a|#.*[!?]", case=False)


def with_deadline(table, cells, code, deadline, skip):
    """Censor the trials that have neither a response nor a time. To drop them would bias a fit."""
    coded = table.correct == code
    missed = ~(table.rt > 0) & coded | is_missing(cells.rt) & is_missing(cells.correct)
    if deadline is None:
        if (doubtful := missed & (coded | (not skip) & table.coh.notna())).any():
            raise ValueError(
                f"line {doubtful.idxmax()} has no response and no rt (rows like it: "
                f"{doubtful.sum():,}). These look like missed deadlines, and to leave them out "
                "would bias the fit. Give the deadline in seconds, as in --deadline 2."
            )
        return table
    if not 0 < deadline <= LONGEST:
        raise ValueError(f"--deadline must be in seconds, above 0 and at most {LONGEST}.")
    return table.assign(
        rt=table.rt.mask(missed, deadline), correct=table.correct.mask(missed, code)
    )


def selected(table, cells, query, skip_unreadable):
    """The rows that a query keeps. An unreadable cell is reported, never silently left out."""
    # The table's names and words are in lower case.
    query = re.sub(r"\b(true|false)\b", lambda word: word[0].title(), query.lower())
    try:
        kept = table.eval(query)
    except (AttributeError, KeyError, NameError, SyntaxError, TypeError, ValueError) as error:
        raise ValueError(f"the query fails: {error}. The columns are {list(table)}.") from None
    if not isinstance(kept, pd.Series) or kept.dtype != bool:
        raise ValueError('the query must be a condition, such as "subject == 1".')
    unquoted = re.sub(r"'[^']*'|\"[^\"]*\"", "", query)
    named = [
        name for name in table if name and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", unquoted)
    ]
    # A blank among words is a value like any other, unless it loses its row.
    unreadable = table[named].isna() | cells[named].apply(lambda each: is_missing(each) & ~kept)
    table = readable(table, cells, unreadable, skip_unreadable)
    kept, lost = table[kept[table.index]], table[~kept[table.index]]
    if kept.empty:
        ranges = (f"{name} runs from {table[name].min()} to {table[name].max()}" for name in named)
        raise ValueError(f"the query keeps none of its {len(table):,} rows: {'; '.join(ranges)}.")
    print(f"The query leaves out {len(lost):,} of {len(table):,} rows.")
    if "rt" in named and (slow := lost.rt[lost.rt > kept.rt.max()]).size:
        print(f"  {slow.size:,} are slower than any that it keeps, and to cut those biases a fit.")
        if (huge := slow[slow > LONGEST]).size:
            print(f"  {huge.size:,} look like milliseconds, the first on line {huge.index[0]}.")
    return kept


def readable(table, cells, unreadable, skip):
    """The rows with no unreadable cell. The others are an error, unless they may be skipped."""
    if (bad := unreadable.any(axis=1)).any():
        line = bad.idxmax()
        name = unreadable.loc[line].idxmax()
        cell = repr(cells[name][line]) if cells[name][line] else "blank"
        fault = (
            f"line {line}: {name} is {cell}, which cannot be read (rows like it: {bad.sum():,})."
        )
        if not skip or bad.all():
            raise ValueError(f"{fault} {SKIP}")
        print(f"Skipping {fault}")
    return table[~bad]


def check_censoring(rt, side):
    """Many files code errors as -1, so take it for no response only if it marks deadlines."""
    missed = rt[side < 0]
    if not missed.size:
        return
    # A deadline is later than nearly all responses, or else many trials end just then.
    late = missed >= np.quantile(rt[side >= 0], 0.99) if np.any(side >= 0) else True
    _, which, counts = np.unique(missed, return_inverse=True, return_counts=True)
    shared = counts[which] >= max(5, missed.size / 4)
    if not np.any(side == 1):
        doubt = "no trial has the code for an error"
    elif np.mean(late | shared) < 0.9:
        doubt = "their times are not those of a deadline"
    else:
        return
    raise ValueError(
        f"correct is -1 in {missed.size:,} trials, but {doubt}. If -1 is an error, pass "
        "--error -1. If it means that no response had come by rt, pass --censored -1."
    )


def strengths(coh, side):
    """The size of coh, which is all that counts once choices are coded as correct or not."""
    if not coh.any():
        raise ValueError("it has no coh other than 0, so the gain cannot be fitted.")
    for sign, where in ((-1, "negative"), (1, "positive")):
        chosen = (sign * coh > 0) & (side >= 0)
        size, right = np.abs(coh[chosen]), np.where(side[chosen] == 0, 1, -1)
        if not size.size:
            continue
        # Either sum is 4 standard errors below 0 only if the columns mean something else.
        limit, trend = -4 * np.sqrt(size.size), (size - size.mean()) @ (right - right.mean())
        worse_than_chance, falling = right.sum() < limit, trend < limit * size.std() * right.std()
        if worse_than_chance or falling:
            how = "is below chance" if worse_than_chance else "falls as coh moves away from 0"
            raise ValueError(
                f"where coh is {where}, accuracy {how}. correct must say whether the response was "
                "right, not which it was; and coh must be 0 for no stimulus, not centred or a log."
            )
    if np.any(coh < 0):
        print("coh has negative values. Its sign is taken for the direction, and its size is used.")
    return np.abs(coh)


def from_command_line():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("path", metavar="file", help="a CSV file of trials")
    parser.add_argument("--query", help="which rows to fit, as in pandas.DataFrame.query")
    parser.add_argument("--error", type=float, default=0, help="the code for an error")
    parser.add_argument("--censored", type=float, help="the code for no response")
    parser.add_argument("--deadline", type=float, help="when trials were cut off, in seconds")
    parser.add_argument(
        "--skip-unreadable", action="store_true", help="leave out rows with a blank or #DIV/0!"
    )
    arguments = parser.parse_args()
    try:
        return read_trials(**vars(arguments))
    except (OSError, ValueError) as error:
        sys.exit(f"Cannot read {arguments.path}: {error}")
