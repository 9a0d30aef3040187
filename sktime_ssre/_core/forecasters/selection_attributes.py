"""The fitted attributes of one selection: a lone series, a pool, or one of a panel."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.common import Array, counted, show
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.forecasters.notices import caveats_of
from sktime_ssre._core.results.group_rows import GroupRow
from sktime_ssre._core.results.result import SelectionResult
from sktime_ssre._core.selection.intervals.forecasts import note_on_intervals
from sktime_ssre._core.selection.parameters import CheckedParameters, Setting
from sktime_ssre._core.selection.selection import Selection
from sktime_ssre._core.selection.time_order import TimeOrderSelection

_SWITCH_COLUMNS = ["time", "from", "to", "statistic", "reason"]


class SelectionAttributes:
    """One selection's fitted attributes. Each is made when it is first read."""

    def __init__(self, selection: Selection) -> None:
        self.selection = selection
        self.setup = selection.setup
        self._report = self.setup.metric.report
        self.best_name_ = self.setup.names[selection.best]
        self.decided_ = selection.standing.decided
        self.n_steps_ = selection.standing.n_steps

    @property
    def best_index_(self) -> int:
        """The winner's place among the forecasters, or among a grid's settings."""
        return self.setup.index_of(self.selection.best)

    @cached_property
    def result_(self) -> SelectionResult:
        """The race's result."""
        labelled = self._labelled._replace(metrics=self.selection.metric_columns())
        return SelectionResult(labelled)

    @cached_property
    def _bare_result(self) -> SelectionResult:
        """The result without the metrics, which most attributes need not wait for."""
        return SelectionResult(self._labelled)

    @cached_property
    def _labelled(self) -> LabelledStanding:
        switch_note = None
        if self._switches:
            time, *_ = self._switches[-1]
            switch_note = (
                f"Monitoring has since switched to '{self.best_name_}', at "
                f"{show(time)}; see switches_."
            )
        return self.selection.labelled_standing().with_notes(
            self.selection.note_on_time_limit(),
            *caveats_of(self.selection),
            _note_on_fallbacks(self.selection),
            _note_on_copies(self.setup),
            note_on_intervals(self.selection),
            switch_note,
        )

    @cached_property
    def backtest_(self) -> pd.DataFrame:
        """The forecasts that were made, as a long table."""
        return self.selection.backtest()

    @cached_property
    def combination_(self) -> pd.Series:
        """The weight of each member of the combination."""
        weights = self.selection.combination
        names = pd.Index([self.setup.names[i] for i in weights], name="name")
        return pd.Series(list(weights.values()), names, name="weight")

    @property
    def confidence_set_(self) -> list[Hashable]:
        """The candidates that are not ruled out."""
        return self._bare_result.confidence_set

    @property
    def e_values_(self) -> pd.DataFrame:
        """The evidence against each candidate."""
        return self._bare_result.e_values

    @property
    def scores_(self) -> pd.DataFrame:
        """Each candidate's proper score."""
        return self._bare_result.scores

    @property
    def best_score_(self) -> float:
        """The winner's score in the user's metric."""
        return self._report.shown(self.selection.best_score)

    @cached_property
    def best_forecaster_(self) -> BaseForecaster:
        """The winner, fitted unless that was turned off."""
        return self.selection.offered(self.selection.best)

    @cached_property
    def switches_(self) -> pd.DataFrame:
        """The monitor's changes of champion."""
        return pd.DataFrame(self._switches, columns=_SWITCH_COLUMNS)

    @cached_property
    def cv_results_(self) -> pd.DataFrame:
        """A row per candidate; in a grid search, with sktime's columns first."""
        selection, setup = self.selection, self.setup
        metrics = {
            column.name: column.values for column in self.result_._content.metrics
        }
        candidates = self.result_.candidates
        everyone = range(len(setup.names))
        has_failed = [i in selection.failures for i in everyone]
        logs = selection.work_logs
        n_folds = np.maximum(candidates["n_steps"].to_numpy(), 1) + self._n_monitored

        columns = {"name": list(setup.names)}
        columns |= {
            name: candidates[name].array for name in candidates if name not in metrics
        }
        table = pd.DataFrame(columns)
        table["status"] = np.where(has_failed, "failed", candidates["status"])
        table["mean_score"] = self._with_error_score(candidates["mean_score"])
        if setup.is_search:
            means = [self._search_score(i) for i in everyone]
            table[f"mean_test_{self._report.name}"] = self._with_error_score(means)
        table["route"] = [log.route_taken for log in logs]
        table["n_fits"] = [log.n_fits for log in logs]
        if setup.options.fallback is not None:
            table["n_fallbacks"] = [selection.n_fallbacks(i) for i in everyone]
        table["mean_fit_time"] = [log.fit_time for log in logs] / n_folds
        table["mean_pred_time"] = [log.predict_time for log in logs] / n_folds
        errors = [selection.failures.get(i) for i in everyone]
        table["error"] = pd.Series(errors, dtype=object)
        if setup.grid is None:
            for name, values in metrics.items():
                table[name] = self._with_error_score(values)
            return table
        table = _by_setting(table, setup.grid, self._report.name)
        for report in setup.metric.further_reports:
            by_candidate = self._with_error_score(metrics[report.name])
            by_setting = [by_candidate[setting.candidate] for setting in setup.grid]
            table[f"mean_test_{report.name}"] = by_setting
        return table

    @property
    def best_params_(self) -> dict[str, object]:
        """The winning setting of a grid search."""
        assert self.setup.grid is not None
        return self.setup.grid[self.best_index_].parameters

    @cached_property
    def n_best_forecasters_(self) -> list[tuple[str, BaseForecaster]]:
        """A grid search's best forecasters, each with its rank."""
        offered = self.selection.offered
        return [(str(rank), offered(i)) for rank, i in self._returned().items()]

    @cached_property
    def n_best_scores_(self) -> list[float]:
        """Their mean scores."""
        return [self._search_score(i) for i in self._returned().values()]

    @cached_property
    def row(self) -> GroupRow:
        """The series' row in a panel's `selection_`."""
        result, standing = self._bare_result, self.selection.standing
        rivals = [i for i in standing.ranking[1:] if i not in standing.failures]
        # Random order tests no lead, and the race's evidence is not about a champion
        # that a monitor has brought in since.
        has_evidence = standing.draws is None and self.selection.best == standing.best
        log_e, p_value = 0.0, 1.0
        if rivals and has_evidence:
            log_e = standing.last_log_e[rivals].min()
            p_value = 1.0 if standing.final is None else standing.group_p_value()
        return GroupRow(
            best_name=self.best_name_,
            decided=result.decided,
            n_steps=result.n_steps,
            decided_at=result.decided_at,
            best_score=self.best_score_,
            confidence_set=result.confidence_set,
            guarantee=result.guarantee,
            log_e=log_e,
            p_value=p_value,
        )

    def _search_score(self, candidate: int) -> float:
        return self._report.shown(self.selection.score(candidate))

    def _with_error_score(self, scores: ArrayLike) -> Array:
        """Return each candidate's score, or `error_score` if it failed in the race."""
        shown = np.array(scores, dtype=float)
        for candidate in self.selection.standing.failures:
            shown[candidate] = self.setup.options.error_score
        return shown

    def _returned(self) -> dict[int, int]:
        """Return the candidates of `n_best_forecasters_`, by rank."""
        selection = self.selection
        returned = self.setup.returned(selection.standing.ranking, selection.failures)
        offered = selection.winners.keys() | selection.others.keys()
        return {rank: i for rank, i in returned.items() if i in offered}

    @property
    def _n_monitored(self) -> int:
        """The number of folds that a monitor has taken."""
        if not isinstance(self.selection, TimeOrderSelection):
            return 0
        monitor = self.selection.comparison.monitor
        return 0 if monitor is None else monitor.n_steps

    @cached_property
    def _switches(self) -> list[tuple]:
        """The values of `_SWITCH_COLUMNS` for each change of champion."""
        selection, names = self.selection, self.setup.names
        if not isinstance(selection, TimeOrderSelection):
            return []
        if selection.comparison.monitor is None:
            return []
        rows = []
        for step, old, new, statistic, change in selection.comparison.monitor.switches:
            if np.isnan(statistic):
                reason = f"'{names[old]}' {selection.failures[old]}"
            else:
                reason = (
                    f"'{names[old]}' has become worse than '{names[new]}': the change "
                    f"statistic reached {statistic:.4g}, against "
                    f"monitor={self.setup.options.monitor:g}."
                )
            if change is not None:
                reason += (
                    f" In the {counted(change.n_steps, 'step')} since the change, "
                    f"their mean scores were {change.champion_score:.4g} and "
                    f"{change.challenger_score:.4g}."
                )
            time = selection.last_targets()[selection.monitored_from + step - 1]
            rows.append((time, names[old], names[new], statistic, reason))
        return rows


