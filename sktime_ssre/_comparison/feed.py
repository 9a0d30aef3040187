"""Given forecasts of one series, fed to a race in chunks of any size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np

from sktime_ssre._common import Array, check_count, warn
from sktime_ssre._comparison.judge import Judge, UnscorableForecast
from sktime_ssre._comparison.options import Options
from sktime_ssre._comparison.race import Race
from sktime_ssre._comparison.result import SelectionResult
from sktime_ssre._comparison.standing import Standing
from sktime_ssre._data import show
from sktime_ssre._evidence.base import WARM_UP
from sktime_ssre._scores.history import History, Known
from sktime_ssre._scores.metric import Metric

_FIRST_CHUNK, _LAST_CHUNK = 256, 16384


class Feed:
    """The state behind `compare_forecasts` and `SequentialComparison` alike."""

    def __init__(
        self,
        names: Sequence[Any],
        metric: Metric,
        options: Options,
        train: Array | None,
        horizon: int,
        n_variables: int,
    ) -> None:
        check_count("horizon", horizon)
        if train is not None and train.shape[1] != n_variables:
            raise ValueError(
                f"y has {n_variables} variable(s), but y_train has {train.shape[1]}."
            )
        weights = metric.variable_weights(train, n_variables)
        self.judge = Judge(metric.score, options, weights)
        self.race = Race(names, options, int(horizon))
        self.notes = (metric.caveat,) if metric.caveat else ()
        self.history = History([horizon], n_variables)
        #: What was known at the origins of the next `horizon` forecasts.
        self.pending = Known(*np.zeros((3, horizon, n_variables)))
        if train is not None:
            self._learn(train)
        if self.judge.needs_history and self.pending.seen.max() < WARM_UP:
            self.judge.blind = True

    def widened(self, n_variables: int) -> Feed:
        """Return a feed like this unused one, for equally weighted variables."""
        race, metric = self.race, Metric(self.judge.score, "", *self.notes)
        return Feed(race.names, metric, race.options, None, race.overlap, n_variables)

    def extend(
        self, y: Array, forecasts: Mapping[int, Array], weights: Array, times: Any
    ) -> None:
        """Take steps until they or the race end. A step that fails changes nothing."""
        race, offset = self.race, self.race.n_steps
        self.judge.check_outcomes(y, times.__getitem__)
        if not race.options.stop_early:
            race.reserve(len(y))
        start, size = 0, _FIRST_CHUNK
        while start < len(y) and not race.finished:
            rows = slice(start, start + size)
            before = copy(self.history), self.pending
            known = self._learn(y[rows]) if self.judge.needs_history else None
            own = {i: forecast[rows] for i, forecast in forecasts.items()}
            try:
                self.judge.feed(race, y[rows], own, known, weights[rows])
            except UnscorableForecast as fault:
                self.history, self.pending = before
                raise unscorable(fault, race, times[race.n_steps - offset]) from None
            start, size = rows.stop, min(4 * size, _LAST_CHUNK)

    def result(self, times: Sequence[Any], check_omega: bool) -> SelectionResult:
        """Return the result so far."""
        score, guarantee = self.judge.score, self.judge.guarantee(self.race)
        described = score.name, score.functional
        return conclude(
            self.race, guarantee, described, times, None, self.notes, check_omega
        )

    def _learn(self, y: Array) -> Known:
        """Take in outcomes; return what was known when each was forecast."""
        both = zip(self.pending, self.history.extend(y), strict=True)
        known = Known(*(np.concatenate(fields) for fields in both))
        self.pending = Known(*(field[len(y) :].copy() for field in known))
        return known.rows(slice(len(y)))


def unscorable(fault: UnscorableForecast, race: Race, time: Any) -> ValueError:
    """Return the error for a given forecast that has no score."""
    return ValueError(
        f"Candidate {race.names[fault.candidate]!r} cannot be scored at {show(time)}: "
        f"{fault.reason}. Correct the forecast, or choose another score."
    )


def conclude(
    race: Race,
    guarantee: str,
    score: tuple[str, str | None],
    times: Sequence[Any],
    last_times: Sequence[Any] | None = None,
    notes: Sequence[str] = (),
    check_omega: bool = True,
) -> SelectionResult:
    """Return a race's result, with a warning if its omega is not to be trusted."""
    standing = Standing(race)
    doubt = standing.omega_warning() if check_omega else None
    if doubt:
        warn(doubt)
        notes = (*notes, doubt)
    return SelectionResult(standing, guarantee, score, times, last_times, notes)
