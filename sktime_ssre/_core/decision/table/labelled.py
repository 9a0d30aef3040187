"""A table of forecasts with the labels and notes that a user needs to read it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, counted, show_time
from sktime_ssre._core.decision.outcome.guarantee import count_crises, dates_of_crises
from sktime_ssre._core.decision.outcome.labelled import (
    LabelledStanding,
    TableReading,
    TargetGaps,
)
from sktime_ssre._core.decision.table.forecasts import ForecastTable
from sktime_ssre._core.decision.table.race import TableRace, fold_numbers
from sktime_ssre._core.scores.columns import (
    TABLE_RESULT_COLUMNS,
    MetricColumn,
    metric_columns,
)
from sktime_ssre._core.scores.formulas import Formula, as_judged, ratio_of_sums
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.metric_value import Past, Rows, metric_value
from sktime_ssre._core.scores.report import Report

TOO_FEW = "fewer than two candidates have a forecast with an outcome"
_EARLY = (
    "Under half of the series have a forecast in the first {n:,} of the steps. Those "
    "count in the means and in a final test, but add nothing to the e-values."
)
_SPARSE = (
    "A model with only a handful of the forecasts is never chosen, which here is "
    "{names}. To judge such a model, compare all on only the rows that it has."
)


class TableReports(NamedTuple):
    """The user's metrics, and what they need besides the raced forecasts."""

    metric: Metric
    #: What each further metric judges, as in `ForecastTable`; None for the raced ones.
    further_forecasts: list[Array | None]
    #: Each row's series and its past. They are None if the race's own means suffice.
    series: Array | None
    past: Past | None


