"""What a race has seen, step by step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.race.final_test import FinalTest
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.seasons import Wait
from sktime_ssre._core.decision.steps.sums import WeightedValues, weigh
from sktime_ssre._core.evidence.base import Projection

_NO_WAIT = Wait.of(1, waits=False)


class Draws(NamedTuple):
    """What a race in random order has seen of the full backtest."""

    n_cells: int
    #: The sum of all cells' weights.
    total_weight: float
    #: The size of each drawn cell, and the size that was left after it, (n_drawn,).
    sizes: Array
    remaining: Array
    #: What was raced on, (n_drawn, n_candidates); NaN once a candidate had left.
    values: Array
    #: Each candidate's mean over all cells, as projected; NaN if it failed.
    projected: Array
    #: The number of cells that each candidate was scored on.
    n_scored: Array
    #: Whether what was drawn, and is called a cell here, are whole folds of a pool.
    of_folds: bool = False
    #: The fits that the backtest made, those that the full one would make, and those
    #: of the winner on all the data. None in a result that did not count them.
    fits: tuple[int, ...] | None = None

    @property
    def unit(self) -> str:
        """What was drawn, in a word."""
        return "fold" if self.of_folds else "cell"

    @property
    def is_complete(self) -> bool:
        """Whether every candidate that did not fail was scored on every cell."""
        has_failed = np.isnan(self.projected)
        return bool(((self.n_scored == self.n_cells) | has_failed).all())

    def estimates(self, values: Array, weights: Array) -> Array:
        """Return an unbiased estimate of the full mean from each of the first draws.

        Each estimate is the total of the cells drawn so far, plus what the undrawn
        cells would add if they scored as this draw did for their size.
        """
        n_drawn = len(values)
        weighted = weigh(values, weights[:n_drawn])
        undrawn = self.remaining[:n_drawn] * weighted / self.sizes[:n_drawn]
        return (np.cumsum(weighted) + undrawn) / self.total_weight

    def importance(self, n_drawn: int) -> Array:
        """Return how many cells each of the first draws stands for, in a projection."""
        return 1 + self.remaining[n_drawn - 1] / (n_drawn * self.sizes[:n_drawn])


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """The scores and the evidence of one group's race, and what its bets were like.

    A step is a fold in time order, and a cell in random order.
    """

    schedule: Schedule
    #: The root that turns a mean score into the units of y; None if there is none.
    root: int | None = None
    #: The evidence against each candidate, (n_steps, n_candidates).
    log_e_values: Array
    #: (n_steps, n_candidates); NaN without an outcome, or once a candidate has left.
    scores: Array
    #: What each step weighs in a bet, and in a mean, (n_steps,). The second grows with
    #: its rows, so that a mean over the steps is one over the rows.
    weights: Array
    sizes: Array
    #: The weighted scores by settled target time, (n_times, n_candidates). It has no
    #: rows unless the rule's steps are target times and the folds have several.
    time_scores: Array

    #: The number of steps at which any pair had a bet.
    n_bets: int
    #: The largest stake of each pair in its first bets, (n_candidates, n_candidates).
    early_stakes: Array
    #: The learning rates of the most cautious pair, under the paper's rules.
    omega: tuple[float, ...] | None = None
    #: For each racing pair: its evidence's pace, and the stake that sizes its bets.
    #: Where forecasts are lacking, the first is of the bets alone, without their guard.
    projection: Projection | None = None
    stakes: Array | None = None

    #: Whether a selector's pilot for omega="auto" showed a valid rate for every pair.
    #: None if there was none, so that any pilot is the first steps.
    pilot_shows_rate: bool | None = None
    #: The wait for a whole day or season, and any final test, each of one group.
    wait: Wait = _NO_WAIT
    final: FinalTest | None = None
    #: The sample, in random order.
    draws: Draws | None = None
    #: For a table, the share of all forecasts that each candidate has made.
    coverage: Array | None = None
    #: If any candidate of a table lacks forecasts, each pair's score differences on the
    #: forecasts that both made, (n_candidates, n_candidates, n_steps).
    shared_differences: Array | None = None
    #: Then also their `gap_totals`, in the same shape, and the steps after which each
    #: pair's evidence counts, (n_candidates, n_candidates). Older files lack both.
    shared_totals: Array | None = None
    pair_waits: Array | None = None
    #: For a table, the mean score of i on the rows that it shares with j, at [i, j].
    shared_means: Array | None = None

    @property
    def n_steps(self) -> int:
        """The number of steps so far."""
        return len(self.scores)

    @property
    def last_log_e(self) -> Array:
        """The log of the evidence against each candidate, as it stands."""
        if self.n_steps == 0:
            return np.zeros(self.scores.shape[1])
        return self.log_e_values[-1]

    def scores_of(self, candidate: int) -> WeightedValues:
        """Return a candidate's scores, weighted for a mean by the steps' `sizes`."""
        return WeightedValues.of(self.scores[:, candidate], self.sizes)

    def differences(self, first: int, second: int) -> WeightedValues:
        """Return the first's score less the second's, on the steps where they bet."""
        return WeightedValues.of(self._differences(first, second), self.weights)

    def mean_gap(self, first: int, second: int) -> float:
        """Return the mean of those differences over all the steps that both share."""
        return WeightedValues.of(self._differences(first, second), self.sizes).mean

    def gap_totals(self, first: int, second: int) -> Array:
        """Return each step's weighted sum of them over the shared rows, or else NaN."""
        if self.shared_totals is not None:
            return self.shared_totals[first, second]
        totals = weigh(self._differences(first, second), self.sizes)
        return np.where(self.sizes > 0, totals, np.nan)

    @property
    def is_pair_waiting(self) -> Array:
        """Mark the pairs that share too few steps for their evidence to count yet."""
        if self.pair_waits is None:
            return np.zeros(self.early_stakes.shape, dtype=bool)
        return self.pair_waits > self.n_steps

    def differences_to_all(self, first: int, rivals: slice = slice(None)) -> Array:
        """Return a candidate's score less each rival's, as (n_rivals, n_steps)."""
        if self.shared_differences is not None:
            return self.shared_differences[first, rivals]
        return self._raced_values[:, first] - self._raced_values[:, rivals].T

    def _differences(self, first: int, second: int) -> Array:
        if first == second:
            return 0 * self._raced_values[:, first]
        return self.differences_to_all(first, slice(second, second + 1))[0]

    @property
    def _raced_values(self) -> Array:
        return self.scores if self.draws is None else self.draws.values
