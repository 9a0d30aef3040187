"""Make one plain frame of what the user passed, without the litter of saved files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.input.candidates import check_names
from sktime_ssre._core.input.conversion import as_pandas
from sktime_ssre._core.input.tables.column_values import MAIN_TABLE
from sktime_ssre._core.input.tables.forecast_blocks import split_column_label
from sktime_ssre._core.input.tables.headers import (
    find_headers,
    header_key,
    strip_padding,
)
from sktime_ssre._core.input.tables.other_columns import (
    holds_row_numbers,
    is_saved_index,
    why_no_forecast,
)
from sktime_ssre._core.input.tables.roles import (
    STACKED_MODEL,
    STACKED_VALUE,
    USUAL_NAMES,
    is_skforecast,
)
from sktime_ssre._core.input.time_index import is_date_index

#: The name that an unnamed index has as a column, as `reset_index` gives it.
_INDEX = "index"


class TidyTable(NamedTuple):
    """A table with all its data in columns, and what tidying found."""

    #: Its rows are labelled by their places in the table that the user passed.
    frame: pd.DataFrame
    n_empty_rows: int
    #: The columns that were levels of the index.
    index_names: list[Hashable]
    #: The keys of a dict of tables. The column `STACKED_MODEL` has places in them.
    dict_keys: list[Hashable] | None = None


def as_one_table(tables: object, time: Hashable) -> TidyTable:
    """Return the tidied table, or a dict's tidied tables stacked into one.

    `time` is the column of target times, if the user has named one.
    """
    if not isinstance(tables, Mapping):
        return tidy_table(tables, MAIN_TABLE, time)
    names = list(check_names(list(tables)))
    parts = [tidy_table(tables[name], f"The table of {name!r}", time) for name in names]
    frames = _spell_headers_alike([part.frame for part in parts])
    shared_columns = set.intersection(*[set(frame.columns) for frame in frames])
    if not find_headers(USUAL_NAMES["value"], shared_columns):
        frames = [_rename_forecasts(frame, shared_columns) for frame in frames]
    stacked = pd.concat(frames, ignore_index=True)
    lengths = [len(frame) for frame in frames]
    table_of_row = np.arange(len(frames)).repeat(lengths)
    return TidyTable(
        frame=stacked.assign(**{STACKED_MODEL: table_of_row}),
        n_empty_rows=sum(part.n_empty_rows for part in parts),
        index_names=[name for part in parts for name in part.index_names],
        dict_keys=names,
    )


def tidy_table(table: object, what: str, time: Hashable = None) -> TidyTable:
    """Return a table with its index as columns, and without its empty rows.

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
    has_plain_headers = table.columns.nlevels == 1 or "" in table.columns.unique(-1)
    if not has_plain_headers and time not in list(table.columns):
        raise ValueError(
            f"{what} has columns of several levels, such as {table.columns[0]!r}. If "
            "the first level names the series, make it a column, as in "
            "table.stack(0).reset_index(), and name that as `series`."
        )
    frame = table.rename(columns=strip_padding)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"{what} has the column {repeated!r} twice. Keep one.")
    index_names = [strip_padding(name) for name in frame.index.names]
    if index_names == [None] and _index_holds_times(frame, time):
        index_names = [_INDEX]
    frame = frame.rename_axis(index_names)
    levels = [name for name in index_names if name not in (None, *frame.columns)]
    if levels:
        frame = frame.reset_index(levels)
    frame = _drop_empty_rows(frame.reset_index(drop=True))
    if frame.empty:
        raise ValueError(f"{what} is empty.")
    return TidyTable(frame, len(table) - len(frame), index_names)


def _index_holds_times(table: pd.DataFrame, time: Hashable) -> bool:
    """Tell whether an unnamed index holds dates, or integers that stand for times."""
    index = table.index
    if is_date_index(index) or index.dtype.kind == "M" or time == _INDEX:
        return True
    if time is not None or index.dtype.kind not in "iu":
        return False
    has_time_column = any(map(is_saved_index, table)) or find_headers(
        USUAL_NAMES["time"], table.columns
    )
    return not has_time_column and is_skforecast(table)


def _drop_empty_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows in which every value is missing, apart from any row number."""
    is_empty = np.ones(len(table), dtype=bool)
    for name in table:
        if not holds_row_numbers(table[name]):
            is_empty &= table[name].isna().to_numpy()
        # The first column alone shows that most tables have none, at little cost.
        if not is_empty.any():
            return table
    return table[~is_empty]


def _spell_headers_alike(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Give "DS" in one table the spelling "ds" of an earlier one, so that they stack.

    Headers that one table spells in two ways are left as they are in all.
    """
    spellings: dict[Hashable, Hashable] = {}
    ambiguous_keys = set()
    for frame in frames:
        key_counts = Counter(map(header_key, frame))
        ambiguous_keys |= {key for key, count in key_counts.items() if count > 1}
        for header in frame:
            spellings.setdefault(header_key(header), header)

    def respell(header: Hashable) -> Hashable:
        key = header_key(header)
        # The key has no decimal point, so "q2.5" and "q25" share one.
        has_digit = any(character.isdigit() for character in str(header))
        return header if has_digit or key in ambiguous_keys else spellings[key]

    return [frame.rename(columns=respell) for frame in frames]


def _rename_forecasts(
    table: pd.DataFrame, shared_columns: set[Hashable]
) -> pd.DataFrame:
    """Rename forecasts that are named after their candidate, so that tables stack.

    "Naive" and "Naive-lo-90" become "<model>" and "<model>-lo-90". That is done only if
    all the forecasts that the other tables do not share have one stem.
    """
    unshared_columns = [
        name
        for name in table
        if name not in shared_columns and why_no_forecast(table[name]) is None
    ]
    stems = {split_column_label(name).stem for name in unshared_columns}
    # A candidate's own name may end as a quantile's does, as "ensemble_median" does.
    shortest_name = min(map(str, unshared_columns), key=len, default="")
    if len(stems) == 2 and shortest_name in stems:
        stems.discard(split_column_label(shortest_name).stem)
        stems.add(shortest_name)
    if len(stems) != 1 or stems == {""}:
        return table
    stem_length = len(str(stems.pop()))
    new_names = {
        name: STACKED_VALUE + str(name)[stem_length:] for name in unshared_columns
    }
    return table.rename(columns=new_names)
