"""Collects the forecasts of one series or one pool for the final test."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.race.final_test import (
    FinalTest,
    PairTests,
    WindowSums,
    pair_tests,
)
from sktime_ssre._core.decision.steps.chunks import ByHorizon
from sktime_ssre._core.decision.steps.pairs import ordered_pairs
from sktime_ssre._core.decision.steps.target_times import TargetTimes

#: The most pairs times target times that are tested at once, which bounds the memory.
_BATCH_SIZE = 2**19


class _Forecasts(NamedTuple):
    """What each fold says about each of its target times, in the order of the folds.

    Only forecasts with a weight are kept. Arrays are (n_forecasts,) unless stated.
    """

    origins: Array
    targets: Array
    weights: Array
    #: The weighted scores, (n_forecasts, n_candidates); NaN once a candidate has left.
    scores: Array
    #: Which columns of y have an outcome, (n_forecasts, n_columns).
    is_observed: Array
    #: Whether the forecast comes after any warm-up.
    is_warm: Array


class SeriesWindow:
    """The scored forecasts of a `SeriesRace`, kept until its window ends."""

    def __init__(self, n_candidates: int) -> None:
        self.n_candidates = n_candidates
        self.chunks: list[_Forecasts] = []
        #: For each chunk, who was racing, and the weighted stakes of their pairs, as
        #: (n_racing, n_racing, n_forecasts).
        self.stakes: list[tuple[Array, Array]] = []

    def add(
        self, folds: ByHorizon, horizons: Array, racing: Array, n_taken: Array
    ) -> None:
        """Keep a chunk of folds, of which each racing candidate took `n_taken`."""
        has_weight = folds.weights > 0
        has_weight[n_taken.max() :] = False
        fold, horizon = np.nonzero(has_weight)
        weights = folds.sizes[has_weight]
        scores = np.full((self.n_candidates, len(fold)), np.nan)
        took_part = fold < n_taken[:, None]
        scores[racing] = np.where(took_part, folds.scores[:, has_weight], np.nan)
        self.chunks.append(
            _Forecasts(
                origins=folds.origins[fold],
                targets=folds.origins[fold] + horizons[horizon],
                weights=weights,
                scores=(scores * weights).T,
                is_observed=folds.is_observed[has_weight],
                is_warm=~folds.warm_up[has_weight],
            )
        )

        stakes = np.zeros((len(racing), len(racing), len(weights)))
        stakes[ordered_pairs(len(racing))] = folds.stakes[:, has_weight] * weights
        self.stakes.append((racing, stakes))

    def final_test(self, racing: Array, tolerances: Array, n_series: int) -> FinalTest:
        """Test the pairs of the candidates that raced to the end.

        `tolerances` has an entry for each such pair. The columns of y are those of
        `n_series` series, one after the other.
        """
        first, second = (racing[places] for places in ordered_pairs(len(racing)))
        if not any(len(chunk.targets) for chunk in self.chunks):
            nothing = np.full((1, self.n_candidates, self.n_candidates), np.nan)
            return FinalTest.of(nothing, first[:0], second[:0], _NO_TESTS)
        forecasts = _Forecasts(*map(np.concatenate, zip(*self.chunks, strict=True)))
        mean_scores = _shared_means(forecasts)[None]

        one_group = np.zeros_like(forecasts.targets)
        times = TargetTimes(one_group, forecasts.targets)
        scores = times.sums(forecasts.scores.T)
        weights = times.sums(forecasts.weights)
        n_known = times.n_known(forecasts.origins)
        by_series = forecasts.is_observed.reshape(len(one_group), n_series, -1)
        series_is_observed = np.asarray(by_series.any(axis=2))
        # Sums of booleans are booleans, so a series counts once for each time.
        n_series_times = times.sums(series_is_observed.T).sum()

        batches = [_NO_TESTS]
        batch_size = max(_BATCH_SIZE // len(forecasts.weights), 1)
        for start in range(0, len(first), batch_size):
            batch = slice(start, start + batch_size)
            stakes = self._stakes_of(first[batch], second[batch])
            sums = WindowSums(
                first_scores=scores[None, first[batch]],
                second_scores=scores[None, second[batch]],
                weights=weights[None, None],
                n_known=n_known[None, None],
                n_series_times=np.array([[n_series_times]]),
                warm_stakes=times.sums(stakes * forecasts.is_warm)[None],
                warm_weights=np.array([[forecasts.weights[forecasts.is_warm].sum()]]),
                all_stakes=times.sums(stakes)[None],
            )
            batches.append(pair_tests(sums, tolerances[batch]))
        tests = PairTests(*map(np.hstack, zip(*batches, strict=True)))
        return FinalTest.of(mean_scores, first, second, tests)

    def _stakes_of(self, first: Array, second: Array) -> Array:
        """Return the (n_pairs, n_forecasts) stakes of pairs that raced to the end."""
        return np.hstack(
            [
                stakes[np.searchsorted(racing, first), np.searchsorted(racing, second)]
                for racing, stakes in self.stakes
            ]
        )


_NO_TESTS = PairTests(*np.empty((len(PairTests._fields), 1, 0), dtype=int))


def _shared_means(forecasts: _Forecasts) -> Array:
    """Return the mean score of candidate i on the forecasts that j made too, at [i, j].

    A candidate that leaves never returns, so a pair shares those of its first to go.
    """
    n_made = (~np.isnan(forecasts.scores)).sum(axis=0)
    last_shared = np.minimum.outer(n_made, n_made) - 1
    running_means = forecasts.scores.cumsum(axis=0).T / forecasts.weights.cumsum()
    means = np.take_along_axis(running_means, last_shared, axis=1)
    return np.where(last_shared >= 0, means, np.nan)
