"""Lining up users' outcomes, forecasts and weights."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._common import Array
from sktime_ssre._comparison.options import check_names
from sktime_ssre._data import as_floats, in_order, show
from sktime_ssre._scores.base import Score
from sktime_ssre._scores.laws import encode
from sktime_ssre._scores.quantile import LEVEL_DIGITS

_PANDAS = (pd.Series, pd.DataFrame)


def by_candidate(table: Any, what: str) -> dict[Any, Any]:
    """Return a dict, or a DataFrame's top-level columns, as a dict by name."""
    if isinstance(table, pd.DataFrame):
        names = table.columns.unique(0) if table.columns.nlevels > 1 else table.columns
        return {name: table[name] for name in check_names(list(names))}
    if not isinstance(table, Mapping):
        raise TypeError(
            f"{what} must be a DataFrame or a dict with an entry per candidate; "
            f"got {type(table).__name__}."
        )
    check_names(list(table))
    return dict(table)


def is_distribution(forecast: Any) -> bool:
    """Tell whether a forecast is a distribution of skpro, or sktime's stand-in."""
    return hasattr(forecast, "log_pdf")


class Outcomes:
    """The outcomes in time order, and the means to bring other data into that order."""

    def __init__(self, y: Any, others: Any = (), what: str = "y") -> None:
        values = as_floats(y, what)
        if values.ndim not in (1, 2) or values.size == 0:
            raise ValueError(
                f"{what} must hold at least one step, with a row per step and a column "
                f"per variable; its shape is {values.shape}."
            )
        # Data without labels of its own takes those of the first data that has some.
        labels = (d.index for d in (y, *others) if labels_of(d) is not None)
        given = next(labels, pd.RangeIndex(len(values)))
        if len(given) != len(values):
            given = pd.RangeIndex(len(values))
        if isinstance(given, pd.MultiIndex):
            raise ValueError(
                f"{what} has a MultiIndex. Compare one series at a time, or .unstack() "
                "the series into columns to pool them."
            )
        ordered = in_order(pd.DataFrame(index=given), what).index
        self.what, self.index = what, ordered
        self.order = None if ordered.equals(given) else given.get_indexer(ordered)
        self.columns = y.columns if isinstance(y, pd.DataFrame) else None
        self.values = self._sorted(values.reshape(len(values), -1))

    def align(self, values: Array, index: pd.Index | None, what: str) -> Array:
        """Bring rows into the outcomes' order, by label if they have labels."""
        if index is not None and not index.equals(self.index):
            in_order(pd.DataFrame(index=index), what)
            lacking = self.index[~self.index.isin(index)]
            extra = index[~index.isin(self.index)]
            if len(lacking) or len(extra):
                fault = "has no row for" if len(lacking) else "has an extra row for"
                raise ValueError(
                    f"{what} is not aligned with {self.what}: it {fault} "
                    f"{show((lacking if len(lacking) else extra)[0])}. Both need the "
                    "same index, with each row labelled by its target time."
                )
            return values[index.get_indexer(self.index)]
        if len(values) != len(self.index):
            raise ValueError(
                f"{what} is not aligned with {self.what}: its length is {len(values)}, "
                f"not {len(self.index)}."
            )
        return values if index is not None else self._sorted(values)

    def per_step(self, data: Any, what: str) -> Array:
        """Return a number, or a number per step, for each step."""
        values = as_floats(data, what)
        if values.ndim == 0:
            return np.full(len(self.index), values)
        if values.size != len(values):
            raise ValueError(
                f"{what} must hold one number per step, not {values.shape}."
            )
        return self.align(values.ravel(), labels_of(data), what)

    def weights(self, weights: Any) -> Array:
        """Return each step's weight."""
        if weights is None:
            return np.ones(len(self.index))
        if callable(weights):
            raise TypeError(
                "Here weights must be numbers, one per step, not a function."
            )
        if isinstance(weights, pd.Series) and self.index.isin(weights.index).all():
            weights = weights[weights.index.isin(self.index)]
        return check_weights(self.per_step(weights, "weights"), self.index)

    def forecast(self, forecast: Any, score: Score, name: Any) -> Array:
        """Return one candidate's forecasts as (steps, variables, values)."""
        what = f"The forecast of {name!r}"
        values = read_forecast(forecast, score, self.columns, self.values.shape, what)
        values = self.align(values, labels_of(forecast), what)
        if values.dtype != object and not np.isfinite(values).all():
            bad = ~np.isfinite(values).all(axis=2) & ~np.isnan(self.values)
            if bad.any():
                raise ValueError(
                    f"{what} is NaN or infinite at "
                    f"{show(self.index[bad.any(axis=1)][0])}."
                    " Fill it in, or set y to NaN there to skip the step."
                )
        return values

    def _sorted(self, values: Array) -> Array:
        return values if self.order is None else values[self.order]


def check_weights(weights: Array, times: Any) -> Array:
    """Refuse a weight that is negative or not a number."""
    bad = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if len(bad):
        raise ValueError(
            f"weights must be finite and nonnegative, but the one for "
            f"{show(times[bad[0]])} is {weights[bad[0]]:g}. Use 0 to skip a step."
        )
    return weights


def offered_levels(forecasts: Any) -> tuple[float, ...]:
    """Return the quantile levels of the first quantile or interval frame."""
    for forecast in forecasts:
        if isinstance(forecast, pd.DataFrame):
            found = _quantile_columns(forecast)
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
        raise TypeError(
            f"{what} is not a distribution, which the {score.name} needs. Pass an "
            "skpro distribution, such as predict_proba returns."
        )
    values, width = as_floats(forecast, what), max(len(score.levels), 1)
    labels = forecast.columns if isinstance(forecast, pd.DataFrame) else None
    found = {}
    if labels is not None and (score.levels or labels.nlevels > 1):
        found = _quantile_columns(forecast)
    if found and not score.levels:
        if {level for _, level in found} != {0.5}:
            raise ValueError(
                f"{what} holds quantiles, but {score.name} judges point forecasts. "
                "Use scoring=PinballLoss(), or IntervalScore(coverage)."
            )
        found, labels = {}, forecast.columns.get_level_values(0)
    if found:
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
            f"{what} is not aligned with y: its variables are {list(labels)}, and y's "
            f"are {shape[1] if columns is None else list(columns)}."
        )
    return values[:, labels.get_indexer(columns)] if named else values


def _quantile_columns(frame: pd.DataFrame) -> dict[tuple[Any, float], int]:
    """Return where a frame holds each (variable, level), if it holds quantiles."""
    found = {}
    for place, label in enumerate(frame.columns):
        label = label if isinstance(label, tuple) else (label,)
        side = {"lower": -0.5, "upper": 0.5}.get(label[-1])
        *variable, number = label[:-1] if side and len(label) > 1 else label
        if not (isinstance(number, float) and 0 < number < 1):
            return {}
        level = 0.5 + side * number if side else number
        found[variable[-1] if variable else 0, round(level, LEVEL_DIGITS)] = place
    return found


def _tabular(distribution: Any, shape: tuple[int, ...]) -> Any:
    """Return a scalar distribution as a table of that distribution."""
    index, columns = (pd.RangeIndex(size) for size in shape)
    return distribution.clone().set_params(index=index, columns=columns)


def labels_of(data: Any) -> pd.Index | None:
    """Return the labels of data that has any. A distribution's 0, 1, 2... are none."""
    if isinstance(data, _PANDAS):
        return data.index
    if is_distribution(data) and data.ndim:
        return None if data.index.equals(pd.RangeIndex(len(data.index))) else data.index
    return None
