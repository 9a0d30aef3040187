"""Checks the batched route against sktime, on three short series.

The user's regressor is replaced by one that keeps the rows it is given. So the check
costs no real fit, holds for a regressor that draws random numbers, and serves all the
settings that share their features. The series have the user's labels and types, but
random values, because special ones could let a wrong feature pass.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.batched.design import Design, Regressors
from sktime_ssre._core.backtest.batched.recipe import (
    STRATEGIES,
    NotBatched,
    Recipe,
    recipe_of,
)
from sktime_ssre._core.backtest.candidates.horizons import filled_horizons
from sktime_ssre._core.backtest.candidates.models import components_of, sktime_name
from sktime_ssre._core.backtest.candidates.reductions import clone_to_fit, is_numeric
from sktime_ssre._core.backtest.candidates.regressor_columns import holds_categories
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.data.stamps import FormTrial, IndexForm, index_in_form
from sktime_ssre._core.backtest.running.closed_forms import RouteChecks
from sktime_ssre._core.common import Array, SeriesOrFrame
from sktime_ssre._core.input.time_index import extend_index

#: The rows that the longest series of a check has beyond its first window.
_N_TRAINING_ROWS = 6


def trusted_recipe(
    forecaster: BaseForecaster,
    data: Dataset,
    horizons: Array | None,
    checks: RouteChecks,
) -> tuple[Recipe, IndexForm]:
    """Return a forecaster's recipe, and the form of the index on which sktime agrees.

    `horizons` are those that it would be fitted for.

    Raises
    ------
    NotBatched
        If the forecaster has to go through sktime.
    """
    recipe = recipe_of(forecaster)
    if len(data.variables) > 1:
        raise NotBatched("y has several variables")
    if recipe.strategy == "recursive":
        horizons = filled_horizons(forecaster, np.array([1, 2]))
    if horizons is None:
        raise NotBatched("it needs fh in fit")
    series = data.all_series[0]
    kind = (
        recipe.features_key,
        recipe.strategy,
        tuple(horizons),
        isinstance(data, Pool),
        data.index.dtype,
        getattr(data.index, "freq", None),
        None if series.X is None else tuple(map(str, series.X.dtypes)),
    )
    first_time = data.index[:1]
    try:
        forms = FormTrial(forecaster, data.index, None).to_try
    except ValueError as error:
        if getattr(first_time, "tz", None) is None:
            raise NotBatched("no form of the index suits it") from error
        # sktime cannot follow the clocks, but the route can. Check it without them.
        forms, first_time = ["stamps"], index_in_form(first_time, "local")
    for form in forms:
        if (kind, form) not in checks.agrees:
            n_rows = recipe.n_rows_needed + _N_TRAINING_ROWS
            times = extend_index(first_time, n_rows + horizons[-1] - 1)
            trial = _trial_data(data, series, times, n_rows - recipe.n_differenced)
            checks.agrees[kind, form] = _agrees(
                forecaster, trial, n_rows - 1, horizons, form
            )
        if checks.agrees[kind, form]:
            return recipe, form
        if checks.agrees[kind, form] is not None:
            raise NotBatched("its features or forecasts differ from sktime's")
    raise NotBatched("sktime fails on a few series like these")


def sktime_model_around(
    regressors: Regressors,
    forecaster: BaseForecaster,
    y: SeriesOrFrame,
    X: pd.DataFrame | None,
    fh: list[int] | None,
) -> BaseForecaster:
    """Return sktime's fitted forecaster, with regressors that are fitted already."""
    # With plain numbers, the model stays of sktime's very class.
    odd_X = None if X is None or is_numeric(X) else X
    if recipe_of(forecaster).X_transformers:
        odd_X = X
    model = clone_to_fit(forecaster, y, odd_X)
    for reduction in _reductions_in(model):
        reduction.estimator = _Idle(reduction.estimator)
    model.fit(y, X, fh=regressors.horizons or fh)
    # A pipeline holds its steps twice, as they were given and as they were fitted.
    layers = _layers_of(model)
    for reduction in _reductions_in(layers):
        if isinstance(reduction.estimator, _Idle):
            reduction.estimator = reduction.estimator.regressor
    if regressors.horizons is None:
        (layers[-1].estimator_,) = regressors.fitted
    else:
        layers[-1].estimators_ = list(regressors.fitted)
    return model


def _layers_of(forecaster: BaseForecaster) -> list[BaseForecaster]:
    """Return a forecaster that has a recipe, and those inside, the reduction last."""
    layers = [forecaster]
    while sktime_name(layers[-1]) not in STRATEGIES:
        layers.append(layers[-1].forecaster_)
    return layers


