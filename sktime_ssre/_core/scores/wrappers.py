"""Takes the partials and scorers off a metric, and collects what they say."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

from sktime_ssre._core.scores.calls import MetricFunction, is_metric_object
from sktime_ssre._core.scores.known_metrics import Params
from sktime_ssre._core.scores.quantile import IntervalScore


class Unwrapped(NamedTuple):
    """A metric without the partials and scorers that were wrapped around it."""

    #: A function or a metric object, if the user's input is valid.
    metric: Any
    #: The settings that it holds, or the arguments that its wrappers give it.
    params: Params
    #: 1 if a wrapper says that lower is better, -1 if higher, and None if none says.
    sign: int | None = None
    #: The outermost object of sktime, which is what sktime's search would call.
    scorer: Any = None

    @property
    def scorer_settings(self) -> Params:
        """The settings of `scorer`, such as its `multilevel`."""
        return {} if self.scorer is None else self.scorer.get_params(deep=False)


def unwrap(scoring: Any) -> Unwrapped:
    """Take off any wrappers, and collect their settings; an outer setting wins."""
    if isinstance(scoring, partial) and not scoring.args:
        inner = unwrap(scoring.func)
        return inner._replace(params={**inner.params, **scoring.keywords})

    if hasattr(scoring, "_score_func"):
        # From scikit-learn's make_scorer, whose sign is 1 if higher is better.
        inner = unwrap(scoring._score_func)
        params = {**inner.params, **scoring._kwargs}
        return inner._replace(params=params, sign=-scoring._sign)

    if type(scoring).__name__ == "_DynamicForecastingErrorMetric":
        # From sktime's make_forecasting_scorer.
        inner = unwrap(scoring.func)
        params = dict(inner.params)
        if not isinstance(scoring.multioutput, str):
            params["multioutput"] = scoring.multioutput
        sign = 1 if scoring.lower_is_better else -1
        return Unwrapped(inner.metric, params, sign, scorer=scoring)

    if is_metric_object(scoring):
        return Unwrapped(scoring, scoring.get_params(deep=False), scorer=scoring)
    if type(scoring) is IntervalScore:
        return Unwrapped(scoring, dict(vars(scoring)))
    return Unwrapped(scoring, params={})


def without_by_index(metric: Any) -> MetricFunction:
    """Return a metric object that gives its value, and not a pseudo-value per row."""
    if getattr(metric, "by_index", False):
        return metric.clone().set_params(by_index=False)
    return metric
