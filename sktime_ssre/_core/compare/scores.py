"""Comparisons from scores alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._core.common import UserData, check_count
from sktime_ssre._core.decision.descriptions import described
from sktime_ssre._core.decision.guarantee import guarantee_of
from sktime_ssre._core.decision.labelled_standing import LabelledStanding
from sktime_ssre._core.decision.options import DecisionOptions
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.decision.scores_only import race_on_scores
from sktime_ssre._core.decision.series_race import SeriesRace
from sktime_ssre._core.input.scores import checked_bound, read_scores, score_entries
from sktime_ssre._core.results.result import SelectionResult, checked_result


@described
def compare_scores(
    scores: UserData,
    *,
    bound: UserData = None,
    horizon: int = 1,
    weights: UserData = None,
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
    {evidence}
    {omega}
    {beta}
    {benchmark}
    {min_steps}
    {stop_early}
    {tolerance}
    {simultaneous}
    {dependence}
    {final_test}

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
    scores: UserData,
    score_name: str,
    bound: UserData,
    schedule: Schedule,
    weights: UserData,
    options: dict[str, Any],
    note: str | None = None,
) -> SelectionResult:
    """Run `compare_scores`, with a name for the score in the summary."""
    if options.get("support") is not None:
        raise ValueError("support limits outcomes. With scores alone, pass `bound`.")
    scores_by_name, is_a_difference = score_entries(scores)
    if is_a_difference and options.get("tolerance"):
        raise ValueError(
            "tolerance is a share of the scores. Pass both, not their difference."
        )
    race = SeriesRace(
        list(scores_by_name),
        DecisionOptions.from_keywords(options).for_stored_forecasts(),
        schedule,
        root=None if is_a_difference else 2,
    )
    rows, all_scores = read_scores(scores_by_name, nonnegative=bool(race.tolerance))
    bounds = None if bound is None else checked_bound(bound, all_scores, rows)
    is_unscored = np.isnan(all_scores).all(axis=0)
    step_weights = np.where(is_unscored, 0, rows.weights(weights))
    race_on_scores(race, all_scores, step_weights, bounds, rows.index)

    labelled = LabelledStanding(
        standing=race.standing(),
        guarantee=guarantee_of(
            race.options,
            schedule,
            exact_stakes=True,
            warmed_up=False,
            has_stakes=bounds is not None,
        ),
        score_name=score_name,
        functional=None,
        times=rows.index,
        last_times=rows.index,
    )
    return checked_result(labelled.with_notes(note or rows.notice))
