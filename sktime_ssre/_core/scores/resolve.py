"""Turns whatever a user passes as `scoring` into a `Metric` with a proper score.

A metric of sktime, skpro or scikit-learn is looked up in the table by its name. Any
other function is tried on a few values, and then used as the score itself.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sklearn.metrics
from sktime.performance_metrics import forecasting as sktime_metrics

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.known_metrics import (
    HIGHER_IS_BETTER,
    KNOWN_METRICS,
    REFUSED,
    Params,
    metric_key,
)
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.point import CustomScore
from sktime_ssre._core.scores.quantile import IntervalScore

#: Only these packages' metrics are known by name. A user's function that happens to
#: share a name with one of them may compute something else.
_LIBRARIES = ("sktime", "skpro", "sklearn", "sktime_ssre")

#: The names that an error message suggests.
_SUGGESTED_NAMES = (
    "'squared_error', 'absolute_error', 'interval_score', 'wis', 'crps', 'log_score', "
    "'qlike'"
)


class _Unwrapped(NamedTuple):
    """A metric without the partials and scorers that were wrapped around it."""

    #: A function or a metric object, if the user's input is valid.
    metric: Any
    #: The settings that it or its wrappers hold.
    params: Params
    #: 1 if the wrappers say that lower is better, and -1 if they say higher.
    sign: int


class _Trial(NamedTuple):
    """What a few calls showed of a user's function. A field is True if in doubt."""

    prefers_perfect_forecast: bool
    is_mean_over_observations: bool


#: A score's or a metric's name, a metric, a loss function, or None for the default.
Scoring: TypeAlias = str | IntervalScore | Callable[..., object] | None


def resolve(scoring: object, offered_levels: Sequence[float] = ()) -> Metric:
    """Return the metric that `scoring` describes, with its proper score.

    Parameters
    ----------
    scoring : str, callable, metric object or None
        What the user passed. None means the squared error.
    offered_levels : sequence of float, default=()
        The quantile levels that the forecasts hold. They are used by a metric of
        quantiles that does not state its own.

    Raises
    ------
    TypeError
        If `scoring` is neither a forecasting metric nor a function of (y_true, y_pred).
    ValueError
        If its name is unknown, its settings are not supported, or it is not proper.
    """
    if scoring is None:
        scoring = "squared_error"
    if isinstance(scoring, str):
        return _from_name(scoring, offered_levels)
    if inspect.isclass(scoring):
        raise TypeError(f"scoring is a class; pass {scoring.__name__}() instead.")

    unwrapped = _unwrap(scoring)
    metric = unwrapped.metric
    is_function = inspect.isroutine(metric)
    definition = metric if is_function else type(metric)
    name = getattr(scoring, "name", None) or definition.__name__
    key = _table_key(definition)
    if key is None:
        return _from_callable(unwrapped, name)
    if is_function:
        metric = partial(metric, **unwrapped.params)
    return _from_table(key, name, unwrapped.params, metric, offered_levels)


def _unwrap(scoring: Any) -> _Unwrapped:
    """Take off any wrappers, and collect their settings; an outer setting wins."""
    if isinstance(scoring, partial) and not scoring.args:
        inner = _unwrap(scoring.func)
        return inner._replace(params={**inner.params, **scoring.keywords})

    if hasattr(scoring, "_score_func"):
        # From scikit-learn's make_scorer, whose sign is 1 if higher is better.
        inner = _unwrap(scoring._score_func)
        params = {**inner.params, **scoring._kwargs}
        return _Unwrapped(inner.metric, params, sign=-scoring._sign)

    if type(scoring).__name__ == "_DynamicForecastingErrorMetric":
        # From sktime's make_forecasting_scorer.
        inner = _unwrap(scoring.func)
        params = dict(inner.params)
        if not isinstance(scoring.multioutput, str):
            params["multioutput"] = scoring.multioutput
        sign = 1 if scoring.lower_is_better else -1
        return _Unwrapped(inner.metric, params, sign)

    if hasattr(scoring, "get_params"):
        return _Unwrapped(scoring, scoring.get_params(deep=False), sign=1)
    if type(scoring) is IntervalScore:
        return _Unwrapped(scoring, dict(vars(scoring)), sign=1)
    return _Unwrapped(scoring, params={}, sign=1)


def _table_key(definition: Callable[..., object]) -> str | None:
    """Return the key of a library's metric class or function; None if it has none."""
    module = getattr(definition, "__module__", None) or ""
    library = module.partition(".")[0]
    if library not in _LIBRARIES:
        return None
    key = metric_key(definition.__name__)
    if library == "sklearn" and key == "logloss":
        return "binarylogloss"  # scikit-learn's takes probabilities, not distributions
    return key if key in KNOWN_METRICS or key in REFUSED else None


def _from_name(name: str, offered_levels: Sequence[float]) -> Metric:
    """Return the metric with a name such as "mase" or "neg_mean_squared_error"."""
    # scikit-learn's "neg_log_loss" keeps its prefix, which tells it from the log score.
    plain_name = name if name == "neg_log_loss" else name.removeprefix("neg_")
    key = metric_key(plain_name)
    if key not in KNOWN_METRICS and key not in REFUSED:
        raise ValueError(
            f"Unknown scoring {name!r}. Use {_SUGGESTED_NAMES}, an sktime "
            "or scikit-learn metric or its name, or a function of (y_true, y_pred)."
        )
    return _from_table(key, name, {}, _find_library_metric(key), offered_levels)


def _find_library_metric(key: str) -> Callable[..., float | Array] | None:
    """Return sktime's metric for a key, or else scikit-learn's, or else None."""
    for module in (sktime_metrics, sklearn.metrics):
        for public_name in module.__all__:
            if metric_key(public_name) == key:
                definition = getattr(module, public_name)
                is_class = inspect.isclass(definition)
                return definition() if is_class else definition
    return None


