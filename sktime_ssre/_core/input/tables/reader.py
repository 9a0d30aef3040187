"""Run the stages that turn a long table of backtests into checked arrays."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show, warn
from sktime_ssre._core.input.tables.assembly import assemble_forecasts
from sktime_ssre._core.input.tables.calendar import calendar_rows, staggered_spacing
from sktime_ssre._core.input.tables.codes import (
    Coded,
    encode_jointly,
    rank_combinations,
)
from sktime_ssre._core.input.tables.column_values import (
    MAIN_TABLE,
    get_column,
    read_numbers,
    read_times,
)
from sktime_ssre._core.input.tables.forecast_blocks import (
    check_guessed_models,
    find_forecasts,
)
from sktime_ssre._core.input.tables.metric_choice import choose_metric
from sktime_ssre._core.input.tables.outcomes import (
    OutcomeSource,
    look_up_outcomes,
    merge_sources,
    read_outcome_source,
)
from sktime_ssre._core.input.tables.roles import ColumnRoles, is_hub
from sktime_ssre._core.input.tables.tidying import as_one_table
from sktime_ssre._core.input.tables.timing import Timing, read_timing
from sktime_ssre._core.input.weights import check_weights
from sktime_ssre._core.scores.metric_scale import forecast_levels


class TableReader:
    """The forecasts of a long table, sorted by group, origin, target time and series.

    The arguments are those of `compare_backtests`, with its names of columns gathered
    in `layout`, and with `hold_out` for ``steps="series"``.

    Attributes
    ----------
    names : list
        The candidates' names.
    metric : Metric
        What the forecasts are judged by.
    calendar : Index
        The times on which horizons are counted.
    group_labels, series_labels : Index
        The sorted labels of the groups and of the series.
    group, series : ndarray of shape (n_forecasts,)
        Each forecast's position among those labels.
    origin, target : ndarray of shape (n_forecasts,)
        Each forecast's origin and target time, as rows of `calendar`.
    forecasts : ndarray of shape (n_candidates, n_forecasts, n_values)
        All NaN where a candidate has no forecast.
    y : ndarray of shape (n_forecasts,)
        Each forecast's outcome, or NaN.
    weights : ndarray of shape (n_forecasts,)
        Each forecast's weight.
    observed : Observations
        All the known values of each series, those before the forecasts too.
    notes : list of str
        What the summary should say about how the table was read.
    """

    def __init__(
        self,
        table: object,
        layout: ColumnRoles,
        *,
        by: Sequence[Hashable],
        models: Sequence[Hashable] | None,
        scoring: object,
        horizon: int | str | None,
        gap: int | None,
        hold_out: bool,
        weights: str | None,
        outcomes: object,
        y_train: object,
    ) -> None:
        self.notes: list[str] = []

        # Which column is which?
        reserved = _reserved_columns(table, by=by, weights=weights, horizon=horizon)
        frame = as_one_table(table)
        layout = layout.completed(frame)
        time_columns = _time_columns(frame, layout)
        free_columns = layout.free_columns(frame, reserved)

        # Who are the candidates, and what are they judged by?
        self.names, blocks = find_forecasts(frame, layout, models, free_columns)
        choice = choose_metric(scoring, blocks, from_hub=is_hub(frame))
        self.metric = choice.metric
        self.notes += choice.notes

        # Which series, origin and target time is each row about?
        series_of_row, self.series_labels = _read_series(frame, layout)
        targets, cutoffs = _read_targets_and_cutoffs(time_columns)
        sources = self._read_other_tables(layout, targets, outcomes, y_train)
        timing = read_timing(
            frame,
            layout,
            series=series_of_row,
            targets=targets,
            cutoffs=cutoffs,
            observed_times=[source.times.labels for source in sources.values()],
            horizon=horizon,
            gap=gap,
            hold_out=hold_out,
        )
        self.calendar = timing.calendar
        self.notes += timing.notes
        horizon_of_row = self._count_horizons(series_of_row, timing, sources)
        group_of_row, self.group_labels = _read_groups(
            frame, layout, by, horizon_of_row
        )

        # Which rows make up each forecast?
        forecast_of_row, first_rows = rank_combinations(
            [group_of_row, timing.origin, timing.target, series_of_row, timing.fold]
        )
        self.group = group_of_row[first_rows]
        self.series = series_of_row[first_rows]
        self.origin = timing.origin[first_rows]
        self.target = timing.target[first_rows]
        self.forecasts = assemble_forecasts(
            blocks, choice, self.names, forecast_of_row, self.describe
        )
        self.weights = self._read_weights(
            frame, layout, weights, forecast_of_row, first_rows
        )

        # What happened?
        if outcomes is None or layout.y in frame:
            y_of_row = _read_y(frame, layout)
            sources["the table"] = OutcomeSource(series_of_row, targets, y_of_row)
        self.observed = merge_sources(sources.values(), self.calendar, self._describe)
        self.y = look_up_outcomes(
            self.observed, self.series, self.target, len(self.calendar)
        )
        self._report_missing_outcomes(should_warn=outcomes is not None)

        # Was any column wrongly taken for a candidate?
        if models is None and layout.model is None:
            non_forecasts = {
                "the outcome": self.y[forecast_of_row],
                "the horizon": horizon_of_row,
            }
            check_guessed_models(frame, self.names, non_forecasts)

    def describe(self, forecast: int) -> str:
        """Return the words for a forecast's target time and series, for a message."""
        return self._describe(self.series[forecast], self.target[forecast])

    def series_scales(self) -> Array:
        """Return the metric's scale of each series, of shape `(n_series,)`.

        A scale comes from the observations up to the series' first origin. A series
        without one takes the median scale, and a note says so. If there are several
        series and none has a past, a ValueError is raised.
        """
        n_series = len(self.series_labels)
        if self.metric.scale is None:
            return np.ones(n_series)
        first_origins = np.full(n_series, self.origin.max())
        np.minimum.at(first_origins, self.series, self.origin)
        scales = np.empty(n_series)
        for series, _, pasts in self.observed.blocks(first_origins):
            scales[series] = self.metric.scales(pasts)

        if n_series > 1 and np.isnan(scales).all() and self.metric.formula == "smape":
            first = self.origin == first_origins[self.series]
            scales = forecast_levels(self.forecasts[:, first], self.series[first])
            self.notes.append("The series' first forecasts stand for their levels.")
        if n_series > 1 and np.isnan(scales).all():
            raise ValueError(
                f"{self.metric.name} scales each series by its past. Pass that as "
                "y_train, a table like this one with the observations before the first "
                "cutoff."
            )
        is_usable = scales > 0
        if n_series > 1 and not is_usable.all():
            unscaled = self.series_labels[~is_usable].tolist()
            self.notes.append(
                f"{len(unscaled):,} series, such as {unscaled[0]!r}, have no past or a "
                "constant one, and take the median scale."
            )
        return self.metric.usable_scales(scales[:, None])[:, 0]

    def _describe(self, series: int, calendar_row: int) -> str:
        """Return the words for a time and, if there are several series, for one."""
        time = show(self.calendar[calendar_row])
        if len(self.series_labels) == 1:
            return time
        # tolist gives Python's own numbers, which print without numpy's type.
        label = self.series_labels[[series]].tolist()[0]
        return f"{time} in series {label!r}"

    def _read_other_tables(
        self, layout: ColumnRoles, targets: Coded, outcomes: object, y_train: object
    ) -> dict[str, OutcomeSource]:
        """Return the observations in `outcomes` and `y_train`, by those keywords."""
        sources = {}
        for keyword, data in {"outcomes": outcomes, "y_train": y_train}.items():
            if data is not None:
                sources[keyword] = read_outcome_source(
                    data, keyword, layout, self.series_labels, targets.labels
                )
        return sources

    def _count_horizons(
        self, series_of_row: Array, timing: Timing, sources: dict[str, OutcomeSource]
    ) -> Array:
        """Return `(n_rows,)` horizons, counted in the times of each row's series."""
        spacing = 1
        if len(self.series_labels) > 1:
            placements = [
                (series_of_row, timing.origin),
                (series_of_row, timing.target),
            ]
            for source in sources.values():
                rows = calendar_rows(source.times, timing.calendar)
                placements.append((source.series, rows))
            spacing = staggered_spacing(placements)
        if spacing > 1:
            self.notes.append(
                f"The series' times are staggered, so one step of each is {spacing} "
                "steps of the joint calendar, on which the tested horizons are counted."
            )
        return (timing.target - timing.origin) // spacing

    def _read_weights(
        self,
        table: pd.DataFrame,
        layout: ColumnRoles,
        column_name: str | None,
        forecast_of_row: Array,
        first_rows: Array,
    ) -> Array:
        """Return `(n_forecasts,)` weights, refusing a forecast whose rows disagree."""
        if column_name is None:
            return np.ones(len(first_rows))
        row_weights = read_numbers(get_column(table, column_name, "weights"))
        check_weights(row_weights, table[layout.time].array)
        weights = row_weights[first_rows]
        differs = row_weights != weights[forecast_of_row]
        if differs.any():
            forecast = forecast_of_row[differs.argmax()]
            raise ValueError(
                f"The weights of {self.describe(forecast)} differ between models. Give "
                "each forecast one."
            )
        return weights

    def _report_missing_outcomes(self, should_warn: bool) -> None:
        """Note the forecasts that have no outcome, and refuse a table with no others.

        A blank in the table's own y is plain to see. One that comes from matching a
        separate table is not, so the caller asks for a warning then.
        """
        unscored = np.flatnonzero(np.isnan(self.y))
        if len(unscored) == len(self.y):
            raise ValueError(
                f"No forecast has an outcome; the first is of {self.describe(0)}. Pass "
                "outcomes for the forecasts' own target times."
            )
        if len(unscored):
            note = (
                f"{len(unscored):,} of {len(self.y):,} targets have no outcome and are "
                f"not scored, such as {self.describe(unscored[0])}."
            )
            self.notes.append(note)
            if should_warn:
                warn(note)


