"""The forecasts of several series, as one."""

from __future__ import annotations

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.scores.laws import encode


def join_forecasts(forecasts: dict[Any, Any], levels: list[Any]) -> Any:
    """Return the series' forecasts as one frame, or one normal distribution."""
    first = next(iter(forecasts.values()))
    if isinstance(first, pd.DataFrame):
        frames = {
            key: f.set_axis(first.columns, axis=1) for key, f in forecasts.items()
        }
        return pd.concat(frames, names=levels)
    if any(encode(law).dtype == object for law in forecasts.values()):
        raise NotImplementedError(
            "Only normal distributions can be joined across a panel. Call "
            "predict_proba on each series' best_forecaster_, or use predict_quantiles."
        )
    parts = [
        {k: getattr(law, m)() for k, law in forecasts.items()} for m in ("mean", "var")
    ]
    return normal_law(*(join_forecasts(part, levels) for part in parts))


def normal_law(mean: pd.DataFrame, variance: pd.DataFrame) -> Any:
    """Return the normal distribution with these moments: skpro's, or else sktime's."""
    home = "skpro.distributions" if find_spec("skpro") else "sktime.base._proba._normal"
    sigma = np.sqrt(variance.to_numpy(dtype=float))
    return import_module(home).Normal(
        mean.to_numpy(), sigma, index=mean.index, columns=mean.columns
    )
