"""The value of a user's metric, for selectors, tables and random order alike.

A name or a function means its value over all the rows. sktime's objects, and a grid
search, go `by_fold`: they take the mean over the folds of the mean over the series. A
*piece* is the rows on which a metric is called once, such as one series in one fold.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, ratio, spans
from sktime_ssre._core.scores.calls import (
    Labels,
    call_by_column,
    call_weighted,
    is_metric_object,
    works_by_column,
)
from sktime_ssre._core.scores.formulas import ratio_of_sums, row_terms
from sktime_ssre._core.scores.guess import TRIAL_MISSES
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.scores.trials import quietly

#: With fewer pieces of one shape than this, a call for each is as fast as one for all.
_FEWEST_COLUMNS = 4
#: sktime divides by this in place of a scale of zero.
_TINY_SCALE = float(np.finfo(float).eps)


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

    def launches(self) -> Array:
        """Return the place of the first value other than zero from each start on."""
        nonzero = np.append(np.flatnonzero(self.values.any(axis=1)), len(self.values))
        return nonzero[nonzero.searchsorted(self.starts)]


class Rows(NamedTuple):
    """The rows that were forecast, each series' in time order. Arrays are (n_rows,)."""

    #: (n_rows, n_variables); NaN where an outcome is missing, or is not to count.
    y: Array
    weights: Array
    #: The number of each row's series, and of its fold.
    series: Array
    folds: Array
    past: Past
    #: Gives the labels of some rows and of some of `past.values`, with the series' keys
    #: if its last argument is True. Without it, a metric gets row numbers.
    labels: Callable[[Array, Array, bool], Labels] | None = None
    #: In a pool, the `Past.launches` of each row's whole series.
    launches: Array | None = None
    #: Whether a mean over folds counts each series in a fold as a fold of its own.
    counts_cells: bool = False

    def counted(self) -> Rows:
        """Return the rows with no outcome where there is no weight."""
        return self._replace(y=np.where(self.weights[:, None] > 0, self.y, np.nan))


def metric_value(report: Report, rows: Rows, forecasts: Array) -> float:
    """Return a metric's value; NaN if a forecast is lacking, or if it has no value.

    `forecasts` is (n_rows, n_variables, n_values).

    Raises
    ------
    ValueError
        If the metric needs a past, and no series has one before its first forecast.
    """
    rows = rows.counted()
    is_observed, n_variables = ~np.isnan(rows.y), rows.y.shape[1]
    if not is_observed.any() or np.isnan(forecasts[is_observed]).any():
        return np.nan
    if report.needs_past:
        first_windows = rows.past.of_rows(_numbered(rows.series)[1])
        if (first_windows.starts == first_windows.stops).all():
            raise ValueError("it needs the earlier observations. Pass them as y_train")

    everything = np.zeros_like(rows.series)
    if report.goes_by_fold:
        weights = _mean_weights(rows, rows.folds)
        if rows.counts_cells:
            cells, first_rows = _numbered(_cell_keys(rows))
            weights = np.bincount(rows.folds[first_rows], _mean_weights(rows, cells))
        return _mean(fold_values(report, rows, forecasts), weights)
    if report.follows_from_scores:
        return float(_mean_scores(report, rows, forecasts, everything)[0])

    has_formula = report.has_formula(n_variables)
    is_by_series = has_formula or report.by_series or report.needs_past
    by_series = is_by_series and not report.pools_series
    pieces = _numbered(rows.series)[0] if by_series else everything
    values = _piece_values(report, rows, forecasts, pieces)
    if report.by_series:
        return _mean(values, _mean_weights(rows, pieces))
    # A root is taken of the mean over all the rows, and not of each series'.
    exponent = (has_formula and report.exponent) or 1
    sizes = np.bincount(pieces, rows.weights * is_observed.all(axis=1))
    return _mean(values ** (1 / exponent), sizes) ** exponent


def fold_values(report: Report, rows: Rows, forecasts: Array) -> Array:
    """Return a metric's value on each fold, by the folds' numbers; NaN without one."""
    rows = rows.counted()
    if report.is_mean_score:
        return _mean_scores(report, rows, forecasts, rows.folds)
    pieces, first_rows = _pieces_in_folds(report, rows)
    values = _piece_values(report, rows, forecasts, pieces)
    # As in sktime, the mean passes over a series on which the metric is NaN.
    has_value, n_folds = ~np.isnan(values), rows.folds.max() + 1
    weights = _mean_weights(rows, pieces)[has_value]
    folds = rows.folds[first_rows][has_value]
    return ratio(
        np.bincount(folds, weights * values[has_value], n_folds),
        np.bincount(folds, weights, n_folds),
    )


def cell_values(report: Report, rows: Rows, forecasts: Array) -> Array:
    """Return a metric on each series of one fold, or its one value on them all."""
    rows = rows.counted()
    return _piece_values(report, rows, forecasts, _pieces_in_folds(report, rows)[0])


