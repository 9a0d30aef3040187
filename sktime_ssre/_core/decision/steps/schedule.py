"""When forecasts are made, and for which times."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array

#: This is more than the hours of a year.
MOST_HORIZONS = 10_000


def check_horizon_count(n_horizons: int) -> None:
    """Refuse more horizons than there is memory for."""
    if n_horizons > MOST_HORIZONS:
        raise ValueError(
            f"There are {n_horizons:,} different horizons, and the limit is "
            f"{MOST_HORIZONS:,}. Keep some of them, or sum the data into longer "
            "periods."
        )


class Schedule(NamedTuple):
    """The horizons of every fold, and how much neighbouring steps have in common.

    Forecasts that wait for their outcomes at the same time share their luck, so the
    rules count several such steps as one.
    """

    #: In rising order; empty if they are not known.
    horizons: tuple[int, ...]
    #: The rows from one origin to the next; None if that is not known.
    stride: int | None
    #: How many folds count as one: the most that ever wait for their last outcome.
    overlap: int
    #: How many target times count as one: the mean horizon over the mean distance
    #: between them. It is at least `times_per_fold`, because the errors of one fold's
    #: forecasts may be perfectly correlated.
    target_overlap: float
    #: The mean number of target times that a fold settles.
    times_per_fold: float = 1.0

    @classmethod
    def of_rows(cls, horizon: int) -> Schedule:
        """Return the schedule of one forecast for each row, made `horizon` ahead."""
        return cls((horizon,), stride=1, overlap=horizon, target_overlap=float(horizon))

    @classmethod
    def of_overlap(cls, overlap: int) -> Schedule:
        """Return the schedule of folds of which only the overlap is known."""
        return cls((), stride=None, overlap=overlap, target_overlap=float(overlap))

    @classmethod
    def of_folds(cls, origins: Array, horizons: Array, stride: int) -> Schedule:
        """Return the schedule of folds whose next would follow after `stride` rows.

        `origins` is (n_folds,) and `horizons` is (n_horizons,), both in rising order.
        """
        check_horizon_count(len(horizons))
        n_folds = len(origins)
        made_before_last_outcome = np.searchsorted(origins, origins + horizons[-1])
        n_waiting = made_before_last_outcome - np.arange(n_folds)
        # Counted round a circle, regular folds give the same however many they are.
        n_rows = origins[-1] + stride - origins[0]
        n_times = len(np.unique((origins[:, None] + horizons) % n_rows))
        times_per_fold = n_times / n_folds
        times_per_horizon = float(horizons.mean() * n_times / n_rows)
        return cls(
            horizons=tuple(horizons.tolist()),
            stride=stride,
            overlap=int(n_waiting.max()),
            target_overlap=max(1.0, times_per_fold, times_per_horizon),
            times_per_fold=times_per_fold,
        )

    @classmethod
    def going_on(cls, origins: Array, horizons: Array, stride: int) -> Schedule:
        """Return `of_folds`, with the overlap that further folds would reach."""
        schedule = cls.of_folds(origins, horizons, stride)
        later_overlap = math.ceil(schedule.horizons[-1] / stride)
        return schedule._replace(overlap=max(schedule.overlap, later_overlap))

    @staticmethod
    def last_stride(origins: Array, horizons: Array) -> int:
        """Return the stride of the last two folds; for one, its longest horizon."""
        if len(origins) == 1:
            return int(horizons[-1])
        return int(origins[-1] - origins[-2])

    def overlap_of_steps(self, by_target_time: bool) -> float:
        """Return how many steps count as one, if they are target times or folds."""
        return self.target_overlap if by_target_time else self.overlap
