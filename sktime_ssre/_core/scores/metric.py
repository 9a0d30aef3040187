"""From whatever a user passes as `scoring` to a proper score."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import sklearn.metrics
from sktime.performance_metrics import forecasting as sktime_metrics

from sktime_ssre._core.common import Array, warn
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.point import CustomScore
from sktime_ssre._core.scores.quantile import IntervalScore
from sktime_ssre._core.scores.scales import MetricScale
from sktime_ssre._core.scores.table import (
    HIGHER_IS_BETTER,
    REFUSED,
    TABLE,
    Params,
    key_of,
)

_LIBRARIES = ("sktime", "skpro", "sklearn", "sktime_ssre")

_NAMES = (
    "squared_error",
    "absolute_error",
    "interval_score",
    "wis",
    "crps",
    "log_score",
    "qlike",
)


@dataclass(frozen=True)
class Metric:
    """A user's metric and the proper score that stands for it."""

    score: Score
    #: The metric's name, as sktime would put it in a column heading.
    name: str
    #: A warning to give once, if the two may rank forecasts differently.
    caveat: str | None = None
    #: The metric itself, where it is not the mean score and can be computed. For a
    #: property of intervals, which is computed here, its key in the table.
    own: Callable[..., Any] | str | None = None
    #: 1 if lower values of `own` are better, -1 if higher, 0 if neither.
    sign: int = 1
    scale: MetricScale | None = None
    multioutput: Any = None
    #: As in the table's entries. It only spares calls of `own`, so it is not saved.
    exponent: float | None = None

    def announce(self) -> Metric:
        """Give the metric's warning, if it has one."""
        if self.caveat:
            warn(self.caveat)
        return self

    def variable_weights(self, train: Array | None, n_variables: int) -> Array:
        """Return the weight of each column, for one series or several side by side."""
        return self.pooled_weights([train], n_variables)

    def pooled_weights(self, trains: Sequence[Array | None], n_variables: int) -> Array:
        """Return the weights of the columns of several training windows, in turn."""
        n_columns = sum(n_variables if t is None else t.shape[1] for t in trains)
        weights = np.ones(n_columns)
        if self.multioutput is not None:
            given = np.asarray(self.multioutput, dtype=float)
            if given.shape != (n_variables,) or given.min() < 0 or not given.sum() > 0:
                raise ValueError(
                    f"multioutput must hold a nonnegative weight for each of the "
                    f"{n_variables} variables of y; got {self.multioutput!r}."
                )
            weights = np.resize(given, n_columns)
        if self.scale is None or n_columns == 1:
            return weights
        known = [train for train in trains if train is not None]
        if len(known) < len(trains):
            raise ValueError(
                f"{self.name} scales each variable by its training data. Pass y_train."
            )
        scale = np.concatenate([self.scales(train) for train in known])
        usable = scale > 0
        # A constant or unseen column has no scale; it counts like a typical one.
        typical = np.median(scale[usable]) if usable.any() else 1.0
        return weights / np.where(usable, scale, typical)

    def scales(self, train: Array) -> Array:
        """Return a scaled metric's scale of each column; NaN without enough data."""
        assert self.scale is not None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return self.scale(train)

    def from_mean(self, mean_score: float, train: Array) -> float | None:
        """Return the user's own metric from the mean score, if a formula is known."""
        if self.exponent is None or train.shape[1] > 1 or np.isnan(train).any():
            return None
        if self.scale is not None:
            scale = self.scale(train)[0] if len(train) > self.scale.sp else 0
            if not scale > 1e-8:  # sktime puts a floor under it
                return None
            mean_score /= scale
        return mean_score**self.exponent

    def value(self, y: Array, forecast: Array, train: Array, weights: Array) -> float:
        """Return the user's own metric for (rows, variables) outcomes.

        A row of weight 2 counts as that row twice. The metric's `sample_weight` serves
        if a trial shows that it means the same; otherwise the rows are repeated.
        """
        if np.ptp(weights) == 0:
            return self._own_value(y, forecast, train)
        if isinstance(self.own, str):
            each = _describe_intervals(y, forecast, self.own).mean(axis=(1, 2))
            return float(np.average(each, weights=weights))

        def repeated(counts: Array) -> float:
            rows = np.repeat(np.arange(len(y)), counts)
            return self._own_value(y[rows], forecast[rows], train)

        trial = 1 + np.arange(len(y)) ** 2 % 5
        with suppress(TypeError, ValueError, NotImplementedError):
            weighted = self._own_value(y, forecast, train, sample_weight=trial)
            if np.isclose(weighted, repeated(trial), rtol=1e-10, atol=0):
                return self._own_value(y, forecast, train, sample_weight=weights)
        return repeated(_counts(weights))

    def _own_value(
        self, y: Array, forecast: Array, train: Array, **extra: Any
    ) -> float:
        assert self.own is not None
        if isinstance(self.own, str):
            return float(np.mean(_describe_intervals(y, forecast, self.own)))
        if self.score.kind == "point":
            forecast = forecast[..., 0]
        if hasattr(self.own, "get_tag"):  # sktime checks that the training data precede
            index = pd.RangeIndex(len(train), len(train) + len(y))
            frames = pd.DataFrame(y, index), pd.DataFrame(forecast, index)
            return float(
                np.mean(self.own(*frames, y_train=pd.DataFrame(train), **extra))
            )
        if self.score.kind == "point" and y.shape[1] == 1:
            y, forecast, train = y[:, 0], forecast[:, 0], train[:, 0]
        function = getattr(self.own, "func", self.own)
        if function.__module__.startswith("sktime."):
            extra["y_train"] = train
        return float(np.mean(self.own(y, forecast, **extra)))


