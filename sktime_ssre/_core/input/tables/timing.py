"""Find the origin of each row of a table: from its cutoff, its horizon or its fold."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show, warn
from sktime_ssre._core.input.tables.account import TableAccount
from sktime_ssre._core.input.tables.calendar import (
    calendar_of_folds,
    calendar_of_times,
    calendar_rows,
    match_time_type,
)
from sktime_ssre._core.input.tables.codes import Coded, encode_labels, rank_combinations
from sktime_ssre._core.input.tables.column_values import get_column, read_numbers
from sktime_ssre._core.input.tables.hub import join_rounds
from sktime_ssre._core.input.tables.roles import ColumnRoles

_NO_CUTOFF = (
    "The table does not say when its forecasts were made. Name that column as "
    "`cutoff`; or give `horizon`, as a number or as its column. For one hold-out "
    'window over many series, steps="series" needs neither.'
)
_NO_GAP = (
    "Each fold was taken to start right after its cutoff. If the backtest had a "
    "gap, pass it as `gap`."
)
#: A series shows its own frequency once it spans this many of its periods.
_FEWEST_SPACINGS = 5
_RECOUNTED = "The {whose}'s horizons start at {shortest}, and are counted here from 1."
_JOINED_ROUNDS = (
    "Forecasts that were sent on different days of one round are compared as if all "
    "were sent on the last of those days."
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
    #: What was added to the user's own horizons, so that nowcasts are after an origin.
    shift: int = 0


def read_timing(
    table: pd.DataFrame,
    roles: ColumnRoles,
    account: TableAccount,
    *,
    series: Array,
    targets: Coded,
    cutoffs: Coded | None,
    observed_times: list[pd.Index],
    horizon: int | None,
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
    roles : ColumnRoles
        Its completed roles.
    account : TableAccount
        Is told whether the folds and the gap are used.
    series : ndarray of shape (n_rows,)
        The code of each row's series.
    targets, cutoffs : Coded
        Each row's target time and, if the table has that column, its cutoff.
    observed_times : list of Index
        The times of the observations in other tables, which the calendar must hold too.
    horizon : int or None
        The horizon of all rows, unless `roles` names a column of horizons.
    gap : int or None
        How many rows each fold skips between its origin and its first target time.
    hold_out : bool
        Whether a table that has no folds may be read as one fold per series.
    """
    known_times = targets.labels.append(observed_times).unique().sort_values()
    has_horizon = horizon is not None or roles.horizon is not None
    if gap is not None and (has_horizon or cutoffs is not None):
        account.mention_set_aside("`gap`, since the cutoffs or horizons include it")
        warn("gap has no effect beside cutoffs or horizons, which include it.")
    notes, shift = [], 0
    if cutoffs is not None:
        times = match_time_type(cutoffs.labels, targets.labels, repr(roles.cutoff))
        cutoffs = Coded(cutoffs.codes, times)
        if roles.is_hub:
            cutoffs = join_rounds(cutoffs, known_times, table[roles.model])
            if len(cutoffs.labels) < len(times):
                notes.append(_JOINED_ROUNDS)
        if not has_horizon:
            timing = _from_cutoffs(known_times, targets, cutoffs, roles.is_hub)
            return timing._replace(notes=notes + timing.notes)

    cutoff_times = None if cutoffs is None else cutoffs.labels
    calendar = calendar_of_times(known_times, cutoff_times)
    target = calendar_rows(targets, calendar)
    if horizon is not None:
        origin = target - int(horizon)
    elif roles.horizon is not None:
        horizons = _read_horizons(table, roles.horizon)
        shift = max(1 - int(horizons.min()), 0)
        origin = target - horizons - shift
        if shift:
            notes.append(_RECOUNTED.format(whose="table", shortest=1 - shift))
    elif roles.fold is not None:
        account.use_columns([roles.fold])
        origin = _origins_of_folds(target, encode_labels(table[roles.fold]).codes, gap)
        if gap is None:
            notes.append(_NO_GAP)
    elif hold_out:
        origin = _origins_of_folds(target, folds=series, gap=gap)
    else:
        raise ValueError(_NO_CUTOFF)

    if has_horizon and cutoffs is None and (target - origin).max() > 1:
        _warn_of_slower_series(series, target, calendar)
    if cutoffs is not None:
        cutoff_rows = calendar_rows(cutoffs, calendar)
        if not _agrees_with_cutoffs(origin, cutoff_rows, [series, cutoffs.codes]):
            raise ValueError(
                f"`horizon` does not agree with the column {roles.cutoff!r}. Leave "
                "out `horizon`, which the cutoffs show; or drop that column if it is "
                "no cutoff."
            )
    return Timing(calendar, origin, target, fold=origin, notes=notes, shift=shift)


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
                "made in advance. If such rows are nowcasts, name the column of their "
                "horizons as `horizon`. Otherwise leave them out."
            )
        origin = origin - (1 - shortest)
        notes.append(_RECOUNTED.format(whose="hub", shortest=shortest))
    return Timing(
        calendar, origin=origin, target=target, fold=cutoffs.codes, notes=notes
    )


def _read_horizons(table: pd.DataFrame, name: Hashable) -> Array:
    """Return the checked horizons in a column, of shape `(n_rows,)`."""
    horizons = read_numbers(get_column(table, name, "horizon"))
    if not np.all(horizons % 1 == 0):
        raise ValueError(f"The column {name!r} must hold horizons, as whole numbers.")
    return horizons.astype(int)


def _warn_of_slower_series(series: Array, target: Array, calendar: pd.Index) -> None:
    """Warn if some series has a lower frequency than the one that horizons count."""
    anchors, spacings = np.zeros((2, series.max() + 1), dtype=int)
    anchors[series] = target
    distances = target - anchors[series]
    np.gcd.at(spacings, series, distances)
    # A few times may keep to a wider grid by chance.
    is_far = np.abs(distances) >= _FEWEST_SPACINGS * spacings[series]
    is_slower = (spacings[series] > 1) & is_far
    if is_slower.any():
        row = is_slower.argmax()
        warn(
            "Horizons are counted on the calendar of the whole table, but a series "
            f"that has {show(calendar[target[row]])} has only one time in every "
            f"{spacings[series[row]]}. If its horizons count its own periods, the "
            "p-values are too small. Give the cutoffs, or compare each frequency alone."
        )


def _origins_of_folds(target: Array, folds: Array, gap: int | None) -> Array:
    """Return each row's origin: the row before its fold's first target and any gap."""
    first_target = pd.Series(target).groupby(folds).transform("min").to_numpy()
    return first_target - 1 - (gap or 0)


def _agrees_with_cutoffs(origin: Array, cutoff_rows: Array, cells: list[Array]) -> bool:
    """Tell whether origins that were counted back by a horizon fit the cutoffs.

    An origin may lie before its cutoff, but not after it, and all the rows of one
    series and cutoff, whose codes are `cells`, must have the same origin.
    """
    if (origin > cutoff_rows).any():
        return False
    cell_of_row, first_rows = rank_combinations(cells)
    return bool((origin == origin[first_rows][cell_of_row]).all())
