"""One step of a live comparison."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.candidates import by_candidate
from sktime_ssre._core.input.dates import follows, with_times
from sktime_ssre._core.input.forecasts import read_forecast
from sktime_ssre._core.input.frames import as_pandas
from sktime_ssre._core.input.levels import name_crossings
from sktime_ssre._core.input.numbers import as_floats
from sktime_ssre._core.input.rows import labels_of
from sktime_ssre._core.scores.base import Score


def by_name(forecasts: Any, names: tuple[Any, ...]) -> Mapping[Any, Any]:
    """Return a step's forecasts by their candidates' names."""
    forecasts = as_pandas(forecasts)
    if isinstance(forecasts, pd.DataFrame):
        forecasts = by_candidate(forecasts, "forecasts")
    elif isinstance(forecasts, pd.Series):
        forecasts = forecasts.to_dict()
    elif not isinstance(forecasts, Mapping):
        if not hasattr(forecasts, "__len__") or len(forecasts) != len(names):
            raise ValueError(f"Pass one forecast for each of {list(names)}.")
        forecasts = dict(zip(names, forecasts, strict=True))
    for name in forecasts.keys() - set(names):
        raise ValueError(f"{name!r} is not one of the candidates {list(names)}.")
    return forecasts


def read_outcome(y: Any, columns: list[Any] | None) -> tuple[Array, list[Any] | None]:
    """Return an outcome as one row, and the variables' names as known from now on."""
    y = as_pandas(y)
    if isinstance(y, pd.DataFrame) and len(y) == 1:
        y = y.iloc[0]
    if isinstance(y, pd.Series) and len(y) > 1:
        columns = columns or list(y.index)
        if set(y.index) != set(columns):
            raise ValueError(f"y has the variables {list(y.index)}, not {columns}.")
        y = y.reindex(columns)
    return as_floats(y, "y").reshape(1, -1), columns


def read_step(
    forecasts: Mapping[Any, Any], name: Any, score: Score, columns: Any, shape: Any
) -> Array:
    """Return a candidate's forecast of one outcome as (1, variables, values)."""
    if name not in forecasts:
        raise ValueError(f"There is no forecast of {name!r}, which is still in.")
    forecast, what = forecasts[name], f"The forecast of {name!r}"
    if isinstance(forecast, pd.Series):
        forecast = forecast.to_frame().T
    elif isinstance(forecast, list | tuple | np.ndarray):
        forecast = as_floats(forecast, what).reshape(1, -1)
    values = read_forecast(forecast, score, columns, shape, what)
    if len(values) != 1:
        raise ValueError(f"{what} has {len(values)} rows; pass one step.")
    if score.levels:
        name_crossings(values, score.levels, what, lambda row: "this step")
    return values


def next_time(time: Any, times: list[Any]) -> Any:
    """Return a step's label, which must follow the earlier ones; by default a count."""
    last = times[-1] if times else None
    if time is None and (last is None or isinstance(last, int | np.integer)):
        return 0 if last is None else last + 1
    if isinstance(time, str) and isinstance(last, str):
        later = follows(time, last)
        later = time not in times if later is None else later
    else:
        try:
            later = last is None or time > last
        except (TypeError, ValueError):
            later = False
    if not later:
        raise ValueError(
            f"time={show(time)} does not come after the last one, {show(last)}. "
            "Pass each observation once, in order, with the same kind of label."
        )
    return time


def common_date(time: Any, y: Any, forecasts: Mapping[Any, Any]) -> Any:
    """Return the step's label, and refuse one-row inputs that are dated differently."""
    dates = {}
    for what, data in [
        ("y", y),
        *((f"the forecast of {n!r}", f) for n, f in forecasts.items()),
    ]:
        index = labels_of(data)
        if index is not None and len(index) == 1:
            with suppress(ValueError):  # one date alone may well have two readings
                index = with_times(index, what)
        if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) and len(index) == 1:
            dates[what] = index[0]
    first, date = next(iter(dates.items()), (None, None))
    if type(time) is type(date):
        first, date = "time", time
    for what, own in dates.items():
        if own != date:
            raise ValueError(
                f"This step is not aligned: {first} is for {show(date)}, but {what} "
                f"for {show(own)}. Pass the forecasts that were made for this outcome."
            )
    return date if time is None else time
