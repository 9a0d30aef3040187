"""Pipelines of target transformers around a forecaster that has a route."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from sklearn import preprocessing

from sktime_ssre._core.backtest.models import sktime_name
from sktime_ssre._core.backtest.routes.base import Levels, Route, Window
from sktime_ssre._core.common import Array

_SCALERS = (
    preprocessing.StandardScaler,
    preprocessing.MinMaxScaler,
    preprocessing.MaxAbsScaler,
    preprocessing.RobustScaler,
)


class Stage(ABC):
    """A fitted transformer applied to a window, and its inverse for forecasts."""

    #: The window that the next step of the pipeline sees.
    inner: Window

    @abstractmethod
    def __init__(self, transformer: Any, window: Window) -> None: ...

    @staticmethod
    def accepts(transformer: Any) -> bool:
        """Tell whether the stage is tested for a transformer's settings."""
        return True

    @abstractmethod
    def invert(self, paths: Array) -> Array:
        """Map (origins, steps, levels) forecasts back."""


class Pointwise(Stage):
    """A function of each value alone."""

    def __init__(self, transformer: Any, window: Window) -> None:
        self.transformer = transformer
        self.inner = window._replace(y=self._apply("transform", window.y))

    @staticmethod
    def accepts(transformer: Any) -> bool:
        """Leave out whatever is fitted anew to the values that it transforms."""
        if sktime_name(transformer) == "TabularToSeriesAdaptor":
            fixed = not transformer.fit_in_transform
            return fixed and type(transformer.transformer) in _SCALERS
        return True

    def invert(self, paths: Array) -> Array:
        """Map (origins, steps, levels) forecasts back."""
        return self._apply("inverse_transform", paths)

    def _apply(self, method: str, values: Array) -> Array:
        if getattr(self.transformer, "offset", 0) == "auto" and (values < 0).any():
            raise NotImplementedError("the offset would depend on the other values")
        mapped = getattr(self.transformer, method)(pd.Series(values.ravel()))
        return mapped.to_numpy(dtype=float).reshape(values.shape)


class _Component(Stage):
    """A component that depends on time alone, taken out by subtraction or division."""

    def __init__(self, transformer: Any, window: Window) -> None:
        component = self._component(transformer, window)
        self.additive = transformer.model == "additive"
        self.ahead = component[window.targets, None]
        remove = np.subtract if self.additive else np.divide
        self.inner = window._replace(y=remove(window.y, component[: len(window.y)]))

    def invert(self, paths: Array) -> Array:
        """Map (origins, steps, levels) forecasts back."""
        return paths + self.ahead if self.additive else paths * self.ahead

    @abstractmethod
    def _component(self, transformer: Any, window: Window) -> Array: ...


class Seasons(_Component):
    """Deseasonalizer."""

    def _component(self, transformer: Any, window: Window) -> Array:
        return np.resize(np.asarray(transformer.seasonal_, float), len(window.index))


class Detrending(_Component):
    """Detrender."""

    @staticmethod
    def accepts(transformer: Any) -> bool:
        """Take trends that do not depend on later data."""
        trends = ("TrendForecaster", "PolynomialTrendForecaster")
        return (
            transformer.forecaster is None
            or sktime_name(transformer.forecaster) in trends
        )

    def _component(self, transformer: Any, window: Window) -> Array:
        steps = np.arange(len(window.index)) + 1 - window.n_fit
        return transformer.forecaster_.predict(steps.tolist()).to_numpy(float).ravel()


class Differencing(Stage):
    """Differencer."""

    def __init__(self, transformer: Any, window: Window) -> None:
        self.lags, self.origins = np.atleast_1d(transformer.lags), window.origins
        self.orders = [window.y]
        for lag in self.lags:
            y = self.orders[-1]
            self.orders.append(np.r_[np.full(lag, np.nan), y[lag:] - y[:-lag]])
        y, lost = self.orders.pop(), int(self.lags.sum())
        if transformer.na_handling == "fill_zero":
            self.inner = window._replace(y=np.r_[np.zeros(lost), y[lost:]])
        else:
            self.inner = window._replace(
                y=y[lost:],
                index=window.index[lost:],
                X=None if window.X is None else window.X.iloc[lost:],
                origins=window.origins - lost,
                n_fit=window.n_fit - lost,
            )

    @staticmethod
    def accepts(transformer: Any) -> bool:
        """Take the settings that leave no NaN and remember the level."""
        return transformer.na_handling != "keep_na" and transformer.memory == "all"

    def invert(self, paths: Array) -> Array:
        """Map (origins, steps, levels) forecasts back."""
        paths = paths.copy()
        for lag, y in zip(self.lags[::-1], self.orders[::-1], strict=True):
            for step in range(paths.shape[1]):
                if step < lag:
                    paths[:, step] += y[self.origins + 1 + step - lag, None]
                else:
                    paths[:, step] += paths[:, step - lag]
        return paths


STAGES: dict[str | None, type[Stage]] = {
    "LogTransformer": Pointwise,
    "BoxCoxTransformer": Pointwise,
    "ExponentTransformer": Pointwise,
    "SqrtTransformer": Pointwise,
    "TabularToSeriesAdaptor": Pointwise,
    "Deseasonalizer": Seasons,
    "Detrender": Detrending,
    "Differencer": Differencing,
}


class Pipeline(Route):
    """TransformedTargetForecaster."""

    def __init__(self, inner: Route) -> None:
        self.inner, self.name = inner, f"{inner.name} in a pipeline"

    def accepts(self, forecaster: Any) -> bool:
        """Take known transformers before the forecaster, and none after it."""
        steps = [(sktime_name(step), step) for _, step in forecaster.transformers_pre_]
        known = all(
            name in STAGES and STAGES[name].accepts(step) for name, step in steps
        )
        return known and not forecaster.transformers_post_

    def paths(self, model: Any, window: Window, levels: Levels) -> Array:
        """Return the (origins, steps, levels) forecasts."""
        stages = []
        for _, transformer in model.transformers_pre_:
            stages.append(STAGES[sktime_name(transformer)](transformer, window))
            window = stages[-1].inner
        if not np.isfinite(window.y).all():
            raise NotImplementedError("a transformer is undefined for these data")
        paths = self.inner.paths(model.forecaster_, window, levels)
        for stage in stages[::-1]:
            paths = stage.invert(paths)
        return paths
