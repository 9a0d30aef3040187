"""What the past of a series says about where its next outcomes can fall."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktime_ssre._common import Array


class Known(NamedTuple):
    """What was known at each forecast origin; each field is (origins, parts)."""

    #: The smaller of the largest h-step change and the largest surprise so far.
    reach: Array
    #: Half the smallest nonzero magnitude so far.
    floor: Array
    #: The number of observations so far.
    seen: Array

    def rows(self, which: slice | Array) -> Known:
        """Return some of the origins."""
        return Known(*(field[which] for field in self))


class History:
    """Running extremes of a series. Parts are ordered by horizon, then variable."""

    def __init__(self, horizons: Sequence[int], n_variables: int) -> None:
        self.horizons = tuple(int(h) for h in horizons)
        self.recent = np.full((max(self.horizons), n_variables), np.nan)
        self.count = np.zeros(n_variables)
        self.total = np.zeros(n_variables)
        self.surprise = np.full(n_variables, np.nan)
        self.least = np.full(n_variables, np.nan)
        self.change = np.full((len(self.horizons), n_variables), np.nan)

    def extend(self, y: Array) -> Known:
        """Take in (steps, variables) outcomes; return what is known after each."""
        n, depth = len(y), len(self.recent)
        missing = np.isnan(y)
        filled, count = y, self.count + np.arange(n + 1.0)[:, None]
        if missing.any():
            filled = np.where(missing, 0, y)
            count[1:] -= np.cumsum(missing, axis=0)
        total = np.cumsum(np.concatenate([self.total[None], filled]), axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            surprise = _records(np.abs(y - total[:-1] / count[:-1]), self.surprise)
        least = -_records(np.where(y == 0, np.nan, -np.abs(y)), -self.least)
        joined = np.concatenate([self.recent, y])
        earlier = np.stack([joined[depth - h :][:n] for h in self.horizons], axis=1)
        change = _records(np.abs(y[:, None] - earlier), self.change)

        self.recent = joined[-depth:].copy()
        self.count, self.total = count[-1].copy(), total[-1].copy()
        self.surprise, self.least = surprise[-1].copy(), least[-1].copy()
        self.change = change[-1].copy()
        reach = np.fmax(np.fmin(change, surprise[:, None]), 0)
        fields = reach, np.fmax(least / 2, 0)[:, None], count[1:, None]
        return Known(
            *(np.broadcast_to(f, earlier.shape).reshape(n, -1) for f in fields)
        )


def _records(values: Array, carry: Array) -> Array:
    """Return the running maximum, ignoring NaN; one row if nothing beats the carry."""
    if (values <= carry).all():
        return carry[None]
    return np.fmax(np.fmax.accumulate(values, axis=0), carry)
