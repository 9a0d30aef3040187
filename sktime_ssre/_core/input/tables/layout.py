"""Which column of a long table is which."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from sktime_ssre._core.input.candidates import check_names
from sktime_ssre._core.input.levels import split_label
from sktime_ssre._core.input.tables.columns import tidy_table

#: The names that statsforecast, Prophet, the hubverse and skforecast give each role.
_USUAL = {
    "time": ("ds", "target_end_date", "target_date", "index", "Unnamed: 0"),
    "cutoff": ("cutoff", "reference_date", "origin_date", "forecast_date"),
    "y": ("y", "oracle_value", "observation"),
    "model": ("model_id",),
}
_HUB = ("output_type", "output_type_id", "value")
OWN_FORECAST = ("yhat", "pred")
MODEL_KEY = "model of the table"


@dataclass(frozen=True)
class Layout:
    """The columns' names by role, as `compare_backtests` takes them."""

    series: Any = None
    time: Any = None
    cutoff: Any = None
    y: Any = None
    model: Any = None
    value: Any = None
    quantile: Any = None
    member: Any = None

    def completed(self, table: pd.DataFrame) -> Layout:
        """Return the layout with the usual name for each role that was left out."""
        found: dict[str, Any] = {}
        for role, names in _USUAL.items():
            own = [name for name in names if name in table]
            if (
                getattr(self, role) is None
                and len(own) > 1
                and own[1] not in _USUAL["time"][-2:]
            ):
                raise ValueError(
                    f"The table has both {own[0]!r} and {own[1]!r}. Name one of them "
                    f"as `{role}`."
                )
            found[role] = getattr(self, role) or next(iter(own), None)
        if is_hub(table) and found["time"] is None:
            raise ValueError(
                "The hub's table does not date its targets. Add the column "
                "'target_end_date': the date of the forecast plus its horizon."
            )
        found["time"] = found["time"] or "ds"
        found["model"] = MODEL_KEY if MODEL_KEY in table else found["model"]
        series = self.series
        if series is None and is_hub(table):  # every other column names the task
            series = [c for c in table if c not in (*found.values(), *_HUB, "horizon")]
        elif series is None:
            series = ["level"] if {"level", "pred"} <= set(table) else ["unique_id"]
            series = [name for name in series if name in table]
        series = series if isinstance(series, list | tuple) else [series]
        return replace(self, series=list(series), **found)


def is_hub(table: pd.DataFrame) -> bool:
    """Tell whether a table is a forecast hub's model output."""
    return set(_HUB) <= set(table)


def one_table(table: Any) -> pd.DataFrame:
    """Return the table, or a table per model stacked with their names."""
    if not isinstance(table, Mapping):
        return tidy_table(table, "The table")
    check_names(list(table))
    parts = [tidy_table(own, f"The table of {name!r}") for name, own in table.items()]
    # Each table may name its forecasts after its own model.
    common = set.intersection(*(set(own) for own in parts))
    for place, own in enumerate(parts):
        labels = {name: split_label(name) for name in own if name not in common}
        stems = {stem if level else name for name, (stem, level) in labels.items()}
        if len(stems) == 1 and not common & {*OWN_FORECAST, "value"}:
            stem = str(*stems)
            parts[place] = own.rename(
                columns={name: "yhat" + str(name)[len(stem) :] for name in labels}
            )
    keys = pd.Index(list(table), tupleize_cols=False).repeat(
        [len(own) for own in parts]
    )
    return pd.concat(parts, ignore_index=True).assign(**{MODEL_KEY: keys})
