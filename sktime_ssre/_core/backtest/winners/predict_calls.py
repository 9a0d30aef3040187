"""Prepares a call to a winner's model, with its X, and tidies the model's answer.

The model may work on another form of the index than the user's, and may be asked for
more horizons than the user wants. Neither must show in the forecast.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_ssre._core.backtest.candidates.horizons import (
    filled_horizons,
    transformers_needing_every_horizon,
)
from sktime_ssre._core.backtest.candidates.models import (
    columns_forecast_by,
    needs_fh_in_fit,
    uses_X,
)
from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.data.stamps import IndexForm
from sktime_ssre._core.backtest.running.closed_forms import RouteChecks
from sktime_ssre._core.backtest.winners.scopes import ModelScope
from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.categories import share_categories
from sktime_ssre._core.input.series import split_panel

#: A Series, a DataFrame, or a distribution of skpro, which is an optional dependency.
Forecast: TypeAlias = Any


class LackingX(ValueError):
    """The user's X lacks a row or a column. No fallback may hide that."""


@dataclass(eq=False)
class PredictCall:
    """A call of one of a selector's `predict` methods, on its way to the winners."""

    #: The name of the models' method, such as "predict" or "predict_quantiles".
    method: str
    #: What to forecast. Relative horizons count from the end of each series.
    fh: ForecastingHorizon
    #: The user's exogenous data, of one series or of a panel.
    X: pd.DataFrame | None
    #: The method's further arguments.
    options: dict[str, Any]
    checks: RouteChecks
    fallback: BaseForecaster | None

    @cached_property
    def X_by_key(self) -> dict[Hashable, pd.DataFrame | None]:
        """The user's X of each series. A lone series has the key None."""
        is_panel = self.X is not None and self.X.index.nlevels > 1
        return split_panel(self.X) if is_panel else {None: self.X}

    def of_series(self, key: Hashable) -> PredictCall:
        """Return the same call about one of the series, as if it were alone."""
        return replace(self, X=self.X_by_key.get(key))

    @property
    def levels(self) -> Array:
        """The level of each column of quantiles, or of the ends of intervals."""
        if self.method == "predict_quantiles":
            return np.array(self.options["alpha"], dtype=float)
        return (0.5 + np.outer(self.options["coverage"], [-0.5, 0.5])).ravel()

    def columns(self, variables: list[Hashable]) -> pd.Index:
        """Return the columns that sktime gives to the method's forecasts."""
        names = [0 if name is None else name for name in variables]
        if self.method == "predict_quantiles":
            return pd.MultiIndex.from_product([names, self.options["alpha"]])
        if self.method == "predict_interval":
            ends = ["lower", "upper"]
            return pd.MultiIndex.from_product([names, self.options["coverage"], ends])
        return pd.Index(names)


class Answer(NamedTuple):
    """The forecast of one series. It is lighter than a frame, as a panel has many."""

    #: (n_times, n_columns), or else a distribution.
    values: Any
    times: pd.Index
    columns: pd.Index
    #: Why the fallback has made it; None if the series' own forecaster has.
    why_fallback: str | None = None

    @classmethod
    def of(cls, forecast: Forecast) -> Answer:
        """Return what a model has given."""
        if not isinstance(forecast, pd.Series | pd.DataFrame):
            return cls(forecast, forecast.index, forecast.columns)
        frame = pd.DataFrame(forecast)
        return cls(frame.to_numpy(dtype=float), frame.index, frame.columns)

    @property
    def is_distribution(self) -> bool:
        """Whether `values` is a distribution."""
        return not isinstance(self.values, np.ndarray)

    @property
    def is_finite(self) -> bool:
        """Whether all its numbers are, or those of a distribution's mean."""
        values = self.values.mean() if self.is_distribution else self.values
        return bool(np.isfinite(np.asarray(values, dtype=float)).all())

    def frame(self) -> pd.DataFrame:
        """Return the numbers with their labels."""
        return pd.DataFrame(self.values, self.times, self.columns)


