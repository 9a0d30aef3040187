"""The stored forecasts of many groups, as a race takes them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, spans
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.steps.scorer import Scorer, UnscorableForecast
from sktime_ssre._core.decision.steps.sums import run_starts
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.guess import WrongGuess, refusal_of_stored_forecasts
from sktime_ssre._core.scores.history import Extremes

#: The most values that are scored at once, and the fewest rows.
_CHUNK_VALUES = 2**17
_FEWEST_ROWS = 16


class RowCrises(NamedTuple):
    """The past crises that the stakes of a table's rows leave out."""

    #: The times that the peaks are rows of.
    calendar: pd.Index
    #: Each row's `Extremes.peak_row`, and its horizon, (n_rows,).
    peak_rows: Array
    horizons: Array


@dataclass(eq=False)
class ForecastTable:
    """A row for each series, origin and target, sorted by group, origin and target.

    Arrays without a stated shape are (n_rows,).
    """

    names: tuple[Hashable, ...]
    options: DecisionOptions
    score: Score
    #: Where each group's rows begin, and where the last one's end, (n_groups + 1,).
    bounds: Array
    #: Each row's origin and target, as places in `labels`.
    origins: Array
    targets: Array
    #: What each target is called.
    labels: pd.Index
    y: Array
    #: (n_candidates, n_rows, n_values); all NaN where a candidate has no forecast.
    forecasts: Array
    weights: Array
    #: What a scaled metric divides each row's score by.
    scales: Array
    #: Whether the steps are series, each given an origin of its own, and not times.
    of_series: bool
    #: Each row's series as it stood at the origin; None if the stakes do not need it.
    past: Extremes | None = None
    #: The number of each row's series. Only a final test needs it.
    series: Array | None = None
    #: The crises that `past` leaves out; None if there are none.
    crises: RowCrises | None = None
    #: The origin by which half of each group's series have appeared, (n_groups,). The
    #: folds before it speak for too few of them to be bet on. None if all folds are.
    first_bet_origins: Array | None = None

    @cached_property
    def is_scored(self) -> Array:
        """Mark the (n_candidates, n_rows) with a forecast, an outcome and a weight."""
        has_forecast = ~np.isnan(self.forecasts).all(axis=2)
        return has_forecast & ~np.isnan(self.y) & (self.weights > 0)

    @cached_property
    def n_scored(self) -> Array:
        """The number of scored forecasts, (n_groups, n_candidates)."""
        starts = self.bounds[:-1]
        counts = [np.add.reduceat(row, starts, dtype=int) for row in self.is_scored]
        return np.column_stack(counts)

    @cached_property
    def n_forecasts(self) -> Array:
        """The number of different origins and targets in each group, (n_groups,)."""
        _, row_groups = spans(self.bounds[:-1], self.bounds[1:])
        starts = run_starts(row_groups, self.origins, self.targets)
        return np.diff(np.searchsorted(starts, self.bounds))

    @cached_property
    def lacks_forecasts(self) -> bool:
        """Whether any candidate lacks a scored forecast that another has."""
        return bool((self.is_scored != self.is_scored[0]).any())

    @cached_property
    def scorer(self) -> Scorer:
        """The scorer of single rows."""
        return Scorer(self.score, self.options)

    def rows_of(self, group: int) -> slice:
        """Return the rows of one group."""
        return slice(self.bounds[group], self.bounds[group + 1])

    def scores_of(self, candidate: int, rows: Array) -> Array:
        """Return a candidate's plain score on some rows; NaN where it has none."""
        forecasts, scores = self.forecasts[candidate], [np.empty(0)]
        for chunk in in_chunks(rows, values_per_row=forecasts.shape[1]):
            y, chosen = self.y[chunk, None], forecasts[chunk, None]
            scores.append(self.scorer.plain_scores(y, [chosen])[0])
        return np.where(self.is_scored[candidate, rows], np.concatenate(scores), np.nan)

    def entrants(self) -> Array:
        """Mark the (n_groups, n_candidates) that have any scored forecast."""
        return self.n_scored > 0

    def warms_up_throughout(self) -> Array:
        """Mark the rows of the groups in which every fold only sets the scale."""
        assert self.past is not None
        _, row_groups = spans(self.bounds[:-1], self.bounds[1:])
        fold_starts = run_starts(row_groups, self.origins)
        is_scored = self.is_scored.any(axis=0)
        is_warm_up = is_scored & (self.past.n_observed[:, 0] < WARM_UP)
        fold_has_bet = np.logical_or.reduceat(is_scored, fold_starts)
        fold_has_bet &= ~np.logical_or.reduceat(is_warm_up, fold_starts)
        n_bets = np.bincount(row_groups[fold_starts], fold_has_bet)
        return (n_bets == 0)[row_groups]

    def check(self, describe_row: Callable[[int], str]) -> None:
        """Raise a ValueError for what has no score, or not the one that was guessed."""
        for candidate, name in enumerate(self.names):
            forecasts = self.forecasts[candidate]
            scored_rows = np.flatnonzero(self.is_scored[candidate])
            for rows in in_chunks(scored_rows, values_per_row=forecasts.shape[1]):
                try:
                    self.scorer.check_scores(
                        np.array([candidate]),
                        self.y[rows, None],
                        [forecasts[rows, None]],
                        self.options.tolerance,
                    )
                except UnscorableForecast as fault:
                    assert fault.place is not None
                    raise fault.refusal(
                        name, describe_row(rows[fault.place[0]])
                    ) from None
        if self.score.guess is not None:
            y = np.where(self.weights > 0, self.y, np.nan)
            for group in range(len(self.bounds) - 1):
                own = self.rows_of(group)
                try:
                    self.score.guess.check(y[own], list(self.forecasts[:, own]))
                except WrongGuess as finding:
                    raise refusal_of_stored_forecasts(finding) from None


def in_chunks(rows: Array, values_per_row: int) -> list[Array]:
    """Cut rows into chunks that are small enough to be scored at once."""
    size = max(_CHUNK_VALUES // max(values_per_row, 1), _FEWEST_ROWS)
    return [rows[start : start + size] for start in range(0, len(rows), size)]
