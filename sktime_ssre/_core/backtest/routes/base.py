"""The interface of a replay route, and the helpers that routes share.

Routes return paths, which are arrays of shape (n_origins, n_horizons, n_levels).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.common import Array

#: The levels of the quantiles to forecast. None stands for the point forecast.
Levels = Sequence[float | None]


class ReplayData(NamedTuple):
    """The data of one replay. Row 0 is the model's first training row."""

    #: The observations of one variable up to the last origin, (n_rows,), with no NaN.
    y: Array
    #: The times of all rows up to the last target.
    times: pd.Index
    #: The exogenous data at those times, if the model uses any.
    X: pd.DataFrame | None
    #: The rows to forecast from, in increasing order, (n_origins,).
    origins: Array
    #: The horizons to forecast, in increasing order, (n_horizons,).
    horizons: Array
    #: The number of rows that the model was fitted on, or 0 if `starts` is given.
    n_fitted_rows: int
    #: If the replay stands for a fit at each origin, the first training row of each,
    #: (n_origins,). If the parameters are fixed, None.
    starts: Array | None = None

    @property
    def targets(self) -> Array:
        """The rows that are forecast, (n_origins, n_horizons)."""
        return self.origins[:, None] + self.horizons


class Route(ABC):
    """Forecasts with one kind of model from many origins at once."""

    #: The route's name in reports.
    name: str
    #: Whether it reads only a forecaster's settings, and nothing that is fitted. It
    #: can then also give what a fresh fit at each origin would give. Such a route takes
    #: a y of shape (n_series, n_rows), and gives the paths of each series.
    closed_form = False

    def accepts(self, forecaster: BaseForecaster) -> bool:
        """Tell whether the route is tested for a forecaster's settings."""
        return True

    @abstractmethod
    def paths(self, model: BaseForecaster, data: ReplayData, levels: Levels) -> Array:
        """Return a fitted model's forecasts, as (n_origins, n_horizons, n_levels).

        The forecast from an origin must not depend on any later value of y. A route
        that cannot serve these data raises NotImplementedError, with a reason that the
        user will see.
        """


def wants_quantiles(levels: Levels) -> bool:
    """Tell whether anything but the point forecast is wanted."""
    return any(level is not None for level in levels)


def normal_paths(mean: Array, variance: Array | None, levels: Levels) -> Array:
    """Return the paths of normal forecasts.

    `mean` and `variance` have the shape (n_origins, n_horizons). Without a variance,
    asking for a quantile raises NotImplementedError.
    """
    paths = np.repeat(mean[..., None], len(levels), axis=-1)
    for place, level in enumerate(levels):
        if level is None:
            continue
        if variance is None:
            raise NotImplementedError("this model has no variance to replay")
        paths[..., place] += ndtri(level) * np.sqrt(variance)
    return paths


def forecast_from_cutoff(
    model: BaseForecaster, longest_horizon: int, levels: Levels
) -> Array:
    """Return a model's own forecasts from horizon 1 on, as (n_horizons, n_levels)."""
    fh = list(range(1, longest_horizon + 1))
    columns = []
    for level in levels:
        if level is None:
            forecast = model.predict(fh)
        else:
            forecast = model.predict_quantiles(fh, alpha=[level])
        columns.append(forecast.to_numpy(dtype=float))
    return np.column_stack(columns)
