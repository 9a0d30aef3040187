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
    works_by_column,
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
    #: In a selector's pool, the place in `past.values` of the first value other than
    #: zero of each row's series.
    launches: Array | None = None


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


def series_values(report: Report, rows: Rows, forecasts: Array) -> Array:
    """Return a metric on each series of one fold, or its one value on them all."""
    return _piece_values(report, rows, forecasts, by_fold=True)[0]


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
    rows = _with_sound_scales(report, rows)
    keys = np.zeros(len(rows.y), dtype=np.int64)
    if not _takes_panel(report, rows):
        keys += rows.series
    if by_fold:
        keys = keys * (rows.folds.max() + 1) + rows.folds
    pieces, first_rows = _numbered(keys)
    n_variables = rows.y.shape[1]
    if not report.has_formula(n_variables):
        return _called_values(report, rows, forecasts, pieces, first_rows), first_rows

    is_complete = ~np.isnan(rows.y).any(axis=1)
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


def _with_sound_scales(report: Report, rows: Rows) -> Rows:
    """Begin each past of a pool at its launch, and empty those that give no scale.

    The metric then has no value there. sktime would divide by a tiny number, and the
    result would be in that series' own units.
    """
    scale = report.scale
    if rows.launches is None or scale is None or report.pools_series:
        return rows
    values, starts, stops = rows.past
    starts = np.minimum(np.maximum(starts, rows.launches), stops)
    if scale.statistic == "naive_error":
        lengths = stops - starts
        longest_first = lengths[_numbered(rows.series)[1]].max()
        is_sound = lengths >= min(scale.fewest_rows, longest_first)
        # The rows of a cell share their window, so each window is taken only once.
        is_new = np.r_[True, (np.diff(starts) != 0) | (np.diff(stops) != 0)]
        for column in values.T:
            scales = scale.of_windows(column, starts[is_new], stops[is_new])
            is_sound &= (scales > 0)[is_new.cumsum() - 1]
        starts = np.where(is_sound, starts, stops)
    return rows._replace(past=Past(values, starts, stops))


def _takes_panel(report: Report, rows: Rows) -> bool:
    """Tell whether one call of the metric gets all the series.

    A user's scorer gets the whole panel, as in sktime, and averages over it itself.
    """
    is_scorer = not report.score.has_stakes and is_metric_object(report.function)
    return report.pools_series or (is_scorer and rows.labels is not None)


def _called_values(
    report: Report, rows: Rows, forecasts: Array, pieces: Array, first_rows: Array
) -> Array:
    """Return the metric on each piece by its own function.

    `pieces` has the number of each row's piece. Pieces of one shape are the columns of
    one call, if the metric can do that, and if it gives the first one's own value.
    """
    order = np.lexsort((rows.series, pieces))
    sizes = np.bincount(pieces)
    starts = sizes.cumsum() - sizes

    def value_of(piece: int) -> float:
        of_piece = order[starts[piece] : starts[piece] + sizes[piece]]
        return _called_value(report, rows, forecasts, of_piece)

    values = np.full(len(sizes), np.nan)
    is_left = np.ones(len(sizes), dtype=bool)
    for batch in _batches_of_one_shape(report, rows, pieces, first_rows):
        by_column = order[starts[batch] + np.arange(sizes[batch[0]])[:, None]]
        _, past_starts, past_stops = rows.past.of_rows(first_rows[batch])
        n_training = (past_stops - past_starts)[0] if report.needs_past else 0
        train = rows.past.values[past_starts + np.arange(n_training)[:, None], 0]
        # This is only a shortcut; the call for each piece shows any real fault.
        with suppress(ValueError, TypeError, KeyError, IndexError, AttributeError):
            at_once = call_by_column(
                report.function, rows.y[by_column, 0], forecasts[by_column, 0, 0], train
            )
            if np.isclose(at_once[0], value_of(batch[0]), rtol=1e-12, atol=0):
                values[batch], is_left[batch] = at_once, False
    values[is_left] = [value_of(piece) for piece in is_left.nonzero()[0].tolist()]
    return values


def _called_value(
    report: Report, rows: Rows, forecasts: Array, of_piece: Array
) -> float:
    """Return the metric on the rows of one piece; NaN if it has nothing to go on."""
    as_panel = _takes_panel(report, rows)
    complete = of_piece[~np.isnan(rows.y[of_piece]).any(axis=1)]
    first_rows = of_piece[:1]
    if as_panel:
        first_rows = of_piece[_numbered(rows.series[of_piece])[1]]
        first_rows = first_rows[np.isin(rows.series[first_rows], rows.series[complete])]
    training, _ = spans(rows.past.starts[first_rows], rows.past.stops[first_rows])
    if len(complete) == 0 or (report.needs_past and len(training) == 0):
        return np.nan

    labels = None
    is_one_fold = np.ptp(rows.folds[complete]) == 0
    if rows.labels and is_one_fold and is_metric_object(report.function):
        labels = rows.labels(complete, training, as_panel)
        # sktime's OWA fits a forecaster, which would refuse gaps in the labels.
        if labels.has_gaps and report.score.has_stakes:
            labels = None
    assert report.function is not None
    return call_weighted(
        report.function,
        rows.y[complete],
        forecasts[complete, :, 0],
        rows.past.values[training],
        rows.weights[complete],
        labels,
    )


def _batches_of_one_shape(
    report: Report, rows: Rows, pieces: Array, first_rows: Array
) -> list[Array]:
    """Return the numbers of the pieces that can be the columns of one call."""
    is_one_column = rows.y.shape[1] == 1 and report.multioutput is None
    if not (is_one_column and works_by_column(report.function)):
        return []
    if report.pools_series or len(first_rows) < _FEWEST_COLUMNS:
        return []
    is_odd_row = np.isnan(rows.y[:, 0])
    is_odd_row |= rows.weights != rows.weights[first_rows][pieces]
    is_plain = np.bincount(pieces, is_odd_row) == 0
    n_training = np.zeros_like(first_rows)
    if report.needs_past:
        _, starts, stops = rows.past.of_rows(first_rows)
        n_training = stops - starts
        is_plain &= n_training > 0
    plain = np.flatnonzero(is_plain)
    shapes = np.bincount(pieces) * (n_training.max() + 1) + n_training
    places_by_shape = pd.Series(plain).groupby(shapes[plain]).indices.values()
    return [
        plain[places] for places in places_by_shape if len(places) >= _FEWEST_COLUMNS
    ]
