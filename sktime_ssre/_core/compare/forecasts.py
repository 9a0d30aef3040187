"""Comparisons of forecasts that are already made."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sktime_ssre._core.decision.comparison import Comparison
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.input.candidates import by_candidate
from sktime_ssre._core.input.forecasts import aligned_forecast, offered_levels
from sktime_ssre._core.input.rows import Rows, training_data
from sktime_ssre._core.results.result import SelectionResult, checked_result
from sktime_ssre._core.scores.resolve import resolve


def compare_forecasts(
    y: Any,
    forecasts: Any,
    *,
    y_train: Any = None,
    horizon: int = 1,
    scoring: Any = None,
    weights: Any = None,
    evidence: str = "guarded",
    omega: float | Sequence[float] | str | None = None,
    beta: float | tuple[float, float] = 0.1,
    benchmark: Any = None,
    min_steps: int = 1,
    stop_early: bool = True,
    tolerance: float = 0.0,
    simultaneous: bool = False,
    dependence: str = "auto",
    support: tuple[float, float] | None = None,
) -> SelectionResult:
    """Find the best of several forecasts of the same outcomes.

    The rows must be one series. For several series or cutoffs in one table, use
    `compare_backtests`; stacked columns without dates cannot be told from one series.

    Parameters
    ----------
    y : array-like, Series or DataFrame
        The outcomes: a row per step and a column per variable. A missing outcome is a
        step with no bet.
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
    scoring : str, metric or callable, default="squared_error"
        "squared_error", "absolute_error", "interval_score", "wis", "crps", "log_score"
        or "qlike"; an sktime, skpro or scikit-learn metric, or its name; an
        `IntervalScore`; or a loss function of ``(y_true, y_pred)``.
    weights : array-like or Series, optional
        A nonnegative weight per step, which must have been known when the forecast was
        made. Ones and zeros ask which forecast is better under a condition.
    evidence : str, default="guarded"
        The rule that turns score differences into e-values. "calibrated" decides less
        often, but also protects a candidate that is no worse only on running average.
        "score_ratio" and "rank_average" are the paper's, whose validity depends on the
        units of y.
    omega : float, sequence of float or "auto", optional
        The learning rates of the paper's rules: by default 1 for "score_ratio" and
        (1/4, 1/2, 1) for "rank_average". With "auto", the first 20 steps set them and
        carry no bet.
    beta : float or pair of float, default=0.1
        The risk. A candidate is dropped at an e-value of ``(1 - beta) / beta``, so a
        best one is dropped with chance at most ``beta / (1 - beta)``. For two
        candidates, a pair gives the risks of wrongly choosing the first and the second.
    benchmark : str, optional
        The candidate that is chosen unless it is dropped.
    min_steps : int, default=1
        No decision is made before this step. The risk covers only a candidate that is
        no worse at each step, so on seasonal data set this to a whole season.
    stop_early : bool, default=True
        If False, score every candidate on all steps, choose the lowest mean score, and
        judge by the last step's evidence.
    tolerance : float, default=0.0
        Drop a candidate once it is shown not to beat the others by this share of the
        score, so that near ties end.
    simultaneous : bool, default=False
        Make the risk cover all tied-best candidates at once, not each alone.
    dependence : {"auto", "none"}, default="auto"
        Whether to hold the evidence back when score differences are autocorrelated.
    support : pair of float, optional
        Known limits of `y`, such as ``(0, 1)``. At one horizon without overlap, they
        make the guarantee exact.

    Returns
    -------
    SelectionResult
        The winner, whether that is decided, and the evidence at each step.

    See Also
    --------
    compare_backtests : For several series or cutoffs in a long table.

    compare_scores : If only the scores are known.

    SequentialComparison : The same numbers, one observation at a time.

    Notes
    -----
    With ``D`` one candidate's score less another's, the e-value against the first is at
    most the wealth ``prod(1 + f * D / c)`` of a bet on its being worse, averaged over
    rates ``f``. ``c`` is the most that a step so far could have lost. By Ville's
    inequality, the e-value against a candidate that is no worse ever reaches ``(1 -
    beta) / beta`` with chance at most ``beta / (1 - beta)``, whenever the test stops.
    The result's ``guarantee`` says whether that is proven for the score and the
    horizons in use, or measured.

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
    options = Options.among(locals())
    entries = by_candidate(forecasts, "forecasts")
    metric = resolve(scoring, offered_levels(entries.values())).announce()
    outcomes = Rows(y, entries.values())
    arrays = [
        aligned_forecast(f, metric.score, outcomes, n) for n, f in entries.items()
    ]
    values, train = outcomes.values, training_data(y_train, outcomes)
    comparison = Comparison.of_rows(
        list(entries), metric, options, train, values.shape[1], horizon
    )
    comparison.take_rows(values, arrays, outcomes.weights(weights), outcomes.index)
    return checked_result(comparison.findings(outcomes.index).noting(outcomes.notice))
