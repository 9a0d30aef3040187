"""Read observations from a table of their own, and merge those of all sources."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, UserData, counted
from sktime_ssre._core.input.date_text import parse_time_level
from sktime_ssre._core.input.series import joined_key
from sktime_ssre._core.input.tables.account import TableAccount, listed
from sktime_ssre._core.input.tables.calendar import calendar_rows, match_time_type
from sktime_ssre._core.input.tables.codes import (
    Coded,
    encode_jointly,
    rank_combinations,
)
from sktime_ssre._core.input.tables.column_values import (
    get_column,
    read_numbers,
    read_times,
)
from sktime_ssre._core.input.tables.headers import find_header, find_headers
from sktime_ssre._core.input.tables.label_spellings import match_between, match_within
from sktime_ssre._core.input.tables.other_columns import (
    holds_row_numbers,
    is_saved_index,
)
from sktime_ssre._core.input.tables.roles import ColumnRoles
from sktime_ssre._core.input.tables.tidying import tidy_table
from sktime_ssre._core.scores.history import Observations

#: The names to try for the columns of a table of outcomes, after the main table's.
_USUAL_TIME_NAMES = ("target_end_date", "date", "ds")
_USUAL_Y_NAMES = ("oracle_value", "observation", "y", "value")


class OutcomeSource(NamedTuple):
    """The observations of one table, as arrays of shape `(n_observations,)`."""

    #: Codes among the main table's series.
    series: Array
    times: Coded
    #: NaN where the table has a blank.
    y: Array


def read_outcome_source(
    data: object,
    what: str,
    roles: ColumnRoles,
    account: TableAccount,
    *,
    named_y: Hashable,
    series_labels: pd.Index,
    target_times: pd.Index,
) -> OutcomeSource:
    """Read `outcomes` or `y_train`, leaving out series that the main table lacks.

    Parameters
    ----------
    data : object
        A long table, a Series, or a frame or dict with a column per series.
    what : str
        The keyword that it was passed as.
    roles : ColumnRoles
        The main table's completed roles, whose names hold here too.
    account : TableAccount
        The main table's, which is told what is read here and what is set aside.
    named_y : hashable
        The column of the observations, if the user has named it.
    series_labels : Index
        The main table's series.
    target_times : Index
        The main table's target times, whose type and zone the result takes.
    """
    y_name = roles.y if named_y is None else named_y
    y_name = "y" if y_name is None else y_name
    long_data = _as_long(data, what, roles, y_name, series_labels)
    table = _drop_probabilities(tidy_table(long_data, what).frame, what, account)

    # A name that the main table lacks can only have been meant for `outcomes`.
    is_named_here = named_y is not None and roles.y is None and what == "outcomes"
    y_names = [name for name in (named_y, roles.y) if name is not None]
    if not is_named_here:
        y_names += _USUAL_Y_NAMES
    y_headers = find_headers(y_names, table.columns)
    y_column = get_column(table, y_headers[0] if y_headers else y_name, "y", what)
    time_column = get_column(
        table, _time_header(table, roles, target_times), "time", what
    )
    times = read_times([time_column], what)[0]
    series = _match_series(table, what, roles.series_columns, series_labels)

    is_wanted = series >= 0
    if long_data is data:
        account.mention_used(f"{what} from its column {listed([y_column.name])}")
    if not is_wanted.all():
        rows = counted(np.count_nonzero(~is_wanted), "observation")
        account.mention_set_aside(f"in {what}, {rows} of other series")
    time_labels = match_time_type(times.labels, target_times, what)
    return OutcomeSource(
        series=series[is_wanted],
        times=Coded(times.codes[is_wanted], time_labels),
        y=read_numbers(y_column)[is_wanted],
    )


def headers_of(data: object) -> list[Hashable]:
    """Return the names of the columns and index levels of any form of outcomes."""
    if isinstance(data, pd.DataFrame):
        return [*data.columns, *data.index.names, data.columns.name]
    return list(data.index.names) if isinstance(data, pd.Series) else []


def merge_sources(
    sources: list[OutcomeSource],
    calendar: pd.Index,
    describe: Callable[[int, int], str],
) -> Observations:
    """Return each known observation once, sorted by series and then by time.

    `describe` returns the words for a series' code and a row of the calendar. A
    ValueError is raised if nothing is known, or if one observation has two values.
    """
    y = np.concatenate([source.y for source in sources])
    series = np.concatenate([source.series for source in sources])
    rows = np.concatenate([calendar_rows(source.times, calendar) for source in sources])
    is_known = ~np.isnan(y)
    if not is_known.any():
        raise ValueError("No outcome is known. Fill in y, or pass `outcomes`.")
    y, series, rows = y[is_known], series[is_known], rows[is_known]

    observation_of_entry, first_entries = rank_combinations([series, rows])
    first_y = y[first_entries][observation_of_entry]
    # The tolerance lets a float32 copy of the data agree with a float64 one.
    differs = ~np.isclose(y, first_y, rtol=1e-6, atol=0)
    if differs.any():
        entry = differs.argmax()
        raise ValueError(
            f"y is both {first_y[entry]:g} and {y[entry]:g} at "
            f"{describe(series[entry], rows[entry])}. Keep one version of the data, "
            "or name the column that tells the series apart as `series`."
        )
    return Observations(series[first_entries], rows[first_entries], y[first_entries])


def look_up_outcomes(
    observed: Observations, series: Array, target: Array, calendar_length: int
) -> Array:
    """Return the outcome of each of `(n_forecasts,)` series and targets, or NaN."""
    # One integer per series and row of the calendar keeps the observations' order.
    observed_keys = observed.series * calendar_length + observed.row
    wanted_keys = series * calendar_length + target
    nearest = np.searchsorted(observed_keys, wanted_keys)
    nearest = np.minimum(nearest, len(observed_keys) - 1)
    return np.where(observed_keys[nearest] == wanted_keys, observed.y[nearest], np.nan)


def _as_long(
    data: UserData,
    what: str,
    roles: ColumnRoles,
    y_name: Hashable,
    series_labels: pd.Index,
) -> object:
    """Reshape a Series or a wide frame to a long table; return other data as it is."""
    if isinstance(data, dict):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame) and _is_sktimes_panel(data, roles):
        data = data.iloc[:, 0]
    if isinstance(data, pd.Series):
        if data.index.nlevels > 2 and len(roles.series_columns) == 1:
            # A selector's `backtest_` has joined the levels of a hierarchy.
            keys = data.index.droplevel(-1).map(joined_key)
            data = data.set_axis([keys, data.index.get_level_values(-1)])
        n_levels = data.index.nlevels
        if n_levels == 1 and len(series_labels) > 1:
            raise ValueError(
                f"{what} is one series, but the table has {len(series_labels):,}. Pass "
                "a table of them all."
            )
        key_names = [*roles.series_columns, roles.time]
        frame = data.to_frame(y_name)
        if set(data.index.names) <= set(key_names):
            return frame
        return frame.rename_axis(key_names[-n_levels:])
    if isinstance(data, pd.DataFrame) and _has_column_per_series(data, series_labels):
        times = parse_time_level(data.index, what)
        wide = data.set_axis(times).rename_axis([roles.time])
        # Unlike `melt`, this lets a series have the name of the column of outcomes.
        stacked = pd.concat(dict(wide.items()), names=[series_labels.name])
        return stacked.to_frame(y_name)
    return data


def _is_sktimes_panel(frame: pd.DataFrame, roles: ColumnRoles) -> bool:
    """Tell whether a frame is one column by series and time, under names of its own."""
    if frame.shape[1] > 1 or frame.index.nlevels == 1:
        return False
    time_names = [name for name in (roles.time, *_USUAL_TIME_NAMES) if name is not None]
    has_the_names = all(
        find_headers(names, headers_of(frame))
        for names in (time_names, *([name] for name in roles.series_columns))
    )
    return not has_the_names and len(roles.series_columns) == 1


def _has_column_per_series(frame: pd.DataFrame, series_labels: pd.Index) -> bool:
    """Tell whether a frame has columns named after series, and no column of names."""
    series_column = series_labels.name
    if series_labels.nlevels > 1 or series_column is None:
        return False
    if find_header(series_column, [*frame.columns, *frame.index.names]) is not None:
        return False
    headers = match_between(frame.columns, series_labels, series_column)
    return headers.isin(series_labels).any()


def _time_header(
    table: pd.DataFrame, roles: ColumnRoles, target_times: pd.Index
) -> Hashable:
    """Return the name of the column of times, or the name that it ought to have."""
    headers = list(table.columns)
    if target_times.dtype.kind not in "iuf":
        headers = [name for name in headers if not holds_row_numbers(table[name])]
    found = find_headers((roles.time, *_USUAL_TIME_NAMES), headers)
    if not found and target_times.dtype.kind not in "iuf":
        found = [name for name in headers if is_saved_index(name)]
    return found[0] if found else roles.time


def _drop_probabilities(
    table: pd.DataFrame, what: str, account: TableAccount
) -> pd.DataFrame:
    """Drop the rows in which a hub's oracle gives a probability, not an observation."""
    type_column = find_header("output_type", table.columns)
    if type_column is None:
        return table
    output_types = table[type_column].astype(str).str.strip().str.lower()
    is_probability = output_types.isin(["pmf", "cdf"])
    if is_probability.all():
        raise ValueError(
            f"{what} has only rows of the output types 'pmf' and 'cdf', which hold "
            "probabilities. Pass the observations themselves."
        )
    if is_probability.any():
        rows = counted(is_probability.sum(), "row")
        types = listed(sorted(output_types[is_probability].unique()))
        account.mention_set_aside(f"in {what}, {rows} of the output type {types}")
    return table[~is_probability]


