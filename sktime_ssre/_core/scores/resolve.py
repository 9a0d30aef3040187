"""From whatever a user passes as `scoring` to a proper score."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import sklearn.metrics
from sktime.performance_metrics import forecasting as sktime_metrics

from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.point import CustomScore
from sktime_ssre._core.scores.quantile import IntervalScore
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


def _check_arguments(loss: Any, params: Params, name: str) -> None:
    """Refuse a function that cannot be a loss of outcomes and forecasts."""
    try:
        named = list(inspect.signature(loss).parameters)
        # A decorator may supply arguments of the function that it wraps.
        called = inspect.signature(loss, follow_wrapped=False)
    except (TypeError, ValueError):  # a compiled function may have none
        return
    try:
        called.bind(None, None, **params)
        fits = named[:2] != ["df", "models"]  # as utilsforecast's
    except TypeError:
        fits = False
    if not fits:
        raise TypeError(
            f"scoring={name} does not take (y_true, y_pred). Pass a function that "
            'does, or name the metric, as in scoring="mae", "rmse" or "mase".'
        )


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
    _check_arguments(core, params, name)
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
