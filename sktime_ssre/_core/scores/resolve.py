"""Turns whatever a user passes as `scoring` into a `Metric` with a proper score.

A metric of sktime, skpro or scikit-learn is looked up in the table by its name. Any
other function goes to `user_metric`.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import sklearn.metrics
from sktime.performance_metrics import forecasting as sktime_metrics
from sktime.registry import resolve_alias

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores import settings
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.calls import MetricFunction, is_metric_object
from sktime_ssre._core.scores.formulas import FORMULAS, Formula
from sktime_ssre._core.scores.known_metrics import (
    HIGHER_IS_BETTER,
    KNOWN_METRICS,
    REFUSED,
    SUGGESTED_NAMES,
    Entry,
    Params,
    metric_key,
)
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.point import AbsoluteError, SquaredError
from sktime_ssre._core.scores.quantile import DECILES, IntervalScore, quantile_loss
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.scores.user_metric import UserMetric, examine, row_score
from sktime_ssre._core.scores.wrappers import Unwrapped, unwrap, without_by_index

#: Only these packages' metrics are known by name. A user's function that happens to
#: share a name with one of them may compute something else.
_LIBRARIES = ("sktime", "skpro", "sklearn", "sktime_ssre")

#: A score's or a metric's name, a metric, a loss function, or None for the default.
Scoring: TypeAlias = str | IntervalScore | Callable[..., object] | None
#: One of those, or a list or a dict of them.
Scorings: TypeAlias = Scoring | Sequence[Scoring] | Mapping[str, Scoring]
#: What the real data say against a function's trials: that y has a zero, or that they
#: have belied the trials already.
Doubt: TypeAlias = Literal["zeros", "refuted"] | None


def resolve(scoring: object, offered_levels: Sequence[float] = ()) -> Metric:
    """Return the metric that `scoring` describes, for forecasts that are already made.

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
        If its name is unknown, its settings are not supported, it is not proper, or it
        needs whole folds.
    """
    found = _identify(scoring, offered_levels)
    return found.for_stored_forecasts() if isinstance(found, UserMetric) else found


def resolve_for_folds(
    scoring: object, is_search: bool = False, doubt: Doubt = None
) -> Metric:
    """Return the metric for a backtest, where a function can be given whole folds.

    `is_search` says that it is for a grid search.
    """
    found = _identify(scoring, (), with_zeros=is_search and doubt == "zeros")
    if isinstance(found, UserMetric):
        return found.for_folds(is_search, is_refuted=doubt == "refuted")
    return found


def resolve_to_report(scoring: object, offered_levels: Sequence[float] = ()) -> Metric:
    """Return a metric that is only reported, which need not be proper.

    Raises
    ------
    ValueError
        If its value cannot be computed from one candidate's forecasts.
    """
    found = _identify(scoring, offered_levels, with_zeros=True, is_raced=False)
    metric = found.to_report() if isinstance(found, UserMetric) else found
    if metric.is_joint or not metric.has_own_value:
        raise ValueError(
            f"{metric.report.title} cannot be reported: it needs a benchmark's "
            "forecasts, or more of a distribution than its CRPS and log score. Take it "
            "out of scoring."
        )
    return metric


def for_events(scoring: Any) -> Any:
    """Return `scoring` with "log_loss" taken as scikit-learn's, of probabilities.

    sktime gives that name to the log score of a distribution. The caller knows which
    kind of forecast it has.
    """
    if isinstance(scoring, list | tuple):
        return [for_events(each) for each in scoring]
    if isinstance(scoring, Mapping):
        return {name: for_events(each) for name, each in scoring.items()}
    is_so_named = isinstance(scoring, str) and scoring == "log_loss"
    return sklearn.metrics.log_loss if is_so_named else scoring


def are_events(y: Array) -> bool:
    """Tell whether all the outcomes that are known are 0 or 1."""
    return bool(((y == 0) | (y == 1) | (y != y)).all())


def score_to_resume(scoring: object) -> Score:
    """Return the score to check a saved one against. A function is taken as it is."""
    if callable(scoring) and not inspect.isclass(scoring):
        unwrapped = unwrap(scoring)
        definition = _definition(unwrapped)
        if _table_key(definition) is None:
            return row_score(unwrapped, definition.__name__)
    return resolve(scoring).score


def _identify(
    scoring: object,
    offered_levels: Sequence[float],
    with_zeros: bool = False,
    is_raced: bool = True,
) -> Metric | UserMetric:
    """Return the metric if the table has it, or else what trials show of it."""
    if isinstance(scoring, list | tuple | dict):
        raise TypeError(
            "scoring must be one metric here. The selectors, compare_forecasts and "
            "compare_backtests take a list or a dict of them."
        )
    if scoring is None:
        scoring = "squared_error"
    if isinstance(scoring, str):
        if "(" not in scoring:
            return _from_name(scoring, offered_levels, is_raced)
        scoring = _from_text(scoring)
    if inspect.isclass(scoring):
        raise TypeError(f"scoring is a class; pass {scoring.__name__}() instead.")

    unwrapped = unwrap(scoring)
    definition = _definition(unwrapped)
    name = getattr(scoring, "name", None) or definition.__name__
    key = _table_key(definition)
    if key is None:
        return examine(unwrapped, name, with_zeros, is_raced)
    _check_not_refused(key, name, is_raced)
    metric = _from_library(key, name, unwrapped, offered_levels)
    return metric.reporting(by_fold=unwrapped.scorer is not None)


def _definition(unwrapped: Unwrapped) -> Callable[..., object]:
    """Return the function itself, or the class of a metric object."""
    metric = unwrapped.metric
    return metric if inspect.isroutine(metric) else type(metric)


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


def _from_text(text: str) -> object:
    """Return the object for text such as "MeanSquaredError(square_root=True)"."""
    try:
        return resolve_alias(text)
    except ValueError as error:
        raise ValueError(
            f"sktime cannot build a metric from scoring={text!r}. Correct the text, or "
            f"pass the metric itself. {error}"
        ) from error


def _from_name(name: str, offered_levels: Sequence[float], is_raced: bool) -> Metric:
    """Return the metric with a name such as "mase" or "neg_mean_squared_error"."""
    # scikit-learn's "neg_log_loss" keeps its prefix, which tells it from the log score.
    plain_name = name if name == "neg_log_loss" else name.removeprefix("neg_")
    key = metric_key(plain_name)
    if key in ("wape", "wql", "smape", "rmsse"):
        metric = _retail_metric(key, name, offered_levels)
    elif key in KNOWN_METRICS or key in REFUSED:
        _check_not_refused(key, name, is_raced)
        metric = _from_table(key, name, {}, _find_library_metric(key), offered_levels)
    else:
        raise ValueError(
            f"Unknown scoring {name!r}. Use {SUGGESTED_NAMES}, an sktime "
            "or scikit-learn metric or its name, or a function of (y_true, y_pred)."
        )
    return metric.reporting(is_negated=name.startswith("neg_"))


def _retail_metric(key: str, name: str, offered_levels: Sequence[float]) -> Metric:
    """Return the WAPE, the weighted quantile loss, the sMAPE or the RMSSE.

    These are not in the table, because no library here has a metric of such a name. A
    column "test_wape" from sktime's `evaluate` is thus a user's own, and may differ.
    """
    if key == "wape":
        return Metric(Report(name, AbsoluteError(), formula="relative_to_outcomes"))
    if key == "wql":
        score = quantile_loss(offered_levels or DECILES)
        return Metric(Report(name, score, formula="relative_to_outcomes"))
    if key == "smape":
        smape = unwrap(sktime_metrics.MeanAbsolutePercentageError(symmetric=True))
        metric = _from_library("meanabsolutepercentageerror", name, smape, ())
        return metric.reporting(formula="smape")
    rmsse = unwrap(sktime_metrics.MeanSquaredScaledError(square_root=True))
    return _from_library("meansquaredscalederror", name, rmsse, ())


def _find_library_metric(key: str) -> MetricFunction | None:
    """Return sktime's metric for a key, or else scikit-learn's, or else None."""
    for module in (sktime_metrics, sklearn.metrics):
        for public_name in module.__all__:
            if metric_key(public_name) == key:
                definition = getattr(module, public_name)
                is_class = inspect.isclass(definition)
                return definition() if is_class else definition
    return None


def _from_library(
    key: str, name: str, unwrapped: Unwrapped, offered_levels: Sequence[float]
) -> Metric:
    """Return the metric for a library's object or function, with its settings."""
    params = dict(unwrapped.params)
    library_metric: MetricFunction
    if inspect.isroutine(unwrapped.metric):
        library_metric = partial(unwrapped.metric, **params)
        for setting in ("multilevel", "multioutput", "by_index"):
            if setting in unwrapped.scorer_settings:
                params.setdefault(setting, unwrapped.scorer_settings[setting])
    else:
        library_metric = without_by_index(unwrapped.metric)
    settings.check_settings(key, name, params, _definition(unwrapped))

    set_aside = settings.set_aside(key, name, params)
    better = "higher" if key in HIGHER_IS_BETTER else "lower"
    if unwrapped.sign == (1 if key in HIGHER_IS_BETTER else -1):
        set_aside += (
            f"The scorer's greater_is_better is set aside, since {better} values of "
            f"{_definition(unwrapped).__name__} are better.",
        )
    if key in settings.IGNORES_EPS:
        params.pop("eps", None)
    metric = _from_table(key, name, params, library_metric, offered_levels)
    return replace(metric, set_aside=set_aside)


