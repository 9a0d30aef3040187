"""When each row of a table was forecast: from its cutoff, horizon or fold."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, is_count, show
from sktime_ssre._core.input.tables import calendar, columns

#: A column of times, as each row's place among the distinct ones.
Times = tuple[Array, pd.Index]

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
    """Each row's origin and target, as rows of a calendar."""

    calendar: pd.Index
    origin: Array
    target: Array
    #: Tells apart forecasts whose cutoffs fall on the same row of the calendar.
    made_at: Array
    notes: list[str]


def from_cutoffs(
    targets: Times, cutoffs: Times, others: pd.Index, nowcasts: bool
) -> Timing:
    """Return the timing on the calendar that fits the cutoffs."""
    (codes, times), (made, dates) = targets, cutoffs
    _, first = columns.combined([made, codes], len(codes))
    grid = calendar.fitting((codes[first], times), (made[first], dates), others)
    origin, target = calendar.rows_of(dates, grid), calendar.rows_of(times, grid)
    ahead = target[codes[first]] - origin[made[first]]
    late, notes = first[ahead <= 0], []
    if len(late) and not nowcasts:
        raise ValueError(
            f"A forecast of {show(times[codes[late[0]]])} has the cutoff "
            f"{show(dates[made[late[0]]])}, so it was not made in advance. Keep "
            "the rows whose time is after their cutoff."
        )
    if len(late):
        notes = [
            f"The hub's horizons start at {ahead.min()}, and are counted here from 1."
        ]
    return Timing(
        grid, origin[made] + min(ahead.min() - 1, 0), target[codes], made, notes
    )


def counted_back(
    table: pd.DataFrame,
    series: Array,
    targets: Times,
    others: pd.Index,
    horizon: Any,
    gap: int | None,
    hold_out: bool,
) -> Timing:
    """Return the timing from each row's horizon, or from its fold's first row."""
    codes, times = targets
    grid = next(calendar.grids(times, others, times[:0], 2))
    target = calendar.rows_of(times, grid)[codes]
    if horizon is not None:
        steps = horizon
        if not is_count(horizon):
            steps = columns.numbers(columns.column(table, horizon, "horizon"))
        if not np.all((steps >= 1) & (steps % 1 == 0)):
            raise ValueError(f"The column {horizon!r} must count steps ahead, from 1.")
        origin = (target - steps).astype(int)
        return Timing(grid, origin, target, origin, [])
    if "fold" not in table and not hold_out:
        raise ValueError(_NO_CUTOFF)
    fold = columns.coded(table["fold"])[0] if "fold" in table else series
    starts = pd.Series(target).groupby(fold).transform("min").to_numpy()
    origin = starts - 1 - (gap or 0)
    notes = [_NO_GAP] if gap is None and "fold" in table else []
    return Timing(grid, origin, target, origin, notes)


def check_origins(timing: Timing, cutoffs: Times, series: Array, name: Any) -> None:
    """Refuse a horizon that is shorter than the cutoffs', or that splits a forecast."""
    made, dates = cutoffs
    origin, known = timing.origin, calendar.rows_of(dates, timing.calendar)[made]
    ranks, first = columns.combined([series, known - known.min()], len(series))
    if (origin > known).any() or (origin != origin[first][ranks]).any():
        raise ValueError(
            f"`horizon` does not agree with the column {name!r}. Leave out `horizon`, "
            "which the cutoffs show; or drop that column if it is no cutoff."
        )
