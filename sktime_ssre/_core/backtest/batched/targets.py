"""Transforms all the series of a panel at once, as sktime transforms each of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import clone
from sktime.transformations.base import BaseTransformer

from sktime_ssre._core.backtest.candidates.models import sktime_name
from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.routes.pipeline import SCALERS
from sktime_ssre._core.common import Array

#: Takes (n_series, n_horizons) forecasts back through a transformer.
Inverse: TypeAlias = Callable[[Array], Array]


class Targets(NamedTuple):
    """The training rows of some series."""

    #: (n_series, n_rows); NaN before a series begins and after it ends.
    y: Array
    #: Each series' first row, and the row after its last, (n_series,).
    starts: Array
    stops: Array

    def have_rows(self, skipping: int = 0) -> Array:
        """Mark each series' own rows, less its first few, as (n_series, n_rows)."""
        rows = np.arange(self.y.shape[1])
        return (rows >= self.starts[:, None] + skipping) & (rows < self.stops[:, None])


def is_known_transformer(transformer: BaseTransformer) -> bool:
    """Tell whether `transformed` is tested for a transformer with its settings."""
    name = sktime_name(transformer)
    if name == "TabularToSeriesAdaptor":
        is_scaler = type(transformer.transformer) in SCALERS
        return (
            is_scaler
            and transformer.pooling == "local"
            and not transformer.fit_in_transform
        )
    if name == "Differencer":
        return bool(transformer.memory == "all")
    return name == "LogTransformer"


def transformed(
    transformer: BaseTransformer, targets: Targets
) -> tuple[Targets, Inverse]:
    """Return the targets behind a transformer that is fitted on them, and its inverse.

    The inverse of a Differencer needs every horizon from 1 on.
    """
    name = sktime_name(transformer)
    if name == "LogTransformer":
        scale, offset = transformer.scale, transformer.offset
        logs = np.log(scale * (targets.y + offset))
        return targets._replace(y=logs), lambda paths: np.exp(paths) / scale - offset
    if name == "Differencer":
        return _differenced(transformer, targets)
    return _scaled(transformer, targets)


def applied(
    transformer: BaseTransformer, forecasts: Array, data: Dataset, times: pd.Index
) -> Array:
    """Return (n_series, n_times) forecasts after a FunctionTransformer.

    Its function gets each series' forecasts on their own, as it does in sktime.
    """
    function, options = transformer.func, transformer.kw_args or {}
    if function is np.clip and not any(map(np.ndim, options.values())):
        return np.clip(forecasts, **options)
    by_series = (data.labelled(own[:, None].copy(), times) for own in forecasts)
    values = [np.ravel(function(own, **options)) for own in by_series]
    return np.array(values, dtype=float).reshape(forecasts.shape)


def _scaled(adaptor: BaseTransformer, targets: Targets) -> tuple[Targets, Inverse]:
    """Scale each series. One scaler does, as it takes columns apart and skips NaN."""
    scaler = clone(adaptor.transformer)

    def apply(method: Callable[[Array], Array], values: Array) -> Array:
        return np.array(method(values.copy().T)).T  # It may be set to give frames.

    scaled = targets._replace(y=apply(scaler.fit_transform, targets.y))
    return scaled, lambda paths: apply(scaler.inverse_transform, paths)


def _differenced(
    differencer: BaseTransformer, targets: Targets
) -> tuple[Targets, Inverse]:
    lags = np.atleast_1d(differencer.lags).tolist()
    y, last_levels = targets.y, []
    for lag in lags:
        padded = np.pad(y, [(0, 0), (lag, 0)], constant_values=np.nan)
        # sktime takes a level that is not known for zero.
        last_levels.append(np.where(np.isnan(padded[:, -lag:]), 0, padded[:, -lag:]))
        y = y - padded[:, :-lag]

    starts = targets.starts
    if differencer.na_handling == "fill_zero":
        y[targets.have_rows() & ~targets.have_rows(skipping=sum(lags))] = 0
    elif differencer.na_handling == "drop_na":
        starts = np.minimum(starts + sum(lags), targets.stops)

    def summed_up(paths: Array) -> Array:
        for lag, levels in zip(lags[::-1], last_levels[::-1], strict=True):
            sums = np.hstack([levels, paths])
            for column in range(lag, sums.shape[1]):
                sums[:, column] += sums[:, column - lag]
            paths = sums[:, lag:]
        return paths

    return Targets(y, starts, targets.stops), summed_up
