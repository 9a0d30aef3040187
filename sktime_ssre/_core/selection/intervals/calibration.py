"""Pools the scaled errors of all series, which is split conformal prediction.

An error is divided by three factors: its series' *unit*, the *growth* of errors with
the horizon, and its series' *width*. docs/method.md gives the rule. Arrays of errors
are (n_folds, n_horizons, n_series, n_variables).
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.common import Array, batches, ratio
from sktime_ssre._core.selection.intervals.errors import TOO_FEW_FOLDS
from sktime_ssre._core.selection.selection import Selection, calendars_of

#: The share of a series' width that is its own. The rest is that of all series.
_OWN_SHARE = 0.75
#: No horizon's growth is below this share of the mean over the horizons.
_LEAST_GROWTH = 0.1
#: In a mean that all series share, no error counts for more than this many times the
#: size that 99% of them stay within. One typo would otherwise widen every interval.
_WILD_RATIO = 10
_N_BLOCKS = 3
#: A distribution holds at most this many values for each forecast.
_MOST_VALUES_KEPT = 200
#: The most values of y that are worked on at once.
_MOST_VALUES = 2**18


class Calibration:
    """The distribution of the scaled errors of a selector's winners, and the factors.

    Attributes
    ----------
    horizons, growth : arrays of shape (n_horizons,)
        The horizons that have errors, and the factor of each.
    tested_horizons : array
        Those of the folds, of which some may never have had an outcome.
    scores : array
        All the scaled errors, in increasing order.
    reads_last_rows : bool
        Whether it would change with new rows, even if no fold came with them.
    """

    def __init__(self, selections: Iterable[Selection]) -> None:
        parts = [_Part(selection) for selection in selections]
        self.reads_last_rows = any(part.reads_last_rows for part in parts)
        units = np.concatenate([part.units.ravel() for part in parts])
        levels = np.concatenate([part.levels.ravel() for part in parts])
        is_known = units > 0
        self._usual_unit = self._usual_share = 1.0
        if is_known.any():
            self._usual_unit = float(np.median(units[is_known]))
            self._usual_share = float(np.median(units[is_known] / levels[is_known]))
        for part in parts:
            part.units = self._or_usual(part.units, part.levels)

        in_units = [part.errors(part.weights) / part.units for part in parts]
        self._set_growth(parts, in_units)
        growths = [self.growth_at(part.horizons)[:, None, None] for part in parts]
        scaled = [
            ratio(own, growth) for own, growth in zip(in_units, growths, strict=True)
        ]
        limit = _limit_of(scaled)
        widths, self._common_width = _widths(scaled, limit)
        keys = [key for part in parts for key in part.keys]
        self._places = {key: place for place, key in enumerate(keys)}
        self._factors = np.concatenate(
            [part.units * width for part, width in zip(parts, widths, strict=True)]
        )
        self._units = np.concatenate([part.units for part in parts])

        if not any(len(part.blocks) > 1 for part in parts):
            raise ValueError(TOO_FEW_FOLDS)
        scores = np.concatenate(
            [
                _scores_of_block(parts, growths, block, limit)
                for block in range(_N_BLOCKS)
            ]
        )
        self.scores = np.sort(scores) if len(scores) else np.zeros(1)

    def growth_at(self, horizons: Array) -> Array:
        """Return the factor of some horizons, or NaN for one without errors."""
        places = np.searchsorted(self.horizons[:-1], horizons)
        return np.where(self.horizons[places] == horizons, self.growth[places], np.nan)

    def factors(
        self, series_by_key: dict[Hashable, OneSeries], on_fallback: set[Hashable]
    ) -> Array:
        """Return the unit times the width of some series, (n_series, n_variables).

        One whose own errors are not known, or not those of its forecaster, takes the
        width of all series.
        """
        places = np.array([self._places.get(key, -1) for key in series_by_key])
        factors = self._factors[places]
        for row, (key, series) in enumerate(series_by_key.items()):
            if places[row] < 0:
                units = self._or_usual(*_units_and_levels([series], series.last_rows))
                factors[row] = units[0] * self._common_width
            elif key in on_fallback:
                factors[row] = self._units[places[row]] * self._common_width
        return factors

    def quantiles(self, levels: Array) -> Array:
        """Return NumPy's default quantiles of the scores, which are sorted already."""
        places = levels * (len(self.scores) - 1)
        below = self.scores[np.floor(places).astype(int)]
        above = self.scores[np.ceil(places).astype(int)]
        return below + (above - below) * (places % 1)

    def condensed(self) -> tuple[Array, Array]:
        """Return a few values that stand for the scores, and the share of each.

        Each is the mean of a run of scores, and the runs are shortest in the tails.
        """
        n = len(self.scores)
        bounds = np.arange(n + 1)
        if n > _MOST_VALUES_KEPT:
            shares = ndtr(np.linspace(-5, 5, _MOST_VALUES_KEPT - 1))
            bounds = np.unique([0, *np.round(n * shares).astype(int), n])
        counts = np.diff(bounds)
        return np.add.reduceat(self.scores, bounds[:-1]) / counts, counts / n

    def variances(self, lowest: Array, highest: Array) -> Array:
        """Return the variance of the scores, as cut to each pair of limits."""
        scores, n = self.scores, len(self.scores)
        lowest = np.clip(lowest, scores[0], scores[-1])
        highest = np.clip(highest, scores[0], scores[-1])
        start, stop = np.searchsorted(scores, lowest), np.searchsorted(scores, highest)
        means = []
        for power, sums in enumerate(self._running_sums, start=1):
            at_limits = start * lowest**power + (n - stop) * highest**power
            means.append((sums[stop] - sums[start] + at_limits) / n)
        mean, mean_square = means
        return np.maximum(mean_square - mean**2, 0)

    @cached_property
    def _running_sums(self) -> list[Array]:
        return [np.append(0, np.cumsum(self.scores**power)) for power in (1, 2)]

    def _or_usual(self, units: Array, levels: Array) -> Array:
        """Give a series that has never changed the unit that is usual at its level."""
        usual = np.where(levels > 0, levels * self._usual_share, self._usual_unit)
        return np.where(units > 0, units, usual)

    def _set_growth(self, parts: list[_Part], in_units: list[Array]) -> None:
        horizons = np.concatenate([part.horizons for part in parts])
        self.tested_horizons = np.unique(horizons)
        limit = _limit_of(in_units)
        sums, counts = np.hstack(
            [_sums_and_counts(own, (0, 2, 3), limit) for own in in_units]
        )
        sums, counts = np.bincount(horizons, sums), np.bincount(horizons, counts)
        if not counts.any():
            raise ValueError(TOO_FEW_FOLDS)
        self.horizons = np.flatnonzero(counts)
        growth = sums[self.horizons] / counts[self.horizons]
        self.growth = np.maximum(growth, _LEAST_GROWTH * growth.mean())


