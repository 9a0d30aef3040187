"""Recognise the columns that hold no forecasts, such as remarks and row numbers."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from sktime_ssre._core.input.tables.column_values import MISSING_TEXT, read_numbers

#: The names under which pandas, pyarrow, polars and R save a frame's row labels.
_SAVED_INDEX = (
    r"|index|unnamed:[ _][\d.]+|level_\d|__index_level_\d__|\.\.\.\d"
    r"|row[ _.]?(|id|nr|num|number|names?)"
)
#: Names for row numbers that a model might have too, so that the values must decide.
_MAYBE_SAVED_INDEX = r"id|x(\.\d)?|v1"
#: A number as a spreadsheet may show it, such as "1,234.5", "$12" or "3 %".
_FORMATTED_NUMBER = r"[-+(]?[$€£]?[-+]?\s?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?\s?[%$€£)]?"
#: What pandas calls the contents of a column of dates, times or durations.
_TIME_TYPES = ("date", "datetime", "datetime64", "period", "time", "timedelta")


def is_saved_index(header: Hashable) -> bool:
    """Tell whether a header is one that tools give to a frame's row labels."""
    return re.fullmatch(_SAVED_INDEX, str(header), re.IGNORECASE) is not None


def holds_row_numbers(column: pd.Series) -> bool:
    """Tell whether a column has the name and the values of saved row numbers."""
    if is_saved_index(column.name):
        return has_only_whole_numbers(column)
    if re.fullmatch(_MAYBE_SAVED_INDEX, str(column.name), re.IGNORECASE):
        return counts_the_rows(column)
    return False


def has_only_whole_numbers(column: pd.Series) -> bool:
    """Tell whether a column is numeric, and each value is whole or missing."""
    if not pd.api.types.is_numeric_dtype(column):
        return False
    values = read_numbers(column)
    return np.array_equal(values, np.floor(values), equal_nan=True)


def counts_the_rows(column: pd.Series) -> bool:
    """Tell whether a column numbers all the rows from 0 or from 1, in any order."""
    if not pd.api.types.is_numeric_dtype(column):
        return False
    values = read_numbers(column)
    first = values.min()
    if first not in (0, 1) or values.max() != first + len(values) - 1:
        return False
    return np.array_equal(np.sort(values), first + np.arange(len(values)))


def why_no_forecast(column: pd.Series) -> str | None:
    """Say in a word or two why a column holds no forecasts, or None if it may.

    Text is taken for remarks only if most of its distinct values do not look like
    numbers. A model's column with a stray "#DIV/0!" is thus refused, not passed over.
    """
    if holds_row_numbers(column):
        return "row numbers"
    if pd.api.types.is_numeric_dtype(column):
        return None
    if column.dtype.kind in "mM":
        return "times"
    try:
        distinct = np.asarray(column.dropna().unique(), dtype=object)
    except TypeError:  # the cells hold lists, which reading them as numbers refuses
        return None
    if pd.api.types.infer_dtype(distinct) in _TIME_TYPES:
        return "times"
    if not any(isinstance(value, str) for value in distinct):
        return None
    texts = pd.Series(distinct).astype(str).str.strip()
    texts = texts[~texts.str.fullmatch(MISSING_TEXT)]
    n_numbers = texts.str.fullmatch(_FORMATTED_NUMBER).sum()
    return "text" if 2 * n_numbers < len(texts) else None
