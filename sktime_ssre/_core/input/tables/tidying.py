"""Make one plain frame of what the user passed, without the litter of saved files."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping

import pandas as pd

from sktime_ssre._core.input.candidates import check_names
from sktime_ssre._core.input.frames import as_pandas
from sktime_ssre._core.input.quantile_levels import split_label
from sktime_ssre._core.input.tables.column_values import MAIN_TABLE
from sktime_ssre._core.input.tables.roles import STACKED_MODEL, USUAL_VALUE_COLUMNS
from sktime_ssre._core.input.time_index import is_date_index

#: A byte order mark and the kinds of space that files leave around a column's name.
_PADDING = "\ufeff \t\xa0"
#: The names that pandas and other tools give a column that had no heading.
_NO_HEADING = r"Unnamed: [\d.]+|index|"


def as_one_table(tables: object) -> pd.DataFrame:
    """Return the tidied table, or a dict's tidied tables stacked into one.

    A stacked table has the dict's keys, which name the candidates, in the column
    `STACKED_MODEL`.
    """
    if not isinstance(tables, Mapping):
        return tidy_table(tables, MAIN_TABLE)
    names = list(tables)
    check_names(names)
    frames = [tidy_table(tables[name], f"The table of {name!r}") for name in names]
    shared_columns = set.intersection(*[set(frame.columns) for frame in frames])
    if shared_columns.isdisjoint(USUAL_VALUE_COLUMNS):
        frames = [_rename_forecasts(frame, shared_columns) for frame in frames]
    lengths = [len(frame) for frame in frames]
    name_of_row = pd.Index(names, tupleize_cols=False).repeat(lengths)
    return pd.concat(frames, ignore_index=True).assign(**{STACKED_MODEL: name_of_row})


def tidy_table(table: object, what: str) -> pd.DataFrame:
    """Return a frame with all its data in columns, and its rows numbered from 0.

    Empty rows, empty columns without a heading and saved row numbers are dropped.

    Raises
    ------
    TypeError
        If `table` is not a table.
    ValueError
        If it has a column twice, or is empty.
    """
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"{what} must be a table of pandas, polars or pyarrow; got "
            f"{type(table).__name__}."
        )
    frame = _index_to_columns(table.rename(columns=_strip_padding))
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"{what} has the column {repeated!r} twice. Keep one.")
    for name in _filler_columns(frame):
        frame = frame.drop(columns=name)
    frame = _drop_empty_rows(frame)
    if frame.empty:
        raise ValueError(f"{what} is empty.")
    return frame.reset_index(drop=True)


def _strip_padding(name: Hashable) -> Hashable:
    """Return a column's name without the padding around it."""
    return name.strip(_PADDING) if isinstance(name, str) else name


def _index_to_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Turn the index's named levels into columns; unnamed dates become "index"."""
    if is_date_index(table.index) and table.index.name is None:
        table = table.rename_axis("index")
    levels = [name for name in table.index.names if name not in (None, *table.columns)]
    return table.reset_index(levels) if levels else table


def _filler_columns(table: pd.DataFrame) -> list[Hashable]:
    """Return the columns without a heading that are empty or hold row numbers."""
    return [
        name
        for name in table
        if re.fullmatch(_NO_HEADING, str(name)) and _has_only_whole_numbers(table[name])
    ]


def _has_only_whole_numbers(column: pd.Series) -> bool:
    """Tell whether a column is numeric, and each value is whole or missing."""
    return pd.api.types.is_numeric_dtype(column) and not (column.dropna() % 1).any()


def _drop_empty_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows in which every value is missing."""
    # The first column alone shows that most tables have none, at little cost.
    if not table.iloc[:, :1].isna().to_numpy().any():
        return table
    is_empty = table.isna().all(axis=1).to_numpy()
    return table[~is_empty]


def _rename_forecasts(
    table: pd.DataFrame, shared_columns: set[Hashable]
) -> pd.DataFrame:
    """Rename forecasts that are named after their candidate, so that tables stack.

    "Naive" and "Naive-lo-90" become "yhat" and "yhat-lo-90". That is done only if all
    the columns that the other tables do not share have one stem.
    """
    unshared_columns = [name for name in table if name not in shared_columns]
    stems = set()
    for name in unshared_columns:
        stem, level = split_label(name)
        stems.add(stem if level else name)
    if len(stems) != 1:
        return table
    stem_length = len(str(stems.pop()))
    new_names = {name: "yhat" + str(name)[stem_length:] for name in unshared_columns}
    return table.rename(columns=new_names)
