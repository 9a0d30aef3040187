"""The scales by which scaled metrics divide."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array

STATISTICS = ("naive_error", "level", "variance", "squared_iqr")


class MetricScale(NamedTuple):
    """A statistic of the training data, in the units of the score."""

    statistic: str
    #: The power of the naive forecast's errors, or of the mean magnitude.
    power: int = 1
    #: The naive forecast's seasonal period.
    sp: int = 1

    def __call__(self, train: Array) -> Array:
        """Return the scale of each column of (time, variables) data."""
        if self.statistic == "naive_error":
            errors = train[self.sp :] - train[: -self.sp]
            return np.nanmean(np.abs(errors) ** self.power, axis=0)
        if self.statistic == "level":
            return np.nanmean(np.abs(train), axis=0) ** self.power
        if self.statistic == "variance":
            return np.nanvar(train, axis=0)
        upper, lower = np.nanquantile(train, [0.75, 0.25], axis=0)
        return (upper - lower) ** 2
