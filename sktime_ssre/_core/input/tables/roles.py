"""Decide which column of a long table plays which role.

The names that statsforecast, Prophet, skforecast and the hubverse's forecast hubs give
their columns are known, so that their tables need no keywords.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

#: The names that an index of dates has as a column. They yield to any other name.
_SAVED_INDEX_NAMES = ("index", "Unnamed: 0")
#: The usual names of the column that plays each role.
_USUAL_NAMES = {
    "time": ("ds", "target_end_date", "target_date", *_SAVED_INDEX_NAMES),
    "cutoff": ("cutoff", "reference_date", "origin_date", "forecast_date"),
    "y": ("y", "oracle_value", "observation"),
    "model": ("model_id",),
}
#: The columns by which a hub's model output is recognised.
_HUB_COLUMNS = ("output_type", "output_type_id", "value")
#: What Prophet and skforecast call the forecast, in the table of a single model.
SINGLE_MODEL_COLUMNS = ("yhat", "pred")
#: The usual names of the forecast's column, where each candidate has its own rows.
USUAL_VALUE_COLUMNS = (*SINGLE_MODEL_COLUMNS, "value")
#: The column that names the candidates when a dict of tables is stacked.
STACKED_MODEL = "model of the table"


@dataclass(frozen=True)
class ColumnRoles:
    """The name of the column that plays each role, or None if no column does.

    The fields are the keywords of `compare_backtests`, which describes them.
    """

    series: Hashable | list[Hashable] = None
    time: Hashable = None
    cutoff: Hashable = None
    y: Hashable = None
    model: Hashable = None
    value: Hashable = None
    quantile: Hashable = None
    member: Hashable = None

    @property
    def series_columns(self) -> list[Hashable]:
        """The columns that together name a series; none if the table has one series."""
        if isinstance(self.series, list | tuple):
            return list(self.series)
        return [] if self.series is None else [self.series]

    def completed(self, table: pd.DataFrame) -> ColumnRoles:
        """Return the layout with the table's usual column for each unnamed role.

        A ValueError is raised if two columns could play one role, or if a hub's table
        has no target times.
        """
        time = _column_for("time", self.time, table)
        cutoff = _column_for("cutoff", self.cutoff, table)
        y = _column_for("y", self.y, table)
        model = _column_for("model", self.model, table)
        if time is None and is_hub(table):
            raise ValueError(
                "The hub's table does not date its targets. Add the column "
                "'target_end_date': the date of the forecast plus its horizon."
            )
        if time is None:
            time = "ds"  # the name that the error for a missing column will give
        if STACKED_MODEL in table:
            model = STACKED_MODEL
        series = self.series
        if series is None:
            series = _usual_series_columns(table, taken=(time, cutoff, y, model))
        return replace(self, series=series, time=time, cutoff=cutoff, y=y, model=model)

    def free_columns(
        self, table: pd.DataFrame, reserved: Sequence[Hashable]
    ) -> list[Hashable]:
        """Return the columns that may hold forecasts, since they have no other use.

        `reserved` are the columns that other keywords name, such as `by` and `weights`.
        """
        taken = (
            *self.series_columns,
            self.time,
            self.cutoff,
            self.y,
            self.model,
            self.quantile,
            self.member,
            *reserved,
            "horizon",
            "fold",
        )
        return [name for name in table if name not in taken]


def is_hub(table: pd.DataFrame) -> bool:
    """Tell whether a table is a forecast hub's model output."""
    return set(_HUB_COLUMNS) <= set(table.columns)


def first_present(names: Sequence[Hashable], table: pd.DataFrame) -> Hashable:
    """Return the first of some names that is a column of the table, or None."""
    return next((name for name in names if name in table), None)


def _column_for(role: str, named: Hashable, table: pd.DataFrame) -> Hashable:
    """Return the column that the user named for a role, else the usual one, or None."""
    present = [name for name in _USUAL_NAMES[role] if name in table]
    if named is None and len(present) > 1 and present[1] not in _SAVED_INDEX_NAMES:
        raise ValueError(
            f"The table has both {present[0]!r} and {present[1]!r}. Name one of them "
            f"as `{role}`."
        )
    return named or first_present(present, table)


def _usual_series_columns(
    table: pd.DataFrame, taken: Sequence[Hashable]
) -> list[Hashable]:
    """Return the columns that name a series in the tables of the known tools."""
    if is_hub(table):  # every other column describes the task, such as its location
        not_task = (*taken, *_HUB_COLUMNS, "horizon")
        return [name for name in table if name not in not_task]
    if "level" in table and "pred" in table:  # skforecast
        return ["level"]
    return ["unique_id"] if "unique_id" in table else []