class _Part:
    """The errors of one selection: a lone series, a pool, or one series of a panel."""

    def __init__(self, selection: Selection) -> None:
        window = selection.error_window
        assert window is not None
        self._selection, self._window = selection, window
        self.weights, self.horizons = selection.combination, window.folds.horizons
        is_run = np.all([window.by_candidate[i].is_run for i in self.weights], axis=0)
        run = np.flatnonzero(is_run)
        #: The folds of each block.
        self.blocks = np.array_split(run, np.clip(len(run), 1, _N_BLOCKS))

        (data,) = calendars_of(selection.data)
        self._series = np.flatnonzero((window.origins >= 0).any(axis=0))
        self.keys = [window.keys[place] for place in self._series.tolist()]
        if isinstance(data, OneSeries):
            self.keys = [selection.key] * len(self._series)
        series = [data.all_series[place] for place in self._series.tolist()]
        origins = window.origins[:, self._series]
        first_origins = origins[(origins >= 0).argmax(axis=0), range(len(series))]
        shape = len(series), len(data.variables)
        found = _units_and_levels(series, first_origins)
        self.units, self.levels = (each.reshape(shape) for each in found)
        # One that was constant until its first fold may have changed since.
        self.reads_last_rows = not (self.units > 0).all()
        for place in np.flatnonzero(~(self.units > 0).all(axis=1)).tolist():
            lacks = ~(self.units[place] > 0)
            later = _units_and_levels([series[place]], series[place].last_rows)
            self.units[place, lacks], self.levels[place, lacks] = later[:, 0, lacks]

    def errors(self, weights: dict[int, float]) -> Array:
        """Return the errors of some candidates' mean, in the series with a fold."""
        return self._window.errors_of(weights)[:, :, self._series]

    def chosen_on(self, folds: Array) -> dict[int, float]:
        """Return the weights that the selection would have on only some of its folds.

        A winner was chosen for its small errors, so its own would flatter it.
        """
        window, selection = self._window, self._selection
        if selection.standing.benchmark_stands:  # It was not chosen for its errors.
            return self.weights
        candidates = [i for i in window.by_candidate if i not in selection.failures]
        candidates = list(self.weights) if len(self.weights) > 1 else sorted(candidates)
        scores = np.array([window.by_candidate[i].scores[folds] for i in candidates])
        sizes = window.sizes[folds] * ~np.isnan(scores).any(axis=0)
        if not sizes.any():  # These folds had no say in the choice.
            return self.weights
        means = np.nan_to_num(scores) @ sizes / sizes.sum()
        if len(self.weights) == 1:
            return {candidates[means.argmin()]: 1.0}
        weights = selection.standing.weights_by_score(means)
        return dict(zip(candidates, weights.tolist(), strict=True))


