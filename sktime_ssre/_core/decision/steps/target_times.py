"""Adding up forecasts by the time that they are for.

Folds with several horizons forecast each time more than once, and all those forecasts
meet the same outcome. The guarded rule therefore takes one step for each target time.
A time is *settled*, and can be bet on, once no later fold will forecast it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.steps.chunks import ByHorizon, Steps
from sktime_ssre._core.decision.steps.sums import run_starts, weigh


class TargetTimes:
    """The different target times of some forecasts, sorted by group and then by time.

    Parameters
    ----------
    groups, targets : arrays of shape (n_forecasts,)
        Each forecast's group, and the row that it is for. Within a group the forecasts
        must be in the order of their origins.
    """

    def __init__(self, groups: Array, targets: Array) -> None:
        # One number names a group and a time. Each group has a spare one at its end.
        self._first_row = targets.min()
        self._rows_per_group = targets.max() - self._first_row + 2
        keys = self._key(groups, targets)
        self._order = np.argsort(keys, kind="stable")
        self._starts = run_starts(keys[self._order])
        first_forecasts = self._order[self._starts]
        self._keys = keys[first_forecasts]
        #: The group and the row of each time, (n_times,).
        self.groups = groups[first_forecasts]
        self.rows = targets[first_forecasts]

    def sums(self, values: Array) -> Array:
        """Sum (..., n_forecasts) values into (..., n_times).

        A time's values are added one by one in the order of their origins, so the
        rounding does not depend on how many folds arrive at once.
        """
        n_forecasts = np.diff(self._starts, append=len(self._order))
        sums = values[..., self._order[self._starts]]
        for n_added in range(1, n_forecasts.max()):
            times = np.flatnonzero(n_forecasts > n_added)
            sums[..., times] += values[..., self._order[self._starts[times] + n_added]]
        return sums

    def n_settled(self, groups: Array, next_targets: Array) -> Array:
        """Return how many of its group's times are settled after each fold.

        Both arguments are (n_folds,): each fold's group, and the first row that the
        fold after it forecasts.
        """
        spare_row = self._first_row + self._rows_per_group - 1
        stops = self._key(groups, np.clip(next_targets, self._first_row, spare_row))
        starts = groups * self._rows_per_group
        return np.searchsorted(self._keys, stops) - np.searchsorted(self._keys, starts)

    def n_known(self, origins: Array) -> Array:
        """Return how many of its group's times were known when each was first forecast.

        `origins` is (n_forecasts,), and the result (n_times,).
        """
        earliest_origins = np.minimum.reduceat(origins[self._order], self._starts)
        return self.n_settled(self.groups, earliest_origins + 1)

    def _key(self, groups: Array, rows: Array) -> Array:
        return groups * self._rows_per_group + rows - self._first_row


class OpenTimes(NamedTuple):
    """The target times of a series that are not settled, with their sums so far."""

    #: The rows of the series, in order, (n_times,).
    times: Array
    #: The weighted scores, (n_racing, n_times).
    scores: Array
    #: The weighted stakes, (n_pairs, n_times).
    stakes: Array
    #: How many forecasts have a weight, and how many of them warm up, (2, n_times).
    counts: Array

    @classmethod
    def none(cls, n_racing: int) -> OpenTimes:
        """Return the state before the first fold."""
        return cls(
            times=np.empty(0, dtype=int),
            scores=np.empty((n_racing, 0)),
            stakes=np.empty((n_racing * (n_racing - 1), 0)),
            counts=np.empty((2, 0)),
        )

    def only(self, candidate_stays: Array, pair_stays: Array) -> OpenTimes:
        """Return the sums of the marked candidates and pairs."""
        return self._replace(
            scores=self.scores[candidate_stays], stakes=self.stakes[pair_stays]
        )

    def with_folds(
        self, folds: ByHorizon, horizons: Array
    ) -> tuple[Steps, Array, OpenTimes]:
        """Add the next folds, whose forecasts look `horizons` ahead.

        Returns the times that they settle, as steps with weighted scores and stakes;
        how many of those are settled after each fold, (n_folds,); and the open times.
        """
        # The sums so far enter as if they were one earlier forecast of each time.
        new_targets = folds.origins[:, None] + horizons
        targets = np.append(self.times, new_targets)
        times = TargetTimes(np.zeros_like(targets), targets)

        def added(so_far: Array, new: Array) -> Array:
            by_forecast = new.reshape(len(so_far), new_targets.size)
            return times.sums(np.hstack([so_far, by_forecast]))

        has_weight = folds.weights > 0
        scores = added(self.scores, weigh(folds.scores, folds.weights) / len(horizons))
        stakes = added(self.stakes, weigh(folds.stakes, folds.weights) / len(horizons))
        counts = added(self.counts, np.stack([has_weight, has_weight & folds.warm_up]))

        next_targets = folds.next_origins + horizons[0]
        n_settled = times.n_settled(np.zeros_like(next_targets), next_targets)
        past, future = slice(n_settled[-1]), slice(n_settled[-1], None)
        has_bet, is_warm_up = counts[:, past] > 0
        settled = Steps(
            scores[:, past], has_bet.astype(float), stakes[:, past], is_warm_up
        )
        # Copies, so that the arrays of the whole chunk can be freed.
        still_open = OpenTimes(
            times=times.rows[future].copy(),
            scores=scores[:, future].copy(),
            stakes=stakes[:, future].copy(),
            counts=counts[:, future].copy(),
        )
        return settled, n_settled, still_open
