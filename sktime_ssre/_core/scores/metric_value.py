"""The value of a user's metric, for selectors, tables and random order alike.

A metric is taken on *pieces*, and their values are averaged. A piece is the rows of one
series: those of one fold if the report goes `by_fold`, or else all of them. A metric
that pools the series has them all in each piece.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, spans
from sktime_ssre._core.scores.calls import (
    Labels,
    call_by_column,
    call_weighted,
    is_metric_object,
)
from sktime_ssre._core.scores.formulas import ratio, ratio_of_sums, row_terms
from sktime_ssre._core.scores.report import Report

#: With fewer pieces of one shape than this, a call for each is as fast as one for all.
_FEWEST_COLUMNS = 4


class Past(NamedTuple):
    """The training window of each row: `values[start:stop]`."""

    #: The known values of one series after another, (n_known, n_variables).
    values: Array
    #: (n_rows,).
    starts: Array
    stops: Array

    def of_rows(self, rows: Array | slice) -> Past:
        """Return the windows of some rows."""
        return Past(self.values, self.starts[rows], self.stops[rows])


class Rows(NamedTuple):
    """The rows that were forecast, each series' in time order. Arrays are (n_rows,)."""

    #: (n_rows, n_variables); NaN where an outcome is missing, or is not to count.
    y: Array
    #: Positive wherever there is an outcome.
    weights: Array
    #: The number of each row's series, and of its fold. In random order, each cell is
    #: numbered as a fold of its own.
    series: Array
    folds: Array
    past: Past
    #: Gives the labels of some rows and of some of `past.values`, with the series' keys
    #: if its last argument is True. Without it, a metric gets row numbers.
    labels: Callable[[Array, Array, bool], Labels] | None = None


def metric_value(
    report: Report, rows: Rows, forecasts: Array, series_weights: Array | None = None
) -> float:
    """Return a metric's value; NaN if a forecast is lacking, or if it has no value.

    `forecasts` is (n_rows, n_variables, n_values). `series_weights` are by the series'
    numbers, and matter only if each series' folds are taken together.

    Raises
    ------
    ValueError
        If the metric needs a past, and no series has one before its first forecast.
    """
    is_observed = ~np.isnan(rows.y)
    if not is_observed.any() or np.isnan(forecasts[is_observed]).any():
        return np.nan
    if report.is_relative_to_outcomes:
        one_group = np.zeros_like(rows.series)
        (value,) = ratio_of_sums(
            "relative_to_outcomes",
            report.score,
            rows.y,
            forecasts,
            rows.weights,
            one_group,
            1,
        )
        return float(value)
    if report.needs_past:
        first_windows = rows.past.of_rows(_numbered(rows.series)[1])
        if (first_windows.starts == first_windows.stops).all():
            raise ValueError("it needs the earlier observations. Pass them as y_train")

    if report.by_fold or report.is_mean_score:
        is_counted = is_observed.any(axis=1)
        fold_weights = ratio(
            np.bincount(rows.folds, rows.weights * is_counted),
            np.bincount(rows.folds, is_counted),
        )
        return _mean(fold_values(report, rows, forecasts), fold_weights)
    values, first_rows = _piece_values(report, rows, forecasts, by_fold=False)
    if series_weights is None:
        return _mean(values, np.ones(len(values)))
    return _mean(values, series_weights[rows.series[first_rows]])


def fold_values(report: Report, rows: Rows, forecasts: Array) -> Array:
    """Return a metric's value on each fold, by the folds' numbers; NaN without one."""
    if report.is_mean_score:
        terms = row_terms(None, report.score, rows.y, forecasts)
        is_observed = ~np.isnan(rows.y)
        variable_weights = report.variable_weights(rows.y.shape[1])
        sums = np.where(is_observed, terms, 0) @ variable_weights
        counts = is_observed @ variable_weights
        means = ratio(
            np.bincount(rows.folds, rows.weights * sums),
            np.bincount(rows.folds, rows.weights * counts),
        )
        # An outcome outside the score's domain spoils the mean, and is not passed over.
        has_outcome = np.bincount(rows.folds, counts) > 0
        return np.where(has_outcome & np.isnan(means), np.inf, means)
    values, first_rows = _piece_values(report, rows, forecasts, by_fold=True)
    # As in sktime, the mean passes over a series on which the metric is NaN.
    has_value = ~np.isnan(values)
    folds, n_folds = rows.folds[first_rows][has_value], rows.folds.max() + 1
    return ratio(
        np.bincount(folds, values[has_value], n_folds),
        np.bincount(folds, None, n_folds),
    )


def _mean(values: Array, weights: Array) -> float:
    """Return the weighted mean. As in sktime, it passes over values that are NaN."""
    counts = ~np.isnan(values) & (weights > 0)
    return float(ratio(values[counts] @ weights[counts], weights[counts].sum()))


def _numbered(keys: Array) -> tuple[Array, Array]:
    """Return a number for each row's key, from 0, and the first row of each number."""
    numbers, distinct = pd.factorize(keys)
    first_rows = np.empty(len(distinct), dtype=int)
    first_rows[numbers[::-1]] = np.arange(len(keys))[::-1]
    return numbers, first_rows


