"""Comparisons from scores alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._core.common import check_count
from sktime_ssre._core.decision.comparison import race_on_scores
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.decision.race import Race
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.input.scores import checked_bound, read_scores, score_entries
from sktime_ssre._core.results.result import SelectionResult, checked_result


def compare_scores(
    scores: Any,
    *,
    bound: Any = None,
    horizon: int = 1,
    weights: Any = None,
    **options: Any,
) -> SelectionResult:
    """Find the best of several candidates from their scores alone.

    The rows must be one series; for several in one table, use `compare_backtests`.
    Prefer `compare_forecasts` where the forecasts are at hand. Scores do not tell how
    large a loss could have been, so without `bound` the guarantee is approximate, and
    fails for losses that are rare and large.

    Parameters
    ----------
    scores : DataFrame, dict or array
        An entry per candidate and a row per step; lower is better. A row that is all
        NaN is a step with no bet. An array's columns are named from 0. A single series
        is the score of "first" less that of "second".
    bound : float or array-like, optional
        The most by which two scores of a step could differ, known before its outcome.
        At horizon 1 it makes the guarantee exact. Without it, the first 20 steps only
        set the scale.
    horizon : int, default=1
        How many rows ahead each forecast was made.
    weights : array-like or Series, optional
        A nonnegative weight per step, known when the forecast was made.
    **options
        The decision options, listed below.

    Returns
    -------
    SelectionResult
        The winner, whether that is decided, and the evidence at each step.

    Other Parameters
    ----------------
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

    See Also
    --------
    compare_forecasts : From the forecasts, which also tell what was at stake.

    Examples
    --------
    >>> from sktime_ssre import compare_scores
    >>> result = compare_scores({"a": [0.9, 0.7] * 10, "b": [0.1, 0.2] * 10}, bound=1)
    >>> result.best_name, result.decided, result.guarantee
    ('b', True, 'exact')
    """
    check_count("horizon", horizon)
    schedule = Schedule.of_rows(int(horizon))
    return race_scores(scores, "the scores given", bound, schedule, weights, options)


def race_scores(
    scores: Any,
    label: str,
    bound: Any,
    schedule: Schedule,
    weights: Any,
    options: dict[str, Any],
    note: str | None = None,
) -> SelectionResult:
    """Run `compare_scores`, calling the score by `label`."""
    if options.get("support") is not None:
        raise ValueError("support limits outcomes. With scores alone, pass `bound`.")
    entries, differences = score_entries(scores)
    if differences and options.get("tolerance"):
        raise ValueError(
            "tolerance is a share of the scores. Pass both, not their difference."
        )
    race = Race(
        list(entries),
        Options.from_keywords(options),
        schedule,
        root=None if differences else 2,
    )
    rows, table = read_scores(entries, nonnegative=bool(race.tolerance))
    limit = None if bound is None else checked_bound(bound, table, rows)
    weight = np.where(np.isnan(table).all(axis=0), 0, rows.weights(weights))
    findings = race_on_scores(race, table, weight, limit, label, rows.index)
    return checked_result(findings.noting(note or rows.notice))
