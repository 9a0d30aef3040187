"""Users' forecasts, in any form, as arrays that a score takes."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.levels import LOWER, UPPER, name_crossings, split_label
from sktime_ssre._core.input.numbers import as_floats
from sktime_ssre._core.input.rows import Rows, is_distribution, labels_of
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.laws import encode, ensemble, is_normal
from sktime_ssre._core.scores.quantile import LEVEL_DIGITS


def aligned_forecast(forecast: Any, score: Score, y: Rows, name: Any) -> Array:
    """Return one candidate's forecasts of `y` as (steps, variables, values)."""
    what = f"The forecast of {name!r}"
    values = read_forecast(forecast, score, y.columns, y.values.shape, what)
    values = y.align(values, labels_of(forecast), what)
    if values.dtype == object:
        return values
    needed = values
    if score.kind == "distribution" and not is_normal(values):
        needed = np.fmax.reduce(np.abs(values), axis=2, keepdims=True)
    bad = ~np.isfinite(needed).all(axis=2) & ~np.isnan(y.values)
    if bad.any():
        raise ValueError(
            f"{what} is NaN or infinite at {show(y.index[bad.any(axis=1)][0])}. "
            "Fill it in, or set y to NaN there to skip the step."
        )
    if score.levels:
        name_crossings(values, score.levels, what, y.index.__getitem__)
    return values


def offered_levels(forecasts: Any) -> tuple[float, ...]:
    """Return the quantile levels of the first quantile or interval frame."""
    for forecast in forecasts:
        if isinstance(forecast, pd.DataFrame):
            found = _quantile_columns(forecast, (), forecast.columns)
            if found:
                return tuple(sorted({level for _, level in found}))
    return ()


def read_forecast(
    forecast: Any, score: Score, columns: Any, shape: tuple[int, ...], what: str
) -> Array:
    """Return a forecast of any form as (rows, variables, values).

    `columns` and `shape` are the outcomes'. A constant stands for every row.
    """
    if is_distribution(forecast):
        if forecast.ndim == 0:
            forecast = _tabular(forecast, shape)
        if score.kind == "distribution":
            return _by_variable(
                encode(forecast), forecast.columns, columns, shape, what
            )
        if score.kind == "quantiles":
            forecast = forecast.quantile(list(score.levels))
        else:
            raise TypeError(
                f"{what} is a distribution, but {score.name} judges point forecasts. "
                'Pass its .mean(), or use scoring="crps".'
            )
    elif score.kind == "distribution":
        return _members(forecast, score, shape, what)
    values, width = as_floats(forecast, what), max(len(score.levels), 1)
    labels = forecast.columns if isinstance(forecast, pd.DataFrame) else None
    found = {}
    if labels is not None and (score.levels or labels.nlevels > 1):
        found = _quantile_columns(forecast, score.levels, columns)
    if found and not score.levels and len(found) == len(forecast.columns):
        if {level for _, level in found} != {0.5}:
            raise ValueError(
                f"{what} holds quantiles, but {score.name} judges point forecasts. "
                "Use scoring=PinballLoss(), or IntervalScore(coverage)."
            )
        found, labels = {}, forecast.columns.get_level_values(0)
    if found and score.levels:
        labels = pd.Index(list(dict.fromkeys(variable for variable, _ in found)))
        lacking = [a for v in labels for a in score.levels if (v, a) not in found]
        if lacking:
            raise ValueError(
                f"{what} has no {lacking[0]:g} quantile, which the {score.name} needs. "
                f"Its levels are {sorted({level for _, level in found})}."
            )
        values = values[:, [[found[v, a] for a in score.levels] for v in labels]]
    else:
        if values.ndim == 0:
            values = np.full(shape, values)
        if values.size != len(values) * shape[1] * width or values.size == 0:
            needed = f"quantiles {score.levels}" if score.levels else "a point forecast"
            raise ValueError(
                f"{what} has shape {values.shape}, but {score.name} needs {needed} for "
                f"each of {shape[1]} variable(s) in each row. Set `scoring` to match."
            )
        text = (
            []
            if labels is None or width == 1
            else [c for c in labels if isinstance(c, str)]
        )
        for label in (label for label in text if re.search(r"\d", label)):
            raise ValueError(
                f"{what} has the column {label!r}, which does not tell its quantile "
                f"level. Label the columns by level, as in {list(score.levels)}."
            )
        values = values.reshape(len(values), shape[1], width)
        labels = labels if width == 1 else None
    return _by_variable(values, labels, columns, shape, what)


def _by_variable(
    values: Array, labels: Any, columns: Any, shape: tuple[int, ...], what: str
) -> Array:
    """Put the variables in the outcomes' order."""
    named = shape[1] > 1 and labels is not None and columns is not None
    if values.shape[1] != shape[1] or (named and set(labels) != set(columns)):
        raise ValueError(
            f"{what} is not aligned with y: its variables are "
            f"{values.shape[1] if labels is None else list(labels)}, and y's "
            f"are {shape[1] if columns is None else list(columns)}."
        )
    return values[:, labels.get_indexer(pd.Index(columns))] if named else values


def _members(forecast: Any, score: Score, shape: tuple[int, ...], what: str) -> Array:
    """Return an ensemble: a column per member, or (rows, variables, members)."""
    members = as_floats(forecast, what)
    members = members[:, None] if members.ndim == 2 and shape[1] == 1 else members
    quantiles = isinstance(forecast, pd.DataFrame) and _quantile_columns(forecast)
    if quantiles or members.ndim != 3 or members.shape[1:] < (shape[1], 2):
        raise TypeError(
            f"{what} is not a distribution, which the {score.name} needs. Pass an "
            "skpro distribution, such as predict_proba returns, or for the CRPS a "
            'column per ensemble member. For quantiles, use scoring="wis".'
        )
    return _by_variable(ensemble(members), None, None, shape, what)


def _quantile_columns(
    frame: pd.DataFrame, wanted: tuple[float, ...] = (), variables: Any = None
) -> dict[tuple[Any, float], int]:
    """Return where a frame holds each (variable, level), if its labels give levels.

    An interval's bare ends are those of the `wanted` levels, if these are two.
    """
    found: dict[tuple[Any, Any], int] = {}
    depth = getattr(variables, "nlevels", 1)
    for place, label in enumerate(frame.columns):
        *outer, last = label if isinstance(label, tuple) else (label,)
        level = split_label(last)[1]
        if level in (LOWER, UPPER):
            coverage = split_label(outer[-1])[1] if outer else None
            if isinstance(coverage, float):
                half = coverage / 2 if level == UPPER else -coverage / 2
                outer, level = outer[:-1], round(0.5 + half, LEVEL_DIGITS)
            else:
                level = wanted[level == UPPER] if len(wanted) == 2 else None
        if level is not None:
            variable = tuple(outer[-depth:]) if depth > 1 else outer[-1] if outer else 0
            if found.setdefault((variable, level), place) != place:
                raise ValueError(
                    f"The columns {frame.columns[found[variable, level]]!r} and "
                    f"{label!r} hold the same quantile of one variable. Keep one, or "
                    "give y the same column levels."
                )
    return found


def _tabular(distribution: Any, shape: tuple[int, ...]) -> Any:
    """Return a scalar distribution as a table of that distribution."""
    index, columns = (pd.RangeIndex(size) for size in shape)
    return distribution.clone().set_params(index=index, columns=columns)
