"""Comparisons of forecasts that are already made."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from sktime_ssre._core.common import Array, UserData
from sktime_ssre._core.decision.options.descriptions import described
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.series.comparison import Comparison
from sktime_ssre._core.input.alignment import (
    AlignedSeries,
    is_distribution,
    read_y_train,
)
from sktime_ssre._core.input.candidates import by_candidate
from sktime_ssre._core.input.forecasts import (
    aligned_forecast,
    offered_levels,
    reported_forecast,
)
from sktime_ssre._core.input.weights import require_some_weight
from sktime_ssre._core.results.result import SelectionResult, checked_result
from sktime_ssre._core.scores.columns import (
    RESULT_COLUMNS,
    MetricColumn,
    joined,
    listed_scorings,
    metric_columns,
)
from sktime_ssre._core.scores.formulas import as_judged
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.metric_value import Past, Rows, metric_value
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.scores.resolve import (
    Scorings,
    for_events,
    resolve,
    resolve_to_report,
)


@described
def compare_forecasts(
    y: UserData,
    forecasts: UserData,
    *,
    y_train: UserData = None,
    horizon: int = 1,
    scoring: Scorings = None,
    weights: UserData = None,
    evidence: str = "guarded",
    omega: float | Sequence[float] | str | None = None,
    beta: float | tuple[float, float] = 0.1,
    benchmark: Hashable = None,
    min_steps: int | None = None,
    stop_early: bool = True,
    tolerance: float = 0.0,
    simultaneous: bool = False,
    dependence: str = "auto",
    support: tuple[float, float] | None = None,
    final_test: bool = False,
) -> SelectionResult:
    """Find the best of several forecasts of the same outcomes.

    The rows must be one series. For several series or cutoffs in one table, use
    `compare_backtests`; stacked columns without dates cannot be told from one series.

    Parameters
    ----------
    y : array-like, Series or DataFrame
        The outcomes: a row per step and a column per variable. A missing outcome adds
        no evidence.
    forecasts : DataFrame or dict
        An entry per candidate, with the rows of `y`. An entry holds point forecasts,
        one of sktime's quantile or interval frames, or an skpro distribution. Quantile
        columns are read by their labels, such as 0.1, "0.1" or "model-lo-80"; without
        labels, in rising order. For the CRPS, columns may be ensemble members.
    y_train : array-like, optional
        The observations just before `y`. Scores such as squared error take their scale
        from them; without them, the first 20 steps only set the scale. A scaled
        metric divides by the scale of all of them, as sktime's metric would.
    horizon : int, default=1
        How many rows ahead each forecast was made.
    scoring : str, metric, callable, list or dict, default="squared_error"
        {scoring.text}
        {several_metrics.text}
    weights : array-like or Series, optional
        A nonnegative weight per step, which must have been known when the forecast was
        made. Ones and zeros ask which forecast is better under a condition.
    {decision_options}

    Returns
    -------
    SelectionResult
        The winner, whether that is decided, and the evidence at each step.

    Raises
    ------
    ValueError
        If the forecasts do not line up with `y`, or if one of them has no score.
    TypeError
        If the values are not numbers.

    See Also
    --------
    compare_backtests : For several series or cutoffs in a long table.

    compare_scores : If only the scores are known.

    SequentialComparison : The same numbers, one observation at a time.

    Notes
    -----
    {method.text}

    References
    ----------
    - Frazier, D. T. and Poskitt, D. S. Sequential scoring rule evaluation for forecast
      method selection.
    - Arnold, Gavrilopoulos, Schulz and Ziegel. Sequential model confidence sets.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime_ssre import compare_forecasts
    >>> y = load_airline()
    >>> forecasts = {"last month": y.shift(1)[36:], "two years ago": y.shift(24)[36:]}
    >>> result = compare_forecasts(y[36:], forecasts, y_train=y[:36])
    >>> result.best_name, result.decided
    ('last month', True)
    """
    options = DecisionOptions.picked_from(locals()).for_stored_forecasts()
    forecasts_by_name = by_candidate(forecasts, "forecasts")
    if not any(map(is_distribution, forecasts_by_name.values())):
        scoring = for_events(scoring)
    metric = _metric_of(scoring, offered_levels(forecasts_by_name.values()))
    outcomes = AlignedSeries(y, companions=forecasts_by_name.values())
    row_weights = require_some_weight(outcomes.weights(weights))
    counted = outcomes.only_where(row_weights > 0)
    aligned_forecasts = [
        aligned_forecast(forecast, metric.score, counted, name)
        for name, forecast in forecasts_by_name.items()
    ]
    judged_forecasts = {metric.report.name: aligned_forecasts}
    for report in metric.further_reports:
        judged_forecasts[report.name] = [
            reported_forecast(forecast, raced, metric.score, report, counted, name)
            for (name, forecast), raced in zip(
                forecasts_by_name.items(), aligned_forecasts, strict=True
            )
        ]
    past = read_y_train(y_train, outcomes)
    train = None if past is None else past.values
    n_variables = outcomes.values.shape[1]
    comparison = Comparison.of_rows(
        list(forecasts_by_name), metric, options, train, n_variables, horizon
    )
    taken, note = comparison.take_rows(
        outcomes.values, aligned_forecasts, row_weights, outcomes.index
    )

    def name_of_row(row: int) -> str:
        if past is None:
            return outcomes.name_of_row(row)
        n_train = len(past.index)
        if row < n_train:
            return past.name_of_row(row)
        return outcomes.name_of_row(row - n_train)

    labelled = comparison.labelled_standing(outcomes.index, name_of_row)
    labelled = comparison.with_unused_folds(labelled, taken, aligned_forecasts)
    columns = _metric_columns(
        metric, labelled.standing, taken.y, judged_forecasts, train
    )
    return checked_result(
        labelled._replace(metrics=columns).with_notes(outcomes.notice, note)
    )


def _metric_of(scoring: object, levels: tuple[float, ...]) -> Metric:
    """Return the user's metrics, for forecasts whose labels give some `levels`."""
    first, *others = listed_scorings(scoring)
    raced = resolve(first, levels)
    reported = [
        resolve_to_report(each, levels or raced.score.levels) for each in others
    ]
    return joined(scoring, [raced, *reported], RESULT_COLUMNS).warn_of_caveat()


def _metric_columns(
    metric: Metric,
    standing: Standing,
    y: Array,
    forecasts: dict[str, list[Array]],
    train: Array | None,
) -> tuple[MetricColumn, ...]:
    """Return each metric on all of a candidate's steps together, as one fold.

    `forecasts` has, by each metric's name, the candidates' forecasts that it judges.
    """

    def value_of(report: Report, candidate: int) -> float:
        scores = standing.scores_of(candidate)
        if len(scores.steps) == 0 or (report is metric.report and report.is_mean_score):
            return scores.mean
        known = y[:0] if train is None else train[~np.isnan(train).any(axis=1)]
        zeros = np.zeros(len(scores.steps), dtype=int)
        past = Past(known, starts=zeros, stops=zeros + len(known))
        rows = Rows(y[scores.steps], scores.weights, zeros, zeros, past)
        own_forecasts = forecasts[report.name][candidate][scores.steps]
        return metric_value(
            report, rows, as_judged(report.score, rows.y, own_forecasts)
        )

    return metric_columns(metric, len(standing.names), value_of, has_folds=False)
