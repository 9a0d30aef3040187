"""sktime's global reductions, mended for the X and the panels that it cannot forecast.

sktime casts the future X to floats, forecasts nothing if one value is missing, and
finds a panel's series by the names of its levels. So here it gets named levels, and
only the number of each row of X. The regressor then gets the row with that number.

Saved models name these classes, so they must keep their names and this module.
"""

from __future__ import annotations

from collections.abc import Hashable
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting import compose
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_ssre._core.backtest.candidates.models import (
    components_of,
    copy_for_fit,
    sktime_name,
)
from sktime_ssre._core.backtest.candidates.regressor_columns import (
    for_fit,
    for_forecast,
    predicted,
)
from sktime_ssre._core.backtest.routes.pipeline import SCALERS
from sktime_ssre._core.common import Array, SeriesOrFrame

_ROW = "row of X"


class _AnyColumns(BaseForecaster):
    """What both reductions do, before their parent in sktime takes over."""

    def _transform(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        targets, features = super()._transform(y, X)
        if X is not None:
            n_from_y = features.shape[1] - X.shape[1]
            of_X, self.learnt_columns_ = for_fit(features.iloc[:, n_from_y:])
            features = pd.concat([features.iloc[:, :n_from_y], of_X], axis=1)
        return targets, features

    def _predict_last_window(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, **options: Any
    ) -> pd.DataFrame:
        parent: Any = type(self).__bases__[-1]
        model, failed = copy(self), np.zeros(1, dtype=bool)
        names = self._cur_y.index.names
        model._cur_y = _with_named_levels(self._cur_y)
        model._cur_X, X = _with_named_levels(self._cur_X), _with_named_levels(X)
        regressors = []
        if X is not None and self._cur_X is not None and self._needs_mending(X):
            true_X = for_forecast(X, self.learnt_columns_).reset_index(drop=True)
            # sktime takes a row that X lacks for zeros, so the numbers begin at 1.
            X = pd.DataFrame({_ROW: np.arange(1.0, len(X) + 1)}, X.index)
            model._cur_X = pd.DataFrame({_ROW: 0.0}, model._cur_X.index)
            fitted = getattr(self, "estimators_", None) or [self.estimator_]
            regressors = [_WithTrueX(each, true_X, self.strategy) for each in fitted]
            model.estimators_, model.estimator_ = regressors, regressors[0]
        forecast = parent._predict_last_window(model, fh, X=X, **options)
        for regressor in regressors:
            failed = failed | regressor.failed
        if failed.any():  # sktime has gone on from a zero there.
            forecast[np.repeat(failed, len(forecast) // len(failed))] = np.nan
        return forecast.rename_axis(names)

    def _needs_mending(self, X: pd.DataFrame) -> bool:
        is_plain = (
            is_numeric(X) and is_numeric(self._cur_X) and X.notna().all(axis=None)
        )
        has_same_columns = X.columns.equals(self._cur_X.columns)
        return self._est_type == "regressor" and not (is_plain and has_same_columns)


class RecursiveTabularRegressionForecaster(
    _AnyColumns, compose.RecursiveTabularRegressionForecaster
):
    """sktime's recursive reduction, for any columns of X and unnamed levels."""

    _stands_for_sktimes = True


class DirectTabularRegressionForecaster(
    _AnyColumns, compose.DirectTabularRegressionForecaster
):
    """sktime's direct reduction, for any columns of X and unnamed levels."""

    _stands_for_sktimes = True


_MENDED = {
    mended.__name__: mended
    for mended in (
        RecursiveTabularRegressionForecaster,
        DirectTabularRegressionForecaster,
    )
}


def is_numeric(X: pd.DataFrame) -> bool:
    """Tell whether X holds only integers and floats, which sktime can forecast with."""
    return all(dtype.kind in "iuf" for dtype in X.dtypes)


def clone_to_fit(
    forecaster: BaseForecaster, y: SeriesOrFrame, X: pd.DataFrame | None
) -> BaseForecaster:
    """Return a clone of a candidate, with its reductions and scalers mended."""
    model = copy_for_fit(forecaster)
    is_panel = y.index.nlevels > 1
    needs_mending = X is not None or (is_panel and None in y.index.names)
    for part in (
        components_of(model, in_search=True) if needs_mending or is_panel else ()
    ):
        name = sktime_name(part)
        if name in _MENDED and part.pooling == "global" and needs_mending:
            part.__class__ = _MENDED[name]
        elif name == "TabularToSeriesAdaptor" and type(part.transformer) in SCALERS:
            # From a frame, sktime would take row numbers for the series' times.
            part.transformer.set_output(transform="default")
    return model


class _WithTrueX:
    """Stands for a fitted regressor, and gives it the row of X that has each number."""

    def __init__(self, regressor: Any, X: pd.DataFrame, strategy: str) -> None:
        self.regressor, self.X, self.strategy = regressor, X, strategy
        #: Which series it has had no forecast for, at any step.
        self.failed = np.zeros(1, dtype=bool)

    def predict(self, features: pd.DataFrame) -> Array:
        """Return the regressor's forecast of each series."""
        rows = self.X.reindex(features[_ROW].to_numpy(dtype=int) - 1)
        from_y = features.drop(columns=_ROW)
        features = pd.concat([from_y, rows.set_axis(features.index)], axis=1)
        if self.strategy == "direct":
            features = features.rename(columns=str)
        values = predicted(self.regressor, features)
        self.failed = self.failed | np.isnan(values)
        return values


def _with_named_levels(data: pd.DataFrame | None) -> Any:
    if data is None or data.index.nlevels == 1 or None not in data.index.names:
        return data
    names: list[Hashable] = [f"level {place}" for place in range(data.index.nlevels)]
    return data.rename_axis(names)
