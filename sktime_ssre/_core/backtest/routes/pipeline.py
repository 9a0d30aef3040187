"""The route for pipelines that transform y around a forecaster that has a route.

Each fitted transformer becomes a `Stage`. The data pass through the stages in order,
the forecaster's route replays them, and its paths pass back through the stages.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
import pandas as pd
from sklearn import preprocessing
from sktime.forecasting.base import BaseForecaster
from sktime.transformations.base import BaseTransformer

from sktime_ssre._core.backtest.candidates.models import sktime_name
from sktime_ssre._core.backtest.routes.base import Levels, ReplayData, Route
from sktime_ssre._core.common import Array

SCALERS = (
    preprocessing.StandardScaler,
    preprocessing.MinMaxScaler,
    preprocessing.MaxAbsScaler,
    preprocessing.RobustScaler,
)


class Stage(ABC):
    """A fitted transformer applied to a replay's data, with its inverse for paths."""

    #: The data that the next transformer, or the forecaster, sees.
    transformed: ReplayData

    @abstractmethod
    def __init__(self, transformer: BaseTransformer, data: ReplayData) -> None: ...

    @staticmethod
    def accepts(transformer: BaseTransformer) -> bool:
        """Tell whether the stage is tested for a transformer's settings."""
        return True

    @abstractmethod
    def invert(self, paths: Array) -> Array:
        """Undo the transformation on paths, (n_origins, n_horizons, n_levels)."""


class Pointwise(Stage):
    """A transformer that maps each value on its own, such as a logarithm."""

    def __init__(self, transformer: BaseTransformer, data: ReplayData) -> None:
        self.transformer = transformer
        self.transformed = data._replace(y=self._apply("transform", data.y))

    @staticmethod
    def accepts(transformer: BaseTransformer) -> bool:
        """Take scikit-learn's transformers only if they are scalers that stay fixed."""
        if sktime_name(transformer) != "TabularToSeriesAdaptor":
            return True
        stays_fixed = not transformer.fit_in_transform
        return stays_fixed and type(transformer.transformer) in SCALERS

    def invert(self, paths: Array) -> Array:
        """Apply the inverse to each value of the paths."""
        return self._apply("inverse_transform", paths)

    def _apply(
        self, method: Literal["transform", "inverse_transform"], values: Array
    ) -> Array:
        """Map an array of any shape through one of the transformer's methods."""
        # An automatic offset is taken from the lowest value, which may be a later one.
        if getattr(self.transformer, "offset", 0) == "auto" and (values < 0).any():
            raise NotImplementedError("the offset would depend on the other values")
        mapped = getattr(self.transformer, method)(pd.Series(values.ravel()))
        return mapped.to_numpy(dtype=float).reshape(values.shape)


class _PatternRemoval(Stage):
    """Subtracts, or divides by, a pattern that depends on time alone."""

    def __init__(self, transformer: BaseTransformer, data: ReplayData) -> None:
        pattern = self._pattern(transformer, data)
        self.additive = transformer.model == "additive"
        #: The pattern at the targets, (n_origins, n_horizons, 1).
        self.at_targets = pattern[data.targets, None]
        observed = pattern[: len(data.y)]
        y = data.y - observed if self.additive else data.y / observed
        self.transformed = data._replace(y=y)

    def invert(self, paths: Array) -> Array:
        """Put the pattern back into the paths."""
        return paths + self.at_targets if self.additive else paths * self.at_targets

    @abstractmethod
    def _pattern(self, transformer: BaseTransformer, data: ReplayData) -> Array:
        """Return the pattern's value at each of `data.times`."""


class Deseasonalising(_PatternRemoval):
    """The stage for a Deseasonalizer."""

    def _pattern(self, transformer: BaseTransformer, data: ReplayData) -> Array:
        one_cycle = np.asarray(transformer.seasonal_, float)
        return np.resize(one_cycle, len(data.times))


