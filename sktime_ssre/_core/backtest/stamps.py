"""Where sktime's forecasters cannot be given time stamps, and what to give instead.

Some fail loudly: seasonal naive on month starts, Theta on weeks or business days. The
runner retries those. Others are silently wrong, so they are listed here: the
deseasonaliser miscounts months, and several lose an hour when the clocks change.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sktime.base import BaseEstimator

from sktime_ssre._core.backtest.models import parts_of
from sktime_ssre._core.input.times import extend

T = TypeVar("T")

_DESEASONALISERS = {"Deseasonalizer", "ConditionalDeseasonalizer", "ThetaForecaster"}
_THROWN_BY_CLOCKS = _DESEASONALISERS | {
    "NaiveForecaster",
    "ExponentialSmoothing",
    "AutoETS",
    "StatsModelsARIMA",
    "SARIMAX",
    "UnobservedComponents",
    "AutoREG",
    "STLForecaster",
    "Differencer",
    "RecursiveTabularRegressionForecaster",
    "DirectTabularRegressionForecaster",
}
#: Classes that never read the calendar, so that row numbers serve them as well.
_BLIND = _THROWN_BY_CLOCKS | {
    "TransformedTargetForecaster",
    "LogTransformer",
    "BoxCoxTransformer",
    "ExponentTransformer",
    "SqrtTransformer",
    "TabularToSeriesAdaptor",
    "Imputer",
    "Detrender",
    "TrendForecaster",
    "PolynomialTrendForecaster",
}


def without_stamps(index: pd.DatetimeIndex) -> pd.Index:
    """Return the periods that match the time stamps or, if none do, row numbers."""
    # Local clock times repeat when the clocks go back, so they make no periods.
    short = ("h", "min", "s") if index.tz is None else ()
    ahead = extend(index[:1], 30).tz_localize(None)
    for unit in ("D", "W", "M", "Q", "Y", *short):
        periods = ahead.to_period(unit)
        if (np.diff(periods.asi8) == 1).all():
            return pd.period_range(periods[0], periods=len(index), name=index.name)
    return pd.RangeIndex(len(index), name=index.name)


def retried_undated(
    attempt: Callable[[bool], T], index: pd.Index, undated: bool
) -> tuple[T, bool]:
    """Return `attempt(undated)`, and whether it ran without time stamps.

    After a failure on time stamps it runs once more without them. If that is no cure,
    the first error stands.
    """
    try:
        return attempt(undated), undated
    except Exception as error:
        if undated or not isinstance(index, pd.DatetimeIndex):
            raise
        try:
            return attempt(True), True
        except Exception:
            raise error from None


def misreads_stamps(forecaster: Any, index: pd.Index) -> bool:
    """Tell whether a forecaster is known to go wrong, without an error, on an index."""
    if not isinstance(index, pd.DatetimeIndex):
        return False
    parts = parts_of(forecaster)
    # A subclass has its parent's faults, but may read the calendar where that does not.
    families = {kind.__name__ for part in parts for kind in type(part).__mro__}
    if _clocks_change(index):
        affected = _THROWN_BY_CLOCKS
    else:
        fixed = isinstance(index.freq, pd.offsets.Tick | pd.offsets.Day)
        affected = set() if fixed else _DESEASONALISERS
    if not families & affected:
        return False
    own = {type(part).__name__ for part in parts if isinstance(part, BaseEstimator)}
    return own <= _BLIND or isinstance(without_stamps(index), pd.PeriodIndex)


def _clocks_change(index: pd.DatetimeIndex) -> bool:
    """Tell whether the offset from UTC varies, up to a year past the end."""
    if index.tz is None:
        return False
    start, end = index[[0, -1]].tz_convert("UTC")
    times = pd.date_range(start, end + pd.Timedelta(days=365), freq="20D")
    return len({time.utcoffset() for time in times.tz_convert(index.tz)}) > 1