def _from_table(
    key: str,
    name: str,
    params: Params,
    library_metric: Callable[..., float | Array] | None,
    offered_levels: Sequence[float],
) -> Metric:
    """Return the metric for a key of the table.

    `library_metric` computes the metric's value with the settings `params`. It is None
    for a name that neither sktime nor scikit-learn has.
    """
    _check_supported(key, name, params)
    entry = KNOWN_METRICS[key]({**params, "offered_levels": tuple(offered_levels)})
    score = entry.score

    reported: Callable[..., float | Array] | str | None
    needs_benchmark_forecast = "relative" in key
    if (
        entry.agreement == "same_value"
        or needs_benchmark_forecast
        or score.kind == "distribution"
    ):
        reported = None  # the mean score is reported
        sign = 1
    elif key == "meansquaredlogerror":
        # Only its rooted form gets here, and sktime's class ignores `square_root`.
        reported = partial(sktime_metrics.mean_squared_log_error, square_root=True)
        sign = 1
    elif score.kind == "quantiles":
        reported = key  # a property of intervals, such as coverage, which does not rank
        sign = 0
    else:
        reported = library_metric
        sign = -1 if key in HIGHER_IS_BETTER else 1

    caveat = None
    if entry.agreement == "nearest":
        caveat = (
            f"{name} is not the mean of a proper score, so the evidence is about "
            f"{score.name}; the ranking may differ from {name}'s."
        )
        if reported is None:
            caveat += f" The scores reported are {score.name} too."

    multioutput = params.get("multioutput")
    if isinstance(multioutput, str):  # "uniform_average" or "raw_values"
        multioutput = None
    return Metric(
        score=score,
        name=name,
        caveat=caveat,
        reported_metric=reported,
        sign=sign,
        scale=entry.scale,
        multioutput=multioutput,
        exponent=entry.exponent,
    )


def _check_supported(key: str, name: str, params: Params) -> None:
    """Raise ValueError for a metric that is refused, or that brings its own weights."""
    if key in REFUSED:
        reason, alternative = REFUSED[key]
        raise ValueError(
            f"{name} is not a proper score for selecting forecasts: it {reason}. "
            f'Use scoring="{alternative}".'
        )
    for setting in ("sample_weight", "horizon_weight"):
        if params.get(setting) is not None:
            raise ValueError(f"A metric's {setting} is not used. Pass `weights`.")


def _from_callable(unwrapped: _Unwrapped, name: str) -> Metric:
    """Return the metric for a function or a metric object that is not in the table."""
    function, params, sign = unwrapped
    takes_point_forecasts = True
    if hasattr(function, "get_tag"):  # a user's subclass of an sktime metric
        forecast_type = function.get_tag("scitype:y_pred", None, raise_error=False)
        takes_point_forecasts = forecast_type == "pred"
        lower_is_better = function.get_tag("lower_is_better", True, raise_error=False)
        sign = 1 if lower_is_better else -1
        params = {}  # the object applies its settings itself
    if not callable(function) or not takes_point_forecasts:
        raise TypeError(
            f"scoring={function!r} is not a forecasting metric that has a known proper "
            f"score. Use {_SUGGESTED_NAMES}, an sktime or scikit-learn "
            "forecasting metric, or a function of (y_true, y_pred)."
        )
    _check_signature(function, params, name)

    # The settings are bound afterwards, so that the score takes the function's name.
    score = CustomScore(function, sign)
    if params:
        function = partial(function, **params)
        score.function = function

    trial = _try_out(score)
    if not trial.prefers_perfect_forecast:
        raise ValueError(
            f"{score.name} is not a proper score: it prefers a wrong forecast to a "
            "perfect one. Pass a loss, for which lower is better."
        )
    if not trial.is_mean_over_observations:
        caveat = (
            f"{score.name} is not a mean over observations. It is applied to each "
            "observation alone, so the ranking may differ from its own."
        )
        return Metric(score, name, caveat=caveat, reported_metric=function, sign=sign)
    # The mean score is the function's value, unless the score has turned its sign.
    return Metric(
        score, name, reported_metric=None if sign == 1 else function, sign=sign
    )


def _check_signature(
    function: Callable[..., object], params: Params, name: str
) -> None:
    """Raise TypeError for a function that cannot be called as (y_true, y_pred)."""
    try:
        argument_names = list(inspect.signature(function).parameters)
        # A decorator may supply some arguments of the function that it wraps.
        outer_signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # a compiled function may have no signature
        return
    try:
        outer_signature.bind(None, None, **params)
    except TypeError:
        is_suitable = False
    else:
        # The losses of utilsforecast take two arguments, but those are not arrays.
        is_suitable = argument_names[:2] != ["df", "models"]
    if not is_suitable:
        raise TypeError(
            f"scoring={name} does not take (y_true, y_pred). Pass a function that "
            'does, or name the metric, as in scoring="mae", "rmse" or "mase".'
        )


def _try_out(score: CustomScore) -> _Trial:
    """Call a user's function on values between 0 and 1, where most losses exist."""
    y = np.array([0.2, 0.4, 0.5, 0.8])
    forecast = np.array([0.7, 0.1, 0.55, 0.6])
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        losses = score.loss(y, forecast)
        perfect_losses = score.loss(y, y)
        value_of_all = score.call_function(y, forecast)

    beats_perfect = (losses < perfect_losses - 1e-12).any()
    is_mean = True
    if np.isfinite(losses).all():
        is_mean = bool(np.isclose(score.sign * value_of_all.mean(), losses.mean()))
    return _Trial(
        prefers_perfect_forecast=not beats_perfect, is_mean_over_observations=is_mean
    )
