"""When forecasts are made, and for which times."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array


class Schedule(NamedTuple):
    """The horizons of every fold, and how much neighbouring steps have in common."""

    #: Empty if they are not known.
    horizons: tuple[int, ...]
    #: The rows from one origin to the next; None if that is not known.
    step: int | None
    #: The most folds that are ever waiting for their last outcome.
    overlap: int
    #: H: the mean horizon over the mean gap between target times. It is at least
    #: `times_per_fold`, since the forecasts of one fold can share all their luck.
    target_overlap: float
    #: The mean number of target times that a fold settles.
    times_per_fold: float = 1.0

    @classmethod
    def of_rows(cls, horizon: int) -> Schedule:
        """Return the schedule of one forecast for each row."""
        return cls((horizon,), 1, horizon, float(horizon))

    @classmethod
    def unknown(cls, overlap: int) -> Schedule:
        """Return the schedule of folds of which only the overlap is known."""
        return cls((), None, overlap, float(overlap))

    @classmethod
    def going_on(cls, origins: Array, horizons: Array, step: int) -> Schedule:
        """Return `of_folds`, with the overlap that further folds would reach."""
        own = cls.of_folds(origins, horizons, step)
        return own._replace(overlap=max(own.overlap, -(-own.horizons[-1] // step)))

    @classmethod
    def of_folds(cls, origins: Array, horizons: Array, step: int) -> Schedule:
        """Return the schedule of folds that would go on at `step` after the last."""
        waiting = np.searchsorted(origins, origins + horizons[-1]) - np.arange(
            len(origins)
        )
        # Taken round a circle, regular folds have the same gap however many they are.
        period = origins[-1] + step - origins[0]
        n_times = len(np.unique((origins[:, None] + horizons) % period))
        per_fold = n_times / len(origins)
        H = max(1.0, per_fold, float(horizons.mean() * n_times / period))
        return cls(
            tuple(horizons.tolist()),
            step,
            int(waiting.max()),
            H,
            per_fold,
        )
