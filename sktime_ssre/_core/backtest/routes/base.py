"""The interface of a replay route."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from sktime_ssre._core.common import Array

#: Quantile levels; None stands for the point forecast.
Levels = Sequence[float | None]


class Window(NamedTuple):
    """The data of a replay. Rows count from the model's first training row."""

    #: The observations up to the last origin, without gaps.
    y: Array
    #: The times, and the exogenous data, up to the last target.
    index: Any
    X: Any
    origins: Array
    steps: Array
    #: The number of rows that the model was fitted on.
    n_fit: int
    #: Under a refit at each origin, the first training row of each.
    starts: Array | None = None

    @property
    def targets(self) -> Array:
        """The rows that are forecast, (origins, steps)."""
        return self.origins[:, None] + self.steps


class Route(ABC):
    """Forecasts from many origins at once. Each may use only the rows up to itself."""

    name: str
    #: Whether it can also stand for a refit at each origin.
    closed_form = False

    def accepts(self, forecaster: Any) -> bool:
        """Tell whether the route is tested for a forecaster's settings."""
        return True

    @abstractmethod
    def paths(self, model: Any, window: Window, levels: Levels) -> Array:
        """Return the (origins, steps, levels) forecasts of a fitted model."""


def wants_spread(levels: Levels) -> bool:
    """Tell whether any quantile is wanted."""
    return any(level is not None for level in levels)


def normal_paths(mean: Array, variance: Array | None, levels: Levels) -> Array:
    """Return the point forecasts and quantiles of normals."""
    paths = np.repeat(mean[..., None], len(levels), axis=-1)
    for place, level in enumerate(levels):
        if level is not None:
            if variance is None:
                raise NotImplementedError("this model has no variance to replay")
            paths[..., place] += ndtri(level) * np.sqrt(variance)
    return paths


def own_paths(model: Any, n_steps: int, levels: Levels) -> Array:
    """Return a model's own (steps, levels) forecasts from its cutoff."""
    fh = list(range(1, n_steps + 1))
    columns = [
        model.predict(fh)
        if level is None
        else model.predict_quantiles(fh, alpha=[level])
        for level in levels
    ]
    return np.column_stack([column.to_numpy(dtype=float) for column in columns])