def _counts(weights: Array) -> Array:
    """Return whole numbers in proportion to weights; rounded if they would be huge."""
    ratios, most = weights / weights.min(), max(2**18, 16 * len(weights))
    for multiple in range(1, min(int(most / ratios.sum()), 1000) + 1):
        counts = np.round(multiple * ratios)
        if np.allclose(counts, multiple * ratios, rtol=1e-12, atol=0):
            return counts.astype(int)
    return np.diff(
        np.round(most * np.cumsum(weights) / weights.sum()), prepend=0
    ).astype(int)


def resolve(scoring: Any, offered: Sequence[float] = ()) -> Metric:
    """Map a metric to a proper score. `offered` are the forecasts' quantile levels."""
    if scoring is None:
        scoring = "squared_error"
    if isinstance(scoring, str):
        return _from_name(scoring, offered)
    if inspect.isclass(scoring):
        raise TypeError(f"scoring is a class; pass {scoring.__name__}() instead.")
    core, params, sign = _unwrap(scoring)
    named = core if inspect.isroutine(core) else type(core)
    name = getattr(scoring, "name", None) or named.__name__
    library = (getattr(named, "__module__", None) or "").partition(".")[0]
    key = key_of(named.__name__) if library in _LIBRARIES else None
    if (library, key) == ("sklearn", "logloss"):
        key = "binarylogloss"  # scikit-learn's takes probabilities, not distributions
    if key in TABLE or key in REFUSED:
        own = partial(core, **params) if inspect.isroutine(core) else core
        return _from_table(str(key), name, params, own, offered)
    return _from_callable(core, params, sign, name)


def _unwrap(scoring: Any) -> tuple[Any, Params, int]:
    """Return the function or metric inside any wrappers, its settings and its sign."""
    if isinstance(scoring, partial) and not scoring.args:
        core, params, sign = _unwrap(scoring.func)
        return core, {**params, **scoring.keywords}, sign
    if hasattr(scoring, "_score_func"):  # scikit-learn's make_scorer
        core, params, _ = _unwrap(scoring._score_func)
        return core, {**params, **scoring._kwargs}, -scoring._sign
    if type(scoring).__name__ == "_DynamicForecastingErrorMetric":
        core, params, _ = _unwrap(scoring.func)
        if not isinstance(scoring.multioutput, str):
            params["multioutput"] = scoring.multioutput
        return core, params, 1 if scoring.lower_is_better else -1
    if hasattr(scoring, "get_params"):
        return scoring, scoring.get_params(deep=False), 1
    if type(scoring) is IntervalScore:
        return scoring, dict(vars(scoring)), 1
    return scoring, {}, 1


