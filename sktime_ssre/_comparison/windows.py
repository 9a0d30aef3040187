"""Outcomes of forecasts made at chosen origins, for several horizons."""

from __future__ import annotations

import numpy as np

from sktime_ssre._common import Array
from sktime_ssre._scores.history import History, Known


def targets(values: Array, origins: Array, horizons: Array) -> Array:
    """Return the (origins, horizons x columns) outcomes of (times, columns) values."""
    return values[origins[:, None] + horizons].reshape(len(origins), -1)


def known_at(values: Array, origins: Array, horizons: Array) -> Known:
    """Return what the values up to each origin say, and nothing later."""
    history = History(list(horizons), values.shape[1])
    return history.extend(values[: origins[-1] + 1]).rows(origins)


def overlap_of(origins: Array, longest: int) -> int:
    """Return the most forecasts that are ever waiting for their last outcome."""
    later = np.searchsorted(origins, origins + longest)
    return int((later - np.arange(len(origins))).max())