def _reserved_columns(
    table: object,
    by: Sequence[Hashable],
    weights: str | None,
    horizon: int | str | None,
) -> list[Hashable]:
    """Return the columns that hold no forecasts, besides those that the layout names.

    `table` is as the user passed it, since tidying turns its index into columns.
    """
    reserved = [*by, weights]
    if isinstance(horizon, str):
        reserved.append(horizon)
    if isinstance(table, pd.DataFrame):
        reserved += table.index.names
    return reserved


def _time_columns(table: pd.DataFrame, layout: ColumnRoles) -> list[pd.Series]:
    """Return the column of target times, followed by any column of cutoffs."""
    columns = [get_column(table, layout.time, "time")]
    if layout.cutoff is not None:
        columns.append(get_column(table, layout.cutoff, "cutoff"))
    return columns


def _read_targets_and_cutoffs(
    time_columns: list[pd.Series],
) -> tuple[Coded, Coded | None]:
    """Return each row's target time and, if the table has that column, its cutoff."""
    times = read_times(time_columns, MAIN_TABLE)
    cutoffs = times[1] if len(times) > 1 else None
    return times[0], cutoffs


def _read_series(table: pd.DataFrame, layout: ColumnRoles) -> Coded:
    """Return the code of each row's series, and the series' labels."""
    columns = [get_column(table, name, "series") for name in layout.series_columns]
    return encode_jointly(columns, len(table))


def _read_groups(
    table: pd.DataFrame,
    layout: ColumnRoles,
    by: Sequence[Hashable],
    horizon_of_row: Array,
) -> Coded:
    """Return the code of each row's group, and the groups' labels.

    `by` may hold "horizon" and "series" even if the table has no such columns.
    """
    columns = []
    for name in by:
        if name == layout.model:
            raise ValueError(
                f"by={name!r} would leave one model in each group. Group by another "
                "column."
            )
        if name == "horizon" and name not in table:
            columns.append(pd.Series(horizon_of_row, name=name))
        elif name == "series" and name not in table and layout.series_columns:
            columns += [table[series_name] for series_name in layout.series_columns]
        else:
            columns.append(get_column(table, name, "by"))
    return encode_jointly(columns, len(table))


def _read_y(table: pd.DataFrame, layout: ColumnRoles) -> Array:
    """Return the outcomes in the table's own column, of shape `(n_rows,)`."""
    column = get_column(table, layout.y or "y", "y", other_cure=" or pass `outcomes`")
    return read_numbers(column)