def _match_series(
    table: pd.DataFrame,
    what: str,
    series_columns: list[Hashable],
    series_labels: pd.Index,
) -> Array:
    """Return each row's code among the main table's series, or -1 if it is not there.

    The table may lack series columns, so long as the others tell the series apart.
    """
    if not series_columns:
        return np.zeros(len(table), dtype=int)
    main_labels = series_labels.to_frame(index=False).set_axis(series_columns, axis=1)
    headers = {name: find_header(name, table.columns) for name in series_columns}
    shared_columns = [name for name in series_columns if headers[name] is not None]
    _check_tells_series_apart(main_labels, shared_columns, what)
    if not shared_columns:
        return np.zeros(len(table), dtype=int)

    columns = [match_within(table[headers[name]])[0] for name in shared_columns]
    codes, labels = encode_jointly(columns, len(table))
    outcome_labels = labels.to_frame(index=False).set_axis(shared_columns, axis=1)
    main_levels = [pd.Index(main_labels[name], dtype=object) for name in shared_columns]
    outcome_levels = [
        match_between(pd.Index(outcome_labels[name]), main_level, name)
        for name, main_level in zip(shared_columns, main_levels, strict=True)
    ]
    main_keys = pd.MultiIndex.from_arrays(main_levels)
    series_of_label = main_keys.get_indexer(pd.MultiIndex.from_arrays(outcome_levels))
    if (series_of_label < 0).all():
        raise ValueError(
            f"{what} has none of the table's series: it has {listed([labels[0]])}, and "
            f"the table {listed([series_labels[0]])}. Give both the same labels."
        )
    return series_of_label[codes]


def _check_tells_series_apart(
    main_labels: pd.DataFrame, shared_columns: list[Hashable], what: str
) -> None:
    """Refuse outcomes that lack a column without which two series look the same.

    `main_labels` has a row for each series, and a column for each part of its label.
    """

    def count_series(names: list[Hashable]) -> int:
        return len(main_labels[names].drop_duplicates()) if names else 1

    for name in main_labels:
        if name in shared_columns:
            continue
        if count_series([*shared_columns, name]) > count_series(shared_columns):
            raise ValueError(
                f"{what} has no column {name!r}, which tells the table's series apart. "
                "Add it, or list the columns that do name a series as `series`."
            )
