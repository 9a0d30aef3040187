"""Read observations from a table of their own, and merge those of all sources."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.date_text import parse_time_level
from sktime_ssre._core.input.frames import as_pandas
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
from sktime_ssre._core.input.tables.roles import ColumnRoles, first_present
from sktime_ssre._core.input.tables.tidying import tidy_table
from sktime_ssre._core.scores.history import Observations

#: The names to try for the columns of a table of outcomes, after the main table's.
_USUAL_TIME_NAMES = ("target_end_date", "date")
_USUAL_Y_NAMES = ("oracle_value", "observation", "y")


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
    layout: ColumnRoles,
    series_labels: pd.Index,
    target_times: pd.Index,
) -> OutcomeSource:
    """Read `outcomes` or `y_train`, leaving out series that the main table lacks.

    Parameters
    ----------
    data : object
        A long table, a Series, or a frame or dict with a column per series.
    what : str
        How messages refer to it.
    layout : ColumnRoles
        The main table's completed layout, whose names hold here too.
    series_labels : Index
        The main table's series.
    target_times : Index
        The main table's target times, whose type and zone the result takes.
    """
    long_data = _as_long(as_pandas(data), what, layout, series_labels)
    table = _drop_probabilities(tidy_table(long_data, what))

    time_name = first_present((layout.time, *_USUAL_TIME_NAMES), table) or layout.time
    y_name = first_present((layout.y, *_USUAL_Y_NAMES), table) or layout.y or "y"
    y_column = get_column(table, y_name, "y", what)
    time_column = get_column(table, time_name, "time", what)
    times = read_times([time_column], what)[0]
    series = _match_series(table, what, layout.series_columns, series_labels)

    is_wanted = series >= 0
    time_labels = match_time_type(times.labels, target_times, what)
    return OutcomeSource(
        series=series[is_wanted],
        times=Coded(times.codes[is_wanted], time_labels),
        y=read_numbers(y_column)[is_wanted],
    )


def merge_sources(
    sources: Iterable[OutcomeSource],
    calendar: pd.Index,
    describe: Callable[[int, int], str],
) -> Observations:
    """Return each known observation once, sorted by series and then by time.

    `describe` returns the words for a series' code and a row of the calendar. A
    ValueError is raised if nothing is known, or if one observation has two values.
    """
    sources = list(sources)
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
    data: object, what: str, layout: ColumnRoles, series_labels: pd.Index
) -> object:
    """Reshape a Series or a wide frame to a long table; return other data as it is."""
    y_name = layout.y or "y"
    if isinstance(data, dict):
        data = pd.DataFrame(data)
    if isinstance(data, pd.Series):
        n_levels = data.index.nlevels
        if n_levels == 1 and len(series_labels) > 1:
            raise ValueError(
                f"{what} is one series, but the table has {len(series_labels):,}. Pass "
                "a table of them all."
            )
        level_names = [*layout.series_columns, layout.time][-n_levels:]
        return data.rename(y_name).rename_axis(level_names).to_frame()
    if isinstance(data, pd.DataFrame) and _has_column_per_series(data, series_labels):
        times = parse_time_level(data.index, what)
        wide = data.set_axis(times).rename_axis(layout.time)
        return wide.melt(
            var_name=series_labels.name, value_name=y_name, ignore_index=False
        )
    return data


def _has_column_per_series(frame: pd.DataFrame, series_labels: pd.Index) -> bool:
    """Tell whether a frame has columns named after series, and no column of names."""
    series_column = series_labels.name
    if series_labels.nlevels > 1 or not series_column:
        return False
    if series_column in frame or series_column in frame.index.names:
        return False
    return series_labels.isin(frame.columns).any()


def _drop_probabilities(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows in which a hub's oracle gives a probability, not an observation."""
    if "output_type" not in table:
        return table
    output_types = table["output_type"].astype(str).str.strip()
    return table[~output_types.isin(["pmf", "cdf"])]


def _match_series(
    table: pd.DataFrame,
    what: str,
    series_columns: list[Hashable],
    series_labels: pd.Index,
) -> Array:
    """Return each row's code among the main table's series, or -1 if it is not there.

    The table may lack a series column in which all the main table's series agree.
    """
    for name in series_columns:
        if name not in table and series_labels.get_level_values(name).nunique() > 1:
            raise ValueError(
                f"{what} has no column {name!r}, which tells the table's series apart. "
                "Add it, or list the columns that do name a series as `series`."
            )
    shared_columns = [name for name in series_columns if name in table]
    if not shared_columns:
        return np.zeros(len(table), dtype=int)

    codes, labels = encode_jointly([table[name] for name in shared_columns], len(table))
    main_levels = []
    outcome_levels = []
    for name in shared_columns:
        main_level, outcome_level = _comparable_labels(
            series_labels.get_level_values(name), labels.get_level_values(name)
        )
        main_levels.append(main_level)
        outcome_levels.append(outcome_level)
    main_keys = pd.MultiIndex.from_arrays(main_levels)
    series_of_label = main_keys.get_indexer(pd.MultiIndex.from_arrays(outcome_levels))
    if (series_of_label < 0).all():
        raise ValueError(
            f"{what} has none of the table's series: it has {labels[0]!r}, and the "
            f"table {series_labels[0]!r}. Give both the same labels."
        )
    return series_of_label[codes]


def _comparable_labels(first: pd.Index, second: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Return two sets of labels as objects, such that 6 matches the text "06"."""
    first_is_numeric = first.dtype.kind in "iuf"
    second_is_numeric = second.dtype.kind in "iuf"
    if first_is_numeric == second_is_numeric:
        return first.astype(object), second.astype(object)
    return _numbers_where_possible(first), _numbers_where_possible(second)


def _numbers_where_possible(labels: pd.Index) -> pd.Index:
    """Return labels as objects, with a number for each that spells one."""
    numbers = pd.to_numeric(labels, errors="coerce")
    return labels.astype(object).where(numbers.isna(), numbers.astype(object))
