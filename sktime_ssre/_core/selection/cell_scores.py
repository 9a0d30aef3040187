"""The cells of a backtest in random order: their weights, sizes and scores."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.cells import Cells
from sktime_ssre._core.backtest.folds import Folds, folds_of
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.steps.procedure import Procedure
from sktime_ssre._core.decision.steps.scorer import Outcomes, Scorer, UnscorableForecast
from sktime_ssre._core.input.weights import fold_weights
from sktime_ssre._core.scores.point import AbsoluteError
from sktime_ssre._core.scores.trials import quietly
from sktime_ssre._core.selection.failures import naming_the_series
from sktime_ssre._core.selection.fold_race import check_fold_size, check_nonnegative
from sktime_ssre._core.selection.membership import NO_SCALE
from sktime_ssre._core.selection.metric_values import metric_by_fold
from sktime_ssre._core.selection.setup import Setup


class CellScores:
    """Scores a cell as time order would score it, and as the race wants it.

    Parameters
    ----------
    setup : Setup
        The metric and the options.
    series_by_key : dict
        The series of a pool, or one series under the key None.
    panel_key : hashable
        The key of that one series, if it is part of a panel.
    horizons : array of shape (n_horizons,)
        What the folds test, unless a splitter gives them other horizons.
    """

    def __init__(
        self,
        setup: Setup,
        series_by_key: Mapping[Hashable, OneSeries],
        panel_key: Hashable,
        horizons: Array,
    ) -> None:
        self.setup = setup
        metric = setup.metric
        #: Whether the race is on the user's metric, and not on the proper score.
        self.races_on_metric = metric.is_raced_in_random_order(setup.is_search)
        folds_by_key, left_out = _folds_by_series(setup, series_by_key, horizons)
        #: Why each series that has no fold has none.
        self.left_out = left_out
        #: Whether a scale takes its rows from each series' launch on, as in a pool.
        self.begins_at_launch = metric.scales_each_series and None not in series_by_key
        #: For each series, the first fold that counts.
        self.first_folds = self._first_scaled_folds(series_by_key, folds_by_key)
        #: The keys of the series that have folds, in the order of `cells.series`.
        self.keys = list(folds_by_key)
        #: All cells, by series and then by time.
        self.cells = Cells.of(
            [series_by_key[key] for key in self.keys], list(folds_by_key.values())
        )
        self.horizons = self.cells.folds[0].horizons
        n_variables = len(self.cells.series[0].variables)
        check_fold_size(setup, n_values=len(self.horizons) * n_variables)
        metric.check_pooling(n_series=len(self.keys))
        takes_series_together = metric.report.pools_series and len(self.keys) > 1
        if takes_series_together and not metric.report.follows_from_scores:
            raise ValueError(
                f'{metric.report.title} has multilevel="uniform_average_time", so it '
                'takes all series together, but order="random" scores one at a time. '
                'Leave out multilevel, or use order="time".'
            )

        #: The weight of each variable of each series, (n_series, n_variables).
        self.variable_weights = self._variable_weights()
        series_totals = self.variable_weights.sum(axis=1)
        #: The weight of each series, relative to their mean, (n_series,).
        self.series_weights = series_totals / series_totals.mean()

        weights, guesses = [], []
        for series_place, key in enumerate(self.keys):
            with naming_the_series(key):
                weights_key = panel_key if key is None else key
                weights.append(self._cell_weights(series_place, weights_key))
                has_weight = weights[-1] > 0
                self._check_outcomes(series_place, has_weight)
                guesses.append(self._guess_scores(series_place))
        #: Each cell's weight, which is 0 without an outcome, (n_cells,).
        self.weights = np.concatenate(weights)
        #: A guess at the size of each cell's scores, (n_cells,).
        self.guesses = np.concatenate(guesses)
        #: The number of cells on which the metric has no value, whatever the forecast.
        self.n_without_value = 0
        if metric.is_raced_by_fold:
            self._set_aside_cells_without_value()
        #: The metric by (series, fold, candidate), in case the race starts again.
        self._metric_values: dict[tuple[int, int, int], float] = {}

    def score_divisor(self) -> float:
        """Return what the mean score is divided by to give the user's metric.

        For a metric such as the WAPE, that is the mean of |y| over all cells.
        """
        if not self.setup.metric.report.is_relative_to_outcomes:
            return 1.0
        by_cell = []
        for series_place in range(len(self.keys)):
            y = self._outcomes(series_place)
            n_observed = (~np.isnan(y)).sum(axis=1)
            by_cell.append(np.nansum(np.abs(y), axis=1) / np.maximum(n_observed, 1))
        return float(np.average(np.concatenate(by_cell), weights=self.weights))

    def target_labels(
        self, cells: Cells, levels: list[Hashable] | None, horizon: int
    ) -> pd.Index:
        """Return each cell's target time at a horizon, after its key in a pool."""
        windows = map(cells.window, range(len(cells.fold)))
        times = [series.index[origin + horizon] for series, _, origin in windows]
        if levels is None:
            return pd.Index(times, name=cells.series[0].index.name)
        labels = []
        for series_place, time in zip(cells.series_place, times, strict=True):
            key = self.keys[series_place]
            if isinstance(key, tuple) and len(levels) > 2:
                labels.append((*key, time))
            else:
                labels.append((key, time))
        return pd.MultiIndex.from_tuples(labels, names=levels)

    def score(
        self, race: Procedure, cells: Cells, cell: int, forecasts: list[Array]
    ) -> tuple[Array, Array]:
        """Score one cell, given each racing candidate's (n_parts, n_values) forecast.

        Returns
        -------
        scores, race_values : arrays of shape (n_racing,)
            The proper scores, and what the race is on.

        Raises
        ------
        UnscorableForecast
            If a forecast has no score.
        """
        series, _, origin = cells.window(cell)
        series_place = cells.series_place[cell]
        y = series.values[origin + self.horizons].reshape(1, -1)
        steps = self._scorer(series_place).score_steps(
            race,
            Outcomes(y, past=None),
            [forecast[None] for forecast in forecasts],
            weights=np.ones(1),
            with_margin=False,
        )
        unscaled_scores = steps.scores[:, 0]
        scores = unscaled_scores * self.series_weights[series_place]
        if not self.races_on_metric:
            return scores, scores

        metric, race_values = self.setup.metric, []
        for place, candidate in enumerate(race.racing.tolist()):
            value = self._metric_as_loss(
                cells, cell, candidate, unscaled_scores[place], forecasts[place]
            )
            if not np.isfinite(value):
                raise UnscorableForecast(
                    candidate, f"{metric.report.title} gives {value:g}"
                )
            check_nonnegative(metric, value, race.tolerance)
            race_values.append(value)
        if metric.is_raced_by_fold:
            scores = np.array(race_values)
        return scores, np.array(race_values)

    def _metric_as_loss(
        self, cells: Cells, cell: int, candidate: int, score: float, forecast: Array
    ) -> float:
        """Return the user's metric on a cell, with the sign that makes lower better."""
        series_place, fold = cells.series_place[cell], cells.fold[cell]
        if (series_place, fold, candidate) not in self._metric_values:
            report = self.setup.metric.report
            series, start, origin = cells.window(cell)
            if self.begins_at_launch:
                start = max(start, series.launch)
            train = series.values[start : origin + 1]
            value = report.from_mean_score(score, train)
            if value is None:
                own = Folds(np.array([start]), np.array([origin]), self.horizons)
                (value,) = metric_by_fold(
                    report, series, own, np.array([0]), forecast[None]
                )
            self._metric_values[series_place, fold, candidate] = report.sign * value
        return self._metric_values[series_place, fold, candidate]

    def _set_aside_cells_without_value(self) -> None:
        """Pass over a cell, as sktime does, if even a perfect forecast gives NaN."""
        report, cells = self.setup.metric.report, self.cells
        is_doubtful = np.isnan(self.guesses) & (self.weights > 0)
        for cell in np.flatnonzero(is_doubtful).tolist():
            series, start, origin = cells.window(cell)
            fold = Folds(np.array([start]), np.array([origin]), self.horizons)
            y = np.nan_to_num(series.values[origin + self.horizons]).reshape(1, -1, 1)
            with suppress(ValueError, ArithmeticError), quietly():
                values = [
                    metric_by_fold(report, series, fold, np.array([0]), forecast)
                    for forecast in (y, y + 1)
                ]
                if np.isnan(values).all():
                    self.weights[cell] = 0
                    self.n_without_value += 1

    def _first_scaled_folds(
        self,
        series_by_key: Mapping[Hashable, OneSeries],
        folds_by_key: dict[Hashable, Folds],
    ) -> list[int]:
        """Return each series' first fold with a scale. Leave out those with none."""
        metric = self.setup.metric
        if not self.begins_at_launch:
            return [0] * len(folds_by_key)
        assert metric.report.scale is not None
        longest_first = max(folds.origins[0] + 1 for folds in folds_by_key.values())
        n_needed = min(metric.report.scale.fewest_rows, longest_first)
        first_folds = []
        for key, folds in list(folds_by_key.items()):
            series = series_by_key[key]
            for fold, origin in enumerate(folds.origins.tolist()):
                past = series.values[series.launch : origin + 1]
                if len(past) >= n_needed and (metric.scales(past) > 0).all():
                    first_folds.append(fold)
                    break
            else:
                del folds_by_key[key]
                self.left_out[key] = "its past never supports a scale."
        if not folds_by_key:
            raise ValueError(NO_SCALE.format(name=metric.report.title))
        return first_folds

    def _variable_weights(self) -> Array:
        first_windows = []
        for place, series in enumerate(self.cells.series):
            origin = self.cells.folds[place].origins[self.first_folds[place]]
            start = series.launch if self.begins_at_launch else 0
            first_windows.append(series.values[start : origin + 1])
        n_variables = first_windows[0].shape[1]
        weights = self.setup.metric.pooled_weights(first_windows, n_variables)
        return weights.reshape(-1, n_variables)

    # The rest are about one series, which is given by its place in `cells.series`.

    def _scorer(self, series_place: int) -> Scorer:
        n_horizons = len(self.horizons)
        part_weights = np.tile(self.variable_weights[series_place], n_horizons)
        setup = self.setup
        # If the metric is raced by fold, this only checks that forecasts are finite.
        score = AbsoluteError() if setup.metric.is_raced_by_fold else setup.metric.score
        return Scorer(score, setup.decision, part_weights, n_horizons)

    def _target_rows(self, series_place: int) -> Array:
        """Return the rows that the folds forecast, (n_folds, n_horizons)."""
        return self.cells.folds[series_place].origins[:, None] + self.horizons

    def _outcomes(self, series_place: int) -> Array:
        """Return the outcomes of the folds, (n_folds, n_parts)."""
        rows = self._target_rows(series_place)
        return self.cells.series[series_place].values[rows].reshape(len(rows), -1)

    def _check_outcomes(self, series_place: int, has_weight: Array) -> None:
        series, rows = (
            self.cells.series[series_place],
            self._target_rows(series_place)[has_weight].ravel(),
        )
        self._scorer(series_place).check_outcomes(
            series.values[rows], lambda place: series.index[rows[place]]
        )

    def _cell_weights(self, series_place: int, key: Hashable) -> Array:
        """Return the weight of each fold, which is 0 if it has no outcome."""
        series, origins = (
            self.cells.series[series_place],
            self.cells.folds[series_place].origins,
        )
        weights = np.ones(len(origins))
        if self.setup.options.weights is not None:
            weights = fold_weights(
                self.setup.options.weights,
                series.index[origins + self.horizons[0]],
                (series.rows(0, origin)[0] for origin in origins),
                key,
            )
        is_observed = ~np.isnan(self._outcomes(series_place))
        observed_share = is_observed @ self._scorer(series_place).part_weights
        has_scale = np.arange(len(origins)) >= self.first_folds[series_place]
        if self.begins_at_launch and self.races_on_metric:
            # A sliding window may hold only a constant stretch of the series.
            starts = self.cells.folds[series_place].starts
            for fold in np.flatnonzero(has_scale & (starts > series.launch)):
                window = series.values[starts[fold] : origins[fold] + 1]
                has_scale[fold] = (self.setup.metric.scales(window) > 0).all()
        return np.where(has_scale & (observed_share > 0), weights, 0)

    def _guess_scores(self, series_place: int) -> Array:
        """Return each fold's score for the naive forecast, which needs no fit."""
        series, origins = (
            self.cells.series[series_place],
            self.cells.folds[series_place].origins,
        )
        metric = self.setup.metric
        y = self._outcomes(series_place)
        last_values = np.tile(series.values[origins], len(self.horizons))
        if metric.is_raced_by_fold:
            return self._sizes_of_metric(series_place, last_values)
        part_weights = self._scorer(series_place).part_weights

        losses = np.abs(y - last_values)
        with np.errstate(all="ignore"):
            if metric.score.kind == "point":
                scores = metric.score.losses(y, last_values[None, ..., None])[0]
                # A score that can be negative says nothing of the size of an error.
                if not (scores < 0).any():
                    losses = scores
            observed_total = np.where(np.isnan(y), 0, losses) @ part_weights
            guesses = observed_total / (~np.isnan(y) @ part_weights)
        guesses = guesses * self.series_weights[series_place]
        if self.races_on_metric and metric.report.exponent:
            return guesses**metric.report.exponent
        return guesses

    def _sizes_of_metric(self, series_place: int, forecasts: Array) -> Array:
        """Return |metric| on each fold, for (n_folds, n_parts) forecasts."""
        series, folds = self.cells.series[series_place], self.cells.folds[series_place]
        report = self.setup.metric.report
        sizes = np.full(len(folds), np.nan)
        for fold, forecast in enumerate(forecasts):
            # A metric may refuse the naive forecast, which the user did not ask about.
            with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
                (sizes[fold],) = metric_by_fold(
                    report, series, folds, np.array([fold]), forecast[None, :, None]
                )
        return np.abs(sizes)


