"""What the past of a series says about where its next outcomes can fall."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, batches, spans


class Extremes(NamedTuple):
    """The past as it stood at each forecast origin; each field is (origins, parts)."""

    #: The smaller of the largest h-step change and the largest surprise so far.
    reach: Array
    #: Half the smallest nonzero magnitude so far.
    floor: Array
    #: The number of observations so far.
    seen: Array

    def rows(self, which: slice | Array) -> Extremes:
        """Return some of the origins."""
        return Extremes(*(field[which] for field in self))


class History:
    """Running extremes of a series. Parts are ordered by horizon, then variable.

    No array is changed in place, so a shallow copy is a snapshot.
    """

    def __init__(self, horizons: Sequence[int], n_variables: int) -> None:
        self.horizons = tuple(int(h) for h in horizons)
        depth = max(self.horizons)
        self.n_rows = 0
        #: The rows whose forecasts still await outcomes, and the extremes after each.
        self.recent = np.full((depth, n_variables), np.nan)
        self.pending = Extremes(*np.zeros((3, depth, len(horizons) * n_variables)))
        self.count = np.zeros(n_variables)
        self.total = np.zeros(n_variables)
        self.surprise = np.full(n_variables, np.nan)
        self.least = np.full(n_variables, np.nan)
        self.change = np.full((len(self.horizons), n_variables), np.nan)

    @property
    def first_pending(self) -> int:
        """The earliest row whose extremes are still held."""
        return self.n_rows - len(self.recent)

    def extend(self, y: Array) -> Extremes:
        """Take in (rows, variables); return the extremes from `first_pending` on."""
        n, depth = len(y), len(self.recent)
        if n == 0:
            return self.pending
        count = np.cumsum(np.vstack([self.count, ~np.isnan(y)]), axis=0)
        total = np.cumsum(np.vstack([self.total, np.where(np.isnan(y), 0, y)]), axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            surprise = _records(np.abs(y - total[:-1] / count[:-1]), self.surprise)
        least = -_records(np.where(y == 0, np.nan, -np.abs(y)), -self.least)
        joined = np.concatenate([self.recent, y])
        earlier = np.stack([joined[depth - h :][:n] for h in self.horizons], axis=1)
        change = _records(np.abs(y[:, None] - earlier), self.change)

        reach = np.fmax(np.fmin(change, surprise[:, None]), 0)
        fields = reach, np.fmax(least / 2, 0)[:, None], count[1:, None]
        new = (np.broadcast_to(f, earlier.shape).reshape(n, -1) for f in fields)
        extremes = Extremes(*map(np.vstack, zip(self.pending, new, strict=True)))

        self.n_rows, self.recent = self.n_rows + n, joined[n:].copy()
        self.pending = Extremes(*(field[n:].copy() for field in extremes))
        self.count, self.total = count[-1].copy(), total[-1].copy()
        self.surprise, self.least = surprise[-1].copy(), least[-1].copy()
        self.change = change[-1].copy()
        return extremes


def _records(values: Array, carry: Array) -> Array:
    """Return the running maximum, ignoring NaN."""
    return np.fmax(np.fmax.accumulate(values, axis=0), carry)


class Observations(NamedTuple):
    """The known values of many series, ordered by series and then by row."""

    series: Array
    row: Array
    y: Array

    def blocks(
        self, until: Array, depth: int = 1
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield some series at a time: which, their first rows, and their values.

        The values are (rows, series), from each one's first row to its row `until`.
        A block is small enough to be held `depth` times over.
        """
        bounds = np.searchsorted(self.series, np.arange(len(until) + 1))
        first = np.where(
            np.diff(bounds) > 0, np.append(self.row, 0)[bounds[:-1]], until
        )
        lengths = np.maximum(until - first + 1, 1)
        for which in batches(lengths, 2**21 // depth):
            values = np.full((lengths[which].max(), len(which)), np.nan)
            own, column = spans(bounds[which], bounds[which + 1])
            known = self.row[own] <= until[which][column]
            own, column = own[known], column[known]
            values[self.row[own] - first[which][column], column] = self.y[own]
            yield which, first[which], values

    def extremes(self, series: Array, origins: Array, ahead: Array) -> Extremes:
        """Return, for each forecast, its own series' past as it stood at its origin."""
        horizons, h = np.unique(ahead, return_inverse=True)
        order = np.argsort(series, kind="stable")
        bounds = np.searchsorted(series[order], np.arange(series.max() + 2))
        until = np.zeros(len(bounds) - 1, dtype=int)
        np.maximum.at(until, series, origins)
        found = np.zeros((3, len(series), 1))
        for which, first, values in self.blocks(until, len(horizons)):
            past = History(list(horizons), len(which)).extend(values)
            own, column = spans(bounds[which], bounds[which + 1])
            own = order[own]
            rows = np.maximum(origins[own] - first[column], -1) + horizons[-1]
            found[:, own, 0] = [
                field[rows, h[own] * len(which) + column] for field in past
            ]
        return Extremes(*found)
