"""Reads a global reduction, and the pipelines around it, from its settings."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.transformations.base import BaseTransformer
from sktime.transformations.summarize import WindowSummarizer

from sktime_ssre._core.backtest.batched.transformers import (
    CALENDARS,
    depends_on_span,
    is_known_transformer,
)
from sktime_ssre._core.backtest.candidates.models import sktime_name
from sktime_ssre._core.common import is_count

#: The strategy of each of sktime's reductions that the route stands for.
STRATEGIES: dict[str | None, str] = {
    "RecursiveTabularRegressionForecaster": "recursive",
    "DirectTabularRegressionForecaster": "direct",
}


class NotBatched(Exception):
    """A forecaster has to go through sktime, for the reason given."""


class WindowFeature(NamedTuple):
    """A statistic of `length` rows of y, of which the last is `lag` rows back."""

    #: "lag", the name of one of pandas' rolling statistics, or a function of an array.
    statistic: str | Callable[..., float]
    lag: int
    length: int

    def column(self, variable: Hashable) -> str:
        """Return the name that sktime gives to the feature."""
        if self.statistic == "lag":
            return f"{variable}_lag_{self.lag}"
        name = getattr(self.statistic, "__name__", self.statistic)
        return f"{variable}_{name}_{self.lag}_{self.length}"


class Summaries(NamedTuple):
    """What one WindowSummarizer makes."""

    features: tuple[WindowFeature, ...]
    #: Whether a missing feature takes its next value in the series.
    fills_back: bool = False


@dataclass(frozen=True, eq=False)
class Recipe:
    """What a global reduction does, from the data to its regressor."""

    regressor: Any
    #: One of `STRATEGIES`.
    strategy: str
    #: The reduction's `transformers`: window summaries, or a DateTimeFeatures.
    from_y: tuple[Summaries | BaseTransformer, ...]
    #: The transformers of y, the outermost first.
    target_transformers: tuple[BaseTransformer, ...]
    #: The `CALENDARS` that X passes through, in order.
    X_transformers: tuple[BaseTransformer, ...]
    #: The FunctionTransformers that the forecasts pass through, such as a clip at zero.
    last_functions: tuple[BaseTransformer, ...]

    @property
    def name(self) -> str:
        """The words by which reports name the route."""
        return f"batched: {self.strategy} reduction"

    @cached_property
    def window_length(self) -> int:
        """The rows of transformed y that one row of features is made from."""
        return max(
            feature.lag + feature.length - 1
            for part in self.from_y
            if isinstance(part, Summaries)
            for feature in part.features
        )

    @property
    def n_differenced(self) -> int:
        """The first rows of a series, which differences leave without a true value."""
        transformers = self.target_transformers
        return int(sum(np.sum(getattr(each, "lags", 0)) for each in transformers))

    @property
    def n_rows_needed(self) -> int:
        """The rows that a series needs for a window of true values."""
        return self.n_differenced + self.window_length

    @property
    def reads_whole_past(self) -> bool:
        """Whether a forecast needs more of the past than its last window."""
        return bool(self.target_transformers) or any(
            map(depends_on_span, self.X_transformers)
        )

    @cached_property
    def features_key(self) -> Hashable:
        """A key that is equal for recipes which give their regressors the same rows."""
        stages = self.from_y, self.target_transformers, self.X_transformers
        return tuple(
            tuple(
                part if isinstance(part, Summaries) else repr(part.get_params())
                for part in parts
            )
            for parts in (*stages, self.last_functions)
        )


def recipe_of(forecaster: BaseForecaster) -> Recipe:
    """Return a forecaster's recipe, or raise `NotBatched`."""
    of_y: list[BaseTransformer] = []
    of_X: list[BaseTransformer] = []
    of_forecasts: list[BaseTransformer] = []
    while (name := sktime_name(forecaster)) not in STRATEGIES:
        if name == "TransformedTargetForecaster":
            if forecaster.transformers_post_ and of_y:
                raise NotBatched("a transformer follows an inner forecaster")
            of_forecasts[:0] = _in_use(forecaster.transformers_post_)
            of_y += _in_use(forecaster.transformers_pre_)
        elif name == "ForecastingPipeline":
            of_X += _in_use(forecaster.steps_[:-1])
        elif name != "MultiplexForecaster":
            raise _unknown(forecaster)
        forecaster = forecaster.forecaster_

    if forecaster.pooling != "global":
        raise NotBatched("its reduction is not global")
    if hasattr(forecaster.estimator, "predict_quantiles"):
        raise NotBatched("its regressor is probabilistic")
    for transformer in of_y:
        if not is_known_transformer(transformer):
            raise _unknown(transformer)
    for transformer in of_X:
        if sktime_name(transformer) not in CALENDARS:
            raise _unknown(transformer)
    for transformer in of_forecasts:
        if sktime_name(transformer) != "FunctionTransformer" or not transformer.func:
            raise _unknown(transformer)
    return Recipe(
        regressor=forecaster.estimator,
        strategy=STRATEGIES[name],
        from_y=_features_from_y(forecaster),
        target_transformers=tuple(of_y),
        X_transformers=tuple(of_X),
        last_functions=tuple(of_forecasts),
    )


