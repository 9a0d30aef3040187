"""The kinds of forecast that the metrics need, and how a model is asked for them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.candidates.models import has_tag
from sktime_ssre._core.common import Array, SeriesOrFrame, short_cause


class ForecastKind(NamedTuple):
    """One kind of forecast."""

    #: "point", "quantiles" or "distribution".
    name: str
    #: The levels of the quantiles.
    levels: tuple[float, ...] = ()

    @property
    def n_values(self) -> int:
        """How many numbers make up one forecast, if distributions are normal."""
        if self.name == "distribution":
            return 2  # The mean and the standard deviation.
        return max(len(self.levels), 1)

    @property
    def takes_points(self) -> bool:
        """Whether a point forecast will do, as it does for a single quantile."""
        return self.n_values == 1


POINT = ForecastKind("point")
DISTRIBUTION = ForecastKind("distribution")


class ForecastRequest(NamedTuple):
    """What every forecast is to hold. Its last axis has each of the `kinds` in turn."""

    raced: ForecastKind
    #: Turns an skpro distribution into an array (n_rows, n_variables, n_values).
    encode: Callable[[Any], Array]
    #: What is needed only for reports. It must not change the race, so it is NaN where
    #: a candidate cannot give it.
    reported: tuple[ForecastKind, ...] = ()
    #: Whether any distribution is to be replaced by the normal with its moments.
    as_normal: bool = False

    @property
    def kinds(self) -> list[ForecastKind]:
        """The different kinds. A distribution comes last, since its width can vary."""
        kinds = dict.fromkeys([self.raced, *self.reported])
        return sorted(kinds, key=lambda kind: kind == DISTRIBUTION)

    @property
    def n_values(self) -> int:
        """How many numbers make up one forecast, if distributions are normal."""
        return sum(kind.n_values for kind in self.kinds)

    def start_of(self, kind: ForecastKind) -> int:
        """Return the place on the last axis at which one of the kinds begins."""
        kinds = self.kinds
        return sum(earlier.n_values for earlier in kinds[: kinds.index(kind)])

    def pick(self, forecasts: Array, kind: ForecastKind) -> Array:
        """Return one kind of value from some (..., n_values) forecasts."""
        if not self.reported:
            return forecasts
        start = self.start_of(kind)
        if kind == DISTRIBUTION:
            return forecasts[..., start:]
        return forecasts[..., start : start + kind.n_values].astype(float, copy=False)

    def with_reported(
        self,
        raced_values: Array,
        values_of: Callable[[ForecastKind], Array],
        note_fault: Callable[[str], None] | None,
    ) -> Array:
        """Return the raced values with those of the other kinds, or NaN for them."""
        if not self.reported:
            return raced_values
        all_values = []
        for kind in self.kinds:
            try:
                values = raced_values if kind == self.raced else values_of(kind)
            except Exception as error:
                values = np.full((*raced_values.shape[:-1], kind.n_values), np.nan)
                if note_fault is not None:
                    note_fault(f"no {kind.name} ({short_cause(error)})")
            all_values.append(values)
        return np.concatenate(all_values, axis=-1)


POINTS = ForecastRequest(POINT, encode=np.asarray)


def predict_as_array(
    model: BaseForecaster,
    request: ForecastRequest,
    fh: list[int] | None,
    X: pd.DataFrame | None,
    variables: list[Hashable],
    note_fault: Callable[[str], None] | None = None,
) -> tuple[Array, pd.Index]:
    """Return a fitted model's forecast of the kinds that are requested.

    `note_fault` is told why the model cannot give a kind that is only reported.

    Returns
    -------
    values : array of shape (n_rows, n_variables, n_values)
        The forecast, with its variables in the order of `variables`.
    labels : Index
        The label of each row: its target time, after the series' key in a panel.
    """

    def predict(kind: ForecastKind) -> tuple[Array, pd.Index]:
        if kind.takes_points and not has_tag(model, "capability:pred_int"):
            kind = POINT
        if kind.name == "quantiles":
            quantiles = model.predict_quantiles(fh=fh, X=X, alpha=list(kind.levels))
            return _by_variable(quantiles, variables), quantiles.index
        if kind == DISTRIBUTION and not request.as_normal:
            # sktime has none for a forecaster that it vectorises over several columns.
            with suppress(NotImplementedError):
                distribution = model.predict_proba(fh=fh, X=X)
                order = _variable_order(distribution.columns, variables)
                return request.encode(distribution)[:, order], distribution.index
        points = model.predict(fh=fh, X=X)
        mean = _by_variable(points, variables)
        if kind == POINT:
            return mean, points.index
        variance = _by_variable(model.predict_var(fh=fh, X=X), variables)
        return np.concatenate([mean, np.sqrt(variance)], axis=-1), points.index

    raced_values, labels = predict(request.raced)

    def in_the_same_order(kind: ForecastKind) -> Array:
        values, own_labels = predict(kind)
        return values[[own_labels.get_loc(label) for label in labels]]

    return request.with_reported(raced_values, in_the_same_order, note_fault), labels


def _by_variable(forecast: SeriesOrFrame, variables: list[Hashable]) -> Array:
    """Return a forecast's numbers as (n_rows, n_variables, n_values)."""
    values = forecast.to_numpy(dtype=float).reshape(len(forecast), len(variables), -1)
    if len(variables) == 1:
        return values
    return values[:, _variable_order(forecast.columns.unique(0), variables)]


def _variable_order(columns: pd.Index, variables: list[Hashable]) -> Array | slice:
    """Return each variable's column. Columns with other names stay in their order."""
    if len(variables) > 1 and set(columns) == set(variables):
        return columns.get_indexer(variables)
    return slice(None)
