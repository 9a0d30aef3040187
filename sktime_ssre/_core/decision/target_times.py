"""From the horizons of folds to the times that they forecast."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.weights import ByHorizon, Steps, weigh


class OpenTimes(NamedTuple):
    """The target times that a later fold may still forecast, with their sums so far."""

    #: The rows of the series, in order.
    times: Array
    #: The weighted scores, (racing candidates, times), and stakes, (pairs, times).
    scores: Array
    stakes: Array
    #: How many of a time's forecasts have a weight, and how many of those are idle.
    counts: Array

    @classmethod
    def none(cls, n_racing: int) -> OpenTimes:
        """Return the state before the first fold."""
        rows = n_racing, n_racing * (n_racing - 1), 2
        return cls(np.empty(0, dtype=int), *(np.empty((size, 0)) for size in rows))

    def without(self, leaving: Array, pairs_kept: Array) -> OpenTimes:
        """Return the sums of the candidates that stay."""
        return self._replace(
            scores=self.scores[~leaving], stakes=self.stakes[pairs_kept]
        )

    def after(
        self, folds: ByHorizon, horizons: Array
    ) -> tuple[OpenTimes, Steps, Array]:
        """Add folds. Return what stays open, and the times that they settle as steps.

        The last value says how many of those times are settled after each fold.
        """
        targets = folds.origins[:, None] + horizons
        times = np.union1d(self.times, targets)
        places, weighted = np.searchsorted(times, targets), folds.weights > 0

        def summed(before: Array, new: Array) -> Array:
            sums = np.zeros((len(before), len(times)))
            sums[:, np.searchsorted(times, self.times)] = before
            for h in reversed(range(len(horizons))):  # by origin, whatever the chunks
                sums[:, places[:, h]] += new[..., h]
            return sums

        scores = summed(self.scores, weigh(folds.scores, folds.weights) / len(horizons))
        stakes = summed(self.stakes, weigh(folds.stakes, folds.weights) / len(horizons))
        counts = summed(self.counts, np.stack([weighted, weighted & folds.idle]))
        ends = np.searchsorted(times, folds.next_origins + horizons[0])
        n, (live, idle) = ends[-1], counts > 0
        settled = Steps(scores[:, :n], live[:n].astype(float), stakes[:, :n], idle[:n])
        rest = (values[..., n:].copy() for values in (times, scores, stakes, counts))
        return OpenTimes(*rest), settled, ends
