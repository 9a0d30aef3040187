"""Forecasts as the weighted mean of several winners'."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sktime_ssre._core.backtest.pools import Dataset
from sktime_ssre._core.backtest.winner import Winner
from sktime_ssre._core.selection.joining import normal_law

#: The levels at which a combination's quantiles must be those of a normal.
_LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
_CURE = "Use predict_quantiles or predict_interval, or combine=False."


def combined(
    members: list[tuple[Winner, float]],
    data: Dataset,
    method: str,
    fh: Any,
    X: Any,
    **options: Any,
) -> dict[Any, Any]:
    """Return each series' forecast by its key.

    Points and quantiles are weighted means. For normal members such quantiles are those
    of a normal whose standard deviation is the weighted mean of theirs.
    """

    def mean(method: str, power: float = 1, **options: Any) -> dict[Any, Any]:
        each = [
            (w.predict(data, method, fh, X, **options), share) for w, share in members
        ]
        return {
            key: _like(
                first,
                sum(share * _values(own[key], first) ** power for own, share in each),
            )
            for key, first in each[0][0].items()
            if all(key in own for own, _ in each)  # only some may add totals
        }

    if len(members) == 1:
        return members[0][0].predict(data, method, fh, X, **options)
    if method not in ("predict_var", "predict_proba"):
        return mean(method, **options)
    if options.get("cov"):
        raise NotImplementedError(
            "A combination averages the quantiles of each horizon alone, so it has no "
            f"covariance between horizons. {_CURE}"
        )
    points, spreads = mean("predict"), mean("predict_var", 0.5, cov=False)
    for key, quantiles in mean("predict_quantiles", alpha=_LEVELS).items():
        if not _is_normal(points[key], spreads[key], quantiles):
            raise NotImplementedError(
                "A combination averages its members' quantiles. These are not all "
                "normal around their point forecasts, so there is no variance or "
                f"distribution in closed form that agrees with the average. {_CURE}"
            )
    if method == "predict_var":
        return {key: spread**2 for key, spread in spreads.items()}
    return {
        key: normal_law(pd.DataFrame(points[key]), spreads[key] ** 2) for key in points
    }


def _values(forecast: Any, first: Any) -> Any:
    """Return a member's numbers, with its columns in the order of the first one's."""
    if forecast.ndim == 2 == first.ndim and set(forecast.columns) == set(first.columns):
        forecast = forecast[first.columns]
    return forecast.to_numpy(dtype=float).reshape(first.shape)


def _like(first: Any, values: Any) -> Any:
    if isinstance(first, pd.Series):
        return pd.Series(values, first.index, name=first.name)
    return pd.DataFrame(values, first.index, first.columns)


def _is_normal(point: Any, spread: pd.DataFrame, quantiles: pd.DataFrame) -> bool:
    centre, sd = (f.to_numpy().reshape(len(f), -1, 1) for f in (point, spread))
    found = quantiles.to_numpy().reshape(len(quantiles), -1, len(_LEVELS))
    error = np.abs(found - centre - sd * ndtri(_LEVELS))
    return not (error > 1e-4 * sd + 1e-12 * np.abs(centre)).any()