def _from_table(
    key: str,
    name: str,
    params: Params,
    library_metric: MetricFunction | None,
    offered_levels: Sequence[float],
) -> Metric:
    """Return the metric for a key of the table.

    `library_metric` computes the metric's value with the settings `params`. It is None
    for a name that neither sktime nor scikit-learn has.
    """
    entry = Entry(SquaredError(), "nearest")  # for a metric that is only reported
    if key not in REFUSED:
        entry = KNOWN_METRICS[key]({**params, "offered_levels": tuple(offered_levels)})
    multioutput = params.get("multioutput")
    if isinstance(multioutput, str):
        multioutput = None
    function = _function_to_report(key, entry, multioutput, library_metric)
    formula = key if key in FORMULAS else None
    sign = -1 if key in HIGHER_IS_BETTER else 1

    caveat = None
    if entry.agreement == "nearest":
        caveat = (
            f"{name} is not the mean of a proper score, so the evidence is about "
            f"{entry.score.name}; the ranking may differ from {name}'s."
        )
        if function is None and formula is None:
            caveat += f" The scores reported are {entry.score.name} too."

    # A mean over rows is the same, whether or not it is taken for each series first.
    is_row_mean = entry.agreement == "same_value"
    report = Report(
        name=name,
        score=entry.score,
        function=function,
        formula=cast("Formula | None", formula),
        exponent=entry.exponent,
        scale=entry.scale,
        multioutput=multioutput,
        pools_series=settings.pools_series(params) and not is_row_mean,
        # A bias, or a property of intervals such as their coverage, does not rank.
        sign=0 if formula else sign,
    )
    return Metric(
        report,
        caveat,
        is_joint=bool(params.get("multivariate")),
        fits_a_forecaster=key in settings.FITS_A_FORECASTER,
    )


