"""Finds the one past crisis of a series, so that it does not set the reach for good.

The *peak* is the row of the largest change of y so far, over one horizon. Its *episode*
is the `span` rows on either side. The episode is a *crisis*, and is set aside, while:

- it is over, and the series has at least `2 * span + 20` rows before the current one;
- the peak is more than 2.5 times the largest change outside it, which is above zero.

So a second event of a similar size brings the full reach back. For a horizon h above 1,
the span is h - 1 rows longer, and the series needs 4 (h - 1) more rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, spans

#: A crisis has a change that is more than this many times any outside it.
_CRISIS_RATIO = 2.5
#: The shortest span, and the rows before a peak for each row of a longer one.
_SHORTEST_SPAN = 6
_ROWS_PER_SPAN = 10
#: The rows that a series needs, besides those of an episode.
_CALM_ROWS = 20
#: Changes over a longer horizon overlap, so it needs this many more for each row of it.
_CALM_HORIZONS = 4


class Moves(NamedTuple):
    """How far y moved at some rows, with 0 where that is not known."""

    #: The change over each part's horizon, (n_rows, n_parts).
    change: Array
    #: The distance from the mean of the earlier values, (n_rows, n_variables).
    surprise: Array

    def at(self, rows: Array, parts: Array) -> Array:
        """Return the change and the surprise of some parts at some rows, (2, n)."""
        variables = parts % self.surprise.shape[1]
        return np.stack([self.change[rows, parts], self.surprise[rows, variables]])


class SetAside(NamedTuple):
    """Where a crisis is set aside. Each field has an entry for each such place."""

    rows: Array
    parts: Array
    #: The reach without the crisis, and the row of its peak.
    reach: Array
    peak_rows: Array


class CrisisFinder:
    """Follows the peak of each part of a `History`, a chunk of rows at a time.

    It keeps no values of y. The largest moves before an episode are read from the
    *records*: the few recent rows at which a largest move rose.
    """

    def __init__(self, horizons: Sequence[int], n_variables: int) -> None:
        n_parts = len(horizons) * n_variables
        #: What each part adds to the span. An odd value shows in the change over h rows
        #: both when it comes and h rows later, and the episode must hold both.
        self.echoes = np.repeat(horizons, n_variables) - 1
        #: The row of each part's peak, (n_parts,).
        self.peak_rows = np.zeros(n_parts, dtype=int)
        #: The largest change and surprise outside its episode, (2, n_parts). They are
        #: no longer followed once they show that the peak is no crisis.
        self.outside = np.zeros((2, n_parts))
        #: The rows of the records, and the largest moves up to each.
        self.record_rows = np.array([-1])
        self.records = Moves(np.zeros((1, n_parts)), np.zeros((1, n_variables)))

    def extend(
        self, start: int, moves: Moves, largest: Moves, first_rows: Array
    ) -> SetAside:
        """Take the rows from `start` on, and return where a crisis is set aside.

        `largest` has the running maxima of the `moves`. `first_rows`, (n_variables,),
        are where the series begin, since each counts its rows from its own first value.
        """
        stop = start + len(moves.change)
        n_old_records = len(self.record_rows)
        self._add_records(start, largest)

        # From here on, arrays have an entry for each peak, by part and then by row. The
        # first of each part is the one from before these rows.
        sizes = self.records.change[n_old_records - 1 :]
        is_peak = np.ones(sizes.shape, dtype=bool)
        is_peak[1:] = sizes[1:] > sizes[:-1]
        parts, places = np.nonzero(is_peak.T)
        is_new = places > 0
        is_last = np.append(~is_new[1:], True)
        new_rows = self.record_rows[n_old_records - 1 + places]
        peak_rows = np.where(is_new, new_rows, self.peak_rows[parts])
        first_row = first_rows[parts % len(first_rows)]
        span = _span(peak_rows - first_row) + self.echoes[parts]
        before = self.records.at(self._record_at(peak_rows - span - 1), parts)
        outside = np.where(is_new, before, self.outside[:, parts])
        limit = sizes[places, parts] / _CRISIS_RATIO

        # Each peak that may be a crisis is followed from its episode to the next peak.
        stops = np.where(is_last, stop, np.roll(peak_rows, -1))
        starts = np.clip(peak_rows + span + 1, start, stops)
        rows, peaks = spans(np.where(outside[0] < limit, starts, stops), stops)
        after = _running_max_by_run(moves.at(rows - start, parts[peaks]), runs=peaks)
        calm = np.maximum(outside[:, peaks], after)

        is_latest = rows == stop - 1
        outside[:, peaks[is_latest]] = calm[:, is_latest]
        self.peak_rows, self.outside = peak_rows[is_last], outside[:, is_last]
        self._forget_old_records(stop)

        calm_rows = _CALM_ROWS + _CALM_HORIZONS * self.echoes[parts]
        is_crisis = (calm[0] > 0) & (calm[0] < limit[peaks])
        is_crisis &= rows >= (first_row + 2 * span + calm_rows)[peaks]
        crises = peaks[is_crisis]
        reach = calm[:, is_crisis].min(axis=0)
        return SetAside(rows[is_crisis], parts[crises], reach, peak_rows[crises])

    def _add_records(self, start: int, largest: Moves) -> None:
        """Add the rows from `start` on at which any of the running maxima rose."""
        has_risen = np.zeros(len(largest.change), dtype=bool)
        for old, new in zip(self.records, largest, strict=True):
            has_risen[0] |= (new[0] > old[-1]).any()
            has_risen[1:] |= (new[1:] > new[:-1]).any(axis=1)
        self.record_rows = np.append(self.record_rows, start + has_risen.nonzero()[0])
        self.records = Moves(
            np.concatenate([self.records.change, largest.change[has_risen]]),
            np.concatenate([self.records.surprise, largest.surprise[has_risen]]),
        )

    def _forget_old_records(self, next_row: int) -> None:
        """Keep only the records that the episode of a later peak could need."""
        earliest = self._record_at(next_row - _span(next_row) - self.echoes[-1] - 1)
        self.record_rows = self.record_rows[earliest:]
        self.records = Moves(*(field[earliest:].copy() for field in self.records))

    def _record_at(self, rows: Array) -> Array:
        """Return the place of the latest record up to each row, or else the first."""
        return np.maximum(self.record_rows.searchsorted(rows, side="right") - 1, 0)


def _span(n_rows_before: Array | int) -> Array:
    return np.maximum(_SHORTEST_SPAN, n_rows_before // _ROWS_PER_SPAN)


def _running_max_by_run(values: Array, runs: Array) -> Array:
    """Return running maxima along the last axis, which start again where `runs` rises.

    NumPy orders complex numbers by their real parts first, which does just that.
    """
    pairs = np.empty(values.shape, dtype=complex)
    pairs.real, pairs.imag = runs, values
    return np.maximum.accumulate(pairs, axis=-1).imag
