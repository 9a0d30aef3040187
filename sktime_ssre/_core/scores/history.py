"""What the past of a series says about where its next outcomes can fall.

A score such as the squared error has no largest shortfall over all real outcomes. Its
stake covers the outcomes within a reach of the forecasts, and this module estimates
that reach from the rows up to each forecast's origin.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, batches, spans
from sktime_ssre._core.scores.crises import CrisisFinder, Moves

#: The most values that a block of series may take up.
_MAX_BLOCK_VALUES = 2**21
_MAX_BATCH_VALUES = 2**17
NO_CRISIS = -1


class Extremes(NamedTuple):
    """The past as it stood at some origins. Each field is (n_origins, n_parts)."""

    #: How far an outcome may be from its forecasts. This is the smaller of the largest
    #: change of y over the part's horizon and the largest surprise, a surprise being
    #: the distance of a value from the mean of those before it. The first is the
    #: tighter for a series that wanders, and the second for one that keeps its level.
    #: Both leave out one past crisis, as `crises` defines it.
    reach: Array
    #: How close to zero an outcome may be: half the smallest nonzero |y|.
    floor: Array
    #: The number of values that have been observed.
    n_observed: Array
    #: The row at the peak of the crisis that the reach leaves out, or `NO_CRISIS`.
    peak_row: Array

    @classmethod
    def before_any_row(cls, n_origins: int, n_parts: int) -> Extremes:
        """Return the extremes at origins that have seen nothing."""
        shape = n_origins, n_parts
        reach, floor, n_observed = np.zeros((3, *shape))
        return cls(reach, floor, n_observed, np.full(shape, NO_CRISIS))

    def at_origins(self, origins: slice | Array) -> Extremes:
        """Return the extremes at some of the origins, chosen by position."""
        return Extremes(*(field[origins] for field in self))

    def with_hindsight(self, final: Extremes, origins: slice | Array) -> Extremes:
        """Return these extremes with, at some origins, the reach and floor of `final`.

        The counts stay as they were, so a warm-up remains one.
        """
        reach, floor = self.reach.copy(), self.floor.copy()
        reach[origins], floor[origins] = final.reach, final.floor
        peak_row = self.peak_row.copy()
        peak_row[origins] = final.peak_row
        return Extremes(reach, floor, self.n_observed, peak_row)


class History:
    """The running extremes of a series, which takes its rows a chunk at a time.

    The parts are ordered by horizon, and then by variable. No array is changed in
    place, so a shallow copy is a snapshot.
    """

    def __init__(self, horizons: Sequence[int], n_variables: int) -> None:
        self.horizons = tuple(int(horizon) for horizon in horizons)
        max_horizon = max(self.horizons)
        n_parts = len(horizons) * n_variables
        #: The number of rows taken so far.
        self.n_rows = 0
        #: The latest rows of y, (max_horizon, n_variables), NaN before the first row.
        self.recent = np.full((max_horizon, n_variables), np.nan)
        #: The extremes at those rows, whose forecasts may still await their outcomes.
        self.pending = Extremes.before_any_row(max_horizon, n_parts)
        #: The number and the sum of the observed values, each (n_variables,).
        self.count = np.zeros(n_variables)
        self.total = np.zeros(n_variables)
        #: The largest surprise and the smallest nonzero |y|, each (n_variables,).
        self.largest_surprise = np.full(n_variables, np.nan)
        self.smallest_magnitude = np.full(n_variables, np.nan)
        #: The largest change over each horizon, (n_horizons, n_variables).
        self.largest_change = np.full((len(self.horizons), n_variables), np.nan)
        #: The number of rows before each variable's first value, (n_variables,).
        self.first_rows = np.zeros(n_variables, dtype=int)
        self.crises = CrisisFinder(self.horizons, n_variables)

    @property
    def first_pending(self) -> int:
        """The earliest row whose extremes are still held. It is negative at first."""
        return self.n_rows - len(self.recent)

    def rows_that_may_date_a_crisis(self) -> list[int]:
        """Return the rows so far at which the peak of a crisis may begin or end."""
        peaks = self.crises.peak_rows
        starts = peaks - (self.crises.echoes + 1)
        rows = np.r_[peaks, starts, self.first_pending : self.n_rows]
        return np.unique(rows[(rows >= 0) & (rows < self.n_rows)]).tolist()

    def extend(self, y: Array) -> Extremes:
        """Take new rows, and return the extremes at the pending rows and the new ones.

        Parameters
        ----------
        y : ndarray of shape (n_new, n_variables)
            The rows that follow those taken so far, with NaN for a missing value.

        Returns
        -------
        Extremes
            Each field is (max_horizon + n_new, n_parts). The first origin is the row
            that was `first_pending` before the call.
        """
        n_new = len(y)
        if n_new == 0:
            return self.pending

        # Row i of these two sums is the state before the i-th new row.
        is_observed = ~np.isnan(y)
        counts = np.cumsum(np.vstack([self.count, is_observed]), axis=0)
        totals = np.cumsum(np.vstack([self.total, np.where(is_observed, y, 0)]), axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            surprises = np.abs(y - totals[:-1] / counts[:-1])
        largest_surprise = _running_max(surprises, self.largest_surprise)

        nonzero_magnitudes = np.where(y == 0, np.nan, np.abs(y))
        smallest_magnitude = _running_min(nonzero_magnitudes, self.smallest_magnitude)

        with_recent = np.concatenate([self.recent, y])
        max_horizon = len(self.recent)
        # The value one horizon before each new one, (n_new, n_horizons, n_variables).
        earlier = np.stack(
            [with_recent[max_horizon - horizon :][:n_new] for horizon in self.horizons],
            axis=1,
        )
        changes = np.abs(y[:, None] - earlier)
        largest_change = _running_max(changes, self.largest_change)

        # `fmax` with zero turns NaN, which stands for no data yet, into zero.
        reach = np.fmax(np.fmin(largest_change, largest_surprise[:, None]), 0)
        floor = np.fmax(smallest_magnitude / 2, 0)
        extremes = Extremes(
            reach=self._append(self.pending.reach, reach),
            floor=self._append(self.pending.floor, floor[:, None]),
            n_observed=self._append(self.pending.n_observed, counts[1:, None]),
            peak_row=self._append(
                self.pending.peak_row, np.full(reach.shape, NO_CRISIS)
            ),
        )

        self.first_rows = self.first_rows + (counts[1:] == 0).sum(axis=0)
        self.crises = copy(self.crises)
        set_aside = self.crises.extend(
            self.n_rows,
            _moves(changes, surprises),
            _moves(largest_change, largest_surprise),
            self.first_rows,
        )
        places = set_aside.rows - self.first_pending, set_aside.parts
        extremes.reach[places] = set_aside.reach
        extremes.peak_row[places] = set_aside.peak_rows

        # The state is copied out, so that it does not keep the whole chunk in memory.
        self.n_rows += n_new
        self.recent = with_recent[n_new:].copy()
        self.pending = Extremes(*(field[n_new:].copy() for field in extremes))
        self.count = counts[-1].copy()
        self.total = totals[-1].copy()
        self.largest_surprise = largest_surprise[-1].copy()
        self.smallest_magnitude = smallest_magnitude[-1].copy()
        self.largest_change = largest_change[-1].copy()
        return extremes

    def extend_to(self, y: Array, origins: Array) -> Extremes:
        """Take new rows, and return the extremes at some that are new or pending."""
        places = origins - self.first_pending
        return self.extend(y).at_origins(places)

    def _append(self, pending: Array, new: Array) -> Array:
        """Return a pending field with new rows below it, a column for each part.

        `new` is (n_new, n_horizons, n_variables), or has 1 in place of n_horizons if
        its values are the same at all horizons.
        """
        n_new, _, n_variables = new.shape
        by_horizon = np.broadcast_to(new, (n_new, len(self.horizons), n_variables))
        return np.vstack([pending, by_horizon.reshape(n_new, -1)])


class PoolHistory:
    """The `History` of many series, in batches whose first `n_rows` fit in memory."""

    def __init__(self, horizons: Sequence[int], n_columns: int, n_rows: int) -> None:
        size = max(_MAX_BATCH_VALUES // (n_rows * len(horizons)), 1)
        self._batches = {
            start: History(horizons, min(size, n_columns - start))
            for start in range(0, n_columns, size)
        }
        self.n_rows, self.first_pending = 0, self._batches[0].first_pending

    def extend_to(self, y: Array, origins: Array) -> Extremes:
        """Do what `History.extend_to` does."""
        shape = len(origins), len(self._batches[0].horizons), -1
        result = Extremes.before_any_row(len(origins), shape[1] * y.shape[1])
        for start, history in self._batches.items():
            columns = slice(start, start + len(history.count))
            of_batch = history.extend_to(np.ascontiguousarray(y[:, columns]), origins)
            for field, own in zip(result, of_batch, strict=True):
                field.reshape(shape)[..., columns] = own.reshape(shape)
        self.n_rows, self.first_pending = history.n_rows, history.first_pending
        return result


def _moves(changes: Array, surprises: Array) -> Moves:
    """Return changes by horizon and variable as those of parts, with 0 for NaN."""
    return Moves(np.fmax(changes, 0).reshape(len(changes), -1), np.fmax(surprises, 0))


def _running_max(values: Array, carry: Array) -> Array:
    """Return the running maximum down the rows, from `carry` on, ignoring NaN."""
    return np.fmax(np.fmax.accumulate(values, axis=0), carry)


def _running_min(values: Array, carry: Array) -> Array:
    """Return the running minimum down the rows, from `carry` on, ignoring NaN."""
    return np.fmin(np.fmin.accumulate(values, axis=0), carry)


def unweighted_targets(targets: Array, weights: Array) -> Array:
    """Return the targets whose forecasts all have the weight 0.

    Those outcomes are no part of the past. `targets` has the forecasts on its first
    axis, and `weights` has an entry for each of those.
    """
    has_weight = weights > 0
    if has_weight.all():
        return np.empty(0, dtype=int)
    return np.setdiff1d(targets[~has_weight], targets[has_weight])


class SeriesBlock(NamedTuple):
    """Some series side by side, each starting in the top row."""

    #: The numbers of the series, (n_series,).
    series: Array
    #: The row of the shared calendar at which each starts, (n_series,).
    first_rows: Array
    #: Their values, (n_rows, n_series), with NaN in gaps and after a series' end.
    values: Array


class Observations(NamedTuple):
    """The known values of many series, sorted by series and then by row.

    Each field has the shape (n_observations,).
    """

    #: The number of each value's series, counted from 0.
    series: Array
    #: Its row in the calendar that all the series share.
    row: Array
    y: Array

    def without_unweighted(
        self, series: Array, targets: Array, weights: Array
    ) -> Observations:
        """Leave out the outcomes whose forecasts all have the weight 0.

        The arguments are (n_forecasts,).
        """
        if weights.all():
            return self
        n_rows = max(self.row.max(initial=0), targets.max()) + 1
        places = self.series.astype(np.int64) * n_rows + self.row
        forecast_places = series.astype(np.int64) * n_rows + targets
        is_kept = ~np.isin(places, unweighted_targets(forecast_places, weights))
        return Observations(*(field[is_kept] for field in self))

    def blocks(self, last_rows: Array, n_copies: int = 1) -> Iterator[SeriesBlock]:
        """Yield all the series as dense blocks, those of similar length together.

        Parameters
        ----------
        last_rows : ndarray of int, of shape (n_series,)
            The last row that is wanted of each series. Later values are left out.
        n_copies : int, default=1
            How many arrays of a block's size the caller will hold at once. Blocks are
            smaller in proportion.
        """
        # The observations of series s are those from bounds[s] to bounds[s + 1].
        bounds = np.searchsorted(self.series, np.arange(len(last_rows) + 1))
        has_values = np.diff(bounds) > 0
        # The extra entry is read for the series without values that come last.
        padded_rows = np.append(self.row, 0)
        first_rows = np.where(has_values, padded_rows[bounds[:-1]], last_rows)
        lengths = np.maximum(last_rows - first_rows + 1, 1)

        for block_series in batches(lengths, _MAX_BLOCK_VALUES // n_copies):
            places, columns = spans(bounds[block_series], bounds[block_series + 1])
            is_wanted = self.row[places] <= last_rows[block_series][columns]
            places = places[is_wanted]
            columns = columns[is_wanted]

            block_first_rows = first_rows[block_series]
            block_rows = self.row[places] - block_first_rows[columns]
            values = np.full((lengths[block_series].max(), len(block_series)), np.nan)
            values[block_rows, columns] = self.y[places]
            yield SeriesBlock(block_series, block_first_rows, values)

    def extremes(self, series: Array, origins: Array, horizons: Array) -> Extremes:
        """Return, for each forecast, its series' past as it stood at its origin.

        Parameters
        ----------
        series, origins, horizons : ndarray of int, of shape (n_forecasts,)
            Each forecast's series, the row that it is made from, and its horizon.

        Returns
        -------
        Extremes
            Each field has the shape (n_forecasts, 1).
        """
        distinct_horizons = np.unique(horizons)
        # A history holds a value for each row and horizon, and for rows yet to come.
        n_rows = origins.max() - self.row.min() + distinct_horizons[-1]
        size = max(_MAX_BLOCK_VALUES // max(n_rows, 1), 1)
        if len(distinct_horizons) <= size:
            return self._extremes_at_once(series, origins, horizons)
        result = Extremes.before_any_row(len(series), 1)
        batch_numbers = np.searchsorted(distinct_horizons, horizons) // size
        for number in range(batch_numbers.max() + 1):
            batch = np.flatnonzero(batch_numbers == number)
            past = self._extremes_at_once(
                series[batch], origins[batch], horizons[batch]
            )
            for result_field, past_field in zip(result, past, strict=True):
                result_field[batch] = past_field
        return result

    def _extremes_at_once(
        self, series: Array, origins: Array, horizons: Array
    ) -> Extremes:
        distinct_horizons, horizon_codes = np.unique(horizons, return_inverse=True)
        max_horizon = distinct_horizons[-1]
        n_series = series.max() + 1
        # The forecasts of series s are by_series[bounds[s] : bounds[s + 1]].
        by_series = np.argsort(series, kind="stable")
        bounds = np.searchsorted(series[by_series], np.arange(n_series + 1))
        last_origins = np.zeros(n_series, dtype=int)
        np.maximum.at(last_origins, series, origins)

        result = Extremes.before_any_row(len(series), 1)
        for block in self.blocks(last_origins, n_copies=len(distinct_horizons)):
            # A block's series go through one `History`, as if they were its variables.
            n_columns = len(block.series)
            past = History(list(distinct_horizons), n_columns).extend(block.values)

            places, columns = spans(bounds[block.series], bounds[block.series + 1])
            forecasts = by_series[places]
            # `past` begins with `max_horizon` rows of zeros. An origin before its
            # series' first value reads the last of them.
            block_rows = np.maximum(origins[forecasts] - block.first_rows[columns], -1)
            rows = block_rows + max_horizon
            parts = horizon_codes[forecasts] * n_columns + columns
            for result_field, past_field in zip(result, past, strict=True):
                result_field[forecasts, 0] = past_field[rows, parts]
            # A block counts its rows from each series' first, and not on the calendar.
            has_crisis = result.peak_row[forecasts, 0] != NO_CRISIS
            result.peak_row[forecasts, 0] += has_crisis * block.first_rows[columns]
        return result
