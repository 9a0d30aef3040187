"""Decide which column of a long table plays which role.

The names that statsforecast, Prophet, skforecast and the hubverse's forecast hubs give
their columns are known, so that their tables need no keywords. A column that the user
has named is never guessed to be something else.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from sktime_ssre._core.input.tables.column_values import get_column
from sktime_ssre._core.input.tables.forecast_blocks import POINT, split_column_label
from sktime_ssre._core.input.tables.headers import (
    find_header,
    find_headers,
    header_key,
    strip_padding,
)
from sktime_ssre._core.input.tables.other_columns import (
    has_only_whole_numbers,
    is_saved_index,
    why_no_forecast,
)
from sktime_ssre._core.input.time_index import is_date_index

#: What Prophet and skforecast call the forecast, in the table of a single model.
SINGLE_MODEL_COLUMNS = ("yhat", "pred")
#: The column that holds each row's place in a dict of tables, once they are stacked.
STACKED_MODEL = "model of the table"
#: What a dict's columns are called once stacked, if each is named after its model.
STACKED_VALUE = "<model>"
#: The usual names of the column that plays each role.
USUAL_NAMES = {
    "time": ("ds", "target_end_date", "target_date"),
    "cutoff": ("cutoff", "reference_date", "origin_date", "forecast_date"),
    "y": ("y", "oracle_value", "observation"),
    "model": ("model_id",),
    "value": (STACKED_VALUE, *SINGLE_MODEL_COLUMNS, "value"),
}
#: The columns by which a hub's model output is recognised.
_HUB_COLUMNS = ("output_type", "output_type_id", "value")
#: The same in the COVID-19 Forecast Hub's older layout, and the dates that it has too.
_OLD_HUB_COLUMNS = ("type", "quantile", "value")
_OLD_HUB_DATES = ("forecast_date", "target_end_date")
#: The keywords that each name one column, which can then play no other of these roles.
_SINGLE_ROLES = ("time", "cutoff", "y", "model", "value", "quantile", "member")


@dataclass(frozen=True)
class ColumnRoles:
    """The name of the column that plays each role, or None if no column does.

    The fields up to `horizon` are keywords of `compare_backtests`, which describes
    them. The others are found by `complete_roles`.
    """

    #: None until the columns that name a series are known; empty if there is one.
    series: list[Hashable] | None = None
    time: Hashable = None
    cutoff: Hashable = None
    y: Hashable = None
    model: Hashable = None
    value: Hashable = None
    quantile: Hashable = None
    member: Hashable = None
    by: tuple[Hashable, ...] = ()
    weights: Hashable = None
    horizon: Hashable = None

    #: The columns called "fold" and "horizon", which are never taken for models.
    fold: Hashable = None
    usual_horizon: Hashable = None
    #: A hub's "output_type" and "output_type_id".
    output_type: Hashable = None
    output_id: Hashable = None

    @property
    def is_hub(self) -> bool:
        """Whether the table is a forecast hub's model output."""
        return self.output_type is not None

    @property
    def is_old_hub(self) -> bool:
        """Whether that is in the layout from before the hubverse."""
        return self.is_hub and header_key(self.output_type) == _OLD_HUB_COLUMNS[0]

    @property
    def series_columns(self) -> list[Hashable]:
        """The columns that together name a series; none if the table has one series."""
        return self.series or []

    @property
    def forecast_keys(self) -> tuple[Hashable, ...]:
        """The roles that, with the series, tell one value of a hub from another."""
        return self.model, self.time, self.cutoff, self.output_type, self.output_id

    @property
    def key_columns(self) -> list[Hashable]:
        """The columns that are used whatever the score, and hold no forecasts."""
        names = (*self.series_columns, *self.forecast_keys, self.y, *self.by)
        names += (self.weights, self.horizon)
        return [name for name in names if name is not None]


def checked_roles(roles: ColumnRoles) -> ColumnRoles:
    """Return the user's names of columns without padding, which headers lose too.

    A TypeError is raised if a keyword that names one column is given a list.
    """
    for role in _SINGLE_ROLES:
        name = getattr(roles, role)
        if not isinstance(name, Hashable):
            raise TypeError(f"`{role}` is the name of one column; got {name!r}.")
    single_names: dict[str, Any] = {
        role: strip_padding(getattr(roles, role))
        for role in (*_SINGLE_ROLES, "weights", "horizon")
    }
    series = None if roles.series is None else list(map(strip_padding, roles.series))
    by = tuple(map(strip_padding, roles.by))
    return replace(roles, series=series, by=by, **single_names)


