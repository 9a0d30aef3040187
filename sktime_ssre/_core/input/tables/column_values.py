"""Fetch a table's column by name, and read its values as numbers or as times."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.conversion import as_floats
from sktime_ssre._core.input.date_text import is_text, parse_times
from sktime_ssre._core.input.tables.codes import BLANK, Coded, encode_labels, recode
from sktime_ssre._core.input.time_index import is_date_index

#: How messages refer to the table of forecasts, as opposed to a table of outcomes.
MAIN_TABLE = "The table"
#: The ways in which a file writes a missing number or time.
MISSING_TEXT = r"(?:NA|#?N/A|<NA>|null|NULL|nan|NaN|NaT)?"
#: The formats of dates that are written as integers, by their number of digits.
_INTEGER_DATE_FORMATS = {8: "%Y%m%d", 6: "%Y%m"}


def get_column(
    table: pd.DataFrame,
    name: object,
    keyword: str,
    what: str = MAIN_TABLE,
    other_cure: str = "",
) -> pd.Series:
    """Return a column, or raise an error that says how to name the right one.

    Parameters
    ----------
    table : DataFrame
        A tidied table.
    name : object
        The column's name.
    keyword : str
        The keyword of `compare_backtests` that names this column.
    what : str
        How messages refer to the table.
    other_cure : str
        Words to follow the keyword, if the user has another way out.
    """
    if not isinstance(name, Hashable):
        raise TypeError(f"`{keyword}` must name columns; got {name!r}.")
    if name in table:
        return table[name]

    separator = re.search(r"[;\t|]", str(table.columns[0]))
    if separator is not None:
        raise ValueError(
            f"{what}'s columns were not split: the first is {table.columns[0]!r}. "
            f"Read the file with sep={separator.group()!r}."
        )
    if what == MAIN_TABLE:
        cure = f"Name the right one as `{keyword}`{other_cure}"
    else:  # changing the keyword would lose the main table's column
        cure = f"Rename the right one to {name!r}"
    raise ValueError(
        f"{what} has no column {name!r}; its columns are "
        f"{list(table.columns[:12])}. {cure}."
    )


def check_filled(codes: Array, column: pd.Series, what: str = MAIN_TABLE) -> None:
    """Refuse a column that has a blank among its `(n_rows,)` codes."""
    is_blank = codes == BLANK
    if is_blank.any():
        raise ValueError(
            f"{what} has no {column.name!r} in row {column.index[is_blank.argmax()]}. "
            "Drop that row, or fill it in."
        )


def read_numbers(column: pd.Series) -> Array:
    """Return a column as `(n_rows,)` floats, with NaN for a blank or for "NA"."""
    if not pd.api.types.is_numeric_dtype(column):
        missing = rf"^\s*{MISSING_TEXT}\s*$"
        column = column.astype(object).replace(missing, None, regex=True)
    return as_floats(column, f"The column {column.name!r}")


def encode_with_missing_text(column: pd.Series) -> Coded:
    """Encode a column of times or numbers, in which text such as "NA" is a blank."""
    codes, labels = encode_labels(column)
    if labels.dtype != object and not is_text(labels):
        return Coded(codes, labels)
    is_missing = np.asarray(labels.astype(str).str.fullmatch(MISSING_TEXT))
    if not is_missing.any():
        return Coded(codes, labels)
    new_codes = np.where(is_missing, BLANK, np.cumsum(~is_missing) - 1)
    return Coded(recode(codes, new_codes), labels[~is_missing])


def read_times(columns: Sequence[pd.Series], what: str) -> list[Coded]:
    """Return each column with time stamps, periods or numbers as its labels.

    Text in all the columns is parsed together, so that cutoffs and target times get
    one format, and a date in either can settle whether days or months come first.
    The labels of parsed text are distinct as text, and need not be in time order.

    Raises
    ------
    ValueError
        If a time is blank, or if text has no single reading as times.
    TypeError
        If a column holds anything other than text, dates, periods or numbers.
    """
    coded_columns = [encode_with_missing_text(column) for column in columns]
    for column, coded in zip(columns, coded_columns, strict=True):
        check_filled(coded.codes, column, what)
    column_labels = _parse_together([coded.labels for coded in coded_columns])
    return [
        Coded(coded.codes, _as_times(labels))
        for coded, labels in zip(coded_columns, column_labels, strict=True)
    ]


def _parse_together(column_labels: list[pd.Index]) -> list[pd.Index]:
    """Parse the labels of those columns that hold text, all in one format."""
    texts = [labels for labels in column_labels if is_text(labels)]
    if not texts:
        return column_labels
    name = texts[0].name
    distinct_texts = texts[0].append(texts[1:]).unique()
    times = parse_times(distinct_texts, f"the column {name!r}")
    if times is None:
        first_is_sound = len(texts) > 1 and _may_be_times(texts[0])
        faulty = texts[1] if first_is_sound else texts[0]
        form = "the target times' form" if first_is_sound else "one form"
        raise ValueError(
            f"The column {faulty.name!r} has text, such as {faulty[0]!r} to "
            f"{faulty[-1]!r}, that is not all dates of {form} with a sure year. "
            "Convert it with pandas.to_datetime, giving its `format`."
        )
    parsed_labels = []
    for labels in column_labels:
        if is_text(labels):
            labels = times[distinct_texts.get_indexer(labels)].rename(labels.name)
        parsed_labels.append(labels)
    return parsed_labels


def _may_be_times(texts: pd.Index) -> bool:
    try:
        return parse_times(texts, "the column") is not None
    except ValueError:  # They are dates, in an order that another column may settle.
        return True


def _as_times(labels: pd.Index) -> pd.Index:
    """Return labels as time stamps, periods or numbers, and refuse any others."""
    if labels.inferred_type in ("date", "datetime"):
        return pd.DatetimeIndex(labels)
    if labels.dtype.kind in "iu":
        # Differences of unsigned or short integers would overflow.
        return _parse_integer_dates(labels.astype("int64"))
    if is_date_index(labels) or labels.dtype.kind == "f":
        return labels
    raise TypeError(
        f"The column {labels.name!r} must hold dates, periods or numbers, not "
        f"{labels.inferred_type} values. Convert it with pandas.to_datetime."
    )


def _parse_integer_dates(integers: pd.Index) -> pd.Index:
    """Return integers such as 20240131 or 202401 as dates, and others as they are.

    They count as dates only if all are valid ones, in the years 1900 to 2199.
    """
    for n_digits, date_format in _INTEGER_DATE_FORMATS.items():
        one_year = 10 ** (n_digits - 4)
        if integers.min() >= 1900 * one_year and integers.max() < 2200 * one_year:
            texts = integers.astype(str)
            dates = pd.to_datetime(texts, format=date_format, errors="coerce")
            return integers if dates.hasnans else dates
    return integers
