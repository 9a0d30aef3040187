"""Turns a user's function, scorer or subclass of a metric into a `Metric`.

A function is raced in one of three ways, which follow from what `trials` shows of it:

- A mean or a sum of per-row losses is a score itself, with stakes.
- The WAPE or the RMSE is raced as the absolute or the squared error.
- Anything else is raced on its value for each fold, as on scores alone. That needs the
  folds of a selector, so it is refused for stored forecasts.

The first two are a `Guess`, which is checked on every real row that is scored.
"""

from __future__ import annotations

import inspect
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from sktime.performance_metrics.forecasting import make_forecasting_scorer

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores import trials
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.calls import (
    MetricFunction,
    argument_names,
    call_metric,
    is_metric_object,
    takes_y_train,
)
from sktime_ssre._core.scores.guess import Guess, refusal_of_stored_forecasts
from sktime_ssre._core.scores.known_metrics import LEVEL, SUGGESTED_NAMES
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.point import (
    AbsoluteError,
    CustomScore,
    FoldValue,
    SquaredError,
)
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.scores.settings import pools_series, set_aside
from sktime_ssre._core.scores.trials import ROW_FORMS, FunctionForm
from sktime_ssre._core.scores.wrappers import Unwrapped, without_by_index

#: The proper score that ranks the forecasts of one series as each of these forms does.
_SCORE_OF_FORM: dict[FunctionForm, type[Score]] = {
    "wape": AbsoluteError,
    "rmse": SquaredError,
}
#: The training window of the trials, (n_rows, 1).
_TRIAL_TRAIN = 30 + 9 * np.sin(np.arange(120.0) ** 2)[:, None]


class UserMetric(NamedTuple):
    """A user's function, and what the trials showed of it."""

    #: The metric that applies it to each row alone, on arrays and without `y_train`.
    by_row: Metric
    function: MetricFunction
    #: What it computes when it is called so.
    form: FunctionForm
    #: What to call on a whole fold: an sktime scorer, if sktime can call the function.
    on_fold: MetricFunction
    #: Whether that call gives something else, as it does if `y_train` matters.
    differs_on_fold: bool
    #: Whether it takes the rows of all series as those of one.
    pools_series: bool

    def for_stored_forecasts(self) -> Metric:
        """Return the metric for forecasts that are scored row by row.

        Raises
        ------
        ValueError
            If the function has no such score.
        """
        metric, name = self.by_row, self.by_row.score.name
        if self.form in ROW_FORMS:
            if not self.differs_on_fold:
                return metric
            warning = (
                f"Here {name} is called on arrays and without y_train, though its "
                "value depends on that. Only the selectors call it as sktime does."
            )
            return replace(metric, set_aside=(*metric.set_aside, warning))

        if self.form == "unknown":
            raise refusal_of_stored_forecasts(
                f"{name} gives no value for two arrays, (y_true, y_pred), of trial "
                "values"
            )
        if self.form not in _SCORE_OF_FORM or self.differs_on_fold:
            raise refusal_of_stored_forecasts(f"{name} is not a mean of per-row losses")
        score = _score_of_form(name, self.function, self.form)
        caveat = (
            f'{name} is taken for scoring="{self.form}", whose values it has. '
            f"So the evidence is about {score.name}, over all rows."
        )
        return replace(metric, caveat=caveat).reporting(
            score=score,
            function=self.function,
            formula="relative_to_outcomes" if self.form == "wape" else None,
            exponent=0.5 if self.form == "rmse" else None,
            pools_series=self.form == "wape",
        )

    def for_folds(self, is_search: bool, is_refuted: bool) -> Metric:
        """Return the metric for a selector, or for a grid search if `is_search`.

        `is_refuted` says that the real rows have belied the trials.
        """
        metric, name = self.by_row, self.by_row.score.name
        if is_refuted or self.differs_on_fold or self.form in ("other", "unknown"):
            return self._by_fold()
        if self.form == "row_losses":
            return metric

        is_row_mean = self.form == "row_mean"
        metric = metric.reporting(pools_series=self.pools_series and not is_row_mean)
        if is_search and is_metric_object(self.on_fold):
            # Whatever the trials missed, a search reports what sktime's would.
            metric = metric.reporting(function=self.on_fold)
        if self.form in ROW_FORMS:
            return metric

        # A mean over the series divides each by its own level.
        is_by_series = self.form == "wape" and (is_search or metric.report.by_fold)
        score = _score_of_form(name, self.function, self.form)
        return replace(
            metric.reporting(score=score, scale=LEVEL if is_by_series else None),
            caveat=(
                f"{name} has the values of the {self.form.upper()}, so the "
                f"evidence is about {score.name}; over several folds or series, the "
                "ranking may differ from its own."
            ),
            needs_several_rows=True,
        )

    def to_report(self) -> Metric:
        """Return the metric that only reports, and so always calls the function."""
        if self.differs_on_fold or self.form == "unknown" or self.by_row.report.by_fold:
            return self._by_fold()
        return self.by_row.reporting(function=self.function)

    def _by_fold(self) -> Metric:
        metric, name = self.by_row, self.by_row.score.name
        form_on_fold = trials.form_of(partial(_call_on_fold, self.on_fold))
        metric = metric.reporting(
            score=FoldValue(name if metric.report.sign > 0 else f"minus {name}"),
            function=self.on_fold,
            pools_series=self.pools_series,
            by_fold=True,
        )
        return replace(
            metric,
            caveat=(
                f"{name} needs a whole fold, so candidates are compared on its value "
                "for each fold, as in compare_scores. The first 20 folds only set the "
                "scale."
            ),
            needs_several_rows=form_on_fold not in (*ROW_FORMS, "unknown"),
        )