def complete_roles(
    named: ColumnRoles,
    table: pd.DataFrame,
    index_names: Collection[Hashable],
    models: list[Hashable] | None,
    has_outcomes: bool,
) -> ColumnRoles:
    """Return the roles with the table's usual column for each that is not named.

    The series of a hub are left open, since they depend on which rows are scored.

    Parameters
    ----------
    named : ColumnRoles
        What the user has named.
    table : DataFrame
        The tidied table.
    index_names : collection
        The columns that were levels of its index.
    models : list or None
        The candidates that the user has listed.
    has_outcomes : bool
        Whether the outcomes come in a table of their own, to which `y` may refer.

    Raises
    ------
    ValueError
        If two columns could play one role, if one is named for two, or if a column
        that is needed is missing.
    """
    roles = named
    if STACKED_MODEL in table:
        roles = replace(roles, model=STACKED_MODEL)
    model_columns = _listed_columns(roles, table, models)
    headers = [name for name in table if name not in model_columns]
    hub_columns = [find_header(name, headers) for name in _HUB_COLUMNS]
    has_old_columns = all(
        find_header(name, headers) for name in (*_OLD_HUB_COLUMNS, *_OLD_HUB_DATES)
    )
    if None in hub_columns and has_old_columns and named.quantile is None:
        hub_columns = [find_header(name, headers) for name in _OLD_HUB_COLUMNS]
        if roles.model is None and find_header("model_id", headers) is None:
            roles = replace(roles, model=find_header("model", headers))
    if None not in hub_columns:
        output_type, output_id, hub_value = hub_columns
        roles = replace(roles, output_type=output_type, output_id=output_id)
        roles = replace(roles, value=hub_value if roles.value is None else roles.value)

    claimed = [getattr(roles, role) for role in _SINGLE_ROLES]
    unclaimed = [name for name in headers if name not in claimed]
    roles = replace(
        roles,
        time=_time_column(roles, table, unclaimed, index_names),
        cutoff=_column_for("cutoff", roles.cutoff, unclaimed),
        model=_column_for("model", roles.model, unclaimed),
        fold=find_header("fold", unclaimed),
        usual_horizon=find_header("horizon", unclaimed),
    )
    roles = replace(roles, by=tuple(_group_column(name, roles) for name in roles.by))
    if roles.series is None and not roles.is_hub:
        roles = replace(roles, series=_usual_series_columns(unclaimed))
    if roles.model is not None and roles.value is None:
        spare = [name for name in unclaimed if name not in roles.key_columns]
        roles = replace(roles, value=_usual_value_column(spare))
    roles = replace(roles, y=_y_column(roles, table, unclaimed, has_outcomes))
    _check_columns(roles, table)
    return roles


def find_free_columns(
    table: pd.DataFrame,
    roles: ColumnRoles,
    index_names: Collection[Hashable],
    models: list[Hashable] | None,
) -> tuple[list[Hashable], dict[Hashable, str]]:
    """Return the columns that may hold forecasts, and why some others do not.

    `index_names` are the columns that were levels of the table's index.
    """
    if roles.is_hub:
        return [], {}
    taken = [*roles.key_columns, roles.quantile, roles.member]
    taken += [roles.fold, roles.usual_horizon]
    named_forecasts = [roles.value]
    if roles.model is None:
        named_forecasts += map(strip_padding, models or [])
    free_columns = []
    reasons = {}
    for name in table:
        if name in named_forecasts and name not in (*roles.forecast_keys, roles.y):
            free_columns.append(name)
        elif name not in taken:
            reason = "an index" if name in index_names else why_no_forecast(table[name])
            if reason is None:
                free_columns.append(name)
            else:
                reasons[name] = reason
    return free_columns, reasons


def is_skforecast(table: pd.DataFrame) -> bool:
    """Tell whether a table is laid out as skforecast's, whose index holds the times."""
    keys = {
        header_key(name)
        for name in table
        if split_column_label(name).kind == POINT and not is_saved_index(name)
    }
    other_keys = {"level", "fold", "y", header_key(STACKED_MODEL)}
    return keys - other_keys == {"pred"}


def _listed_columns(
    roles: ColumnRoles, table: pd.DataFrame, models: list[Hashable] | None
) -> list[Hashable]:
    """Return the listed `models` if they name columns, and none if they label rows."""
    if models is None or roles.model is not None:
        return []
    names = [strip_padding(name) for name in models]
    has_model_column = bool(find_headers(USUAL_NAMES["model"], table.columns))
    if has_model_column and not all(name in table for name in names):
        return []
    return names


