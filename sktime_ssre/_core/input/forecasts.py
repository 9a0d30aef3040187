"""Convert a candidate's forecasts, in any form, to the array that a score takes.

The array has the shape `(n_rows, n_variables, n_values)`. Its last axis holds a point
forecast, the quantiles at the score's levels, or a distribution as `scores.encoding`
encodes it.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.alignment import AlignedSeries, is_distribution, row_labels
from sktime_ssre._core.input.candidates import describe_forecast
from sktime_ssre._core.input.conversion import as_floats
from sktime_ssre._core.input.quantile_levels import (
    UPPER,
    interval_level,
    split_label,
    values_per_forecast,
    warn_of_crossings,
)
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.encoding import (
    encode_distribution,
    encode_ensemble,
    is_normal,
)
from sktime_ssre._core.scores.quantile import LEVEL_DIGITS, pinball
from sktime_ssre._core.scores.report import Report

if TYPE_CHECKING:
    from skpro.distributions.base import BaseDistribution

#: The place of the column that holds each (variable, quantile level) of a frame.
_QuantileColumns: TypeAlias = dict[tuple[Hashable, float], int]


def aligned_forecast(
    forecast: object, score: Score, y: AlignedSeries, name: Hashable
) -> Array:
    """Return a candidate's forecasts of `y` as `(n_rows, n_variables, n_values)`.

    The rows are in the order of `y`. A forecast that is not finite raises a ValueError,
    unless its outcome is missing too.
    """
    what = describe_forecast(name)
    values = read_forecast(forecast, score, y.columns, y.values.shape, what)
    values = y.align(values, row_labels(forecast), what)
    if values.dtype == object:  # distributions other than the normal and ensembles
        return values
    is_unusable = ~_is_finite(values, score) & ~np.isnan(y.values)
    if is_unusable.any():
        time = y.index[is_unusable.any(axis=1)][0]
        raise ValueError(
            f"{what} is NaN or infinite at {show(time)}. "
            "Fill it in, or set y to NaN there to skip the step."
        )
    warn_of_crossings(values, score.levels, what, lambda row: y.index[row])
    return values


def reported_forecast(
    forecast: object,
    raced_values: Array,
    raced: Score,
    report: Report,
    y: AlignedSeries,
    name: Hashable,
) -> Array:
    """Return what a further metric judges of a forecast, as `aligned_forecast` does.

    `raced_values` are what the `raced` score judges of it. The point forecast of a
    distribution is its mean, and that of quantiles is their median.
    """
    score = report.score
    if (score.kind, score.levels) == (raced.kind, raced.levels):
        return raced_values
    if is_distribution(forecast):
        judged = forecast.mean() if score.kind == "point" else forecast
        return aligned_forecast(judged, score, y, name)
    if score.kind != "distribution":
        levels = score.levels or (0.5,)
        if set(levels) <= set(raced.levels):
            return raced_values[..., np.searchsorted(raced.levels, levels)]
        if set(levels) <= set(offered_levels([forecast])):
            return aligned_forecast(forecast, pinball(levels), y, name)
    needed = {
        "point": "a point forecast or a median",
        "quantiles": f"the quantiles {list(score.levels)}",
        "distribution": "a whole distribution",
    }[score.kind]
    raise ValueError(
        f"{describe_forecast(name)} does not hold {needed}, which {report.name} needs. "
        "Pass a frame whose labels give its levels, or take that metric out of scoring."
    )


def offered_levels(forecasts: Iterable[object]) -> tuple[float, ...]:
    """Return the sorted quantile levels of the first forecast whose labels give any."""
    for forecast in forecasts:
        if isinstance(forecast, pd.DataFrame):
            labels = forecast.columns
            quantile_columns = _find_quantile_columns(
                labels, variable_depth=labels.nlevels
            )
            if quantile_columns:
                return tuple(_levels_of(quantile_columns))
    return ()


def read_forecast(
    forecast: object,
    score: Score,
    y_columns: pd.Index | None,
    y_shape: tuple[int, ...],
    what: str,
) -> Array:
    """Return a forecast of any form as `(n_rows, n_variables, n_values)`.

    The variables are put in the outcomes' order; the rows are left in the forecast's.

    Parameters
    ----------
    forecast : object
        Numbers, a frame of quantiles, intervals or ensemble members, or a distribution.
        A constant or a scalar distribution stands for every row.
    score : Score
        The score that will judge the forecast.
    y_columns : Index or None
        The names of the outcomes' variables, if they have names.
    y_shape : tuple of int
        The outcomes' `(n_rows, n_variables)`.
    what : str
        How messages refer to the forecast.

    Raises
    ------
    TypeError or ValueError
        If the score cannot judge the forecast, or its variables are not the outcomes'.
    """
    n_variables = y_shape[1]
    if is_distribution(forecast):
        distribution = forecast
        if distribution.ndim == 0:
            distribution = _repeat_distribution(distribution, y_shape)
        if score.kind == "point":
            raise TypeError(
                f"{what} is a distribution, but {score.name} judges point forecasts. "
                'Pass its .mean(), or use scoring="crps".'
            )
        if score.kind == "distribution":
            values, variables = encode_distribution(distribution), distribution.columns
            return _match_variables(values, variables, y_columns, n_variables, what)
        forecast = distribution.quantile(list(score.levels))
    if score.kind == "distribution":
        members = _read_ensemble(forecast, score, n_variables, what)
        # An ensemble's variables have no names, so they are matched by position.
        return _match_variables(members, None, None, n_variables, what)
    values, variables = _read_numbers(forecast, score, y_columns, y_shape, what)
    return _match_variables(values, variables, y_columns, n_variables, what)


def _is_finite(values: Array, score: Score) -> Array:
    """Tell which forecasts are finite, as `(n_rows, n_variables)`."""
    if score.kind == "distribution" and not is_normal(values):
        # An ensemble may have NaN for some of its members, but not for all.
        largest_member = np.fmax.reduce(np.abs(values), axis=2)
        return np.isfinite(largest_member)
    return np.all(np.isfinite(values), axis=2)


def _repeat_distribution(
    distribution: BaseDistribution, y_shape: tuple[int, ...]
) -> BaseDistribution:
    """Return a scalar distribution repeated for every row and variable."""
    n_rows, n_variables = y_shape
    return distribution.clone().set_params(
        index=pd.RangeIndex(n_rows), columns=pd.RangeIndex(n_variables)
    )


def _read_ensemble(
    forecast: object, score: Score, n_variables: int, what: str
) -> Array:
    """Return an ensemble as `(n_rows, n_variables, n_members)`.

    It comes in that shape or, for one variable, with a column per member.
    """
    members = as_floats(forecast, what)
    if members.ndim == 2 and n_variables == 1:
        members = members[:, None]
    holds_quantiles = False
    if isinstance(forecast, pd.DataFrame):
        holds_quantiles = bool(_find_quantile_columns(forecast.columns))
    if holds_quantiles or not _could_be_ensemble(members.shape, n_variables):
        raise TypeError(
            f"{what} is not a distribution, which the {score.name} needs. Pass an "
            "skpro distribution, such as predict_proba returns, or for the CRPS a "
            'column per ensemble member. For quantiles, use scoring="wis", and for '
            'the probabilities of events, scoring="log_loss".'
        )
    return encode_ensemble(members)


def _could_be_ensemble(shape: tuple[int, ...], n_variables: int) -> bool:
    """Tell whether a shape has room for two or more members of each variable."""
    if len(shape) != 3:
        return False
    if shape[1] == n_variables:
        return shape[2] >= 2
    # Too many variables are refused later, by a message that counts them.
    return shape[1] > n_variables


def _read_numbers(
    forecast: object,
    score: Score,
    y_columns: pd.Index | None,
    y_shape: tuple[int, ...],
    what: str,
) -> tuple[Array, pd.Index | None]:
    """Return point or quantile forecasts as an array, and their variables if named."""
    values = as_floats(forecast, what)
    if not isinstance(forecast, pd.DataFrame):
        return _shape_by_position(values, score, y_shape, what), None
    labels = forecast.columns
    variable_depth = 1 if y_columns is None else y_columns.nlevels
    if not score.levels:
        variables = _point_variables(labels, variable_depth, score, what)
        return _shape_by_position(values, score, y_shape, what), variables

    quantile_columns = _find_quantile_columns(labels, score.levels, variable_depth)
    if quantile_columns:
        return _pick_quantiles(values, quantile_columns, score, what)
    values = _shape_by_position(values, score, y_shape, what)
    if len(score.levels) == 1:  # a column per variable
        return values, labels
    _refuse_unread_levels(labels, score, what)
    return values, None


def _point_variables(
    labels: pd.Index, variable_depth: int, score: Score, what: str
) -> pd.Index:
    """Return the variable of each column of point forecasts.

    One of sktime's quantile frames serves as point forecasts only if it holds nothing
    but medians.
    """
    if labels.nlevels == 1:
        return labels
    quantile_columns = _find_quantile_columns(labels, variable_depth=variable_depth)
    if not quantile_columns or len(quantile_columns) < len(labels):
        return labels
    if _levels_of(quantile_columns) != [0.5]:
        raise ValueError(
            f"{what} holds quantiles, but {score.name} judges point forecasts. "
            "Use scoring=PinballLoss(), or IntervalScore(coverage)."
        )
    return labels.get_level_values(0)


def _pick_quantiles(
    values: Array, quantile_columns: _QuantileColumns, score: Score, what: str
) -> tuple[Array, pd.Index]:
    """Pick the score's quantiles from `(n_rows, n_columns)` values.

    They are returned as `(n_rows, n_variables, n_levels)`, with the variables' names.
    """
    variables = pd.Index(
        list(dict.fromkeys(variable for variable, _ in quantile_columns))
    )
    places = []
    for variable in variables:
        for level in score.levels:
            if (variable, level) not in quantile_columns:
                raise ValueError(
                    f"{what} has no {level:g} quantile, which the {score.name} needs. "
                    f"Its levels are {_levels_of(quantile_columns)}."
                )
        places.append([quantile_columns[variable, level] for level in score.levels])
    return values[:, places], variables


def _shape_by_position(
    values: Array, score: Score, y_shape: tuple[int, ...], what: str
) -> Array:
    """Return numbers that run by variable, then level, in their three dimensions."""
    if values.ndim == 0:
        values = np.full(y_shape, values)
    n_rows = len(values)
    n_variables = y_shape[1]
    n_values = values_per_forecast(score)
    if values.size == 0 or values.size != n_rows * n_variables * n_values:
        needed = f"quantiles {score.levels}" if score.levels else "a point forecast"
        raise ValueError(
            f"{what} has shape {values.shape}, but {score.name} needs {needed} for "
            f"each of {n_variables} variable(s) in each row. Set `scoring` to match."
        )
    return values.reshape(n_rows, n_variables, n_values)


def _refuse_unread_levels(labels: pd.Index, score: Score, what: str) -> None:
    """Refuse labels with digits, which may mean other levels than their places."""
    for label in labels:
        if isinstance(label, str) and re.search(r"\d", label):
            raise ValueError(
                f"{what} has the column {label!r}, which does not tell its quantile "
                f"level. Label the columns by level, as in {list(score.levels)}."
            )


def _match_variables(
    values: Array,
    variables: pd.Index | None,
    y_columns: pd.Index | None,
    n_variables: int,
    what: str,
) -> Array:
    """Put the second axis in the outcomes' order, by name if both sides have names.

    The name of a single variable does not matter.
    """
    if values.shape[1] == n_variables:
        if n_variables == 1 or variables is None or y_columns is None:
            return values
        if set(variables) == set(y_columns):
            return values[:, variables.get_indexer(pd.Index(y_columns))]
    forecast_has = values.shape[1] if variables is None else list(variables)
    y_has = n_variables if y_columns is None else list(y_columns)
    raise ValueError(
        f"{what} is not aligned with y: its variables are {forecast_has}, and y's "
        f"are {y_has}."
    )


def _find_quantile_columns(
    labels: pd.Index, score_levels: tuple[float, ...] = (), variable_depth: int = 1
) -> _QuantileColumns:
    """Return the place of each (variable, level) that a frame's labels give.

    Parameters
    ----------
    labels : Index
        The frame's column labels. Those that give no level are passed over.
    score_levels : tuple of float
        If these are two, they are the levels of "lower" and "upper" ends whose labels
        give no coverage.
    variable_depth : int
        How many parts of a label, before its level, name the variable.
    """
    quantile_columns: _QuantileColumns = {}
    for place, label in enumerate(labels):
        prefix, level = _split_column_label(label, score_levels)
        if level is None:
            continue
        variable: Hashable
        if variable_depth > 1:
            variable = prefix[-variable_depth:]
        else:
            variable = prefix[-1] if prefix else 0
        if (variable, level) in quantile_columns:
            earlier_label = labels[quantile_columns[variable, level]]
            raise ValueError(
                f"The columns {earlier_label!r} and {label!r} hold the same quantile "
                "of one variable. Keep one, or give y the same column levels."
            )
        quantile_columns[variable, level] = place
    return quantile_columns


def _split_column_label(
    label: Hashable, score_levels: tuple[float, ...]
) -> tuple[tuple[Hashable, ...], float | None]:
    """Return the parts of a column's label that precede its level, and the level.

    sktime labels quantiles (variable, level), and intervals (variable, coverage, end).
    """
    label_parts = label if isinstance(label, tuple) else (label,)
    prefix = label_parts[:-1]
    level = split_label(label_parts[-1]).level
    if not isinstance(level, str):
        return prefix, level

    end = level
    coverage = split_label(prefix[-1]).level if prefix else None
    if isinstance(coverage, float):
        return prefix[:-1], round(interval_level(end, coverage), LEVEL_DIGITS)
    if len(score_levels) == 2:
        lower_level, upper_level = score_levels
        return prefix, upper_level if end == UPPER else lower_level
    return prefix, None


def _levels_of(quantile_columns: _QuantileColumns) -> list[float]:
    """Return the distinct levels of some quantile columns, in rising order."""
    return sorted({level for _, level in quantile_columns})
