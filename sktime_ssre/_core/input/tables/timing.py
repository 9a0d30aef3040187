"""Find the origin of each row of a table: from its cutoff, its horizon or its fold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.tables.calendar import (
    calendar_of_folds,
    calendar_of_times,
    calendar_rows,
    match_time_type,
)
from sktime_ssre._core.input.tables.codes import Coded, encode_labels, rank_combinations
from sktime_ssre._core.input.tables.column_values import get_column, read_numbers
from sktime_ssre._core.input.tables.roles import ColumnRoles, is_hub

_NO_CUTOFF = (
    "The table does not say when its forecasts were made. Name that column as "
    "`cutoff`; or give `horizon`, a number of steps or its column. For one hold-out "
    'window over many series, steps="series" needs neither.'
)
_NO_GAP = (
    "Each fold was taken to start one step after its cutoff. If the backtest had a "
    "gap, pass it as `gap`."
)


class Timing(NamedTuple):
    """Where each row of a table lies in time. The arrays have the shape `(n_rows,)`."""

    calendar: pd.Index
    #: The row of the calendar from which the forecast was made.
    origin: Array
    #: The row of the calendar that is forecast.
    target: Array
    #: Tells apart folds whose cutoffs differ, but fall on one row of the calendar.
    fold: Array
    #: What the summary should say about how the origins were found.
    notes: list[str]


def read_timing(
    table: pd.DataFrame,
    layout: ColumnRoles,
    *,
    series: Array,
    targets: Coded,
    cutoffs: Coded | None,
    observed_times: list[pd.Index],
    horizon: int | str | None,
    gap: int | None,
    hold_out: bool,
) -> Timing:
    """Place each row's origin and target time on one calendar.

    The origins come from `horizon` if it is given, else from the cutoffs, else from the
    first target time of each fold.

    Parameters
    ----------
    table : DataFrame
        The tidied table.
    layout : ColumnRoles
        Its completed layout.
    series : ndarray of shape (n_rows,)
        The code of each row's series.
    targets, cutoffs : Coded
        Each row's target time and, if the table has that column, its cutoff.
    observed_times : list of Index
        The times of the observations in other tables, which the calendar must hold too.
    horizon : int, str or None
        The horizon of all rows, or the column that holds it.
    gap : int or None
        How many rows each fold skips between its origin and its first target time.
    hold_out : bool
        Whether a table that has no folds may be read as one fold per series.
    """
    known_times = targets.labels.append(observed_times).unique().sort_values()
    if cutoffs is not None:
        times = match_time_type(cutoffs.labels, targets.labels, repr(layout.cutoff))
        cutoffs = Coded(cutoffs.codes, times)
        if horizon is None:
            return _from_cutoffs(known_times, targets, cutoffs, from_hub=is_hub(table))

    calendar = calendar_of_times(known_times)
    target = calendar_rows(targets, calendar)
    notes = []
    if horizon is not None:
        origin = (target - _read_horizons(table, horizon)).astype(int)
    elif "fold" in table:
        origin = _origins_of_folds(target, encode_labels(table["fold"]).codes, gap)
        if gap is None:
            notes.append(_NO_GAP)
    elif hold_out:
        origin = _origins_of_folds(target, folds=series, gap=gap)
    else:
        raise ValueError(_NO_CUTOFF)

    if cutoffs is not None:
        cutoff_rows = calendar_rows(cutoffs, calendar)
        if not _agrees_with_cutoffs(origin, cutoff_rows, series):
            raise ValueError(
                f"`horizon` does not agree with the column {layout.cutoff!r}. Leave "
                "out `horizon`, which the cutoffs show; or drop that column if it is "
                "no cutoff."
            )
    return Timing(calendar, origin=origin, target=target, fold=origin, notes=notes)


def _from_cutoffs(
    known_times: pd.Index, targets: Coded, cutoffs: Coded, from_hub: bool
) -> Timing:
    """Return the timing on the calendar that fits the cutoffs.

    A target time that is not after its cutoff is refused, except in a hub. Hubs date a
    round of forecasts rather than its last observation, and ask for horizons of 0 or
    less, so all their origins are moved back until the horizons start at 1.
    """
    _, pair_rows = rank_combinations([cutoffs.codes, targets.codes])
    calendar = calendar_of_folds(
        known_times,
        targets=Coded(targets.codes[pair_rows], targets.labels),
        cutoffs=Coded(cutoffs.codes[pair_rows], cutoffs.labels),
    )
    origin = calendar_rows(cutoffs, calendar)
    target = calendar_rows(targets, calendar)

    pair_horizons = target[pair_rows] - origin[pair_rows]
    shortest = pair_horizons.min()
    notes = []
    if shortest < 1:
        if not from_hub:
            row = pair_rows[pair_horizons < 1][0]
            raise ValueError(
                f"A forecast of {show(targets.labels[targets.codes[row]])} has the "
                f"cutoff {show(cutoffs.labels[cutoffs.codes[row]])}, so it was not "
                "made in advance. Keep the rows whose time is after their cutoff."
            )
        origin = origin - (1 - shortest)
        notes.append(
            f"The hub's horizons start at {shortest}, and are counted here from 1."
        )
    return Timing(
        calendar, origin=origin, target=target, fold=cutoffs.codes, notes=notes
    )


def _read_horizons(table: pd.DataFrame, horizon: int | str) -> Array | int:
    """Return the horizon of all rows, or `(n_rows,)` checked horizons from a column."""
    if not isinstance(horizon, str):
        return horizon
    horizons = read_numbers(get_column(table, horizon, "horizon"))
    if not np.all((horizons >= 1) & (horizons % 1 == 0)):
        raise ValueError(f"The column {horizon!r} must count steps ahead, from 1.")
    return horizons


def _origins_of_folds(target: Array, folds: Array, gap: int | None) -> Array:
    """Return each row's origin: the row before its fold's first target and any gap."""
    first_target = pd.Series(target).groupby(folds).transform("min").to_numpy()
    return first_target - 1 - (gap or 0)


def _agrees_with_cutoffs(origin: Array, cutoff_rows: Array, series: Array) -> bool:
    """Tell whether origins that were counted back by a horizon fit the cutoffs.

    An origin may lie before its cutoff, but not after it, and all the rows of one
    series and cutoff must have the same origin.
    """
    if (origin > cutoff_rows).any():
        return False
    cell_of_row, first_rows = rank_combinations([series, cutoff_rows])
    return bool((origin == origin[first_rows][cell_of_row]).all())