def _column_for(role: str, named: Hashable, headers: list[Hashable]) -> Hashable:
    """Return the column that the user named for a role, else the usual one, or None."""
    if named is not None:
        return named
    found = find_headers(USUAL_NAMES[role], headers)
    if len(found) > 1:
        raise _two_columns_error(found, role)
    return found[0] if found else None


def _two_columns_error(found: list[Hashable], role: str) -> ValueError:
    return ValueError(
        f"The table has both {found[0]!r} and {found[1]!r}. Name one of them as "
        f"`{role}`."
    )


def _time_column(
    roles: ColumnRoles,
    table: pd.DataFrame,
    unclaimed: list[Hashable],
    index_names: Collection[Hashable],
) -> Hashable:
    """Return the column of target times, which may be the index or a saved one."""
    time = _column_for("time", roles.time, unclaimed)
    if time is not None:
        return time
    date_levels = [
        name
        for name in unclaimed
        if name in index_names and is_date_index(pd.Index(table[name]))
    ]
    cutoffs = find_headers(USUAL_NAMES["cutoff"], date_levels)
    if len(date_levels) == len(cutoffs) + 1 and not roles.is_hub:
        return next(name for name in date_levels if name not in cutoffs)
    saved_indexes = [name for name in unclaimed if is_saved_index(name)]
    for name in saved_indexes:
        if not has_only_whole_numbers(table[name]):
            return name
    # A backtest begins after its training data, whereas row numbers begin at 0 or 1.
    late_indexes = [name for name in saved_indexes if table[name].min() > 1]
    if len(late_indexes) == 1 and is_skforecast(table):
        return late_indexes[0]
    if roles.is_hub:
        raise ValueError(
            "The hub's table does not date its targets. Add the column "
            "'target_end_date': the date of the forecast plus its horizon."
        )
    return "ds"  # the name that the error for a missing column will give


def _group_column(name: Hashable, roles: ColumnRoles) -> Hashable:
    """Return the table's own column of horizons for "horizon", and others unchanged."""
    if name == "horizon" and roles.usual_horizon is not None:
        return roles.usual_horizon
    return name


def _usual_series_columns(headers: list[Hashable]) -> list[Hashable]:
    """Return the columns that name a series in skforecast's or Nixtla's tables."""
    level = find_header("level", headers)
    if level is not None and find_header("pred", headers) is not None:
        return [level]
    unique_id = find_header("unique_id", headers)
    return [] if unique_id is None else [unique_id]


def _usual_value_column(headers: list[Hashable]) -> Hashable:
    """Return the column with the first of the usual names of a forecast, or None."""
    found = find_headers(USUAL_NAMES["value"], headers)
    if len(found) > 1 and found[0] not in USUAL_NAMES["value"]:
        raise _two_columns_error(found, "value")
    return found[0] if found else None


def _y_column(
    roles: ColumnRoles,
    table: pd.DataFrame,
    unclaimed: list[Hashable],
    has_outcomes: bool,
) -> Hashable:
    """Return the table's column of outcomes, or None if only another table has them."""
    if not has_outcomes:
        y = _column_for("y", roles.y, unclaimed)
        return "y" if y is None else y  # the name that the error for none will give
    if roles.y is None:
        if roles.model is None:  # then a column "Y" may be a model
            unclaimed = [name for name in unclaimed if name in USUAL_NAMES["y"]]
        return _column_for("y", None, unclaimed)
    if roles.y not in table or roles.y == roles.value:
        return None
    if roles.model is not None and roles.value is None:
        # The forecasts may be named as the outcomes are, if no other column has them.
        other_forecasts, _ = find_free_columns(table, roles, (), None)
        if not other_forecasts:
            return None
    return roles.y


def _check_columns(roles: ColumnRoles, table: pd.DataFrame) -> None:
    """Refuse a name that is no column, and a column that is to play two roles."""
    role_of_column: dict[Hashable, str] = {}
    for role in _SINGLE_ROLES:
        name = getattr(roles, role)
        if name is None:
            continue
        if role != "value":  # which may be only the stem of the quantiles' labels
            other_cure = " or pass `outcomes`" if role == "y" else ""
            get_column(table, name, role, other_cure=other_cure)
        if name in role_of_column:
            raise ValueError(
                f"The column {name!r} cannot be both `{role_of_column[name]}` and "
                f"`{role}`. Name another column as one of them."
            )
        role_of_column[name] = role
    for name in roles.series_columns:
        get_column(table, name, "series")
