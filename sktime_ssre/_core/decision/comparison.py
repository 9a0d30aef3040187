"""The one place where outcomes and forecasts become a standing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, check_count, show
from sktime_ssre._core.decision.findings import Findings, guarantee_of
from sktime_ssre._core.decision.monitor import Monitor
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.decision.procedure import Procedure
from sktime_ssre._core.decision.race import Race
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.decision.scorer import Outcomes, Scorer, UnscorableForecast
from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.decision.weights import Steps
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.scores.history import History
from sktime_ssre._core.scores.metric import Metric

#: Each candidate's (steps, parts, values) forecasts, by its place.
Forecasts = Sequence[Array] | Mapping[int, Array]


class Comparison:
    """Scores forecasts for a race and, once that is decided, for any monitor.

    A step is a fold: the forecasts from one origin. Its parts are ordered by horizon,
    then by column.
    """

    def __init__(self, scorer: Scorer, race: Race, caveat: str | None) -> None:
        self.scorer, self.race, self.caveat = scorer, race, caveat
        self.monitor: Monitor | None = None
        #: The running extremes of the series, once the stakes have needed them.
        self.history: History | None = None

    @classmethod
    def of_folds(
        cls,
        names: Sequence[Any],
        metric: Metric,
        options: Options,
        train: Array | None,
        n_variables: int,
        schedule: Schedule,
    ) -> Comparison:
        """Start a comparison. `train` gives a scaled metric its scales."""
        score, n_horizons = metric.score, len(schedule.horizons)
        weights = np.tile(metric.variable_weights(train, n_variables), n_horizons)
        scorer = Scorer(score, options, weights, n_horizons)
        return cls(scorer, Race(names, options, schedule, score.root), metric.caveat)

    @classmethod
    def of_rows(
        cls,
        names: Sequence[Any],
        metric: Metric,
        options: Options,
        train: Array | None,
        n_variables: int,
        horizon: int,
    ) -> Comparison:
        """Start a comparison on the rows after `train`, each forecast at `horizon`."""
        check_count("horizon", horizon)
        if train is not None and train.shape[1] != n_variables:
            raise ValueError(
                f"y has {n_variables} variable(s), but y_train has {train.shape[1]}."
            )
        schedule = Schedule.of_rows(int(horizon))
        new = cls.of_folds(names, metric, options, train, n_variables, schedule)
        if new.scorer.needs_history:
            new.history = History([horizon], n_variables)
            if train is not None:
                new.history.extend(train)
            new.scorer.warmed_up = bool(new.history.pending.seen.max() < WARM_UP)
        return new

    @property
    def procedure(self) -> Procedure:
        """What the next steps go to."""
        return self.monitor or self.race

    def copy(self) -> Comparison:
        """Return a twin that goes on apart, in time that the steps do not lengthen."""
        twin = copy(self)
        twin.scorer, twin.history = copy(self.scorer), copy(self.history)
        twin.race, twin.monitor = self.race.copy(), self.monitor and self.monitor.copy()
        return twin

    def outcomes(self, values: Array, index: pd.Index, origins: Array) -> Outcomes:
        """Return the outcomes of folds, from (times, columns) values.

        Rows that an earlier call saw must be the same, or else `history` None.
        """
        schedule = self.race.schedule
        targets = origins[:, None] + np.array(schedule.horizons)
        rows = np.unique(targets)
        self.scorer.check_outcomes(values[rows], lambda row: index[rows[row]])
        past = None
        if self.scorer.needs_history:
            if self.history is None or origins[0] < self.history.first_pending:
                self.history = History(schedule.horizons, values.shape[1])
            places = origins - self.history.first_pending
            new = values[self.history.n_rows : origins[-1] + 1]
            past = self.history.extend(new).rows(places)
        outcomes = Outcomes(values[targets].reshape(len(origins), -1), past)
        if self.race.open_times is None or self.monitor:
            return outcomes
        following = np.append(origins[1:], origins[-1] + schedule.step)
        return outcomes._replace(origins=np.column_stack([origins, following]))

    def advance(self, outcomes: Outcomes, forecasts: Forecasts, weights: Array) -> None:
        """Take steps until they or the race end, or a forecast has no score."""
        procedure, (n, parts), start = self.procedure, outcomes.y.shape, 0
        margin = procedure is self.race and self.race.rule.by_target_time
        while start < n and not procedure.finished:
            own = [forecasts[i] for i in procedure.racing]
            cells = any(f.dtype == object or f.shape[2] != own[0].shape[2] for f in own)
            values = parts * (4096 if cells else own[0].shape[2])
            size = _chunk_size(len(procedure.pairs[0]), values)
            rows = slice(start, min(start + size, n))
            steps = self.scorer.steps(
                procedure,
                outcomes.rows(rows),
                [f[rows] for f in own],
                weights[rows],
                margin,
            )
            start += procedure.advance(steps)

    def take(
        self, outcomes: Outcomes, forecasts: Forecasts, weights: Array, times: Any
    ) -> None:
        """Advance on a user's forecasts, where one without a score is an error."""
        begun = self.race.n_steps
        try:
            self.advance(outcomes, forecasts, weights)
        except UnscorableForecast as fault:
            raise ValueError(
                f"Candidate {self.race.names[fault.candidate]!r} cannot be scored at "
                f"{show(times[self.race.n_steps - begun])}: {fault.reason}. Correct "
                "the forecast, or choose another score."
            ) from None

    def take_rows(
        self, y: Array, forecasts: Forecasts, weights: Array, times: Any
    ) -> None:
        """Take the next (rows, variables) of a comparison that `of_rows` started."""
        self.scorer.check_outcomes(y, times.__getitem__)
        past = self.history.extend(y).rows(slice(len(y))) if self.history else None
        self.take(Outcomes(y, past), forecasts, weights, times)

    def begin_monitoring(self, standing: Standing, level: float) -> None:
        """Send the next steps to a monitor of the winner."""
        ranking = [i for i in standing.order if i not in standing.failures]
        tempered = self.race.options.dependence == "auto"
        self.monitor = Monitor(ranking, level, self.race.schedule.overlap, tempered)

    def findings(
        self, times: Any, last_times: Any = None, standing: Standing | None = None
    ) -> Findings:
        """Return the standing, with what it is about."""
        scorer = self.scorer
        return Findings(
            standing or Standing.of(self.race),
            guarantee_of(
                type(self.race.rule), self.race.schedule, scorer.exact, scorer.warmed_up
            ),
            scorer.score.name,
            scorer.score.functional,
            times,
            times if last_times is None else last_times,
            (self.caveat,) if self.caveat else (),
        )


def race_on_scores(
    race: Race,
    scores: Array,
    weights: Array,
    bound: Array | None,
    label: str,
    times: Any,
) -> Findings:
    """Run a race on (candidates, steps) scores that differ by at most any `bound`."""
    idle = np.cumsum(weights > 0) <= WARM_UP
    while race.n_steps < len(weights) and not race.finished:
        n_pairs = len(race.pairs[0])
        chunk = slice(race.n_steps, race.n_steps + _chunk_size(n_pairs))
        steps = Steps(scores[race.racing, chunk], weights[chunk], idle=idle[chunk])
        if bound is not None:
            stakes = np.tile((1 - race.tolerance) * bound[chunk], (n_pairs, 1))
            steps = steps._replace(stakes=stakes, idle=None)
        race.advance(steps)
    guarantee = guarantee_of(type(race.rule), race.schedule, True, bound is None)
    return Findings(Standing.of(race), guarantee, label, None, times, times, ())


def _chunk_size(n_pairs: int, values_per_step: int = 1) -> int:
    """Return a number of steps whose arrays fit the cache, or at least the memory."""
    load = max(n_pairs, 1)
    return max(min(max(2**15 // load, 32), 2**19 // (load * values_per_step)), 1)
