"""Puts the fallback's forecasts into a backtest, where a candidate has none.

The candidate is scored on them, since they are what it would deliver. The fallback is
fitted afresh for each such cell, as it is in `predict`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.candidates.models import RefitPolicy
from sktime_ssre._core.backtest.data.pools import Pool
from sktime_ssre._core.backtest.running.task import FoldsToForecast
from sktime_ssre._core.common import Array

#: Takes a forecaster through a backtest of one fold, and returns the block.
FoldForecast: TypeAlias = Callable[[BaseForecaster, FoldsToForecast], Array]


def filled_by_fallback(
    block: Array, first_fold: int, task: FoldsToForecast, forecast_fold: FoldForecast
) -> tuple[Array, list[tuple[int, int]], Exception | None]:
    """Replace the forecasts of each scored series that are not all finite.

    Return the block, and the fold and the series' place of each replacement. If the
    fallback fails too, its first error is returned, and the forecast stays as it is.
    In random order that cell may never be drawn.
    """
    if block.dtype == object:  # It holds distributions that are not normal.
        return block, [], None
    data, folds, request = task.data, task.folds, task.request
    shape = len(block), len(folds.horizons), len(data.last_rows), -1
    is_finite = np.isfinite(request.pick(block, request.raced))
    is_lacking = ~is_finite.reshape(shape).all(axis=(1, 3))
    origins = folds.origins[first_fold : first_fold + len(block)]
    is_lacking &= data.is_member(origins, folds.horizons[-1])
    cells = [(first_fold + i, place) for i, place in np.argwhere(is_lacking).tolist()]
    if not cells:
        return block, [], None
    forecasts = [_forecast_cell(task, *cell, forecast_fold) for cell in cells]
    error = next((each for each in forecasts if isinstance(each, Exception)), None)
    if len(block) == 1 and not isinstance(data, Pool) and error is None:
        return forecasts[0], cells, None  # which may be another kind of distribution
    by_series = block.reshape(shape).copy()
    for (fold, place), forecast in zip(cells, forecasts, strict=True):
        if not isinstance(forecast, Exception):
            by_series[fold - first_fold, :, place] = forecast.reshape(shape[1], -1)
    return by_series.reshape(block.shape), cells, error


def _forecast_cell(
    task: FoldsToForecast, fold: int, place: int, forecast_fold: FoldForecast
) -> Any:
    """Return the fallback's (1, n_parts, n_values) forecast of a cell, or its error."""
    cell = int(task.folds.starts[fold]), int(task.folds.origins[fold]), place
    if cell not in task.fallback_forecasts:
        own_task = task.between(fold, fold + 1)
        if isinstance(task.data, Pool):
            own_task = own_task.of_series(place, stop_fold=1)
        own_task.fallback = None
        own_task.policy = RefitPolicy("refit", refit_every=1, trust_update=False)
        try:
            task.fallback_forecasts[cell] = forecast_fold(task.fallback, own_task)
        except Exception as error:
            task.fallback_forecasts[cell] = error
    return task.fallback_forecasts[cell]
