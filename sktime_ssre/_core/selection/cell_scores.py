"""The cells of a backtest with their weights and sizes, and their scores."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.cells import Cells
from sktime_ssre._core.backtest.folds import Folds, folds_of
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.procedure import Procedure
from sktime_ssre._core.decision.scorer import Outcomes, Scorer, UnscorableForecast
from sktime_ssre._core.input.weights import fold_weights
from sktime_ssre._core.selection.failures import in_series
from sktime_ssre._core.selection.own_metric import metric_on
from sktime_ssre._core.selection.setup import Setup


class CellScores:
    """Scores a cell as time order would score it, and as the race wants it.

    A grid search races on the user's own metric, since its full backtest goes by that.
    """

    def __init__(
        self, setup: Setup, series: dict[Any, OneSeries], key: Any, horizons: Array
    ) -> None:
        """`series` has the one key None unless it is a pool; `key` is then its own."""
        self.setup, metric = setup, setup.metric
        self.on_own_metric = setup.by_fold and metric.own is not None
        folds, self.left_out = _folds_by_series(setup, series, horizons)
        self.keys = list(folds)
        self.cells = Cells.of([series[k] for k in folds], list(folds.values()))
        pairs = list(zip(self.cells.series, self.cells.folds, strict=True))
        trains = [one.values[: own.origins[0] + 1] for one, own in pairs]
        columns = metric.pooled_weights(trains, trains[0].shape[1]).reshape(
            len(pairs), -1
        )
        #: Each series' weight beside the others, and its variables' within it.
        self.shares = columns.sum(axis=1) / columns.sum(axis=1).mean()
        self.columns = columns
        self.horizons = self.cells.folds[0].horizons
        found = []
        for place, own_key in enumerate(self.keys):
            try:
                found.append(self._survey(place, key if own_key is None else own_key))
            except (ValueError, TypeError) as error:
                if own_key is None:
                    raise
                raise in_series(own_key, error) from error
        #: Of each cell: its weight, 0 without an outcome, and a guess at its score.
        self.weights, self.guesses = np.hstack(found)
        self._own: dict[tuple[int, int, int], float] = {}

    def labels(self, cells: Cells, levels: list[Any] | None, horizon: int) -> pd.Index:
        """Return the first (0) or last (-1) target time of cells, with their series."""
        windows = map(cells.window, range(len(cells.place)))
        times = [
            one.index[origin + self.horizons[horizon]] for one, _, origin in windows
        ]
        if levels is None:
            return pd.Index(times, name=cells.series[0].index.name)
        keys = (self.keys[place] for place in cells.place)
        rows = [
            (*k, t) if len(levels) > 2 else (k, t)
            for k, t in zip(keys, times, strict=True)
        ]
        return pd.MultiIndex.from_tuples(rows, names=levels)

    def score(
        self, race: Procedure, cells: Cells, cell: int, forecasts: list[Array]
    ) -> tuple[Array, Array]:
        """Return the racing candidates' proper scores, and what they race on."""
        (one, start, origin), place = cells.window(cell), cells.place[cell]
        y, metric = one.values[origin + self.horizons].reshape(1, -1), self.setup.metric
        own = [forecast[None] for forecast in forecasts]
        steps = self._scorer(place).steps(
            race, Outcomes(y, None), own, np.ones(1), False
        )
        scores = steps.scores[:, 0]
        if not self.on_own_metric:
            return (scores * self.shares[place],) * 2
        values, fold = [], cells.fold[cell]
        for i, score, forecast in zip(race.racing, scores, own, strict=True):
            if (place, fold, i) not in self._own:
                value = metric.from_mean(score, one.values[start : origin + 1])
                if value is None:
                    value = metric_on(
                        metric, one, cells.folds[place], fold[None], forecast
                    )
                self._own[place, fold, i] = metric.sign * value
            values.append(self._own[place, fold, i])
            if not np.isfinite(values[-1]):
                raise UnscorableForecast(int(i), f"{metric.name} gives {values[-1]:g}")
            if race.tolerance and values[-1] < 0:
                raise ValueError(
                    f"tolerance is a share of the score, but {metric.name} is no "
                    "nonnegative loss. Use tolerance=0, or another metric."
                )
        return scores * self.shares[place], np.array(values)

    def _scorer(self, place: int) -> Scorer:
        parts = np.tile(self.columns[place], len(self.horizons))
        return Scorer(
            self.setup.metric.score, self.setup.decision, parts, len(self.horizons)
        )

    def _survey(self, place: int, key: Any) -> Array:
        """Return a series' weights, and the scores of its last-value forecast."""
        one, origins = self.cells.series[place], self.cells.folds[place].origins
        rows = origins[:, None] + self.horizons
        scorer = self._scorer(place)
        metric = self.setup.metric
        scorer.check_outcomes(
            one.values[rows.ravel()], lambda row: one.index[rows.flat[row]]
        )
        y = one.values[rows].reshape(len(origins), -1)
        last = np.tile(one.values[origins], len(self.horizons))
        losses, seen = np.abs(y - last), ~np.isnan(y) @ scorer.part_weights
        with np.errstate(all="ignore"):
            if metric.score.kind == "point":
                own = metric.score.losses(y, last[None, ..., None])[0]
                losses = own if not (own < 0).any() else losses
            guesses = np.where(np.isnan(y), 0, losses) @ scorer.part_weights / seen
        guesses = (guesses * self.shares[place]) ** (
            (self.on_own_metric and metric.exponent) or 1
        )
        weights = np.ones(len(origins))
        if self.setup.options.weights is not None:
            pasts = (one.rows(0, origin)[0] for origin in origins)
            weights = fold_weights(
                self.setup.options.weights, one.index[rows[:, 0]], pasts, key
            )
        return np.array([np.where(seen > 0, weights, 0), guesses])


def _folds_by_series(
    setup: Setup, series: dict[Any, OneSeries], horizons: Array
) -> tuple[dict[Any, Folds], dict[Any, str]]:
    """Return each series' own folds, and why the others have none."""
    found: dict[Any, Folds] = {}
    left_out: dict[Any, str] = {}
    by_calendar: dict[Any, Folds] = {}
    for key, one in series.items():
        calendar = len(one.index), one.index[0], one.index[-1]
        try:
            if calendar not in by_calendar:
                by_calendar[calendar] = folds_of(
                    one.index, setup.options.cv, setup.options.test_size, horizons
                )
            found[key] = by_calendar[calendar]
        except ValueError as error:
            if key is None:
                raise
            left_out[key] = str(error)
    if not found:
        key, reason = next(iter(left_out.items()))
        raise ValueError(f"No series has a fold. Series {key!r}: {reason}")
    if len({tuple(folds.horizons) for folds in by_calendar.values()}) > 1:
        raise ValueError(
            "cv gives the series different horizons. Give it a relative fh, and leave "
            "out any series that is too short for all of it."
        )
    return found, left_out
