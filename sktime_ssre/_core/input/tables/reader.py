"""Run the stages that turn a long table of backtests into checked arrays."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show, warn
from sktime_ssre._core.input.conversion import as_pandas
from sktime_ssre._core.input.tables.account import TableAccount, listed
from sktime_ssre._core.input.tables.assembly import assemble_forecasts
from sktime_ssre._core.input.tables.calendar import calendar_rows, staggered_spacing
from sktime_ssre._core.input.tables.candidate_forecasts import find_forecasts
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
from sktime_ssre._core.input.tables.forecast_blocks import Block
from sktime_ssre._core.input.tables.hub import (
    note_on_units,
    task_columns,
    without_horizons_in_targets,
)
from sktime_ssre._core.input.tables.label_spellings import (
    check_no_invisible_differences,
    check_no_split_texts,
    match_within,
)
from sktime_ssre._core.input.tables.metric_choice import MetricChoice
from sktime_ssre._core.input.tables.outcomes import (
    OutcomeSource,
    headers_of,
    look_up_outcomes,
    merge_sources,
    read_outcome_source,
)
from sktime_ssre._core.input.tables.roles import (
    ColumnRoles,
    checked_roles,
    complete_roles,
)
from sktime_ssre._core.input.tables.row_fates import (
    check_cutoffs_are_shared,
    find_outcomes_to_come,
    set_aside_blank_forecasts,
    set_aside_missing_outcomes,
    unpaired_note,
)
from sktime_ssre._core.input.tables.tidying import as_one_table
from sktime_ssre._core.input.tables.timing import Timing, read_timing
from sktime_ssre._core.input.tables.wide import check_guessed_models
from sktime_ssre._core.input.weights import check_weights, require_some_weight
from sktime_ssre._core.scores.columns import TABLE_RESULT_COLUMNS, joined
from sktime_ssre._core.scores.metric_scale import forecast_levels
from sktime_ssre._core.scores.metric_value import Past
from sktime_ssre._core.scores.scaling import scales_at


class TableReader:
    """The forecasts of a long table, sorted by group, origin, target time and series.

    The arguments are those of `compare_backtests`, with its names of columns gathered
    in `named`, and with `hold_out` for ``steps="series"``.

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
        Each forecast's place among those labels.
    origin, target : ndarray of shape (n_forecasts,)
        Each forecast's origin and target time, as rows of `calendar`.
    forecasts : ndarray of shape (n_candidates, n_forecasts, n_values)
        All NaN where a candidate has no forecast.
    further_forecasts : list
        The same for each further metric; None where it judges the raced forecasts.
    y : ndarray of shape (n_forecasts,)
        Each forecast's outcome, or NaN.
    is_to_come : ndarray of shape (n_forecasts,)
        Whether its target time is after the last observation of its series.
    weights : ndarray of shape (n_forecasts,)
        Each forecast's weight.
    observed : Observations
        All the known values of each series, those before the forecasts too.
    account : TableAccount
        What became of each column and each row.
    notes : list of str
        What else the summary should say about how the table was read.
    """

    def __init__(
        self,
        table: object,
        named: ColumnRoles,
        *,
        models: list[Hashable] | None,
        scoring: object,
        horizon: int | None,
        gap: int | None,
        hold_out: bool,
        outcomes: object,
        y_train: object,
    ) -> None:
        given = {"outcomes": outcomes, "y_train": y_train}
        other_tables = {
            keyword: as_pandas(data)
            for keyword, data in given.items()
            if data is not None
        }

        # Which column is which?
        named = checked_roles(named)
        tidy = as_one_table(table, named.time)
        roles = complete_roles(
            named, tidy.frame, tidy.index_names, models, outcomes is not None
        )
        account = self.account = TableAccount(tidy.frame, tidy.n_empty_rows)
        account.use_columns(roles.key_columns)
        if roles.is_old_hub:
            tidy = tidy._replace(frame=without_horizons_in_targets(tidy.frame, account))

        # Who are the candidates, and what are they judged by?
        tidy = tidy._replace(frame=self._match_labels(tidy.frame, [roles.model]))
        with account.explaining_errors():
            frame, self.names, blocks, choices = find_forecasts(
                tidy, roles, models, scoring, account
            )
        metrics = [choice.metric for choice in choices]
        self.metric = joined(scoring, metrics, TABLE_RESULT_COLUMNS)
        self.notes = list(dict.fromkeys(n for choice in choices for n in choice.notes))

        # Which series, origin and target time is each row about?
        if roles.series is None:
            headers = [
                name for data in other_tables.values() for name in headers_of(data)
            ]
            roles = replace(roles, series=task_columns(frame, roles, headers))
            account.use_columns(roles.series_columns)
        _mention_roles(roles, account)
        frame = self._match_labels(frame, [*roles.series_columns, *roles.by])
        series_of_row, self.series_labels = _read_series(frame, roles)
        targets, cutoffs = _read_targets_and_cutoffs(frame, roles)
        sources = [
            read_outcome_source(
                data,
                keyword,
                roles,
                account,
                named_y=named.y,
                series_labels=self.series_labels,
                target_times=targets.labels,
            )
            for keyword, data in other_tables.items()
        ]
        timing = read_timing(
            frame,
            roles,
            account,
            series=series_of_row,
            targets=targets,
            cutoffs=cutoffs,
            observed_times=[source.times.labels for source in sources],
            horizon=horizon,
            gap=gap,
            hold_out=hold_out,
        )
        self.calendar = timing.calendar
        self.notes += timing.notes
        horizon_of_row = self._count_horizons(series_of_row, timing, sources)
        horizon_of_row -= timing.shift
        group_of_row, self.group_labels = _read_groups(frame, roles, horizon_of_row)

        # Which rows make up each forecast?
        forecast_of_row, first_rows = rank_combinations(
            [group_of_row, timing.origin, timing.target, series_of_row, timing.fold]
        )
        self.group = group_of_row[first_rows]
        self.series = series_of_row[first_rows]
        self.origin = timing.origin[first_rows]
        self.target = timing.target[first_rows]
        with account.explaining_errors():
            self._assemble(blocks, choices, forecast_of_row)
        self.weights = self._read_weights(frame, roles, forecast_of_row, first_rows)

        # What happened?
        if roles.y is not None:
            y_of_row = read_numbers(frame[roles.y])
            sources.append(OutcomeSource(series_of_row, targets, y_of_row))
        with account.explaining_errors():
            self.observed = merge_sources(sources, self.calendar, self._describe)
        self.y = look_up_outcomes(
            self.observed, self.series, self.target, len(self.calendar)
        )
        self.is_to_come = find_outcomes_to_come(self.observed, self.series, self.target)

        # Which rows cannot be scored?
        self._forecast_of_row = forecast_of_row
        self._set_aside_unscored_rows(blocks, forecast_of_row, outcomes is not None)
        if models is None and roles.model is None:
            y_of_row = self.y[forecast_of_row]
            check_guessed_models(frame, roles, self.names, y_of_row, horizon_of_row)
        self._warn_of_mixed_units()

    def describe(self, forecast: int) -> str:
        """Return the words for a forecast's target time and series, for a message."""
        return self._describe(self.series[forecast], self.target[forecast])

    def keep_outcomes(self, y: Array, note: str) -> None:
        """Take the (n_forecasts,) outcomes at which the metric has a value."""
        self.y, reason = y, f"on which {self.metric.score.name} has no value"
        self.account.set_aside_rows(np.isnan(y)[self._forecast_of_row], reason)
        self.notes.append(note)

    @cached_property
    def has_pools(self) -> bool:
        """Whether any group holds several series."""
        return bool(((np.diff(self.series) != 0) & (np.diff(self.group) == 0)).any())

    def first_shared_origins(self) -> Array:
        """Return the origin by which half of each group's series have appeared."""
        keys = self.group.astype(np.int64) * len(self.series_labels) + self.series
        is_scored = ~np.isnan(self.y) & (self.weights > 0)
        firsts = np.flatnonzero(is_scored)[~pd.Index(keys[is_scored]).duplicated()]
        n_series = np.bincount(self.group[firsts], minlength=len(self.group_labels))
        middles = n_series.cumsum() - n_series + (n_series - 1) // 2
        origins = np.full(len(n_series), self.origin.min())
        origins[n_series > 0] = self.origin[firsts[middles[n_series > 0]]]
        return origins

    def series_scales(self) -> Array:
        """Return the metric's scale of each series, of shape `(n_series,)`.

        A scale comes from the observations up to the series' first origin, and in a
        pool from its launch on. A series without one takes the median scale, and a note
        says so. If there are several series and none has a past, it is a ValueError.
        """
        n_series = len(self.series_labels)
        if self.metric.report.scale is None:
            return np.ones(n_series)
        first_origins = np.full(n_series, self.origin.max())
        np.minimum.at(first_origins, self.series, self.origin)
        scales = np.empty(n_series)
        for series, _, pasts in self.observed.blocks(first_origins):
            scales[series] = self.metric.scales(pasts)
            if self.has_pools and self.metric.scales_each_series:
                last_rows = np.full(len(series), len(pasts) - 1)
                since_launch = scales_at(self.metric, pasts[..., None], last_rows)[:, 0]
                scales[series] *= 0  # which keeps the NaN of a series without a past
                scales[series] += np.nan_to_num(since_launch)

        if (
            n_series > 1
            and np.isnan(scales).all()
            and self.metric.report.formula == "smape"
        ):
            first = self.origin == first_origins[self.series]
            scales = forecast_levels(self.forecasts[:, first], self.series[first])
            self.notes.append("The series' first forecasts stand for their levels.")
        if n_series > 1 and np.isnan(scales).all():
            raise ValueError(
                f"{self.metric.report.name} scales each series by its past. Pass that "
                "as y_train, a table like this one with the observations up to and "
                "including the first cutoff. Later ones may stay in it."
            )
        is_usable = scales > 0
        if n_series > 1 and not is_usable.all():
            unscaled = self.series_labels[~is_usable].tolist()
            self.notes.append(
                f"{len(unscaled):,} series, such as {unscaled[0]!r}, have no past or a "
                "constant one, and take the median scale."
            )
        return self.metric.usable_scales(scales[:, None])[:, 0]

    def past(self) -> Past:
        """Return the observations of each forecast's series, up to its origin."""
        observed, n_rows = self.observed, len(self.calendar)
        places = observed.series.astype(np.int64) * n_rows + observed.row
        firsts = self.series.astype(np.int64) * n_rows
        past = Past(
            values=observed.y[:, None],
            starts=np.searchsorted(places, firsts),
            stops=np.searchsorted(places, firsts + self.origin.clip(-1), side="right"),
        )
        reports = self.metric.reports
        is_scaled = any(each.scale and not each.pools_series for each in reports)
        if not (is_scaled and self.has_pools):
            return past
        return past._replace(starts=np.minimum(past.launches(), past.stops))

    def _assemble(
        self, blocks: list[Block], choices: list[MetricChoice], forecast_of_row: Array
    ) -> None:
        """Set `forecasts` and `further_forecasts`. Refuse a candidate with none."""

        def assemble(choice: MetricChoice) -> Array:
            return assemble_forecasts(
                blocks, choice, self.names, forecast_of_row, self.describe
            )

        raced, *further = choices
        self.forecasts = assemble(raced)
        for name, forecasts in zip(self.names, self.forecasts, strict=True):
            if np.isnan(forecasts).all():
                raise ValueError(
                    f"{name!r} has no forecast that the {raced.metric.score.name} can "
                    "judge. Leave it out of `models`, or choose another `scoring`."
                )
        self.further_forecasts = [
            None if choice.places == raced.places else assemble(choice)
            for choice in further
        ]

    def _describe(self, series: int, calendar_row: int) -> str:
        """Return the words for a time and, if there are several series, for one."""
        time = show(self.calendar[calendar_row])
        if len(self.series_labels) == 1:
            return time
        # tolist gives Python's own numbers, which print without numpy's type.
        label = self.series_labels[[series]].tolist()[0]
        if not isinstance(label, tuple) and pd.isna(label):
            return f"{time} in the rows whose {self.series_labels.name!r} is empty"
        return f"{time} in series {label!r}"

    def _match_labels(self, table: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
        """Return the table with one spelling for 6 and "06" in each of some columns."""
        for name in names:
            if name not in table:
                continue
            column, respellings = match_within(table[name])
            if respellings:
                table = table.copy(deep=False)
                table[name] = column
                numbers = listed(list(respellings))
                texts = listed(list(respellings.values()))
                self.account.mention_used(f"{numbers} in {name!r} as {texts}")
        return table

    def _count_horizons(
        self, series_of_row: Array, timing: Timing, sources: list[OutcomeSource]
    ) -> Array:
        """Return `(n_rows,)` horizons, counted in the times of each row's series."""
        spacing = 1
        if len(self.series_labels) > 1:
            placements = [
                (series_of_row, timing.origin),
                (series_of_row, timing.target),
            ]
            for source in sources:
                rows = calendar_rows(source.times, timing.calendar)
                placements.append((source.series, rows))
            spacing = staggered_spacing(placements)
        if spacing > 1:
            self.notes.append(
                f"The series' times are staggered, so each has a row every {spacing} "
                "rows of the joint calendar, on which the tested horizons are counted."
            )
        return (timing.target - timing.origin) // spacing

    def _read_weights(
        self,
        table: pd.DataFrame,
        roles: ColumnRoles,
        forecast_of_row: Array,
        first_rows: Array,
    ) -> Array:
        """Return `(n_forecasts,)` weights, refusing a forecast whose rows disagree."""
        if roles.weights is None:
            return np.ones(len(first_rows))
        row_weights = read_numbers(get_column(table, roles.weights, "weights"))
        check_weights(row_weights, table[roles.time].array)
        weights = require_some_weight(row_weights)[first_rows]
        differs = row_weights != weights[forecast_of_row]
        if differs.any():
            forecast = forecast_of_row[differs.argmax()]
            raise ValueError(
                f"The weights of {self.describe(forecast)} differ between models. Give "
                "each forecast one."
            )
        return weights

    def _warn_of_mixed_units(self) -> None:
        """Warn if targets of very different sizes are pooled in their own units."""
        if self.metric.report.scale is not None or self.metric.score.has_pole:
            return
        note = note_on_units(self.series_labels, self.series, self.group, self.y)
        if note is not None:
            warn(note)
            self.notes.append(note)

    def _set_aside_unscored_rows(
        self, blocks: list[Block], forecast_of_row: Array, should_warn: bool
    ) -> None:
        """Set aside the rows that lack an outcome or a forecast."""
        account = self.account
        set_aside_missing_outcomes(
            self.y,
            self.is_to_come,
            forecast_of_row,
            account,
            self.describe,
            should_warn,
        )
        has_forecast = np.asarray(~np.isnan(self.forecasts).all(axis=2))
        set_aside_blank_forecasts(
            blocks, has_forecast, forecast_of_row, self.names, account
        )
        check_cutoffs_are_shared(has_forecast, self.series, self.target, self.names)
        note = unpaired_note(has_forecast, self.names)
        if note is not None:
            self.notes.append(note)


def _mention_roles(roles: ColumnRoles, account: TableAccount) -> None:
    """Tell the account of the main roles, as the keywords that would name them."""
    series = roles.series_columns
    columns = {
        "series": series[0] if len(series) == 1 else series or None,
        "time": roles.time,
        "cutoff": roles.cutoff,
        "y": roles.y,
        "weights": roles.weights,
    }
    account.mention_used(
        ", ".join(
            f"{role}={name!r}" for role, name in columns.items() if name is not None
        )
    )


def _read_targets_and_cutoffs(
    table: pd.DataFrame, roles: ColumnRoles
) -> tuple[Coded, Coded | None]:
    """Return each row's target time and, if the table has that column, its cutoff."""
    if roles.cutoff is None:
        return read_times([table[roles.time]], MAIN_TABLE)[0], None
    targets, cutoffs = read_times([table[roles.time], table[roles.cutoff]], MAIN_TABLE)
    return targets, cutoffs


def _read_series(table: pd.DataFrame, roles: ColumnRoles) -> Coded:
    """Return the code of each row's series, and the series' labels."""
    columns = [table[name] for name in roles.series_columns]
    series = encode_jointly(columns, len(table))
    check_no_invisible_differences(series.labels)
    if len(columns) == 1 and not roles.is_hub and len(series.labels) > 1:
        n_blank = series.labels.isna()[series.codes].sum()
        if n_blank:
            warn(
                f"{columns[0].name!r} is empty in {n_blank:,} of the rows, which are "
                "taken as a series of their own. Fill it in, or drop those rows."
            )
    # Only in a tall table can each model have its own spelling of a label.
    if roles.model is not None and columns:
        keys = [
            name for name in (roles.model, roles.time, roles.cutoff) if name is not None
        ]
        label_parts = series.labels.to_frame(index=False).items()
        for name, (_, labels) in zip(roles.series_columns, label_parts, strict=True):
            check_no_split_texts(table, name, pd.Index(labels), keys)
    return series


def _read_groups(
    table: pd.DataFrame, roles: ColumnRoles, horizon_of_row: Array
) -> Coded:
    """Return the code of each row's group, and the groups' labels.

    `by` may hold "horizon" and "series" even if the table has no such columns.
    """
    columns = []
    for name in roles.by:
        if name == roles.model:
            raise ValueError(
                f"by={name!r} would leave one model in each group. Group by another "
                "column."
            )
        if name == "horizon" and roles.usual_horizon is None:
            columns.append(pd.Series(horizon_of_row, name=name))
        elif name == "series" and name not in table:
            only_series = pd.Series(np.zeros(len(table), dtype=int), name=name)
            columns += [table[part] for part in roles.series_columns] or [only_series]
        else:
            columns.append(get_column(table, name, "by"))
    groups = encode_jointly(columns, len(table))
    check_no_invisible_differences(groups.labels)
    return groups