def _from_name(name: str, offered: Sequence[float]) -> Metric:
    key = key_of(name if name == "neg_log_loss" else name.removeprefix("neg_"))
    if key not in TABLE and key not in REFUSED:
        raise ValueError(
            f"Unknown scoring {name!r}. Use {', '.join(map(repr, _NAMES))}, an sktime "
            "or scikit-learn metric or its name, or a function of (y_true, y_pred)."
        )
    own = None
    for module in (sktime_metrics, sklearn.metrics):
        for found in (getattr(module, n) for n in module.__all__ if key_of(n) == key):
            own = own or (found() if inspect.isclass(found) else found)
    return _from_table(key, name, {}, own, offered)


def _from_table(
    key: str, name: str, params: Params, own: Any, offered: Sequence[float]
) -> Metric:
    if key in REFUSED:
        reason, proper = REFUSED[key]
        raise ValueError(
            f"{name} is not a proper score for selecting forecasts: it {reason}. "
            f'Use scoring="{proper}".'
        )
    for unsupported in ("sample_weight", "horizon_weight"):
        if params.get(unsupported) is not None:
            raise ValueError(f"A metric's {unsupported} is not used. Pass `weights`.")
    score, match, scale, exponent = TABLE[key]({**params, "offered": tuple(offered)})
    sign = -1 if key in HIGHER_IS_BETTER else 1
    if key == "meansquaredlogerror":  # sktime's class ignores square_root
        own = partial(sktime_metrics.mean_squared_log_error, square_root=True)
    elif score.kind == "quantiles":
        own, sign = key, 0
    if match == "same" or "relative" in key or score.kind == "distribution":
        own, sign = None, 1
    caveat = None
    if match == "nearest":
        caveat = (
            f"{name} is not the mean of a proper score, so the evidence is about "
            f"{score.name}; the ranking may differ from {name}'s."
        )
        if own is None:
            caveat += f" The scores reported are {score.name} too."
    multioutput = params.get("multioutput")
    if isinstance(multioutput, str):
        multioutput = None
    return Metric(score, name, caveat, own, sign, scale, multioutput, exponent)


def _describe_intervals(y: Array, quantiles: Array, what: str) -> Array:
    half = quantiles.shape[-1] // 2
    lower, upper = quantiles[..., :half], quantiles[..., : half - 1 : -1]
    miss = np.maximum(np.maximum(lower - y[..., None], y[..., None] - upper), 0)
    if what == "intervalwidth":
        return upper - lower
    return miss == 0 if what == "empiricalcoverage" else miss


def _from_callable(core: Any, params: Params, sign: int, name: str) -> Metric:
    needs = "pred"
    if hasattr(core, "get_tag"):
        needs, params = core.get_tag("scitype:y_pred", None, raise_error=False), {}
        sign = 1 if core.get_tag("lower_is_better", True, raise_error=False) else -1
    if not callable(core) or needs != "pred":
        raise TypeError(
            f"scoring={core!r} is not a forecasting metric that has a known proper "
            f"score. Use {', '.join(map(repr, _NAMES))}, an sktime or scikit-learn "
            "forecasting metric, or a function of (y_true, y_pred)."
        )
    score = CustomScore(core, sign)
    if params:
        score.function = partial(core, **params)
    # Probe inside (0, 1), where most losses are defined.
    y, forecast = np.array([0.2, 0.4, 0.5, 0.8]), np.array([0.7, 0.1, 0.55, 0.6])
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wrong, right = score.loss(y, forecast), score.loss(y, y)
        whole = score.together(y, forecast)
    if (wrong < right - 1e-12).any():
        raise ValueError(
            f"{score.name} is not a proper score: it prefers a wrong forecast to a "
            "perfect one. Pass a loss, for which lower is better."
        )
    own, caveat = (None if sign == 1 else score.function), None
    if np.isfinite(wrong).all() and not np.isclose(sign * whole.mean(), wrong.mean()):
        own = score.function
        caveat = (
            f"{score.name} is not a mean over observations. It is applied to each "
            "observation alone, so the ranking may differ from its own."
        )
    return Metric(score, name, caveat, own, sign)
