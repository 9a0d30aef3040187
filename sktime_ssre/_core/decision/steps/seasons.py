"""The seasons of the calendar, and a race's wait until it has seen a whole one.

A candidate may be better by night and worse by day, or better only in winter. A race
that dropped it on the first part of a season would decide for that part alone.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array

_DAY = 24 * 60 * 60.0
#: In `Wait.n_steps`, a wait that has not ended.
ENDLESS = 2**53


class Season(NamedTuple):
    """A cycle of the calendar."""

    name: str
    #: The seconds that some times must cover to count as a whole cycle.
    length: float


DAY = Season("day", _DAY)
WEEK = Season("week", 7 * _DAY)
#: Any 12 months, 4 quarters or 52 weeks cover this, and no fewer do.
YEAR = Season("year", 358 * _DAY)


def season_of(spacing: float) -> Season | None:
    """Return the shortest season that holds several rows, `spacing` seconds apart."""
    for season in (DAY, WEEK, YEAR):
        if 0 < spacing < 0.9 * season.length:
            return season
    return None


def clock_seconds(times: pd.Index | Sequence[Hashable]) -> Array | None:
    """Return times as seconds on the local clock, or None if they are not dates."""
    index = times if isinstance(times, pd.Index) else pd.Index(times)
    if isinstance(index, pd.PeriodIndex):
        return index.asfreq("us", how="start").asi8 / 1e6
    if index.dtype == object and index.inferred_type in ("date", "datetime"):
        try:
            index = pd.to_datetime(index, utc=True)
        except pd.errors.OutOfBoundsDatetime:
            return None  # pandas 2 has no time stamps for such distant dates.
    if not isinstance(index, pd.DatetimeIndex):
        return None
    stamps = index.tz_localize(None).to_numpy()
    return stamps.astype("datetime64[us]").astype(np.int64) / 1e6


def may_be_finer_than_days(index: pd.Index) -> bool:
    """Tell whether an index's frequency, if it has one, allows several rows a day."""
    freq = getattr(index, "freq", None)
    return freq is None or isinstance(freq, pd.offsets.Tick | pd.offsets.BusinessHour)


def season_of_index(index: pd.Index) -> Season | None:
    """Return the season of a regular index, or None if it has none."""
    ends = clock_seconds(index[[0, -1]])
    if ends is None or len(index) < 2:
        return None
    return season_of((ends[1] - ends[0]) / (len(index) - 1))


def stretches(seconds: Array, season: Season) -> Array:
    """Return the stretch of time that each step stands for, measured in seasons.

    `seconds` holds the steps' first target times, (..., n_steps). The result has one
    more axis, for where each stretch begins and ends. A stretch is as long as the one
    before it, so a stream, which cannot look ahead, finds the same as a batch.
    """
    if seconds.shape[-1] > 1:
        lengths = np.diff(seconds, axis=-1)
        lengths = np.concatenate([lengths[..., :1], lengths], axis=-1)
    else:
        # A lone time stamp shows that the data are finer than a day by its hour only.
        lengths = np.where(seconds % _DAY == 0, _DAY, 0)
    ends = seconds + np.maximum(lengths, 0)
    return np.stack([seconds, ends], axis=-1) / season.length


class Wait(NamedTuple):
    """Each group's wait for one season of bets. Both arrays are (n_groups,)."""

    #: When the season that began with the first bet is over, as `stretches` counts
    #: time. It is infinite before that bet. Each later step without a bet puts it off.
    ends: Array
    #: The number of steps after which the wait is over; `ENDLESS` until that is known.
    n_steps: Array

    @classmethod
    def of(cls, n_groups: int, *, waits: bool) -> Wait:
        """Return the state before the first step, or that of races that do not wait."""
        return cls(
            np.full(n_groups, np.inf), np.full(n_groups, ENDLESS if waits else 0)
        )

    @property
    def goes_on(self) -> bool:
        """Whether any group is still waiting."""
        return bool((self.n_steps == ENDLESS).any())

    def reopened(self) -> Wait:
        """Return the wait as one that goes on, counted from the same first bet."""
        return self._replace(n_steps=np.full_like(self.n_steps, ENDLESS))

    def after(self, steps: Array | None, has_bet: Array, n_before: Array) -> Wait:
        """Return the wait after some more steps.

        Parameters
        ----------
        steps : array of shape (n_groups, n_steps, 2), or None
            Their `stretches`. Without a calendar there is nothing to wait for.
        has_bet : array of shape (n_groups, n_steps)
            Whether each step adds to the evidence, which one of a warm-up does not.
        n_before : array of shape (n_groups,)
            The number of steps before these.
        """
        if steps is None:
            return Wait.of(len(self.ends), waits=False)
        starts, stops = steps[..., 0], steps[..., 1]
        first_bets = np.where(has_bet, starts, np.inf).min(axis=1)
        had_begun = np.isfinite(self.ends)
        is_idle = ~has_bet & (had_begun[:, None] | (has_bet.cumsum(axis=1) > 0))
        delays = np.where(is_idle, stops - starts, 0).cumsum(axis=1)
        ends = np.where(had_begun, self.ends, first_bets + 1)[:, None] + delays
        is_over = has_bet & (stops >= ends - 1e-9)
        last = np.where(is_over.any(axis=1), is_over.argmax(axis=1), -1)
        n_steps = np.where(last >= 0, n_before + last + 1, ENDLESS)
        return Wait(ends[np.arange(len(ends)), last], np.minimum(self.n_steps, n_steps))
