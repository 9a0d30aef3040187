"""The forecasts of several series, as one forecast of the panel."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.winners.predict_calls import Forecast
from sktime_ssre._core.scores.encoding import encode_distribution


def join_forecasts(
    forecasts: Mapping[Hashable, Forecast], levels: list[Hashable]
) -> Forecast:
    """Return the series' forecasts as one frame, or as one normal distribution.

    `levels` are the names of the panel's index levels. Distributions that are not
    normal cause a NotImplementedError.
    """
    first = next(iter(forecasts.values()))
    if isinstance(first, pd.DataFrame):
        return _stacked(forecasts, levels)

    encoded = map(encode_distribution, forecasts.values())
    if any(values.dtype == object for values in encoded):
        raise NotImplementedError(
            "Only normal distributions can be joined across a panel. Call "
            "predict_proba on each series' best_forecaster_, or use predict_quantiles."
        )
    means = {key: normal.mean() for key, normal in forecasts.items()}
    variances = {key: normal.var() for key, normal in forecasts.items()}
    return normal_distribution(
        join_forecasts(means, levels), join_forecasts(variances, levels)
    )


def _stacked(
    frames: Mapping[Hashable, pd.DataFrame], levels: list[Hashable]
) -> pd.DataFrame:
    """Return frames one below the other, under the first one's columns."""
    first, *others = frames.values()
    if not others or not all(frame.index.is_(first.index) for frame in others):
        alike = {key: f.set_axis(first.columns, axis=1) for key, f in frames.items()}
        return pd.concat(alike, names=levels)
    # Series that were forecast together share their times, and this is far faster.
    keys = pd.Index(list(frames)).repeat(len(first))
    times = first.index[np.tile(np.arange(len(first)), len(frames))]
    labels = [*map(keys.get_level_values, range(keys.nlevels)), times]
    values = np.concatenate([frame.to_numpy() for frame in frames.values()])
    index = pd.MultiIndex.from_arrays(labels, names=levels)
    return pd.DataFrame(values, index, first.columns)


def normal_distribution(mean: pd.DataFrame, variance: pd.DataFrame) -> Forecast:
    """Return the normal distribution with these moments: skpro's, or else sktime's."""
    module = (
        "skpro.distributions" if find_spec("skpro") else "sktime.base._proba._normal"
    )
    sigma = np.sqrt(variance.to_numpy(dtype=float))
    return import_module(module).Normal(
        mean.to_numpy(), sigma, index=mean.index, columns=mean.columns
    )