def _scores_of_block(
    parts: list[_Part], growths: list[Array], block: int, limit: float
) -> Array:
    """Return one block's errors, as scaled by all that is known without it."""
    held_out, others = [], []
    for part, growth in zip(parts, growths, strict=True):
        if block < len(part.blocks) and len(part.blocks) > 1:
            other_folds = np.concatenate(part.blocks[:block] + part.blocks[block + 1 :])
            errors = part.errors(part.chosen_on(other_folds))
            scaled = ratio(errors, part.units * growth)
            held_out.append(scaled[part.blocks[block]])
            others.append(scaled[other_folds])
    if not held_out:
        return np.empty(0)
    widths, _ = _widths(others, limit)
    scores = np.concatenate(
        [ratio(own, width).ravel() for own, width in zip(held_out, widths, strict=True)]
    )
    return scores[np.isfinite(scores)]


def _widths(scaled: list[Array], limit: float) -> tuple[list[Array], float]:
    """Return each part's (n_series, n_variables) widths, and that of all series."""
    by_part = [_sums_and_counts(own, (0, 1)) for own in scaled]
    total, count = np.sum([_sums_and_counts(own, None, limit) for own in scaled], 0)
    common = total / max(count, 1)
    widths = [
        _OWN_SHARE * np.where(counts, sums / np.maximum(counts, 1), common)
        + (1 - _OWN_SHARE) * common
        for sums, counts in by_part
    ]
    return widths, common


def _limit_of(errors: list[Array]) -> float:
    """Return the most that one of some errors counts for, in a mean over all series."""
    sizes = np.abs(np.concatenate([own.ravel() for own in errors]))
    sizes = sizes[sizes > 0]
    return _WILD_RATIO * np.quantile(sizes, 0.99, method="lower") if len(sizes) else 0


def _sums_and_counts(
    errors: Array, axes: tuple[int, ...] | None, limit: float = np.inf
) -> Array:
    is_known, sizes = np.isfinite(errors), np.minimum(np.abs(errors), limit)
    return np.array([sizes.sum(axis=axes, where=is_known), is_known.sum(axis=axes)])


def _units_and_levels(all_series: list[OneSeries], origins: Array) -> Array:
    """Return each series' mean absolute change and value, from launch to an origin.

    The result is (2, n_series, n_variables), with NaN where there are too few rows.
    """
    n_variables = len(all_series[0].variables) if all_series else 0
    means = np.empty((2, len(all_series), n_variables))
    for batch in batches(origins + 1, _MOST_VALUES):
        past = np.full((len(batch), origins[batch].max() + 1, n_variables), np.nan)
        for own, place in zip(past, batch.tolist(), strict=True):
            own[: origins[place] + 1] = all_series[place].values[: origins[place] + 1]
        past[~np.logical_or.accumulate(np.abs(past) > 0, axis=1)] = np.nan
        means[0, batch] = ratio(*_sums_and_counts(np.diff(past, axis=1), (1,)))
        means[1, batch] = ratio(*_sums_and_counts(past, (1,)))
    return means
