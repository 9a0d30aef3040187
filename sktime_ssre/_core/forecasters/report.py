"""What one selection has found, as fitted attributes."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import show
from sktime_ssre._core.forecasters.notices import untested_horizons
from sktime_ssre._core.results.result import SelectionResult
from sktime_ssre._core.results.verdicts import Verdict
from sktime_ssre._core.selection.panel import Selected
from sktime_ssre._core.selection.selection import Selection
from sktime_ssre._core.selection.setup import Setting, Setup

_SWITCH_COLUMNS = ["time", "from", "to", "statistic", "reason"]


class Report:
    """One selection's fitted attributes. Each is made when it is first read."""

    def __init__(self, selection: Selected) -> None:
        self.selection, self.setup = selection, selection.setup
        places = [setting.candidate for setting in self.setup.grid or ()]
        self.best_index_ = places.index(selection.best) if places else selection.best
        self.best_name_ = self.setup.names[selection.best]
        self.decided_ = selection.standing.decided
        self.n_steps_ = selection.standing.n_steps

    @cached_property
    def result_(self) -> SelectionResult:
        """The race's result."""
        one = self.selection
        switch = None
        if self._switches:
            switch = (
                f"Monitoring has since switched to '{self.best_name_}', at "
                f"{show(self._switches[-1][0])}; see switches_."
            )
        return SelectionResult(
            one.findings().noting(untested_horizons(one), _copies(self.setup), switch)
        )

    @cached_property
    def combination_(self) -> pd.Series:
        """The weight of each member of the combination."""
        assert isinstance(self.selection, Selection)
        weights = self.selection.combination
        names = pd.Index([self.setup.names[i] for i in weights], name="name")
        return pd.Series(list(weights.values()), names, name="weight")

    @property
    def confidence_set_(self) -> list[str]:
        """The candidates that are not ruled out."""
        return self.result_.confidence_set

    @property
    def e_values_(self) -> pd.DataFrame:
        """The evidence against each candidate."""
        return self.result_.e_values

    @property
    def scores_(self) -> pd.DataFrame:
        """Each candidate's proper score."""
        return self.result_.scores

    @property
    def best_score_(self) -> float:
        """The winner's score in the user's metric."""
        return self.selection.best_score

    @cached_property
    def best_forecaster_(self) -> Any:
        """The winner, fitted unless that was turned off."""
        return self.selection.offered[self.selection.best]

    @cached_property
    def switches_(self) -> pd.DataFrame:
        """The monitor's changes of champion."""
        return pd.DataFrame(self._switches, columns=_SWITCH_COLUMNS)

    @cached_property
    def cv_results_(self) -> pd.DataFrame:
        """A row per candidate; in a grid search, with sktime's columns first."""
        one, setup, base = self.selection, self.setup, self.result_.candidates
        runners, failures, monitor = one.efforts, one.failures, one.monitor
        everyone = range(len(runners))
        scores = {"mean_score": base["mean_score"].to_numpy(copy=True)}
        if setup.by_fold:
            scores[f"mean_test_{setup.metric.name}"] = np.array(
                [one.score(i) for i in everyone]
            )
        for values in scores.values() if one.standing.failures else ():
            values[list(one.standing.failures)] = setup.options.error_score
        folds = np.maximum(base["n_steps"].to_numpy(), 1)
        folds += monitor.n_steps if monitor else 0
        columns = {
            "name": list(setup.names),
            **{column: base[column].array for column in base},
            "status": np.where(
                [i in failures for i in everyone], "failed", base["status"]
            ),
            **scores,
            "route": [runner.route_taken for runner in runners],
            "n_fits": [runner.n_fits for runner in runners],
            "mean_fit_time": [runner.fit_time for runner in runners] / folds,
            "mean_pred_time": [runner.predict_time for runner in runners] / folds,
            "error": pd.Series([failures.get(i) for i in everyone], dtype=object),
        }
        table = pd.DataFrame(columns)
        return (
            table
            if setup.grid is None
            else _by_setting(table, setup.grid, setup.metric.name)
        )

    @property
    def best_params_(self) -> Any:
        """The winning setting of a grid search."""
        assert self.setup.grid is not None
        return self.setup.grid[self.best_index_].parameters

    @cached_property
    def n_best_forecasters_(self) -> list[tuple[str, Any]]:
        """A grid search's best forecasters, each with its rank."""
        return [(str(rank), self.selection.offered[i]) for rank, i in self._returned]

    @cached_property
    def n_best_scores_(self) -> list[float]:
        """Their mean scores."""
        return [self.selection.score(i) for _, i in self._returned]

    @cached_property
    def verdict(self) -> Verdict:
        """The series' row in a panel's table."""
        result, standing = self.result_, self.selection.standing
        rivals = [i for i in standing.order[1:] if i not in standing.failures]
        holds = rivals and not standing.draws and self.selection.best == standing.best
        return Verdict(
            self.best_name_,
            result.decided,
            result.n_steps,
            result.decided_at,
            self.best_score_,
            result.confidence_set,
            result.guarantee,
            standing.last_log_e[rivals].min() if holds else 0.0,
        )

    @property
    def _returned(self) -> list[tuple[int, int]]:
        one = self.selection
        returned = self.setup.returned(one.standing.order, one.failures)
        offered = one.offered
        return [(rank, i) for rank, i in returned.items() if i in offered]

    @cached_property
    def _switches(self) -> list[tuple[Any, ...]]:
        one, names, rows = self.selection, self.setup.names, []
        if not (isinstance(one, Selection) and one.monitor):
            return []
        level = self.setup.options.monitor
        for step, old, new, statistic in one.monitor.switches:
            reason = f"'{names[old]}' " + (
                one.failures[old]
                if np.isnan(statistic)
                else f"has become worse than '{names[new]}': the change statistic "
                f"reached {statistic:.4g}, against monitor={level:g}."
            )
            time = one.times(-1)[one.monitored_from + step - 1]
            rows.append((time, names[old], names[new], statistic, reason))
        return rows


def _by_setting(table: pd.DataFrame, grid: list[Setting], metric: str) -> pd.DataFrame:
    """Return a row per setting, with sktime's columns first. A copy costs nothing."""
    table = table.iloc[[setting.candidate for setting in grid]].reset_index(drop=True)
    originals, table["name"] = table["name"], [setting.name for setting in grid]
    copies = originals != table["name"]
    table.loc[copies, ["n_fits", "mean_fit_time", "mean_pred_time"]] = 0
    table["params"] = [setting.parameters for setting in grid]
    table[f"rank_test_{metric}"] = table["rank"].astype(float)
    table["copy_of"] = originals.astype(object).where(copies, None)
    first = [f"mean_test_{metric}", "mean_fit_time", "mean_pred_time", "params"]
    first.append(f"rank_test_{metric}")
    return table[first + [column for column in table if column not in first]]


def _copies(setup: Setup) -> str | None:
    if setup.grid is None or len(setup.grid) == len(setup.names):
        return None
    return (
        f"The grid's {len(setup.grid)} settings give {len(setup.names)} different "
        'models, and each counts once; see cv_results_["copy_of"].'
    )
