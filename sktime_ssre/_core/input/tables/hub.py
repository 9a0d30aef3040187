"""What is special about the model output of a forecast hub.

A hub's table mixes targets and output types, of which only some can be scored. It does
not say which columns name a series, and its teams may send a round on different days.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.tables.account import TableAccount, listed
from sktime_ssre._core.input.tables.calendar import usual_calendar
from sktime_ssre._core.input.tables.codes import (
    BLANK,
    Coded,
    encode_labels,
    rank_combinations,
)
from sktime_ssre._core.input.tables.column_values import encode_with_missing_text
from sktime_ssre._core.input.tables.headers import find_header, header_key
from sktime_ssre._core.input.tables.other_columns import holds_row_numbers
from sktime_ssre._core.input.tables.roles import ColumnRoles

_SCORED_TYPES = ("quantile", "sample", "mean", "median")
#: The columns that the hubverse suggests for describing a target, and a whole task.
_USUAL_TARGET_COLUMNS = ("target", "target_variable", "target_outcome")
_USUAL_TASK_COLUMNS = (*_USUAL_TARGET_COLUMNS, "location", "age_group", "scenario_id")
#: The columns that say what is measured, and so in which units.
_TARGET_KEYS = {header_key(name) for name in (*_USUAL_TARGET_COLUMNS, "variable")}
#: Targets whose outcomes differ by a larger factor are not pooled in silence.
_LIKE_SIZES = 10
#: Hubs count weeks from Sunday to Saturday.
_WEEK = "W-SAT"


def rows_by_output_type(
    table: pd.DataFrame, roles: ColumnRoles, account: TableAccount
) -> dict[str, Array]:
    """Return the rows of each output type that can be scored; set aside the others."""
    codes, labels = encode_labels(table[roles.output_type])
    account.set_aside_rows(codes == BLANK, "without an output type")
    output_types = labels.astype(str).str.lower()
    rows_by_type = {}
    for output_type in output_types.unique():
        is_of_type = np.append(output_types == output_type, False)[codes]
        if output_type in _SCORED_TYPES or (
            output_type == "point" and roles.is_old_hub
        ):
            rows_by_type[output_type] = np.flatnonzero(is_of_type)
        else:
            reason = f"of the output type {output_type!r}, which is not scored"
            account.set_aside_rows(is_of_type, reason)
    return rows_by_type


def set_aside_undated_targets(
    table: pd.DataFrame, roles: ColumnRoles, account: TableAccount
) -> None:
    """Set aside the rows of targets that have no date, such as a season's peak.

    A blank date of a target that is dated elsewhere is a mistake. Such a row is kept,
    and so is refused when the dates are read.
    """
    is_undated = encode_with_missing_text(table[roles.time]).codes == BLANK
    if not is_undated.any():
        return
    target_column = find_header("target", table.columns)
    if target_column is not None:
        codes, targets = encode_labels(table[target_column])
        is_undated &= ~np.isin(codes, codes[account.is_kept & ~is_undated])
        undated_codes = np.unique(codes[account.is_kept & is_undated])
        names = targets[undated_codes[undated_codes != BLANK]].tolist()
        account.set_aside_rows(is_undated, f"of undated targets ({listed(names)})")
    elif roles.usual_horizon is not None:
        horizon_codes = encode_with_missing_text(table[roles.usual_horizon]).codes
        is_undated &= horizon_codes == BLANK
        account.set_aside_rows(is_undated, "of undated targets")


def without_horizons_in_targets(
    table: pd.DataFrame, account: TableAccount
) -> pd.DataFrame:
    """Read the older "2 wk ahead inc death" as "inc death". The dates show the rest."""
    name = find_header("target", table.columns)
    if name is None:
        return table
    account.mention_used(f"{name!r} without its horizons")
    table = table.copy(deep=False)
    table[name] = table[name].replace(r"^\s*-?\d+ (wk|day) ahead ", "", regex=True)
    return table


def note_on_units(
    series_labels: pd.Index, series: Array, group: Array, y: Array
) -> str | None:
    """Say so if a group pools targets whose outcomes are of very different sizes.

    The three arrays are `(n_forecasts,)`.
    """
    names = [name for name in series_labels.names if header_key(name) in _TARGET_KEYS]
    for name in names:
        targets = np.asarray(series_labels.get_level_values(name))[series]
        sizes = pd.Series(np.abs(y)).groupby([group, targets]).mean().dropna()
        by_group = sizes.groupby(level=0)
        is_dwarfed = sizes * _LIKE_SIZES < by_group.transform("max")
        if is_dwarfed.any():
            of_group, small = is_dwarfed.idxmax()
            return (
                f"The outcomes of {sizes[of_group].idxmax()!r} are over {_LIKE_SIZES} "
                f"times those of {small!r}, so the first decides nearly alone. If "
                f"their units differ, pass by={name!r}, or a scaled metric such as "
                '"mase".'
            )
    return None


def task_columns(
    table: pd.DataFrame, roles: ColumnRoles, outcome_headers: Collection[Hashable]
) -> list[Hashable]:
    """Return the columns that name a series in a hub's table.

    Those are all that have no other role, except any that would cut a series into
    pieces although no two rows need it to be told apart, as a column of remarks would.
    A column that the hubverse suggests, or that the outcomes have too, always counts.
    """
    with_role = (*roles.forecast_keys, roles.y, roles.value, roles.weights)
    with_role += (roles.horizon, roles.usual_horizon)
    columns = [
        name
        for name in table
        if name not in with_role and not holds_row_numbers(table[name])
    ]
    sure_keys = {header_key(name) for name in (*_USUAL_TASK_COLUMNS, *outcome_headers)}
    doubtful = [name for name in columns if header_key(name) not in sure_keys]
    if not doubtful:
        return columns

    key_columns = [name for name in roles.forecast_keys if name is not None]
    codes = {name: encode_labels(table[name]).codes for name in key_columns + columns}

    def count_combinations(names: list[Hashable]) -> int:
        return (
            len(rank_combinations([codes[name] for name in names])[1]) if names else 1
        )

    # A column with many labels may tell rows apart by chance, so it is tried first.
    n_different_rows = count_combinations(key_columns + columns)
    needed = columns
    for name in sorted(doubtful, key=lambda name: -count_combinations([name])):
        others = [other for other in needed if other != name]
        if count_combinations(key_columns + others) == n_different_rows:
            needed = others
    n_series = count_combinations(needed)
    return [name for name in columns if count_combinations([*needed, name]) == n_series]


def join_rounds(cutoffs: Coded, target_times: pd.Index, models: pd.Series) -> Coded:
    """Give all the forecasts of one round the last date on which any was sent.

    A round is the time from one target date to the next or, for daily targets, a week.
    A round in which a model has several dates is left as it is.

    Parameters
    ----------
    cutoffs : Coded
        The date on which each row was sent.
    target_times : Index
        The sorted, distinct times of all targets and observations.
    models : Series
        Whose forecast each row is.
    """
    dates = cutoffs.labels
    if not isinstance(dates, pd.DatetimeIndex):
        return cutoffs
    round_of_date = _rounds(dates, target_times)
    if len(np.unique(round_of_date)) == len(dates):
        return cutoffs

    model_codes = encode_labels(models).codes
    _, first_rows = rank_combinations([model_codes, cutoffs.codes])
    submissions = pd.DataFrame(
        {
            "model": model_codes[first_rows],
            "round": round_of_date[cutoffs.codes[first_rows]],
        }
    )
    rounds_with_repeats = submissions["round"][submissions.duplicated()]
    last_dates = pd.Series(dates).groupby(round_of_date).transform("max")
    stays = np.isin(round_of_date, rounds_with_repeats)
    new_codes, new_dates = pd.factorize(dates.where(stays, last_dates), sort=True)
    return Coded(new_codes[cutoffs.codes], new_dates.rename(dates.name))


def _rounds(dates: pd.DatetimeIndex, target_times: pd.DatetimeIndex) -> Array:
    """Return a number for the round that each of `(n_dates,)` dates falls in."""
    calendar = usual_calendar(target_times, dates.min())
    if len(calendar) > 1 and (calendar[1:] - calendar[:-1]).min().days >= 6:
        return calendar.searchsorted(dates, side="right")
    return dates.tz_localize(None).to_period(_WEEK).asi8
