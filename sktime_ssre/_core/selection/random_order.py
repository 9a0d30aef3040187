"""A selection in random order. Its race ends in `fit`; updates move the winner on."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.candidates.locality import is_local
from sktime_ssre._core.backtest.data.folds import longest_untested_horizon
from sktime_ssre._core.backtest.data.pools import Calendars, Dataset, Pool
from sktime_ssre._core.backtest.running.work_log import WorkLog
from sktime_ssre._core.backtest.winners.winner import Winner
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import ratio
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.steps.scorer import UnscorableForecast
from sktime_ssre._core.scores.columns import MetricColumn, metric_columns
from sktime_ssre._core.selection.cell_sampler import CellSampler
from sktime_ssre._core.selection.failures import (
    IN_FINAL_FIT,
    CandidateError,
    withdrawal_reason,
)
from sktime_ssre._core.selection.fold_sampler import FoldSampler
from sktime_ssre._core.selection.parameters import TAKEN_NAMES, FitCall
from sktime_ssre._core.selection.sampler import Sampler
from sktime_ssre._core.selection.selection import (
    Selection,
    SelectionData,
    calendars_of,
    horizons_of_fit,
)


@dataclass(eq=False, kw_only=True)
class RandomOrderSelection(Selection):
    """Keeps what a sampler found. Forecasts are kept only if asked for."""

    outcome: LabelledStanding
    candidate_logs: list[WorkLog]
    #: The user's metric for the best candidate, projected to all cells.
    projected_score: float
    #: What a mean score is divided by to give the metric: 1, or the mean of |y|.
    score_divisor: float
    #: What the user must hear of a pool's series: that some have no fold, or that one
    #: holds most of the score.
    warning: str | None
    #: Under `return_data`, the forecasts of the drawn cells.
    drawn_forecasts: pd.DataFrame | None = None
    #: The cells that each candidate was scored in. Only `fit` needs them.
    cell_counts: list[int] = field(default_factory=list)

    @classmethod
    def run(
        cls, call: FitCall, key: Hashable, data: SelectionData, workers: Workers
    ) -> RandomOrderSelection:
        """Race, and fit the winner. If that fit fails, race again without it."""
        horizons = horizons_of_fit(call.fh, data)
        sampler: Sampler
        if call.setup.options.order == "random":
            assert not isinstance(data, Pool)
            sampler = CellSampler(call.setup, key, data, horizons)
        else:
            assert not isinstance(data, Calendars)
            sampler = FoldSampler(call.setup, key, data, horizons)
        while True:
            sampler.run(workers)
            warning = sampler.warning()
            outcome = sampler.labelled_standing().with_notes(warning)
            best, race, metric = outcome.standing.best, sampler.race, call.setup.metric
            best_report = metric.report
            if not sampler.by_fold:
                best_report = best_report.taken_together()
            value_of = partial(sampler.projected, outcome.standing)
            selection = cls(
                setup=call.setup,
                key=key,
                data=data,
                furthest_asked=longest_untested_horizon(
                    horizons, sampler.cells.horizons
                ),
                best=best,
                outcome=outcome,
                candidate_logs=sampler.jobs.work_logs,
                projected_score=value_of(best_report, best),
                n_cut=0 if race.finished else len(race.sizes) - race.n_steps,
                is_newly_cut=not race.finished,
                score_divisor=sampler.score_divisor,
                warning=warning,
            )
            try:
                selection._fit_winner({}, call, workers)
            except Exception as error:
                fault, failed = UnscorableForecast(best, error), set(selection.failures)
                reason = withdrawal_reason(call.setup, fault, IN_FINAL_FIT, failed)
                sampler.race.withdraw(best, reason)
            else:
                break
        selection._fit_others(call.fh)
        assert outcome.standing.draws is not None
        for candidate, log in enumerate(sampler.jobs.work_logs):
            n_scored = int(outcome.standing.draws.n_scored[candidate])
            log.fallback_cells = sampler.fallback_cells(candidate, n_scored)
            selection.cell_counts.append(sum(map(len, sampler.draws[:n_scored])))
        n_fits = sum(log.n_fits for log in sampler.jobs.work_logs)
        fits = n_fits, sampler.n_full_fits(), selection._n_final_fits()
        draws = outcome.standing.draws._replace(fits=fits)
        selection.outcome = outcome._replace(
            standing=replace(outcome.standing, draws=draws),
            metrics=metric_columns(metric, len(race.names), value_of, TAKEN_NAMES),
        )
        if call.setup.options.return_data:
            selection.drawn_forecasts = sampler.backtest(outcome.standing)
        if call.setup.options.intervals is not None:
            selection.error_window = sampler.error_window(
                outcome.standing, _one_calendar(data), workers
            )
        return selection

    def updated(
        self, call: FitCall, data: SelectionData, workers: Workers
    ) -> RandomOrderSelection:
        """Return the selection with its winner moved on to the end of new data."""
        successor = replace(self, setup=call.setup, data=data, is_newly_cut=False)
        try:
            successor._fit_winner(self.winners, call, workers)
        except Exception as error:
            raise CandidateError(
                f"The winner, {self.setup.names[self.best]!r}, failed {IN_FINAL_FIT}: "
                f"{type(error).__name__}: {error}. Call fit to search again."
            ) from error
        successor._fit_others(call.fh)
        if self.error_window is not None:
            successor._add_errors(self, call, workers)
        return successor

    def _add_errors(self, earlier: Selection, call: FitCall, workers: Workers) -> None:
        """Go on with the folds in time order, for the winner's errors alone."""
        window, old = earlier.error_window, _one_calendar(earlier.data)
        assert window is not None
        data = _one_calendar(self.data)
        if data.index[0] != old.index[0]:
            raise ValueError(
                "With intervals, a new series cannot begin before the pool does. "
                "Leave out its earlier rows, or call fit."
            )
        if isinstance(data, Pool):
            data = copy(data)
            data.first_origins = np.zeros(len(data.keys), dtype=int)
            data.min_history = window.folds.min_history
        folds = window.folds.continued(len(old.index), len(data.index))
        self.error_window = window.moved_on(call, old, data, folds)
        self._complete_errors(data, workers)

    @property
    def standing(self) -> Standing:
        """The decision of the race."""
        return self.outcome.standing

    @property
    def work_logs(self) -> Sequence[WorkLog]:
        """How each candidate was backtested."""
        return self.candidate_logs

    @property
    def best_score(self) -> float:
        """The user's metric for the candidate in use."""
        return self.projected_score

    def score(self, candidate: int) -> float:
        """Return a grid search's metric for a candidate, projected to all cells."""
        metric = self.setup.metric
        mean = float(self.standing.mean_scores()[candidate])
        if metric.report.follows_from_scores:
            return float(ratio(mean, self.score_divisor))
        # The race was on the metric, with its sign turned if higher is better.
        return metric.report.sign * mean

    def n_cells(self, candidate: int) -> int:
        """Count the cells in which a candidate was scored."""
        return self.cell_counts[candidate]

    def labelled_standing(self) -> LabelledStanding:
        """Return the standing, with the labels and notes that a user needs."""
        return self.outcome

    def note_on_time_limit(self) -> str | None:
        """Say what was covered, if time ran out."""
        draws = self.standing.draws
        if not self.n_cut or draws is None:
            return None
        return (
            f"time_limit ended the search after {self.standing.n_steps:,} of "
            f"{draws.n_cells:,} {draws.unit}s, so the leader may not be the full "
            "backtest's winner."
        )

    def metric_columns(self) -> tuple[MetricColumn, ...]:
        """Return each metric for each candidate, projected to all cells."""
        return self.outcome.metrics

    def backtest(self) -> pd.DataFrame:
        """Return the forecasts of the cells that were drawn, as a long table."""
        assert self.drawn_forecasts is not None
        return self.drawn_forecasts.copy()

    def _n_final_fits(self) -> int:
        """Count the winner's fits on all the data, as those of its backtest are."""
        forecaster = self.setup.forecasters[self.best]
        if self.winners and isinstance(self.data, Calendars) and is_local(forecaster):
            return len(self.data.keys)
        return sum(len(winner.models) for winner in self.winners.get(self.best, []))

    def _fit_winner(
        self,
        earlier_winners: Mapping[int, list[Winner]],
        call: FitCall,
        workers: Workers,
    ) -> None:
        if self.setup.options.refit:
            fitted = self._bring_up_to_date(self.best, earlier_winners, call, workers)
            self.winners = {self.best: fitted}


def _one_calendar(data: SelectionData) -> Dataset:
    first, *others = calendars_of(data)
    if others:
        raise ValueError(
            'intervals="backtest" needs the series of a pool on one calendar. Resample '
            "them, or use pool=False."
        )
    return first
