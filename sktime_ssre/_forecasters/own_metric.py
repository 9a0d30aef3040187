"""The user's own metric, where it is not the mean of the proper score."""

from __future__ import annotations

import numpy as np

from sktime_ssre._backtest.datasets import Dataset
from sktime_ssre._backtest.folds import Folds
from sktime_ssre._common import Array
from sktime_ssre._comparison.race import Race
from sktime_ssre._scores.metric import Metric


class OwnMetric:
    """Keeps the candidates' forecasts, to put them through the user's metric."""

    def __init__(self, n_candidates: int) -> None:
        self.forecasts: list[list[Array]] = [[] for _ in range(n_candidates)]
        self.fold_values: list[list[float]] = [[] for _ in range(n_candidates)]

    def keep(self, candidate: int, forecasts: Array) -> None:
        """Add a candidate's next (folds, parts, values) forecasts."""
        self.forecasts[candidate].extend(forecasts)

    def value(
        self,
        metric: Metric,
        race: Race,
        data: Dataset,
        folds: Folds,
        i: int,
        by_fold: bool,
    ) -> float:
        """Return the metric on a candidate's whole window, or its mean over folds."""
        scores, weights = race.scores.view()[:, i], race.weights.view()[:, 0]
        live = np.flatnonzero((weights > 0) & ~np.isnan(scores))
        if not len(live):
            return np.nan
        if metric.own is None:
            return float(np.average(scores[live], weights=weights[live]))
        if not by_fold:
            return self._on(metric, data, folds, i, live)
        values = self.fold_values[i]
        for fold in range(len(values), live[-1] + 1):
            values.append(self._on(metric, data, folds, i, np.array([fold])))
        return float(np.average(np.array(values)[live], weights=weights[live]))

    def merit(
        self, metric: Metric, race: Race, data: Dataset, folds: Folds
    ) -> Array | None:
        """Return the fold means as a ranking; None if the proper score should rank."""
        if metric.own is None or metric.sign == 0:
            return None
        everyone = range(len(race.names))
        values = np.array(
            [self.value(metric, race, data, folds, i, True) for i in everyone]
        )
        return metric.sign * values if np.isfinite(values[race.racing]).all() else None

    def _on(
        self, metric: Metric, data: Dataset, folds: Folds, i: int, which: Array
    ) -> float:
        """Return the metric on some folds, averaged over the series."""
        width = len(data.variables)
        n_series = data.values.shape[1] // width
        rows = (folds.origins[which, None] + folds.horizons).ravel()
        y = data.values[rows].reshape(len(rows), n_series, width)
        forecasts = np.array([self.forecasts[i][fold] for fold in which])
        forecasts = forecasts.reshape(*y.shape, -1)
        train = data.values[folds.starts[which[0]] : folds.origins[which[0]] + 1]
        train = train.reshape(len(train), n_series, width)
        values = []
        for series in range(n_series):
            own, past = forecasts[:, series], train[:, series]
            seen = ~np.isnan(y[:, series] + own[..., 0]).any(axis=1)
            past = past[~np.isnan(past).any(axis=1)]
            if seen.any() and len(past):
                values.append(metric.value(y[seen, series], own[seen], past))
        return float(np.mean(values)) if values else np.nan