class Detrending(_PatternRemoval):
    """The stage for a Detrender."""

    @staticmethod
    def accepts(transformer: BaseTransformer) -> bool:
        """Take trends that do not depend on later data."""
        if transformer.forecaster is None:  # The default is a straight line.
            return True
        name = sktime_name(transformer.forecaster)
        return name in ("TrendForecaster", "PolynomialTrendForecaster")

    def _pattern(self, transformer: BaseTransformer, data: ReplayData) -> Array:
        horizons_from_cutoff = np.arange(len(data.times)) + 1 - data.n_fitted_rows
        trend = transformer.forecaster_.predict(horizons_from_cutoff.tolist())
        return trend.to_numpy(float).ravel()


class Differencing(Stage):
    """The stage for a Differencer, which differences by each of its lags in turn."""

    def __init__(self, transformer: BaseTransformer, data: ReplayData) -> None:
        self.lags = np.atleast_1d(transformer.lags)
        self.origins = data.origins
        #: For each lag, the series as it was before that lag's differences.
        self.undifferenced: list[Array] = []
        y = data.y
        for lag in self.lags:
            self.undifferenced.append(y)
            y = np.r_[np.full(lag, np.nan), y[lag:] - y[:-lag]]

        n_lost = int(self.lags.sum())
        if transformer.na_handling == "fill_zero":
            self.transformed = data._replace(y=np.r_[np.zeros(n_lost), y[n_lost:]])
        else:
            self.transformed = data._replace(
                y=y[n_lost:],
                times=data.times[n_lost:],
                X=None if data.X is None else data.X.iloc[n_lost:],
                origins=data.origins - n_lost,
                n_fitted_rows=data.n_fitted_rows - n_lost,
            )

    @staticmethod
    def accepts(transformer: BaseTransformer) -> bool:
        """Take the settings that leave no NaN and remember the level."""
        return transformer.na_handling != "keep_na" and transformer.memory == "all"

    def invert(self, paths: Array) -> Array:
        """Sum up the differences in paths that have every horizon from 1 on."""
        paths = paths.copy()
        for lag, y in zip(self.lags[::-1], self.undifferenced[::-1], strict=True):
            for column in range(paths.shape[1]):
                horizon = column + 1
                if horizon <= lag:  # The value one lag earlier has been observed.
                    paths[:, column] += y[self.origins + horizon - lag, None]
                else:
                    paths[:, column] += paths[:, column - lag]
        return paths


#: The stage for each of sktime's transformers, by its name.
STAGES: dict[str | None, type[Stage]] = {
    "LogTransformer": Pointwise,
    "BoxCoxTransformer": Pointwise,
    "ExponentTransformer": Pointwise,
    "SqrtTransformer": Pointwise,
    "TabularToSeriesAdaptor": Pointwise,
    "Deseasonalizer": Deseasonalising,
    "Detrender": Detrending,
    "Differencer": Differencing,
}


class Pipeline(Route):
    """Replays a TransformedTargetForecaster, by the route of its forecaster."""

    def __init__(self, inner_route: Route) -> None:
        self.inner_route = inner_route
        self.name = f"{inner_route.name} in a pipeline"

    def accepts(self, forecaster: BaseForecaster) -> bool:
        """Take known transformers before the forecaster, and none after it."""
        for _, transformer in forecaster.transformers_pre_:
            stage_class = STAGES.get(sktime_name(transformer))
            if stage_class is None or not stage_class.accepts(transformer):
                return False
        return not forecaster.transformers_post_

    def paths(self, model: BaseForecaster, data: ReplayData, levels: Levels) -> Array:
        """Return the forecasts, as (n_origins, n_horizons, n_levels)."""
        stages = []
        for _, transformer in model.transformers_pre_:
            stage = STAGES[sktime_name(transformer)](transformer, data)
            stages.append(stage)
            data = stage.transformed
        if not np.isfinite(data.y).all():
            raise NotImplementedError("a transformer is undefined for these data")
        paths = self.inner_route.paths(model.forecaster_, data, levels)
        for stage in reversed(stages):
            paths = stage.invert(paths)
        return paths