def tried_values(report: Report, rows: Rows, forecasts: Array) -> Array:
    """Return a function's value on each cell alone, for forecasts that are made up.

    The user did not ask about those, so a refusal only gives an infinite value.
    """
    rows, values = rows.counted(), []
    cells, _ = _numbered(_cell_keys(rows))
    for of_cell in pd.Series(cells).groupby(cells).indices.values():
        values.append(np.inf)
        with suppress(ValueError, ArithmeticError), quietly():
            values[-1] = _called_value(report, rows, forecasts, of_cell)
    return np.array(values)


def has_value(report: Report, rows: Rows) -> Array:
    """Mark the rows of the cells on which a metric has a value for some forecast."""
    if report.pools_series:
        return np.ones(len(rows.y), dtype=bool)
    rows = _with_sound_scales(report, rows.counted())
    cells, _ = _numbered(_cell_keys(rows))
    lacks_value = _mean_weights(rows, cells, of_complete_rows=True) == 0
    if report.needs_past:
        lacks_value[cells[rows.past.starts == rows.past.stops]] = True
    is_doubtful = ~lacks_value & (not report.score.has_stakes)
    for miss in TRIAL_MISSES:
        if is_doubtful.any():
            y = np.where(is_doubtful[cells, None], rows.y, np.nan)
            values = tried_values(report, rows._replace(y=y), y[..., None] + miss)
            is_doubtful &= ~np.isfinite(values)
    return ~(lacks_value | is_doubtful)[cells]


def _mean_scores(report: Report, rows: Rows, forecasts: Array, groups: Array) -> Array:
    """Return a metric that `follows_from_scores` on each group; NaN without a row."""
    weights = rows.weights[:, None] * report.variable_weights(rows.y.shape[1])
    means = ratio_of_sums(
        report.formula, report.score, rows.y, forecasts, weights, groups, 0
    )
    # An outcome outside the score's domain spoils the mean, and is not passed over.
    is_spoilt = np.isnan(means) & (_mean_weights(rows, groups) > 0)
    return np.where(is_spoilt & report.is_mean_score, np.inf, means)


def _mean_weights(rows: Rows, groups: Array, of_complete_rows: bool = False) -> Array:
    """Return the mean weight of each group's rows that have an outcome, or else 0."""
    is_observed = ~np.isnan(rows.y)
    counts = is_observed.all(axis=1) if of_complete_rows else is_observed.any(axis=1)
    totals = np.bincount(groups, rows.weights * counts)
    return totals / np.maximum(np.bincount(groups, counts), 1)


def _cell_keys(rows: Rows) -> Array:
    return rows.series.astype(np.int64) * (rows.folds.max() + 1) + rows.folds


def _pieces_in_folds(report: Report, rows: Rows) -> tuple[Array, Array]:
    """Return `_numbered` pieces: each series of a fold, or all in one call.

    A user's scorer gets the whole panel, as in sktime, and averages over it itself.
    It knows nothing of weights, so it gets one series at a time if those differ.
    """
    is_scorer = not report.score.has_stakes and is_metric_object(report.function)
    takes_panel = is_scorer and rows.labels is not None and np.ptp(rows.weights) == 0
    return _numbered(
        rows.folds if report.pools_series or takes_panel else _cell_keys(rows)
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


def _piece_values(report: Report, rows: Rows, forecasts: Array, pieces: Array) -> Array:
    """Return the metric on each piece, given the `_numbered` piece of each row.

    A series' training window is that of its first row in the piece. A row counts only
    if all its variables have an outcome.
    """
    rows, (_, first_rows) = _with_sound_scales(report, rows), _numbered(pieces)
    n_variables = rows.y.shape[1]
    if not report.has_formula(n_variables):
        return _called_values(report, rows, forecasts, pieces, first_rows)

    is_complete = ~np.isnan(rows.y).any(axis=1)
    variable_weights = report.variable_weights(n_variables)
    terms = row_terms(report.formula, report.score, rows.y, forecasts)
    row_means = terms @ (variable_weights / variable_weights.sum())
    means = ratio(
        np.bincount(pieces, np.where(is_complete, rows.weights * row_means, 0)),
        np.bincount(pieces, rows.weights * is_complete),
    )
    if report.scale is not None and report.formula is None:
        values, starts, stops = rows.past.of_rows(first_rows)
        scales = report.scale.of_windows(values[:, 0], starts, stops)
        means = means / np.maximum(scales, _TINY_SCALE)
    return means ** (report.exponent or 1)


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
    as_panel = report.pools_series or bool(np.ptp(rows.series[of_piece]))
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
    mixes_series = (rows.series != rows.series[first_rows][pieces]).any()
    if mixes_series or len(first_rows) < _FEWEST_COLUMNS:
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