def examine(
    unwrapped: Unwrapped, name: str, with_zeros: bool, is_raced: bool
) -> UserMetric:
    """Try out a function or a metric object that is not in the table of metrics.

    `with_zeros` says that some of the outcomes to be scored are zero.

    Raises
    ------
    TypeError
        If it is not a function of (y_true, y_pred) for point forecasts.
    ValueError
        If it is to be raced, but prefers a wrong forecast to a perfect one.
    """
    score = row_score(unwrapped, name)
    function: MetricFunction = score.function  # type: ignore[assignment]
    on_fold = _callable_on_fold(unwrapped, function)
    call_on_fold = partial(_call_on_fold, on_fold)

    form = trials.form_of(function, with_zeros)
    tried = call_on_fold if form == "unknown" else function
    if is_raced and trials.prefers_a_wrong_forecast(tried, score.sign, form):
        raise ValueError(
            f"{score.name} is not a proper score: it prefers a wrong forecast to a "
            "perfect one. Pass a loss, for which lower is better, such as 1 less a hit "
            "rate. Or give the direction, as in "
            "make_forecasting_scorer(function, greater_is_better=True)."
        )

    if form in ROW_FORMS:
        score.guess = Guess(score.name, function, form)
    is_the_mean_score = form in ("row_losses", "row_mean") and score.sign == 1
    report = Report(
        name,
        score,
        function=None if is_the_mean_score else function,
        by_fold=unwrapped.scorer is not None,
        sign=score.sign,
        function_name=score.name,
    )
    by_row = Metric(
        report, set_aside=set_aside(None, score.name, unwrapped.scorer_settings)
    )
    return UserMetric(
        by_row=by_row,
        function=function,
        form=form,
        on_fold=on_fold,
        differs_on_fold=not trials.agree(function, call_on_fold),
        pools_series=pools_series(unwrapped.scorer_settings),
    )


