"""A long table of backtests, as checked arrays with a row per forecast."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show, warn
from sktime_ssre._core.input.rows import check_weights
from sktime_ssre._core.input.tables import calendar, columns
from sktime_ssre._core.input.tables.forecasts import forecast_array, metric_for
from sktime_ssre._core.input.tables.layout import Layout, is_hub, one_table
from sktime_ssre._core.input.tables.origins import (
    check_origins,
    counted_back,
    from_cutoffs,
)
from sktime_ssre._core.input.tables.outcomes import Observed, read_observed
from sktime_ssre._core.input.tables.pieces import check_models, pieces_of
from sktime_ssre._core.scores.history import Observations


class Backtests:
    """The forecasts of a table, by group, origin, target and series.

    Origins and targets are rows of `calendar`.
    """

    def __init__(
        self,
        table: Any,
        layout: Layout,
        *,
        by: list[Any],
        models: Any,
        scoring: Any,
        horizon: Any,
        gap: int | None,
        hold_out: bool,
        weights: Any,
        outcomes: Any,
        y_train: Any,
    ) -> None:
        indexed = table.index.names if isinstance(table, pd.DataFrame) else []
        table = one_table(table)
        layout, self.notes = layout.completed(table), list[str]()
        dated = [columns.column(table, layout.time, "time")]
        if layout.cutoff is not None:
            dated.append(columns.column(table, layout.cutoff, "cutoff"))
        ahead = horizon if isinstance(horizon, str) else None
        reserved = [*by, weights, ahead, *indexed]
        self.names, pieces = pieces_of(table, layout, models, reserved)
        self.metric, pieces, notes = metric_for(scoring, pieces, is_hub(table))
        self.notes += notes
        named = [columns.column(table, name, "series") for name in layout.series]
        series, self.series_labels = columns.coded_together(named, len(table))

        targets, *made = columns.times(dated, "The table")
        codes, times = targets
        seconds = {"outcomes": outcomes, "y_train": y_train}
        given = {
            what: read_observed(data, what, layout, self.series_labels, times)
            for what, data in seconds.items()
            if data is not None
        }
        others = times[:0].append([own.times for own in given.values()])
        cutoffs = None
        for own, dates in made:
            cutoffs = own, calendar.same_kind(dates, times, repr(layout.cutoff))
        if cutoffs and horizon is None:
            timing = from_cutoffs(targets, cutoffs, others, nowcasts=is_hub(table))
        else:
            timing = counted_back(
                table, series, targets, others, horizon, gap, hold_out
            )
            if cutoffs:
                check_origins(timing, cutoffs, series, layout.cutoff)
        self.calendar, origin, target, made_at, notes = timing
        self.notes += notes

        seen = [(series, origin), (series, target)] + [
            (own.series, calendar.rows_of(own.times, self.calendar)[own.codes])
            for own in given.values()
        ]
        stride = calendar.stride(seen) if len(self.series_labels) > 1 else 1
        if stride > 1:
            self.notes.append(
                f"The series' times are staggered, so one step of each is {stride} "
                "steps of the joint calendar, on which the tested horizons are counted."
            )
        steps = (target - origin) // stride
        group, self.group_labels = _groups(table, layout, by, steps)
        row, first = columns.combined(
            [group, origin, target, series, made_at], len(table)
        )
        self.group, self.series = group[first], series[first]
        self.origin, self.target = origin[first], target[first]
        self.forecasts = forecast_array(
            pieces, self.metric, self.names, row, self.where
        )
        self.weights = np.ones(len(first))
        if weights is not None:
            own = columns.numbers(columns.column(table, weights, "weights"))
            self.weights = check_weights(own, table[layout.time].array)[first]
            for at in row[own != self.weights[row]][:1]:
                raise ValueError(
                    f"The weights of {self.where(at)} differ between models. Give each "
                    "forecast one."
                )
        if outcomes is None or layout.y in table:
            own_y = columns.numbers(
                columns.column(table, layout.y or "y", "y` or pass `outcomes")
            )
            given["the table"] = Observed(series, codes, times, own_y)
        self._observe(given)
        if models is None and layout.model is None:
            keys = {"the outcome": self.y[row], "the horizon": steps}
            check_models(table, self.names, keys)

    def where(self, row: int) -> str:
        """Name the time and the series of a forecast."""
        return self._place(self.series[row], self.target[row])

    def scales(self) -> Array:
        """Return the metric's scale of each series, from before its first forecast."""
        metric, n = self.metric, len(self.series_labels)
        if metric.scale is None:
            return np.ones(n)
        until, scales = np.full(n, self.origin.max()), np.empty(n)
        np.minimum.at(until, self.series, self.origin)
        for which, _, values in self.observed.blocks(until):
            scales[which] = metric.scales(values)
        if n > 1 and np.isnan(scales).all():
            raise ValueError(
                f"{metric.name} scales each series by its past. Pass that as y_train, "
                "a table like this one with the observations before the first cutoff."
            )
        unusable = ~(scales > 0)
        if n > 1 and unusable.any():
            self.notes.append(
                f"{unusable.sum():,} series, such as "
                f"{self.series_labels[unusable].tolist()[0]!r}, have no past or a "
                "constant one, and take the median scale."
            )
        return np.where(
            unusable, 1.0 if unusable.all() else np.median(scales[~unusable]), scales
        )

    def _place(self, series: int, row: int) -> str:
        labels, time = self.series_labels, show(self.calendar[row])
        if len(labels) == 1:
            return time
        return f"{time} in series {labels[[series]].tolist()[0]!r}"

    def _observe(self, sources: dict[str, Observed]) -> None:
        """Set the known values of each series, and each forecast's outcome."""
        parts = [
            (own.series, calendar.rows_of(own.times, self.calendar)[own.codes], own.y)
            for own in sources.values()
        ]
        series, rows, y = map(np.concatenate, zip(*parts, strict=True))
        series, rows, y = (values[~np.isnan(y)] for values in (series, rows, y))
        if len(y) == 0:
            raise ValueError("No outcome is known. Fill in y, or pass `outcomes`.")
        ranks, first = columns.combined([series, rows], len(y))
        differs = ~np.isclose(y, y[first][ranks], rtol=1e-6, atol=0)
        for at in np.flatnonzero(differs)[:1]:
            raise ValueError(
                f"y is both {y[first][ranks[at]]:g} and {y[at]:g} at "
                f"{self._place(series[at], rows[at])}. Keep one version of the data, "
                "or name the column that tells the series apart as `series`."
            )
        self.observed = Observations(series[first], rows[first], y[first])
        keys = self.observed.series * len(self.calendar) + self.observed.row
        wanted = self.series * len(self.calendar) + self.target
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        self.y = np.where(keys[places] == wanted, self.observed.y[places], np.nan)
        lacking = np.flatnonzero(np.isnan(self.y))
        if len(lacking) == len(self.y):
            raise ValueError(
                f"No forecast has an outcome; the first is of {self.where(0)}. Pass "
                "outcomes for the forecasts' own target times."
            )
        if len(lacking):
            self.notes.append(
                f"{len(lacking):,} of {len(self.y):,} targets have no outcome and are "
                f"not scored, such as {self.where(lacking[0])}."
            )
            if "outcomes" in sources:
                warn(self.notes[-1])


def _groups(
    table: pd.DataFrame, layout: Layout, by: list[Any], ahead: Array
) -> tuple[Array, pd.Index]:
    """Return each row's group, and the groups' labels."""
    named = []
    for name in by:
        if name == layout.model:
            raise ValueError(
                f"by={name!r} would leave one model in each group. Group by another "
                "column."
            )
        if name == "horizon" and name not in table:
            named.append(pd.Series(ahead, name=name))
        elif name == "series" and name not in table and layout.series:
            named += [table[own] for own in layout.series]
        else:
            named.append(columns.column(table, name, "by"))
    return columns.coded_together(named, len(table))
