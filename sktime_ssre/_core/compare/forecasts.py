"""Comparisons of forecasts that are already made."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from sktime_ssre._core.common import UserData
from sktime_ssre._core.decision.options.descriptions import described
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.series.comparison import Comparison
from sktime_ssre._core.input.alignment import AlignedSeries, read_y_train
from sktime_ssre._core.input.candidates import by_candidate
from sktime_ssre._core.input.forecasts import aligned_forecast, offered_levels
from sktime_ssre._core.results.result import SelectionResult, checked_result
from sktime_ssre._core.scores.resolve import Scoring, resolve


@described
def compare_forecasts(
    y: UserData,
    forecasts: UserData,
    *,
    y_train: UserData = None,
    horizon: int = 1,
    scoring: Scoring = None,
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
        from them; without them, the first 20 steps only set the scale.
    horizon : int, default=1
        How many rows ahead each forecast was made.
    {scoring}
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
    metric = resolve(scoring, offered_levels(forecasts_by_name.values()))
    metric.warn_of_caveat()
    outcomes = AlignedSeries(y, companions=forecasts_by_name.values())
    aligned_forecasts = [
        aligned_forecast(forecast, metric.score, outcomes, name)
        for name, forecast in forecasts_by_name.items()
    ]
    comparison = Comparison.of_rows(
        list(forecasts_by_name),
        metric,
        options,
        train=read_y_train(y_train, outcomes),
        n_variables=outcomes.values.shape[1],
        horizon=horizon,
    )
    comparison.take_rows(
        outcomes.values, aligned_forecasts, outcomes.weights(weights), outcomes.index
    )
    labelled = comparison.labelled_standing(outcomes.index)
    return checked_result(labelled.with_notes(outcomes.notice))