def _piece_values(
    report: Report, rows: Rows, forecasts: Array, by_fold: bool
) -> tuple[Array, Array]:
    """Return the metric on each piece, and the piece's first row.

    A series' training window is that of its first row in the piece. A row counts only
    if all its variables have an outcome.
    """
    keys = np.zeros(len(rows.y), dtype=np.int64)
    if not _takes_panel(report, rows):
        keys += rows.series
    if by_fold:
        keys = keys * (rows.folds.max() + 1) + rows.folds
    pieces, first_rows = _numbered(keys)
    is_complete = np.asarray(~np.isnan(rows.y).any(axis=1))
    n_variables = rows.y.shape[1]
    if not report.has_formula(n_variables):
        return _called_values(report, rows, forecasts, pieces, is_complete), first_rows

    variable_weights = report.variable_weights(n_variables)
    terms = row_terms(report.formula, report.score, rows.y, forecasts)
    row_means = terms @ (variable_weights / variable_weights.sum())
    means = ratio(
        np.bincount(pieces, np.where(is_complete, rows.weights * row_means, 0)),
        np.bincount(pieces, rows.weights * is_complete),
    )
    scales = None
    if report.scale is not None and report.formula is None:
        values, starts, stops = rows.past.of_rows(first_rows)
        scales = report.scale.of_windows(values[:, 0], starts, stops)
    return report.from_means(means, scales), first_rows


def _takes_panel(report: Report, rows: Rows) -> bool:
    """Tell whether one call of the metric gets all the series.

    A user's scorer gets the whole panel, as in sktime, and averages over it itself.
    """
    is_scorer = not report.score.has_stakes and is_metric_object(report.function)
    return report.pools_series or (is_scorer and rows.labels is not None)


class _Piece(NamedTuple):
    """The places of a piece's complete rows, and of its training values."""

    rows: Array
    training: Array


def _called_values(
    report: Report, rows: Rows, forecasts: Array, numbers: Array, is_complete: Array
) -> Array:
    """Return the metric on each piece by its own function. `numbers` are the rows'."""
    as_panel = _takes_panel(report, rows)
    order = np.lexsort((rows.series, numbers))
    pieces = {}
    for number, of_piece in enumerate(
        np.split(order, np.bincount(numbers).cumsum()[:-1])
    ):
        complete = of_piece[is_complete[of_piece]]
        first_rows = of_piece[:1]
        if as_panel:
            first_rows = of_piece[_numbered(rows.series[of_piece])[1]]
            first_rows = first_rows[
                np.isin(rows.series[first_rows], rows.series[complete])
            ]
        training, _ = spans(rows.past.starts[first_rows], rows.past.stops[first_rows])
        if len(complete) and (len(training) or not report.needs_past):
            pieces[number] = _Piece(complete, training)

    def value_of(piece: _Piece) -> float:
        labels = None
        is_one_fold = np.ptp(rows.folds[piece.rows]) == 0
        if rows.labels and is_one_fold and is_metric_object(report.function):
            labels = rows.labels(piece.rows, piece.training, as_panel)
            # sktime's OWA fits a forecaster, which would refuse gaps in the labels.
            if labels.has_gaps and report.score.has_stakes:
                labels = None
        assert report.function is not None
        return call_weighted(
            report.function,
            rows.y[piece.rows],
            forecasts[piece.rows, :, 0],
            rows.past.values[piece.training],
            rows.weights[piece.rows],
            labels,
        )

    values = np.full(numbers.max() + 1, np.nan)
    for batch in _batches_of_one_shape(report, rows, pieces):
        alike = [pieces[number] for number in batch]
        first_value = value_of(alike[0])
        at_once = _values_at_once(report, rows, forecasts, alike, first_value)
        values[batch] = at_once or [first_value, *map(value_of, alike[1:])]
    return values


def _batches_of_one_shape(
    report: Report, rows: Rows, pieces: dict[int, _Piece]
) -> list[list[int]]:
    """Return the numbers of the pieces that can be the columns of one frame."""
    is_sktimes = report.function_name is None and is_metric_object(report.function)
    is_one_column = rows.y.shape[1] == 1 and report.multioutput is None
    batches: dict[object, list[int]] = {}
    for number, piece in pieces.items():
        shape: object = number
        if is_sktimes and is_one_column and np.ptp(rows.weights[piece.rows]) == 0:
            shape = len(piece.rows), report.needs_past and len(piece.training)
        batches.setdefault(shape, []).append(number)
    return list(batches.values())


def _values_at_once(
    report: Report,
    rows: Rows,
    forecasts: Array,
    pieces: list[_Piece],
    first_value: float,
) -> list[float] | None:
    """Return the pieces' values from one call, if that gives the first one's own."""
    if len(pieces) < _FEWEST_COLUMNS:
        return None
    by_column = np.column_stack([piece.rows for piece in pieces])
    train = np.empty((0, len(pieces)))
    if report.needs_past:
        train = rows.past.values[np.column_stack([p.training for p in pieces]), 0]
    # This is only a shortcut; the call for each piece shows any real fault.
    with suppress(ValueError, TypeError, KeyError, IndexError):
        values = call_by_column(
            report.function, rows.y[by_column, 0], forecasts[by_column, 0, 0], train
        )
        if np.isclose(values[0], first_value, rtol=1e-12, atol=0):
            return values.tolist()
    return None
