"""A selection in time order: the candidates walk through the folds, one by one."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.data.folds import Folds, longest_untested_horizon
from sktime_ssre._core.backtest.data.pools import Calendars, Dataset, Pool
from sktime_ssre._core.backtest.running.dispatch import Dispatcher
from sktime_ssre._core.backtest.running.runner import Runner
from sktime_ssre._core.backtest.running.work_log import WorkLog
from sktime_ssre._core.backtest.winners.winner import Winner
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array, show
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.series.comparison import Comparison, times_of_rows
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.scorer import Outcomes, UnscorableForecast
from sktime_ssre._core.decision.steps.sums import WeightedValues
from sktime_ssre._core.scores.columns import MetricColumn, metric_columns
from sktime_ssre._core.scores.history import unweighted_targets
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.selection import fold_values, membership
from sktime_ssre._core.selection.failures import fold_failure
from sktime_ssre._core.selection.intervals.errors import ErrorWindow
from sktime_ssre._core.selection.kept_forecasts import backtest_table, keeps_forecasts
from sktime_ssre._core.selection.metric_values import MetricValues
from sktime_ssre._core.selection.parameters import (
    TAKEN_NAMES,
    CheckedParameters,
    FitCall,
)
from sktime_ssre._core.selection.rows import (
    CellRows,
    by_part,
    checked_weights,
    given_weights,
    scored_series,
)
from sktime_ssre._core.selection.selection import (
    Selection,
    SelectionData,
    horizons_of_fit,
)

#: The most outcomes that are prepared at once, unless one fold has more.
_MOST_OUTCOMES = 2**18
#: An undecided pool with fewer independent steps than this is told of the other order.
_FEW_STEPS = 20
_FEW_STEPS_NOTE = (
    "Pooled series give one step for each fold, and so few are rarely enough to "
    'decide. order="random" samples the folds of every series, and finds the full '
    "backtest's winner."
)


@dataclass(eq=False, kw_only=True)
class TimeOrderSelection(Selection):
    """Has a `Runner` forecast for each candidate, and a `Comparison` judge them."""

    data: Dataset
    folds: Folds
    comparison: Comparison
    runners: list[Runner]
    metric_values: MetricValues
    #: The fold at which the monitor began; 0 until it has.
    monitored_from: int = 0
    #: The series of a pool whose rows came after a fold had been taken without them.
    late_keys: tuple[Hashable, ...] = ()

    @classmethod
    def run(
        cls, call: FitCall, key: Hashable, data: SelectionData, workers: Workers
    ) -> TimeOrderSelection:
        """Race on the data given to `fit`, and fit the winner."""
        assert not isinstance(data, Calendars)
        horizons = horizons_of_fit(call.fh, data)
        selection = cls._before_first_fold(call.setup, key, data, horizons)
        if call.setup.decision.omega == "auto":
            selection._tune_omega(workers)
        if call.setup.options.intervals is not None:
            folds = selection.folds
            selection.error_window = ErrorWindow.blank(folds, data.keys, len(folds))
        selection._walk_folds(workers)
        selection._fit_winners({}, call, workers)
        # A metric that fails should do so now, and not when it is first read.
        _ = selection.best_score
        return selection

    def updated(
        self, call: FitCall, data: SelectionData, workers: Workers
    ) -> TimeOrderSelection:
        """Return the selection after new data."""
        assert not isinstance(data, Calendars)
        options = call.setup.options
        successor = replace(
            self,
            setup=call.setup,
            data=data,
            folds=self.folds.continued(len(self.data.index), len(data.index)),
            comparison=self.comparison.copy(),
            runners=[runner.copy() for runner in self.runners],
            metric_values=self.metric_values.copy(),
            is_newly_cut=False,
        )
        if isinstance(self.data, Pool):
            successor._take_in_series(self.data)
        if self.error_window is not None:
            successor.error_window = self.error_window.moved_on(
                call, self.data, data, successor.folds
            )
        if call.revised:
            successor.comparison.history = None
            for runner in successor.runners:
                runner.forget_model()

        # A race with a final test is read once, even if time ran out before the test.
        if options.update_behaviour == "full_refit" and not self._lacks_final_test:
            monitor_takes_over = options.monitor and self.standing.decided
            if not monitor_takes_over:
                successor._walk_folds(workers)
            if options.monitor:
                successor._monitor(len(self.folds), options.monitor, workers)
        successor._fit_winners(self.winners, call, workers)

        old_folds_are_checked = successor.best == self.best and not call.revised
        n_checked = self.comparison.race.n_steps if old_folds_are_checked else 0
        # A metric that fails on the new folds should do so now, too.
        successor._value(successor._best_report, successor.best, first_fold=n_checked)
        return successor

    @cached_property
    def standing(self) -> Standing:
        """The decision of the race."""
        return self.comparison.race.standing(self._losses_by_metric())

    @cached_property
    def best_score(self) -> float:
        """The user's metric for the candidate in use."""
        return self.score(self.best)

    @property
    def work_logs(self) -> Sequence[WorkLog]:
        """How each candidate was backtested."""
        return self.runners

    @property
    def failures(self) -> dict[int, str]:
        """Why each failed candidate did, in the race or after it."""
        return self.comparison.race.failures | self.comparison.procedure.failures

    @property
    def combination(self) -> dict[int, float]:
        """The weight of each candidate in the forecast."""
        if not self.setup.options.combine or self.comparison.monitor is not None:
            return {self.best: 1.0}
        if self.standing.benchmark_stands:
            return {self.best: 1.0}  # Not even a blend may replace it unless it loses.
        return self._weights_in_confidence_set

    @property
    def next_fold(self) -> int:
        """The first fold that the race, or the monitor after it, has not taken."""
        return self.monitored_from + self.comparison.procedure.n_steps

    @property
    def _lacks_final_test(self) -> bool:
        return self.setup.decision.final_test and self.comparison.race.final is None

    def note_on_time_limit(self) -> str | None:
        """Say what was covered, if time ran out."""
        if not self.n_cut:
            return None
        n_taken = self.next_fold
        last = show(self.last_targets()[n_taken - 1])
        note = (
            f"time_limit ended the backtest after {n_taken:,} of "
            f"{n_taken + self.n_cut:,} folds, so nothing after {last} was tested."
        )
        if self._lacks_final_test:
            note += (
                " There is no final test of a window that was cut short, and update "
                "will test no further."
            )
        return note

    def score(self, candidate: int) -> float:
        """Return the user's metric on a candidate's folds, or its mean over them."""
        return self._value(self._best_report, candidate)

    def n_fallbacks(self, candidate: int) -> int:
        """Count the cells in which a candidate was scored on the fallback."""
        n_raced = self.comparison.race.candidate_steps[0, candidate]
        is_monitored = self.comparison.monitor is not None
        return sum(
            fold < n_raced or (is_monitored and fold >= self.monitored_from)
            for fold, _ in set(self.runners[candidate].fallback_cells)
        )

    def n_cells(self, candidate: int) -> int:
        """Count the cells in which a candidate was scored in the race."""
        n_raced = self.comparison.race.candidate_steps[0, candidate]
        return int(scored_series(self.data, self.folds.between(0, n_raced)).sum())

    def metric_columns(self) -> tuple[MetricColumn, ...]:
        """Return each of the user's metrics on each candidate's folds of the race."""
        setup = self.setup
        return metric_columns(setup.metric, len(setup.names), self._value, TAKEN_NAMES)

    def backtest(self) -> pd.DataFrame:
        """Return the forecasts of the race and of any monitor, as a long table."""
        taken = np.arange(self.next_fold)
        cells = CellRows.of_folds(
            self.setup, self.data, self.folds.take(taken), self.key
        )
        kept = [
            cells.of_parts(self.metric_values.kept(i, taken, self.data, self.folds))
            for i in range(len(self.setup.names))
        ]
        return backtest_table(self.setup, cells, kept)

    def labelled_standing(self) -> LabelledStanding:
        """Return the standing, with the labels and notes that a user needs."""
        standing = self.standing
        targets = self.folds.origins[:, None] + self.folds.horizons
        labelled = self.comparison.labelled_folds(self.data.index, targets, standing)
        labelled = labelled._replace(
            combined=len(self.combination) > 1,
            is_cut_short=self.n_cut > 0 and self.comparison.monitor is None,
        )
        taken = self.folds.between(0, max(standing.n_steps, 1))
        labelled = labelled.with_notes(
            self.setup.note_on_points,
            *membership.notes_on_pool(self.setup.metric, self.data, taken),
        )
        has_few_steps = standing.n_steps < _FEW_STEPS * standing.schedule.overlap
        is_open = not (standing.decided or self.n_cut) and standing.final is None
        if isinstance(self.data, Pool) and has_few_steps and is_open:
            return labelled.with_notes(_FEW_STEPS_NOTE)
        return labelled

    def last_targets(self) -> pd.Index:
        """Return the last time that each fold forecasts."""
        return times_of_rows(
            self.data.index, self.folds.origins + self.folds.horizons[-1]
        )

    def __getstate__(self) -> dict[str, object]:
        """Leave out the standing, which would pickle the steps a second time."""
        return {name: value for name, value in vars(self).items() if name != "standing"}

    @classmethod
    def _before_first_fold(
        cls, setup: CheckedParameters, key: Hashable, data: Dataset, horizons: Array
    ) -> TimeOrderSelection:
        folds = membership.first_folds(setup, data, horizons)
        first_origin = folds.origins[0]
        schedule = Schedule.going_on(folds.origins, folds.horizons, folds.stride)
        if setup.metric.is_raced_by_fold:
            comparison = fold_values.comparison_of_fold_values(setup, schedule)
        else:
            comparison = Comparison.of_folds(
                setup.names,
                setup.metric,
                setup.decision,
                train=data.values[: first_origin + 1],
                n_variables=len(data.variables),
                schedule=schedule,
                by_rows=not (setup.is_search and setup.metric.report.goes_by_fold),
            )
            weights, factors = membership.scaling(setup.metric, data, folds)
            if factors is not None:
                comparison.scorer.set_columns(
                    np.resize(weights, factors.size), factors.ravel()
                )
        return cls(
            setup=setup,
            key=key,
            data=data,
            furthest_asked=longest_untested_horizon(horizons, folds.horizons),
            folds=folds,
            comparison=comparison,
            runners=setup.runners(folds.horizons),
            metric_values=MetricValues(setup, key),
        )

    def _take_in_series(self, earlier: Pool) -> None:
        """Admit a pool's new series, and those that have come to have a scale."""
        pool, metric = self.data, self.setup.metric
        assert isinstance(pool, Pool)
        if pool.index[0] != earlier.index[0]:
            first_key = pool.keys[pool.first_rows.argmin()]
            raise ValueError(
                f"Series {first_key!r} begins before the pool does, at "
                f"{show(earlier.index[0])}. Leave out its earlier rows, or call fit."
            )
        numbers = np.arange(self.next_fold)
        is_raced = numbers < self.comparison.race.n_steps
        taken = self.folds.take(numbers[is_raced | (numbers >= self.monitored_from)])
        late_keys = membership.passed_over(pool, earlier, taken)
        self.late_keys = tuple(dict.fromkeys([*self.late_keys, *late_keys]))
        membership.admit(metric, pool, self.folds.origins[self.next_fold :])
        if not metric.is_raced_by_fold:
            membership.weigh_new_series(self.comparison.scorer, metric, pool, earlier)
        if len(pool.keys) > len(earlier.keys):
            places = pool.places_of(earlier.keys)
            self.metric_values.move_series(places, pool, self.folds)
            for runner in self.runners:
                runner.move_series(places.tolist())

    # Walking through the folds

    def _walk_folds(self, workers: Workers) -> None:
        """Feed folds to the race, or to the monitor, until it ends or they do."""
        setup, folds, procedure = self.setup, self.folds, self.comparison.procedure
        first_fold, self.n_cut = self.next_fold, 0
        if procedure.finished or first_fold == len(folds):
            return
        self._forget_standing()
        outcomes, outcomes_begin = self._outcomes_from(first_fold), first_fold
        nobody_is_dropped = (
            self.comparison.monitor is not None or not setup.decision.stop_early
        )
        for candidate, runner in enumerate(self.runners):
            runner.use_cache(setup.caches.get(candidate))
        is_whole = nobody_is_dropped and setup.deadline.is_never
        dispatcher = Dispatcher(setup.task(self.data, folds, is_whole))

        workers.open_progress(len(folds) - first_fold, "step")
        while not procedure.finished and self.next_fold < len(folds):
            fold = self.next_fold
            if fold > 0 and setup.deadline.has_passed():
                self.n_cut, self.is_newly_cut = len(folds) - fold, True
                # A test of the window so far would have had its length chosen for it.
                self.comparison.race.window = None
                for runner in self.runners:
                    runner.go_back_to(fold)
                break
            racing = procedure.racing.tolist()
            waiting = [i for i in racing if self.runners[i].is_waiting]
            dispatcher.forecast_more(self.runners, waiting, workers)
            if fold == outcomes_begin + len(outcomes.y):
                outcomes, outcomes_begin = self._outcomes_from(fold), fold
            self._take_ready_folds(outcomes.rows(slice(fold - outcomes_begin, None)))
            workers.advance_progress(self.next_fold - fold, self.runners)
        if isinstance(self.data, Pool):
            # A series that lags behind may yet fill in the rows that it has read.
            self.comparison.history = None
        n_series = 1 if setup.metric.is_raced_by_fold else len(self.data.keys)
        self.comparison.race.end_window(n_series)
        self._forget_standing()

        for candidate, runner in enumerate(self.runners):
            if procedure.finished or candidate not in procedure.racing:
                runner.restart_at(len(folds))  # which frees its model

    def _outcomes_from(self, first_fold: int) -> Outcomes:
        """Return the outcomes of the folds from one on, or of as many as fit."""
        data, comparison = self.data, self.comparison
        n_parts = len(self.folds.horizons) * data.values.shape[1]
        n_folds = max(_MOST_OUTCOMES // n_parts, 1)
        if comparison.race.window is not None and comparison.scorer.needs_history:
            n_folds = len(self.folds)  # Its stakes may have to rest on all of them.
        later = self.folds.between(first_fold, first_fold + n_folds)
        if self.setup.metric.is_raced_by_fold:
            no_values = np.zeros((len(data.index), 1))  # only the times are needed
            outcomes = comparison.outcomes(no_values, data.index, later.origins)
        else:
            outcomes = self._scored_outcomes(later)
        if not data.weighs_by_series:
            return outcomes
        return outcomes._replace(bet_factors=scored_series(data, later).sum(axis=1))

    def _scored_outcomes(self, later: Folds) -> Outcomes:
        """Return the outcomes of some folds, whose weights are not yet checked."""
        data, comparison, horizons = self.data, self.comparison, later.horizons
        # Earlier folds tell which of the rows that the stakes will read have no weight.
        first_row = comparison.first_unread_row(later.origins[0])
        folds = self.folds.take(self.folds.origins <= later.origins[-1])
        n_earlier = len(folds) - len(later)
        if self.setup.options.weights is not None:
            n_earlier = folds.origins.searchsorted(first_row - horizons[-1])
        folds = folds.between(n_earlier, len(folds))
        is_scored = by_part(scored_series(data, folds)[:, None], data, folds)
        weights, unweighted = is_scored, np.empty(0, dtype=int)
        if self.setup.options.weights is not None:
            given = given_weights(self.setup, data, folds, self.key)
            weights = np.where(is_scored, by_part(given, data, folds), 0)
            targets, n_columns = folds.origins[:, None] + horizons, data.values.shape[1]
            places = targets[..., None] * n_columns + np.arange(n_columns)
            places = places.reshape(weights.shape)
            unweighted = unweighted_targets(places[is_scored], weights[is_scored] != 0)
        names = [""]
        if isinstance(data, Pool):
            names = [f" in series {key!r}" for key in data.keys]
        own = slice(-len(later), None)
        next_origins = self.folds.origins[self.folds.origins > later.origins[0]]
        outcomes = comparison.outcomes(
            data.values,
            data.index,
            later.origins,
            weights[own],
            unweighted,
            names,
            next_origins,
        )
        return outcomes._replace(y=np.where(is_scored[own], outcomes.y, np.nan))

    def _take_ready_folds(self, outcomes: Outcomes) -> None:
        """Take the folds that all racing candidates have forecast, or withdraw one.

        `outcomes` begin with those of the next fold.
        """
        first_fold = self.next_fold
        forecasts = {}
        for candidate in self.comparison.procedure.racing.tolist():
            runner = self.runners[candidate]
            if runner.next_forecasts is None:
                assert runner.failure is not None
                self._fail_at_next_fold(UnscorableForecast(candidate, runner.failure))
                return
            forecasts[candidate] = runner.next_forecasts

        n_ready = min(map(len, [outcomes.y, *forecasts.values()]))
        setup, request = self.setup, self.setup.request
        n_ready = 1 if setup.metric.is_raced_by_fold else n_ready
        ready = self.folds.between(first_fold, first_fold + n_ready)
        outcomes = outcomes.rows(slice(n_ready))
        raced = {
            i: request.pick(block[:n_ready], request.raced)
            for i, block in forecasts.items()
        }
        fault = None
        try:
            if setup.metric.is_raced_by_fold:
                cells = CellRows.of_folds(setup, self.data, ready, self.key)
                fold_values.take_next_fold(
                    self.comparison, setup.metric, outcomes, cells, [*raced.values()]
                )
            else:
                if setup.options.weights is not None:
                    shape = n_ready, len(ready.horizons), len(self.data.last_rows), -1
                    weights = outcomes.weights.reshape(shape)[..., 0]
                    checked_weights(weights, self.data, ready)
                self.comparison.advance(outcomes, raced)
        except UnscorableForecast as error:
            fault = error
        self._use_up(forecasts, np.arange(first_fold, self.next_fold))
        if fault is not None:
            self._fail_at_next_fold(fault)

    def _use_up(self, forecasts: Mapping[int, Array], taken: Array) -> None:
        """Take some folds' forecasts from the runners, and keep any that are needed."""
        race, data, folds = self.comparison.race, self.data, self.folds
        is_racing = self.comparison.monitor is None
        are_needed = self.setup.options.return_data
        are_needed |= is_racing and keeps_forecasts(self.setup)
        for candidate, ready in forecasts.items():
            self.runners[candidate].consume(len(taken))
            # A candidate may have left before the last of these folds.
            n_raced = race.candidate_steps[0, candidate]
            own = taken[taken < n_raced] if is_racing else taken
            if self.error_window is not None and len(own):
                self._keep_errors(self.error_window, candidate, own, ready[: len(own)])
            if not (are_needed and len(own)):
                continue
            self.metric_values.keep(candidate, ready[: len(own)], own, data, folds)
            if is_racing:
                weights = race.weights.view()
                self.metric_values.note_fold_values(candidate, weights, data, folds)

    def _keep_errors(
        self, window: ErrorWindow, candidate: int, folds: Array, forecasts: Array
    ) -> None:
        window.add(self.setup, self.data, self.key, candidate, folds, forecasts)
        if self.comparison.monitor is None:
            race = self.comparison.race
            scores, sizes = race.scores.view()[folds], race.sizes.view()[folds]
            window.add_scores(candidate, folds, scores[:, candidate], sizes)

    def _monitor(self, first_new_fold: int, level: float, workers: Workers) -> None:
        """Once the race is decided, give the monitor the new folds that it left."""
        if self.comparison.monitor is None and self.standing.decided:
            self.monitored_from = max(first_new_fold, self.comparison.race.n_steps)
            self.comparison.begin_monitoring(self.standing, level)
            for runner in self.runners:
                runner.restart_at(self.monitored_from)
        if self.comparison.monitor is not None:
            self._walk_folds(workers)

    def _tune_omega(self, workers: Workers) -> None:
        """Set omega from a backtest inside the first training window."""
        pilot_setup = replace(
            self.setup,
            decision=replace(self.setup.decision, omega=None, stop_early=False),
            options=replace(self.setup.options, cv=None, test_size=0.5, weights=None),
            grid=None,
        )
        try:
            first_window = self.data.head(int(self.folds.origins[0]) + 1)
            pilot = self._before_first_fold(
                pilot_setup, None, first_window, self.folds.horizons
            )
            pilot._walk_folds(Workers(workers.backend, workers.params))
        except ValueError as error:
            raise ValueError(
                'omega="auto" runs a pilot on the second half of the first training '
                f"window, and that failed. Lengthen the window, or give omega. {error}"
            ) from error
        self.comparison.race.tune(pilot.comparison.race.scores.view())
        for runner, pilot_runner in zip(self.runners, pilot.runners, strict=True):
            runner.n_fits += pilot_runner.n_fits

    # After the folds

    def _fit_winners(
        self,
        earlier_winners: Mapping[int, list[Winner]],
        call: FitCall,
        workers: Workers,
    ) -> None:
        """Fit the best candidate, and the rest of any combination, on all the data.

        One that fails is withdrawn, which may change who is best and who is combined.
        """
        monitor = self.comparison.monitor
        fitted: dict[int, list[Winner]] = {}
        while True:
            self.best = self.standing.best if monitor is None else monitor.champion
            needed = [self.best, *self.combination] if self.setup.options.refit else []
            unfitted = [candidate for candidate in needed if candidate not in fitted]
            if not unfitted:
                break
            candidate = unfitted[0]
            try:
                fitted[candidate] = self._bring_up_to_date(
                    candidate, earlier_winners, call, workers
                )
            except Exception as error:
                self._withdraw(UnscorableForecast(candidate, error), None, None)
        self.winners = {candidate: fitted[candidate] for candidate in needed}
        self._fit_others(call.fh)
        self._complete_errors(self.data, workers)

    def _losses_by_metric(self) -> Array | None:
        """Return what to rank by, if that is the user's metric and not the score.

        A grid search that scores every fold must choose as sktime's search does.
        """
        setup, metric = self.setup, self.setup.metric
        metric_ranks = not metric.report.is_mean_score and metric.report.sign != 0
        if not (metric_ranks and setup.is_search) or setup.decision.stop_early:
            return None
        values = np.array([self.score(i) for i in range(len(setup.names))])
        if not np.isfinite(values[self.comparison.race.racing]).all():
            return None
        return metric.report.sign * values

    @cached_property
    def _weights_in_confidence_set(self) -> dict[int, float]:
        return self.standing.combination()

    def _forget_standing(self) -> None:
        """Drop what is cached of the race, unless a monitor has taken over from it."""
        if self.comparison.monitor is None:
            vars(self).pop("standing", None)
            vars(self).pop("_weights_in_confidence_set", None)

    @property
    def _best_report(self) -> Report:
        """The raced metric as `best_score_` has it."""
        report = self.setup.metric.report
        return report if self.setup.is_search else report.taken_together()

    def _value(self, report: Report, candidate: int, first_fold: int = 0) -> float:
        """Return a metric on a candidate's folds of the race, from one fold on."""
        race = self.comparison.race
        weights = race.weights if report.goes_by_fold else race.sizes
        scores = WeightedValues.of(
            race.scores.view()[first_fold:, candidate], weights.view()[first_fold:]
        )
        scores = scores._replace(steps=first_fold + scores.steps)
        return self.metric_values.value(
            report, candidate, scores, self.data, self.folds
        )

    # Failures

    def _fail_at_next_fold(self, fault: UnscorableForecast) -> None:
        failed_series = self.runners[fault.candidate].failed_series
        if fault.place is not None and not self.setup.metric.is_raced_by_fold:
            n_columns, n_variables = self.data.values.shape[1], len(self.data.variables)
            failed_series = fault.place[1] % n_columns // n_variables
        fold = self.folds.between(self.next_fold, self.next_fold + 1)
        self._withdraw(fault, fold, failed_series)

    def _withdraw(
        self, fault: UnscorableForecast, fold: Folds | None, series: int | None
    ) -> None:
        """Withdraw a candidate that failed in a fold, or else in its final fit."""
        tried = self.folds.take(np.array([-1])) if fold is None else fold
        failed, log = set(self.failures), self.runners[fault.candidate]
        reason = fold_failure(
            self.setup, fault, self.data, tried, series, failed, log, fold is None
        )
        self.comparison.procedure.withdraw(fault.candidate, reason)
        self._forget_standing()