def _folds_by_series(
    setup: Setup, series_by_key: Mapping[Hashable, OneSeries], horizons: Array
) -> tuple[dict[Hashable, Folds], dict[Hashable, str]]:
    """Return the folds of each series that has any, and why the others have none."""
    options = setup.options
    folds_by_key: dict[Hashable, Folds] = {}
    left_out: dict[Hashable, str] = {}
    # Series of the same length and span share their folds, which are slow to list.
    folds_by_span: dict[Hashable, Folds] = {}
    for key, series in series_by_key.items():
        index = series.index
        span = len(index), index[0], index[-1]
        try:
            if span not in folds_by_span:
                folds = folds_of(index, options.cv, options.test_size, horizons)
                folds_by_span[span] = folds
            folds_by_key[key] = folds_by_span[span]
        except ValueError as error:
            if key is None:
                raise
            left_out[key] = str(error)

    if not folds_by_key:
        key, reason = next(iter(left_out.items()))
        raise ValueError(f"No series has a fold. Series {key!r}: {reason}")
    if len({tuple(folds.horizons) for folds in folds_by_span.values()}) > 1:
        raise ValueError(
            "cv gives the series different horizons. Give it a relative fh, or use a "
            "TimeSeriesSplit with a test_size, and leave out any series that is too "
            "short for all of it."
        )
    return folds_by_key, left_out