def _unknown(part: object) -> NotBatched:
    return NotBatched(f"this {type(part).__name__} is not known to the route")


def _in_use(steps: list[tuple[str, BaseTransformer]]) -> list[BaseTransformer]:
    """Return a pipeline's transformers, less those that are switched off."""
    transformers = []
    for _, step in steps:
        if sktime_name(step) != "OptionalPassthrough":
            transformers.append(step)
        elif not step.passthrough:
            transformers.append(step.transformer)
    return transformers


def _features_from_y(
    reduction: BaseForecaster,
) -> tuple[Summaries | BaseTransformer, ...]:
    n_lags, transformers = reduction.window_length, reduction.transformers
    if transformers is None and is_count(n_lags):
        lags = (WindowFeature("lag", lag, 1) for lag in range(1, n_lags + 1))
        return (Summaries(tuple(lags)),)
    if n_lags is not None or not isinstance(transformers, list):
        raise NotBatched("it needs a number of lags, or else a list of transformers")

    parts = []
    for transformer in transformers:
        name = sktime_name(transformer)
        if name == "WindowSummarizer" and transformer.target_cols is None:
            parts.append(_summaries_of(transformer))
        elif name == "DateTimeFeatures" and not transformer.keep_original_columns:
            parts.append(transformer)
        else:
            raise _unknown(transformer)
    if not any(isinstance(part, Summaries) for part in parts):
        raise NotBatched("it has no WindowSummarizer")
    return tuple(parts)


def _summaries_of(summarizer: BaseTransformer) -> Summaries:
    try:
        wanted = (summarizer.lag_feature or {"lag": [1]}).items()
        features = _in_sktimes_order(
            tuple(
                (statistic, tuple(tuple(np.ravel(each).tolist()) for each in windows))
                for statistic, windows in wanted
            )
        )
    except Exception as error:
        raise NotBatched("its lag_feature cannot be read") from error
    if any(feature.lag < 1 for feature in features):
        raise NotBatched("a window includes the row that is forecast")
    return Summaries(features, fills_back=summarizer.truncate == "bfill")


@lru_cache
def _in_sktimes_order(wanted: tuple) -> tuple[WindowFeature, ...]:
    """Return the features of a `lag_feature` that is given as nested tuples.

    sktime orders them by a sort that is not stable, so it has to be asked.
    """
    lag_feature = {
        statistic: [each[0] if len(each) == 1 else list(each) for each in windows]
        for statistic, windows in wanted
    }
    table = WindowSummarizer(lag_feature).fit(pd.DataFrame({"y": [0.0]}))._func_dict
    return tuple(
        WindowFeature(statistic, int(lag), int(length))
        for statistic, (lag, length) in zip(
            table["summarizer"], table["window"], strict=True
        )
    )