class LabelledTable(NamedTuple):
    """All that a `GroupedResult` is made from."""

    table: ForecastTable
    #: The label of each group.
    keys: pd.Index
    score_name: str
    #: The power of the mean score that is the user's metric, such as 0.5 for RMSE.
    exponent: float = 1
    #: Sentences for every summary.
    notes: tuple[str, ...] = ()
    #: How the table was read; None for a table of scores, or one of an older file.
    reading: TableReading | None = None
    #: How the user's metric follows from the rows, if not from the mean score.
    formula: Formula | None = None
    #: None for a table of scores, or one of an older file.
    reports: TableReports | None = None

    @property
    def all_notes(self) -> tuple[str, ...]:
        """The notes, and one on any outcomes that their weight leaves out."""
        is_left_out = (self.table.weights == 0) & ~np.isnan(self.table.y)
        if not is_left_out.any():
            return self.notes
        rows = counted(int(is_left_out.sum()), "row")
        return *self.notes, f"A weight of 0 leaves out {rows} of the table."

    def metric_values(self, race: TableRace, candidates: Array) -> Array:
        """Return the user's metric of one candidate in each group, on the folds used.

        `candidates` are places in the race, and have the result's shape, (n_groups,).
        """
        if self.formula is None:
            means = race.mean_scores()[np.arange(len(candidates)), candidates]
            return means**self.exponent
        table, n_groups = self.table, len(race.groups)
        rows, groups, _ = race.used_rows()
        by_whom = race.entrants[candidates][groups]
        is_used = table.is_scored[by_whom, rows]
        rows, groups, by_whom = rows[is_used], groups[is_used], by_whom[is_used]
        y, forecasts = table.y[rows, None], table.forecasts[by_whom, rows, None]
        return ratio_of_sums(
            self.formula,
            table.score,
            y,
            forecasts,
            table.weights[rows, None],
            groups,
            n_groups,
        )

    def race_of(self, group: int) -> TableRace:
        """Race one group, among the candidates that have any forecast in it."""
        table = self.table
        has_entered = table.is_scored[:, table.rows_of(group)].any(axis=1)
        if has_entered.sum() < 2:
            raise ValueError(f"There is nothing to compare: {TOO_FEW}.")
        return TableRace(table, np.array([group]), np.flatnonzero(has_entered))

    def standing_of(self, group: int) -> LabelledStanding:
        """Return the standing of one group's race, with its labels and notes."""
        table, race = self.table, self.race_of(group)
        standing = race.standing()
        folds = slice(standing.n_steps)
        rows, _, row_folds = race.used_rows()
        labelled = LabelledStanding(
            standing=standing,
            guarantee=race.guarantees()[0],
            score_name=self.score_name,
            functional=table.score.functional,
            times=table.labels[race.sums.first_targets[0, folds]],
            last_times=table.labels[race.sums.last_targets[0, folds]],
            notes=self.all_notes,
            of_series=table.of_series,
            reading=self.reading,
            metrics=self._metric_columns(race),
            is_scale_learnt=bool(race.learn_scale()[0]),
            past_crises=self.past_crises(rows),
        )
        if standing.leader is not None:
            target_gaps = self._target_gaps(race, standing.leader, rows, row_folds)
            labelled = labelled._replace(target_gaps=target_gaps)
        if standing.n_steps < race.sums.n_folds[0]:
            (gaps,) = race.gaps_on_all_folds(np.array([standing.best]))
            labelled = labelled.with_unused_steps(int(race.sums.n_folds[0]), gaps)
        n_early = np.argmax(race.sums.weights[0] > 0)
        if (
            table.first_bet_origins is not None
            and race.sums.sizes[0, :, :n_early].any()
        ):
            labelled = labelled.with_notes(_EARLY.format(n=n_early))
        sparse = [repr(race.names[i]) for i in np.flatnonzero(~race.may_lead[0])]
        if sparse:
            labelled = labelled.with_notes(_SPARSE.format(names=", ".join(sparse)))
        absent = [repr(name) for name in table.names if name not in race.names]
        if absent:
            return labelled.with_notes(f"No forecast here is by {', '.join(absent)}.")
        return labelled

    def past_crises(self, rows: Array) -> tuple[str, ...]:
        """Return the dates of the crises that the stakes of some rows leave out."""
        if self.table.crises is None:
            return ()
        calendar, peak_rows, horizons = self.table.crises
        counts = count_crises(peak_rows[rows], horizons[rows])
        return dates_of_crises(counts, lambda row: show_time(calendar[row]))

    def _target_gaps(
        self, race: TableRace, leader: int, rows: Array, folds: Array
    ) -> TargetGaps:
        """Return the gaps to the leader in a race of one group, summed by time.

        `rows` and `folds` are the race's `used_rows`.
        """
        table = self.table
        targets, time_of_row = np.unique(table.targets[rows], return_inverse=True)
        weights = table.weights[rows] / table.scales[rows]
        leader_scores = table.scores_of(race.entrants[leader], rows)
        gaps = np.full((len(race.names), len(targets)), np.nan)
        for candidate, entrant in enumerate(race.entrants):
            is_leader = candidate == leader
            scores = leader_scores if is_leader else table.scores_of(entrant, rows)
            differences = scores - leader_scores
            is_shared = ~np.isnan(differences)
            is_shared &= folds < race.candidate_steps[0, candidate]
            terms = (differences * weights)[is_shared]
            times = time_of_row[is_shared]
            gaps[candidate, times] = np.bincount(times, terms)[times]
        return TargetGaps(table.labels[targets], gaps)

    def _metric_columns(self, race: TableRace) -> tuple[MetricColumn, ...]:
        """Return each metric on each candidate's rows, in a race of one group."""
        if self.reports is None:
            return ()
        table, (metric, further_forecasts, series, past) = self.table, self.reports
        rows = table.rows_of(race.groups[0])
        y = table.y[rows]
        folds = fold_numbers(np.zeros(len(y), dtype=int), table.origins[rows])
        names = [report.name for report in metric.further_reports]
        forecasts_by_name = dict(zip(names, further_forecasts, strict=True))

        def value_of(report: Report, candidate: int) -> float:
            is_races_own = report is metric.report and report.is_mean_score
            if series is None or (is_races_own and not report.goes_by_fold):
                return float(race.mean_scores()[0, candidate])
            assert past is not None
            entrant = race.entrants[candidate]
            is_used = table.is_scored[entrant, rows]
            is_used = is_used & (folds < race.candidate_steps[0, candidate])
            outcomes = np.where(is_used, y, np.nan)[:, None]
            forecasts = forecasts_by_name.get(report.name)
            if forecasts is None:
                forecasts = table.forecasts
            judged = as_judged(report.score, outcomes, forecasts[entrant, rows, None])
            scored = Rows(
                outcomes, table.weights[rows], series[rows], folds, past.of_rows(rows)
            )
            return metric_value(report, scored, judged)

        return metric_columns(metric, len(race.names), value_of, TABLE_RESULT_COLUMNS)
