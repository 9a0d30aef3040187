"""The outcomes and forecasts of one series or one pool, scored and raced."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from typing import TypeAlias

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, check_count, show, show_time
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.guarantee import (
    count_crises,
    dates_of_crises,
    guarantee_of,
    learns_scale,
)
from sktime_ssre._core.decision.outcome.labelled import (
    LabelledStanding,
    TargetGaps,
    Times,
)
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.series.monitor import Monitor
from sktime_ssre._core.decision.series.race import SeriesRace
from sktime_ssre._core.decision.steps.chunks import Procedure, chunk_size
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.scorer import Outcomes, Scorer, UnscorableForecast
from sktime_ssre._core.decision.steps.seasons import (
    DAY,
    clock_seconds,
    may_be_finer_than_days,
    season_of_index,
    stretches,
)
from sktime_ssre._core.decision.steps.sums import gaps_of
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.scores.guess import WrongGuess, refusal_of_stored_forecasts
from sktime_ssre._core.scores.history import NO_CRISIS, Extremes, History, PoolHistory
from sktime_ssre._core.scores.metric import Metric

#: Each candidate's (n_folds, n_parts, n_values) forecasts, by the candidate's place.
Forecasts: TypeAlias = Sequence[Array] | Mapping[int, Array]

#: The values allowed for scoring one general distribution, which is done on a grid.
_VALUES_PER_DISTRIBUTION = 4096
_NO_ROWS = np.empty(0, dtype=int)


class Comparison:
    """Scores forecasts for a race and, once that is decided, for any monitor.

    A step is a fold: the forecasts from one origin. Its parts are ordered by horizon,
    and then by variable.
    """

    def __init__(self, scorer: Scorer, race: SeriesRace, caveat: str | None) -> None:
        self.scorer = scorer
        self.race = race
        #: What the summary says if the user's metric is not the score that is raced on.
        self.caveat = caveat
        self.monitor: Monitor | None = None
        #: The running extremes of the series, once the stakes have needed them.
        self.history: History | PoolHistory | None = None
        #: The `CrisisCounts` of the race's forecasts. It is never changed in place.
        self.crisis_counts: Counter[tuple[int, int]] = Counter()

    @classmethod
    def of_folds(
        cls,
        names: Sequence[Hashable],
        metric: Metric,
        options: DecisionOptions,
        train: Array | None,
        n_variables: int,
        schedule: Schedule,
        by_rows: bool = False,
    ) -> Comparison:
        """Start a comparison that is fed by `outcomes` and `advance`.

        `train` is (n_rows, n_variables), and gives a scaled metric its scales.
        `by_rows` says that means and the lead are over the rows, and not the folds.
        """
        n_horizons = len(schedule.horizons)
        part_weights = np.tile(metric.variable_weights(train, n_variables), n_horizons)
        scorer = Scorer(metric.score, options, part_weights, n_horizons)
        scorer.parts_per_unit = len(part_weights) if by_rows else None
        race = SeriesRace(names, options, schedule, metric.score.root)
        return cls(scorer, race, metric.caveat)

    @classmethod
    def of_rows(
        cls,
        names: Sequence[Hashable],
        metric: Metric,
        options: DecisionOptions,
        train: Array | None,
        n_variables: int,
        horizon: int,
    ) -> Comparison:
        """Start a comparison that is fed by `take_rows`.

        It takes the rows that follow `train`, each forecast `horizon` rows ahead.
        """
        check_count("horizon", horizon)
        if train is not None and train.shape[1] != n_variables:
            raise ValueError(
                f"y has {n_variables} variable(s), but y_train has {train.shape[1]}."
            )
        schedule = Schedule.of_rows(int(horizon))
        comparison = cls.of_folds(names, metric, options, train, n_variables, schedule)
        if comparison.scorer.needs_history:
            history = History([horizon], n_variables)
            if train is not None:
                history.extend(train)
            comparison.history = history
            comparison.scorer.warmed_up = bool(
                history.pending.n_observed.max() < WARM_UP
            )
        return comparison

    @property
    def procedure(self) -> Procedure:
        """What the next steps go to: the monitor if it has begun, or else the race."""
        return self.race if self.monitor is None else self.monitor

    def copy(self) -> Comparison:
        """Return a comparison that can go on without changing this one.

        The cost does not grow with the steps so far.
        """
        duplicate = copy(self)
        duplicate.scorer = copy(self.scorer)
        duplicate.history = copy(self.history)
        duplicate.race = self.race.copy()
        if self.monitor is not None:
            duplicate.monitor = self.monitor.copy()
        return duplicate

    def first_unread_row(self, origin: int) -> int:
        """Return the first row that `outcomes` will read, for folds from an origin."""
        if not self.scorer.needs_history:
            return origin + 1
        if self.history is None or origin < self.history.first_pending:
            return 0
        return min(self.history.n_rows, origin + 1)

    def outcomes(
        self,
        values: Array,
        index: pd.Index,
        origins: Array,
        weights: Array | None = None,
        unweighted: Array = _NO_ROWS,
        series: Sequence[str] = ("",),
        next_origins: Array | None = None,
    ) -> Outcomes:
        """Return the checked outcomes of the folds at some origins.

        Parameters
        ----------
        values : array of shape (n_rows, n_columns)
            The whole series. The rows that an earlier call saw must be the same; if
            not, set `history` to None.
        index : Index
            Its times.
        origins : array of shape (n_folds,)
            The folds.
        weights : array of shape (n_folds, n_parts) or (n_folds, 1), optional
            The weights of their parts.
        unweighted : array
            The flat places in `values` of outcomes that are no part of the past.
        series : sequence of str
            For each series of a pool, the words that follow a time to name it.
        next_origins : array, optional
            The origins of all the folds after the first, if they go on beyond these.
        """
        schedule, n_columns = self.race.schedule, values.shape[1]
        targets = origins[:, None] + np.array(schedule.horizons)
        y = values[targets].reshape(len(origins), -1)
        weights = np.ones((len(origins), 1)) if weights is None else weights

        def describe(row: int) -> str:
            time, place = divmod(row, len(series))
            return show(index[targets.flat[time]]) + series[place]

        def counted(rows: Array) -> Array:
            chosen = values[rows]
            if len(unweighted):
                places = rows[:, None] * n_columns + np.arange(n_columns)
                chosen[np.isin(places, unweighted)] = np.nan
            return chosen

        by_row = -1, n_columns // len(series)
        row_weights = np.broadcast_to(weights, y.shape).reshape(by_row)
        checked, _ = self.scorer.counted_outcomes(
            y.reshape(by_row), row_weights, describe, may_go_on=True
        )
        outcomes = Outcomes(checked.reshape(y.shape), weights)
        if self.scorer.needs_history:
            past = self._past_at(origins, counted, is_pool=len(series) > 1)
            outcomes = outcomes._replace(past=past)
        if self.monitor is not None:
            return outcomes

        if self.race.window is not None and outcomes.warm_up_throughout():
            history = History(schedule.horizons, n_columns)
            history.extend(counted(np.arange(targets.max() + 1)))
            outcomes = _with_hindsight(outcomes, history)
        if self.race.open_times is not None or self.race.window is not None:
            known = origins[1:] if next_origins is None else next_origins
            later = np.append(known, origins[-1] + schedule.stride)[: len(origins)]
            outcomes = outcomes._replace(origins=np.column_stack([origins, later]))
        if self.race.wait.goes_on:
            of_season = self._stretches(index, targets[:, 0])
            outcomes = outcomes._replace(stretches=of_season)
        return outcomes

    def advance(self, outcomes: Outcomes, forecasts: Forecasts) -> None:
        """Take folds, a chunk at a time, until they or the race end.

        Raises
        ------
        UnscorableForecast
            If a forecast has no score. The folds before it have then been taken.
        """
        procedure = self.procedure
        n_folds, n_parts = outcomes.y.shape
        with_margin = procedure is self.race and self.race.rule.by_target_time
        n_taken = 0
        while n_taken < n_folds and not procedure.finished:
            racing_forecasts = [forecasts[i] for i in procedure.racing]
            values_per_fold = n_parts * _values_per_part(racing_forecasts)
            size = chunk_size(len(procedure.pairs.first), values_per_fold)
            chunk = slice(n_taken, min(n_taken + size, n_folds))
            steps = self.scorer.score_steps(
                procedure,
                outcomes.rows(chunk),
                [forecast[chunk] for forecast in racing_forecasts],
                with_margin,
            )
            used = slice(n_taken, n_taken + procedure.advance(steps))
            if procedure is self.race:
                self._count_crises(outcomes.rows(used))
            n_taken = used.stop

    def take_folds(
        self, outcomes: Outcomes, forecasts: Forecasts, times: Times
    ) -> None:
        """Advance on a user's forecasts, where one without a score is a ValueError.

        Under a final test, these are all the folds.
        """
        steps_before = self.race.n_steps
        try:
            self.advance(outcomes, forecasts)
        except UnscorableForecast as fault:
            time = show(times[self.race.n_steps - steps_before])
            raise fault.refusal(self.race.names[fault.candidate], time) from None
        except WrongGuess as finding:
            raise refusal_of_stored_forecasts(finding) from None
        self.race.end_window()

    def take_rows(
        self,
        y: Array,
        forecasts: Forecasts,
        weights: Array,
        times: Times,
        earlier_times: Sequence[Hashable] | None = None,
    ) -> tuple[Outcomes, str | None]:
        """Take the next (n_rows, n_variables) outcomes, with a user's forecasts.

        Only a stream has `earlier_times`. Return what counted, and any note on that.
        """
        weights = weights[:, None]
        of_history = np.where(weights > 0, y, np.nan)
        y, note = self.scorer.counted_outcomes(
            y, weights, lambda row: show(times[row]), earlier_times is not None
        )
        outcomes, earlier_times = Outcomes(y, weights), earlier_times or ()
        if self.history is not None:
            assert isinstance(self.history, History)
            past = self.history.extend(of_history).at_origins(slice(len(y)))
            outcomes = outcomes._replace(past=past)
            if self.race.window is not None and outcomes.warm_up_throughout():
                outcomes = _with_hindsight(outcomes, self.history)
        if self.race.window is not None:
            origins = np.arange(len(y))[:, None] + [0, 1]
            outcomes = outcomes._replace(origins=origins)
        if len(earlier_times) == 1 and self.race.options.waits_for_a_day:
            # A lone time stamp did not show how far apart the stamps are.
            self.race.wait = self.race.wait.reopened()
        if self.race.wait.goes_on:
            with_previous = [earlier_times[-1], *times] if earlier_times else times
            seconds = clock_seconds(with_previous)
            if seconds is not None:
                of_day = stretches(seconds, DAY)[-len(y) :]
                outcomes = outcomes._replace(stretches=of_day)
        self.take_folds(outcomes, forecasts, times)
        return outcomes, note

    def begin_monitoring(self, standing: Standing, level: float) -> None:
        """Send the next steps to a monitor of the winner."""
        ranking = [i for i in standing.ranking if i not in standing.failures]
        dependence = self.race.options.dependence == "auto"
        self.monitor = Monitor(ranking, level, self.race.schedule.overlap, dependence)

    def labelled_standing(
        self,
        times: Times,
        name_of_row: Callable[[int], str],
        last_times: Times | None = None,
        standing: Standing | None = None,
    ) -> LabelledStanding:
        """Return the race's standing, or a given one, with its labels.

        `times` are each fold's first target time, and `last_times` its last.
        `name_of_row` dates a row of the whole series, with any training data.
        """
        options, scorer = self.race.options, self.scorer
        if standing is None:
            standing = self.race.standing()
        is_scale_learnt = learns_scale(
            options, warmed_up=scorer.warmed_up, has_stakes=scorer.score.has_stakes
        )
        sets_crisis_aside = bool(self.crisis_counts or standing.out_by_block_cap)
        return LabelledStanding(
            standing=standing,
            guarantee=guarantee_of(
                options,
                self.race.schedule,
                exact_stakes=scorer.exact,
                is_approximate=is_scale_learnt or sets_crisis_aside,
            ),
            is_scale_learnt=is_scale_learnt,
            past_crises=dates_of_crises(self.crisis_counts, name_of_row),
            score_name=self.scorer.score.name,
            functional=self.scorer.score.functional,
            times=times,
            last_times=times if last_times is None else last_times,
            notes=(self.caveat,) if self.caveat else (),
        )

    def labelled_folds(
        self, index: pd.Index, targets: Array, standing: Standing | None = None
    ) -> LabelledStanding:
        """Return `labelled_standing`, given the rows that each fold forecasts.

        `targets` is (n_folds, n_horizons), and `index` has the times of the rows.
        """
        labelled = self.labelled_standing(
            times_of_rows(index, targets[:, 0]),
            lambda row: show_time(index[row]),
            times_of_rows(index, targets[:, -1]),
            standing,
        )
        leader = labelled.standing.leader
        if self.race.open_times is None or leader is None:
            return labelled
        scores = self.race.scores_by_target_time()
        rows = np.unique(targets[: self.race.n_steps])[: scores.shape[1]]
        gaps = scores - scores[leader]
        gaps[:, ~np.nan_to_num(scores).any(axis=0)] = np.nan  # Nobody was scored there.
        return labelled._replace(target_gaps=TargetGaps(index[rows], gaps))

    def with_unused_folds(
        self, labelled: LabelledStanding, outcomes: Outcomes, forecasts: list[Array]
    ) -> LabelledStanding:
        """Say how many stored folds an early verdict left, and if they reverse it."""
        if labelled.standing.n_steps == len(outcomes.y):
            return labelled
        scores = self.scorer.plain_scores(outcomes.y, forecasts)
        _, sizes = self.scorer.step_weights(outcomes.y, outcomes.weights)
        gaps = gaps_of(labelled.standing.best, scores, sizes)
        return labelled.with_unused_steps(len(outcomes.y), gaps)

    def _count_crises(self, outcomes: Outcomes) -> None:
        """Count the forecasts of some folds whose stakes have left out a crisis."""
        if outcomes.past is None or not self.race.rule.uses_stakes:
            return
        if (outcomes.past.peak_row == NO_CRISIS).all():
            return
        peak_rows = np.where(outcomes.is_counted, outcomes.past.peak_row, NO_CRISIS)
        horizons = self.race.schedule.horizons
        of_parts = np.repeat(horizons, peak_rows.shape[1] // len(horizons))
        self.crisis_counts = self.crisis_counts + count_crises(peak_rows, of_parts)

    def _stretches(self, index: pd.Index, first_targets: Array) -> Array | None:
        """Return the folds' stretches of the season that the race waits for, if any."""
        if self.race.options.final_test:
            season = season_of_index(index)
        else:
            season = DAY if may_be_finer_than_days(index) else None
        if season is None:
            return None
        # The fold before these tells how long the first one is.
        previous = first_targets[0] - self.race.schedule.stride
        rows = np.append(previous, first_targets) if previous >= 0 else first_targets
        seconds = clock_seconds(index[rows])
        if seconds is None:
            return None
        return stretches(seconds, season)[-len(first_targets) :]

    def _past_at(
        self, origins: Array, values_of: Callable[[Array], Array], is_pool: bool
    ) -> Extremes:
        """Return the series' extremes at each origin, reading only the new rows."""
        if self.history is None or origins[0] < self.history.first_pending:
            n_columns = values_of(_NO_ROWS).shape[1]
            horizons = self.race.schedule.horizons
            if is_pool:
                self.history = PoolHistory(horizons, n_columns, origins[-1] + 1)
            else:
                self.history = History(horizons, n_columns)
        new_rows = values_of(np.arange(self.history.n_rows, origins[-1] + 1))
        return self.history.extend_to(new_rows, origins)


def times_of_rows(index: pd.Index, rows: Array) -> pd.Index:
    """Return the times of some rising rows, with the frequency if none is skipped."""
    if rows[-1] - rows[0] + 1 == len(rows):
        return index[rows[0] : rows[-1] + 1]
    return index[rows]


def _with_hindsight(outcomes: Outcomes, of_all_rows: History) -> Outcomes:
    """Return folds that are all warm-up, with stakes that rest on all their outcomes.

    No bet is made on such folds, but a final test needs to know what was at stake.
    """
    assert outcomes.past is not None
    final = of_all_rows.pending.at_origins(slice(-1, None))
    return outcomes._replace(past=outcomes.past.with_hindsight(final, slice(None)))


def _values_per_part(forecasts: list[Array]) -> int:
    """Return about how many numbers it takes to score one part of one fold."""
    widths = {forecast.shape[2] for forecast in forecasts}
    has_general_law = any(forecast.dtype == object for forecast in forecasts)
    if has_general_law or len(widths) > 1:
        return _VALUES_PER_DISTRIBUTION
    return widths.pop()