def _by_setting(
    by_candidate: pd.DataFrame, grid: list[Setting], metric_name: str
) -> pd.DataFrame:
    """Return a row per setting, with sktime's columns first."""
    candidates = [setting.candidate for setting in grid]
    table = by_candidate.iloc[candidates].reset_index(drop=True)
    candidate_names = table["name"]
    table["name"] = [setting.name for setting in grid]
    is_copy = candidate_names != table["name"]
    table.loc[is_copy, ["n_fits", "mean_fit_time", "mean_pred_time"]] = 0
    table["params"] = [setting.parameters for setting in grid]
    # As in sktime, settings that tie share the mean of their ranks.
    ties = table.groupby([f"mean_test_{metric_name}", "n_steps"], dropna=False)
    table[f"rank_test_{metric_name}"] = ties["rank"].transform("min").rank()
    table["copy_of"] = candidate_names.astype(object).where(is_copy, None)
    sktime_columns = [
        f"mean_test_{metric_name}",
        "mean_fit_time",
        "mean_pred_time",
        "params",
        f"rank_test_{metric_name}",
    ]
    other_columns = [column for column in table if column not in sktime_columns]
    return table[sktime_columns + other_columns]


def _note_on_fallbacks(selection: Selection) -> str | None:
    """Say in how many cells each candidate was scored on the fallback's forecasts."""
    counts = [
        f"'{name}' in {counted(count, 'cell')}"
        for candidate, name in enumerate(selection.setup.names)
        if (count := selection.n_fallbacks(candidate))
    ]
    if not counts:
        return None
    more = ", and for others; see cv_results_" if len(counts) > 3 else ""
    return f"The fallback's forecasts stood in for {', '.join(counts[:3])}{more}."


def _note_on_copies(setup: CheckedParameters) -> str | None:
    if setup.grid is None or len(setup.grid) == len(setup.names):
        return None
    return (
        f"The grid's {len(setup.grid)} settings give {len(setup.names)} different "
        'models, and each counts once; see cv_results_["copy_of"].'
    )