def _reductions_in(value: object) -> list[BaseForecaster]:
    components = components_of(value, in_search=True)
    return [each for each in components if sktime_name(each) in STRATEGIES]


class _Idle(RegressorMixin, BaseEstimator):
    """Keeps a regressor's place while sktime fits all the rest."""

    def __init__(self, regressor: object) -> None:
        self.regressor = regressor

    def fit(self, X: pd.DataFrame, y: Array) -> _Idle:
        """Learn nothing."""
        return self


class _Witness(RegressorMixin, BaseEstimator):
    """Keeps its training rows, and forecasts a number that every feature moves."""

    def fit(self, X: pd.DataFrame, y: Array) -> _Witness:
        """Keep the rows."""
        self.columns_ = list(zip(X.columns, map(str, X.dtypes), strict=True))
        self.rows_ = np.column_stack([_as_numbers(X), y])
        return self

    def predict(self, X: pd.DataFrame) -> Array:
        """Return a bounded function of all the features."""
        weights = 1 / np.arange(2, X.shape[1] + 2)
        return 2 + np.sin(np.nan_to_num(_as_numbers(X)) @ weights) / 4


def _as_numbers(features: pd.DataFrame) -> Array:
    columns = [
        column.cat.codes if column.dtype == "category" else column
        for _, column in features.items()
    ]
    return np.column_stack(columns).astype(float)


def _trial_data(
    data: Dataset, example: OneSeries, times: pd.Index, n_true_rows: int
) -> Dataset:
    """Return a whole series and, for a pool, a later one and a very short one."""
    generator = np.random.default_rng(0)

    def series_from(first_row: int) -> OneSeries:
        index = times[first_row:]
        values = generator.uniform(1, 2, len(index))
        y = pd.DataFrame(values, index, example.variables)
        if example.X is None:
            return OneSeries(y, None)
        X = example.X.take(generator.integers(len(example.X), size=len(index)))
        X = X.set_axis(index)
        for name, column in X.items():
            if column.dtype == "float64":
                X[name] = generator.uniform(1, 2, len(index))
            elif holds_categories(column):  # No level may be new to the forecast.
                levels = example.X[name].dropna().array
                X[name] = (
                    levels.take(-(np.arange(len(index)) % 2)) if len(levels) else column
                )
        return OneSeries(y, X)

    if isinstance(data, OneSeries):
        return series_from(0)
    first_rows = 0, 2, n_true_rows - 3
    trial_series = zip(data.series, map(series_from, first_rows), strict=False)
    return Pool(dict(trial_series), data.levels)


def _agrees(
    forecaster: BaseForecaster,
    trial: Dataset,
    origin: int,
    horizons: Array,
    form: IndexForm,
) -> bool | None:
    """Tell whether sktime fits and forecasts as the route does; None if it crashes."""
    model = forecaster.clone()
    for component in components_of(model, in_search=True):
        if sktime_name(component) in STRATEGIES:
            component.estimator = _Witness()
        elif sktime_name(component) == "WindowSummarizer":
            component.n_jobs = 1  # By default it would start worker processes.
    members = trial.members(origin, horizons[-1])
    converted = trial.in_form(form)
    try:
        y, X = converted.rows(0, origin, members)
        model = clone_to_fit(model, y, X).fit(y, X, fh=horizons.tolist())
        every_horizon = np.arange(1, horizons[-1] + 1)
        future_X = converted.future_X(origin, every_horizon, horizons[-1], members)
        expected = model.predict(X=future_X).to_numpy().reshape(len(members), -1)
    except Exception:
        return None

    recipe, reduction = recipe_of(model), _layers_of(model)[-1]
    try:
        design = Design(recipe, trial, 0, origin, members)
        regressors = design.fit(recipe, horizons)
        future_X = regressors.X_in(trial, origin, horizons, horizons[-1], members)
        forecasts = design.forecast(regressors, members, horizons, future_X)
    except (ValueError, TypeError):  # A transformer may read more than the times.
        return False
    theirs = getattr(reduction, "estimators_", None) or [reduction.estimator_]
    # Forecasts that are NaN would prove nothing.
    return (
        bool(np.isfinite(expected).all())
        and _are_close(forecasts, expected)
        and all(
            own.columns_ == other.columns_ and _are_close(own.rows_, other.rows_)
            for own, other in zip(regressors.fitted, theirs, strict=True)
        )
    )


def _are_close(values: Array, expected: Array) -> bool:
    return values.shape == expected.shape and np.allclose(
        values, expected, 1e-9, 1e-9, equal_nan=True
    )
