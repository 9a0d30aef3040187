"""Read the outcome, the forecasts and the time of one step of a live comparison."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.alignment import row_labels
from sktime_ssre._core.input.candidates import by_candidate, describe_forecast
from sktime_ssre._core.input.conversion import as_floats, as_pandas
from sktime_ssre._core.input.date_text import is_later, parse_time_level
from sktime_ssre._core.input.forecasts import read_forecast
from sktime_ssre._core.input.quantile_levels import warn_of_crossings
from sktime_ssre._core.input.time_index import is_date_index
from sktime_ssre._core.scores.base import Score


def forecasts_by_name(
    forecasts: Any, names: Sequence[Hashable]
) -> Mapping[Hashable, object]:
    """Return a step's forecasts by their candidates' names, refusing an unknown name.

    Forecasts without names of their own are taken to be in the order of `names`.
    """
    forecasts = as_pandas(forecasts)
    if isinstance(forecasts, pd.DataFrame):
        forecasts = by_candidate(forecasts, "forecasts")
    elif isinstance(forecasts, pd.Series):
        forecasts = forecasts.to_dict()
    elif not isinstance(forecasts, Mapping):
        if not hasattr(forecasts, "__len__") or len(forecasts) != len(names):
            raise ValueError(f"Pass one forecast for each of {list(names)}.")
        forecasts = dict(zip(names, forecasts, strict=True))
    unknown_names = forecasts.keys() - set(names)
    if unknown_names:
        name = next(iter(unknown_names))
        raise ValueError(f"{name!r} is not one of the candidates {list(names)}.")
    return forecasts


def read_outcome(
    y: object, variables: list[Hashable] | None
) -> tuple[Array, list[Hashable] | None]:
    """Return an outcome as `(1, n_variables)`, and the variables' names if known.

    The first outcome that names several variables fixes their order. Later calls get
    that order as `variables`, and their outcomes are put into it.
    """
    y = as_pandas(y)
    if isinstance(y, pd.DataFrame) and len(y) == 1:
        y = y.iloc[0]
    if isinstance(y, pd.Series) and len(y) > 1:
        variables = variables or list(y.index)
        if set(y.index) != set(variables):
            raise ValueError(f"y has the variables {list(y.index)}, not {variables}.")
        y = y.reindex(variables)
    return as_floats(y, "y").reshape(1, -1), variables


def read_step_forecast(
    forecasts: Mapping[Hashable, object],
    name: Hashable,
    score: Score,
    columns: pd.Index | None,
    shape: tuple[int, ...],
) -> Array:
    """Return one candidate's forecast of one outcome as `(1, n_variables, n_values)`.

    `columns` and `shape` are those of the outcome.
    """
    if name not in forecasts:
        raise ValueError(f"There is no forecast of {name!r}, which is still in.")
    what = describe_forecast(name)
    forecast = forecasts[name]
    # Within one step, a flat forecast runs over variables or quantiles, not over time.
    if isinstance(forecast, pd.Series):
        forecast = forecast.to_frame().T
    elif isinstance(forecast, list | tuple | np.ndarray):
        forecast = as_floats(forecast, what).reshape(1, -1)
    values = read_forecast(forecast, score, columns, shape, what)
    if len(values) != 1:
        raise ValueError(f"{what} has {len(values)} rows; pass one step.")
    warn_of_crossings(values, score.levels, what, lambda row: "this step")
    return values


def next_time(time: Hashable, earlier_times: Sequence[Hashable]) -> Hashable:
    """Return a step's label, refusing one that does not follow the earlier labels.

    If `time` is None, the steps are counted: from 0, or on from the last integer label.
    """
    if not earlier_times:
        return 0 if time is None else time
    last = earlier_times[-1]
    if time is None and isinstance(last, int | np.integer):
        return last + 1
    if not _comes_next(time, earlier_times):
        raise ValueError(
            f"time={show(time)} does not come after the last one, {show(last)}. "
            "Pass each observation once, in order, with the same kind of label."
        )
    return time


def step_time(
    time: Hashable, y: object, forecasts: Mapping[Hashable, object]
) -> Hashable:
    """Return `time`, or else the date that the step's input carries, or else None.

    A ValueError is raised if the outcome and the forecasts carry different dates.
    `time` must agree with them too, if it is a date of the same type.
    """
    inputs = {"y": y}
    for name, forecast in forecasts.items():
        inputs[f"the forecast of {name!r}"] = forecast
    dates = {}
    for what, data in inputs.items():
        labels = _single_date(data, what)
        if labels is not None:
            dates[what] = labels[0]
    if not dates:
        return time

    source, step_date = next(iter(dates.items()))
    if type(time) is type(step_date):
        source, step_date = "time", time
    for what, date in dates.items():
        if date != step_date:
            raise ValueError(
                f"This step is not aligned: {source} is for {show(step_date)}, but "
                f"{what} for {show(date)}. Pass the forecasts that were made for this "
                "outcome."
            )
    return step_date if time is None else time


def _comes_next(time: Any, earlier_times: Sequence[Hashable]) -> bool:
    """Tell whether a label is later than the last; text that is no time must be new."""
    last = earlier_times[-1]
    if isinstance(time, str) and isinstance(last, str):
        later = is_later(time, last)
        return time not in earlier_times if later is None else later
    try:
        later = time > last
    except (TypeError, ValueError):  # the labels are of different kinds
        return False
    return bool(later)


def _single_date(data: object, what: str) -> pd.Index | None:
    """Return the index of input that has one row, labelled by a date; else None."""
    labels = row_labels(data)
    if labels is None or len(labels) != 1:
        return None
    with suppress(ValueError):  # one date alone may well have two readings
        labels = parse_time_level(labels, what)
    return labels if is_date_index(labels) else None