def _function_to_report(
    key: str,
    entry: Entry,
    multioutput: Sequence[float] | None,
    library_metric: MetricFunction | None,
) -> MetricFunction | None:
    """Return the `function` of a `Report`."""
    kind = entry.score.kind
    needs_benchmark_forecast = "relative" in key
    if needs_benchmark_forecast or kind != "point":
        return None
    if entry.agreement == "same_value":
        # Most of sktime's classes do not divide by the sum of the variables' weights.
        is_rescaled = (
            multioutput is not None
            and is_metric_object(library_metric)
            and np.sum(multioutput) != 1
        )
        return library_metric if is_rescaled else None
    if key == "meansquaredlogerror":
        # Only its rooted form gets here, and sktime's class ignores `square_root`.
        weights = {} if multioutput is None else {"multioutput": multioutput}
        function = sktime_metrics.mean_squared_log_error
        return partial(function, square_root=True, **weights)
    return library_metric


def _check_not_refused(key: str, name: str, is_raced: bool) -> None:
    """Raise ValueError for a metric that no proper score can stand for."""
    if key not in REFUSED:
        return
    reason, alternative = REFUSED[key]
    can_be_reported = alternative.endswith("_error")  # It judges point forecasts.
    if is_raced or not can_be_reported:
        offer = " To report it too, list it after that." if can_be_reported else ""
        raise ValueError(
            f"{name} is not a proper score for selecting forecasts: it {reason}. "
            f'Use scoring="{alternative}".{offer}'
        )
