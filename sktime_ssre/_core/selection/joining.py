"""The forecasts of several series, as one forecast of the panel."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.winners.predict_calls import Answer, Forecast
from sktime_ssre._core.input.series import panel_index
from sktime_ssre._core.scores.encoding import encode_distribution


def join_forecasts(
    answers: Mapping[Hashable, Answer], levels: list[Hashable]
) -> Forecast:
    """Return the series' forecasts as one frame, or as one normal distribution.

    `levels` are the names of the panel's index levels. Distributions that are not
    normal cause a NotImplementedError.
    """
    first = next(iter(answers.values()))
    if not first.is_distribution:
        values = np.concatenate([each.values for each in answers.values()])
        times = {key: each.times for key, each in answers.items()}
        return pd.DataFrame(
            values, panel_index(times, levels), first.columns, copy=False
        )

    normals = {key: each.values for key, each in answers.items()}
    if any(encode_distribution(each).dtype == object for each in normals.values()):
        raise NotImplementedError(
            "Only normal distributions can be joined across a panel. Call "
            "predict_proba on each series' best_forecaster_, or use predict_quantiles."
        )
    means = {key: Answer.of(normal.mean()) for key, normal in normals.items()}
    variances = {key: Answer.of(normal.var()) for key, normal in normals.items()}
    return normal_distribution(
        join_forecasts(means, levels), join_forecasts(variances, levels)
    )


def normal_distribution(mean: pd.DataFrame, variance: pd.DataFrame) -> Forecast:
    """Return the normal distribution with these moments: skpro's, or else sktime's."""
    module = (
        "skpro.distributions" if find_spec("skpro") else "sktime.base._proba._normal"
    )
    sigma = np.sqrt(variance.to_numpy(dtype=float))
    return import_module(module).Normal(
        mean.to_numpy(), sigma, index=mean.index, columns=mean.columns
    )
