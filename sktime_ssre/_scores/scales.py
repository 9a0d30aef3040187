"""The scales by which scaled metrics divide, from (time, variables) training data."""

from __future__ import annotations

import numpy as np

from sktime_ssre._common import Array


def naive_error(train: Array, sp: int, power: int) -> Array:
    """Return the mean absolute or squared error of a seasonal naive forecast."""
    return np.nanmean(np.abs(train[sp:] - train[:-sp]) ** power, axis=0)


def level(train: Array, power: int) -> Array:
    """Return the mean magnitude, to a power."""
    return np.nanmean(np.abs(train), axis=0) ** power


def variance(train: Array) -> Array:
    """Return the variance."""
    return np.nanvar(train, axis=0)


def squared_iqr(train: Array) -> Array:
    """Return the square of the interquartile range."""
    upper, lower = np.nanquantile(train, [0.75, 0.25], axis=0)
    return (upper - lower) ** 2