def row_score(unwrapped: Unwrapped, name: str) -> CustomScore:
    """Return the score that applies a user's function to each row, whatever it is."""
    function, params, sign = unwrapped.metric, unwrapped.params, unwrapped.sign or 1
    takes_point_forecasts = True
    if is_metric_object(function):  # a user's subclass of an sktime metric
        forecast_type = function.get_tag("scitype:y_pred", None, raise_error=False)
        takes_point_forecasts = forecast_type == "pred"
        lower_is_better = function.get_tag("lower_is_better", True, raise_error=False)
        sign = 1 if lower_is_better else -1
        function = without_by_index(function)
        params = {}  # the object applies its settings itself
    if not callable(function) or not takes_point_forecasts:
        raise TypeError(
            f"scoring={function!r} is not a forecasting metric that has a known proper "
            f"score. Use {SUGGESTED_NAMES}, an sktime or scikit-learn forecasting "
            "metric, or a function of (y_true, y_pred) for point forecasts."
        )

    # The settings are bound afterwards, so that the score takes the function's name.
    score = CustomScore(function, sign)
    if params:
        function = score.function = partial(function, **params)
    _check_signature(function, name)
    return score


def equivalent_score(score: CustomScore) -> Score:
    """Return the built-in score that stands for a user's function, or else `score`."""
    form = trials.form_of(score.function)
    if form not in _SCORE_OF_FORM:
        return score
    return _score_of_form(score.name, score.function, form)


def renew_guess(report: Report) -> None:
    """Give a loaded metric's score the `Guess` that is not saved with it."""
    score = report.score
    if not score.has_stakes:  # A function that is called on each fold needs none.
        return
    function = score.function if isinstance(score, CustomScore) else report.function
    if score.guess is not None or report.function_name is None or function is None:
        return
    form = trials.form_of(function)
    is_by_row = form in ROW_FORMS and isinstance(score, CustomScore)
    if is_by_row or _SCORE_OF_FORM.get(form) is type(score):
        score.guess = Guess(report.function_name, function, form)


def _score_of_form(name: str, function: trials.Loss, form: FunctionForm) -> Score:
    """Return the built-in score that is raced for as long as the real rows agree."""
    score = _SCORE_OF_FORM[form]()
    score.guess = Guess(name, function, form)
    return score


def _check_signature(function: MetricFunction, name: str) -> None:
    """Raise TypeError for a function that cannot be called as (y_true, y_pred)."""
    names = argument_names(function)
    if not names and not inspect.isfunction(function):  # compiled, with no signature
        return
    # A decorator may supply some arguments of the function that it wraps.
    outer_signature = inspect.signature(function, follow_wrapped=False)
    y_train = {"y_train": None} if "y_train" in outer_signature.parameters else {}
    try:
        outer_signature.bind(None, None, **y_train)
    except TypeError:
        is_suitable = False
    else:
        # The losses of utilsforecast take two arguments, but those are not arrays.
        is_suitable = names[:2] != ["df", "models"]
    if not is_suitable:
        raise TypeError(
            f"scoring={name} does not take (y_true, y_pred). Pass a function that "
            'does, or name the metric, as in scoring="mae", "rmse" or "mase".'
        )


def _callable_on_fold(unwrapped: Unwrapped, function: MetricFunction) -> MetricFunction:
    """Return the scorer that sktime would call, unless the function needs arrays."""
    if unwrapped.scorer is not None:
        scorer = without_by_index(unwrapped.scorer)
    elif "y_train" in unwrapped.params:  # which sktime would replace with the fold's
        return function
    else:
        scorer = make_forecasting_scorer(function)

    # sktime passes the data by these keywords.
    has_the_names = {"y_true", "y_pred"} <= set(argument_names(function))
    if trials.can_be_called(partial(_call_on_fold, scorer)):
        return scorer
    if not has_the_names:
        return function
    # A function that fails both ways may need labels or a past that no trial has.
    works_on_arrays = trials.can_be_called(partial(_call_on_fold, function))
    return function if works_on_arrays and not takes_y_train(function) else scorer


def _call_on_fold(metric: MetricFunction, y: Array, forecast: Array) -> float:
    """Call a metric on a trial as a selector would on a fold, with a `y_train`."""
    return call_metric(metric, y[:, None], forecast[:, None], _TRIAL_TRAIN)