class ModelArguments(NamedTuple):
    """What one model is passed, to give its share of the answer to a `PredictCall`."""

    method: str
    #: The horizons to ask for, (n_horizons,).
    horizons: Array
    #: For each series that the model forecasts, a row of X per horizon. It is empty if
    #: the model is to get no X.
    X_by_key: dict[Hashable, pd.DataFrame]
    #: The method's further keyword arguments.
    options: dict[str, object]


def model_arguments(
    forecaster: BaseForecaster,
    model: BaseForecaster,
    data: Dataset,
    scope: ModelScope,
    wanted: Array,
    call: PredictCall,
) -> ModelArguments:
    """Work out what a forecaster's model must be asked, for the `wanted` horizons."""
    series = data.series[scope.keys[0]]
    future_X = {}
    if series.X_columns is not None and uses_X(forecaster):
        given = call.X_by_key
        future_X = {key: given[key] for key in scope.keys if given.get(key) is not None}
    asked = wanted  # A covariance matrix has a column for each horizon too.
    if not call.options.get("cov"):
        asked = _horizons_to_ask(
            forecaster, model, series, wanted, [*future_X.values()]
        )

    X_by_key = {}
    if future_X:
        # Horizons beyond the last wanted one only serve a Differencer. Their forecasts
        # are thrown away, so they can repeat that horizon's row of X.
        rows = np.minimum(asked, wanted[-1])
        optional = columns_forecast_by(forecaster, series.X_columns)
        for key in scope.keys:
            own, X = data.series[key], future_X.get(key)
            X_by_key[key] = X_at_horizons(own, X, rows, key, optional)
    return ModelArguments(call.method, asked, X_by_key, call.options)


def _horizons_to_ask(
    forecaster: BaseForecaster,
    model: BaseForecaster,
    series: OneSeries,
    wanted: Array,
    future_X: list[pd.DataFrame],
) -> Array:
    """Return the wanted horizons with their gaps filled, if X has rows for that."""
    filled = filled_horizons(forecaster, wanted)
    if needs_fh_in_fit(forecaster):
        # Such a model answers only for exactly the horizons of its fit.
        fitted = model.fh.to_numpy()
        covers_wanted = np.isin(filled, fitted).all() and fitted[-1] == filled[-1]
        return fitted if covers_wanted else filled
    if len(filled) == len(wanted):
        return filled

    times = series.target_times(filled[(filled > 0) & (filled <= wanted[-1])])
    lacking_by_series = [times[~times.isin(X.index)] for X in future_X]
    if all(len(lacking) == 0 for lacking in lacking_by_series):
        return filled
    if transformers_needing_every_horizon(forecaster):
        lacking = max(lacking_by_series, key=len)
        raise LackingX(
            f"X has no row for {show(lacking[0])}. This pipeline is "
            "only right when it forecasts every horizon up to the last, so pass X "
            "for each of them."
        )
    return wanted


def X_at_horizons(
    series: OneSeries,
    future_X: pd.DataFrame | None,
    horizons: Array,
    key: Hashable,
    optional_columns: Collection[Hashable] = (),
) -> pd.DataFrame:
    """Return a row of X for each horizon, since sktime misreads an X with other rows.

    Horizons may repeat. For those in the past, the series' own X supplies any row that
    `future_X` lacks. A row or a column that is still missing causes a ValueError.
    """
    distinct_horizons, places = np.unique(horizons, return_inverse=True)
    times = series.target_times(distinct_horizons)
    past_X = series.X
    assert past_X is not None
    X = past_X[:0] if future_X is None else future_X
    past_X = past_X.drop(columns=list(set(optional_columns) - set(X.columns)))
    if not set(past_X.columns) <= set(X.columns):
        raise LackingX(
            f"X has the columns {list(X.columns)}, but the X given to fit has "
            f"{list(past_X.columns)}."
        )

    # Even where no past row is needed, the past X gives X its categories.
    needs_past = horizons[0] < 1
    history = past_X if needs_past else past_X[:0]
    history, X = share_categories([history, X[past_X.columns]])
    if needs_past:
        X = pd.concat([history[~history.index.isin(X.index)], X])

    lacking = times[~times.isin(X.index)]
    if len(lacking) > 0:
        whose = "" if key is None else f" of series {key!r}"
        raise LackingX(
            f"X has no row for {show(lacking[0])}{whose}. Pass X for each time that is "
            "forecast."
        )
    return X.loc[times[places], history.columns]


def X_of_scope(
    data: Dataset, scope: ModelScope, X: pd.DataFrame | None, horizons: Array
) -> pd.DataFrame | None:
    """Return `X_at_horizons` of a scope's series, end to end; None if there is no X."""
    first = data.series[scope.keys[0]]
    if first.X_columns is None:
        return None
    if isinstance(data, OneSeries):
        return X_at_horizons(data, X, horizons, None)
    if X is not None and set(first.X_columns) <= set(X.columns) and X.index.is_unique:
        distinct, steps = np.unique(horizons, return_inverse=True)
        places = scope.places
        labels = data.labels_at(
            np.repeat(places, len(steps)),
            first.target_times(distinct),
            np.tile(steps, len(places)),
        )
        rows = X.index.get_indexer(labels)
        if (rows >= 0).all():
            return X[first.X_columns].take(rows)
    # This way is slow, but it names what is lacking.
    X_by_key = {} if X is None else split_panel(X)
    return pd.concat(
        X_at_horizons(data.series[key], X_by_key.get(key), horizons, key)
        for key in scope.keys
    )


def labelled(
    values: Array,
    series: OneSeries,
    keys: list[Hashable],
    horizons: Array,
    call: PredictCall,
) -> dict[Hashable, Answer]:
    """Label (n_series, n_horizons, n_columns) forecasts, as sktime would.

    The series have the `keys`, and end when `series` does.
    """
    times, columns = series.target_times(horizons), series.columns
    if call.method != "predict" or columns is None:
        columns = call.columns(series.variables)
    return {
        key: Answer(own, times, columns) for key, own in zip(keys, values, strict=True)
    }


def X_for_model(
    data: Dataset, scope: ModelScope, arguments: ModelArguments, form: IndexForm
) -> pd.DataFrame | None:
    """Return X as the model expects it: in its form, and for its members."""
    if not arguments.X_by_key:
        return None
    first_key = scope.keys[0]
    times = data.in_form(form).series[first_key].target_times(arguments.horizons)
    first_X = arguments.X_by_key[first_key].set_axis(times)
    if isinstance(data, OneSeries):
        return first_X
    # The model needs X even for the members that only lent it their past. Their
    # forecasts are thrown away, so the X of the first series stands in for theirs.
    all_keys = data.keys
    member_keys = [all_keys[place] for place in scope.members]
    frames = [
        arguments.X_by_key.get(key, first_X).set_axis(times) for key in member_keys
    ]
    return pd.concat(share_categories(frames), keys=member_keys, names=data.levels)


def at_true_times(
    forecast: Forecast, series: OneSeries, asked: Array, horizons: Array
) -> Forecast:
    """Return the rows of some `horizons`, of a forecast with a row for each one asked.

    They are on the series' own index, whatever form the model worked on.
    """
    if len(asked) > len(horizons):
        forecast = forecast.iloc[np.searchsorted(asked, horizons).tolist()]
    has_row_per_horizon = len(forecast.index) == len(horizons)
    begins_before_series = horizons[0] <= -len(series.index)
    if not has_row_per_horizon or begins_before_series:
        return forecast
    times = series.target_times(horizons)
    if isinstance(forecast, pd.Series | pd.DataFrame):
        return forecast.set_axis(times)
    if forecast.index.dtype == times.dtype:
        return forecast
    # A distribution cannot be relabelled, so build it again from bare parameters.
    params = {
        name: value.to_numpy() if isinstance(value, pd.DataFrame) else value
        for name, value in forecast.get_params(deep=False).items()
    }
    params.update(index=times, columns=forecast.columns)
    return type(forecast)(**params)
