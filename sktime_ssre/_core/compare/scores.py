"""Comparisons from scores alone."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, UserData, check_choice, check_count, warn
from sktime_ssre._core.decision.options.descriptions import described
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.series.comparison import Comparison
from sktime_ssre._core.decision.series.race import SeriesRace
from sktime_ssre._core.decision.steps.chunks import Steps, chunk_size
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.scorer import Scorer
from sktime_ssre._core.decision.steps.seasons import DAY, clock_seconds, stretches
from sktime_ssre._core.decision.steps.sums import gaps_of
from sktime_ssre._core.decision.table.forecasts import ForecastTable
from sktime_ssre._core.decision.table.labelled import LabelledTable
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.input.alignment import AlignedSeries
from sktime_ssre._core.input.date_text import is_text
from sktime_ssre._core.input.scores import (
    SeriesRows,
    checked_bound,
    read_scores,
    score_entries,
)
from sktime_ssre._core.input.weights import require_some_weight
from sktime_ssre._core.results.result import SelectionResult, checked_result
from sktime_ssre._core.scores.given import GivenScore

_MAY_BE_SERIES = (
    "The rows carry names and no dates, but were taken as one series in time order. If "
    'they are series or tasks, pass steps="series".'
)
_SEEMS_NEGATED = (
    "Every score is negative, and lower is taken for better. If these are negated "
    "errors, such as scikit-learn's neg_ scores or AutoGluon's, pass "
    "lower_is_better=False. lower_is_better=True confirms the direction."
)


class GivenScores(NamedTuple):
    """The checked arguments of a comparison of scores."""

    names: list[Hashable]
    options: DecisionOptions
    rows: AlignedSeries | SeriesRows
    #: (n_candidates, n_steps); NaN where a candidate has none.
    scores: Array
    #: (n_steps,). A step without any score has no weight.
    weights: Array
    #: The most by which two scores of each step could have differed, if that is known.
    bounds: Array | None
    score: GivenScore


@described
def compare_scores(
    scores: UserData,
    *,
    bound: UserData = None,
    horizon: int = 1,
    weights: UserData = None,
    steps: str = "time",
    lower_is_better: bool | None = None,
    **options: Any,
) -> SelectionResult:
    """Find the best of several candidates from their scores alone.

    The rows are the times of one series or, with ``steps="series"``, series or tasks.
    Prefer `compare_forecasts` where the forecasts are at hand. Scores do not tell how
    large a loss could have been, so without `bound` the guarantee is approximate, and
    fails for losses that are rare and large.

    Parameters
    ----------
    scores : DataFrame, dict or array
        An entry per candidate and a row per step. NaN is a missing
        score, and a pair is compared on the rows that both have. An array's columns are
        named from 0. A single series is the score of "first" less that of "second".
    bound : float or array-like, optional
        The most by which two scores of a step could differ, known before its outcome.
        At horizon 1 it makes the guarantee exact. Without it, the first 20 steps only
        set the scale.
    horizon : int, default=1
        How many rows ahead each forecast was made.
    weights : array-like or Series, optional
        A nonnegative weight per step, known when the forecast was made.
    steps : {"time", "series"}, default="time"
        "series" takes the rows for series or tasks, as a benchmark reports them, in a
        fixed shuffled order. It assumes that their errors are independent.
    lower_is_better : bool, optional
        The direction of the scores. If False, they are negated, and the result shows
        them so. Left unset, lower is better, with a warning if every score is negative.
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

    Raises
    ------
    ValueError
        If a score is infinite, if two differ by more than `bound`, or if the index
        shows several series under ``steps="time"``.

    See Also
    --------
    compare_forecasts : From the forecasts, which tell how large a loss could be.

    Examples
    --------
    >>> from sktime_ssre import compare_scores
    >>> result = compare_scores({"a": [0.9, 0.7] * 10, "b": [0.1, 0.2] * 10}, bound=1)
    >>> result.best_name, result.decided, result.guarantee
    ('b', True, 'exact')
    """
    check_count("horizon", horizon)
    check_choice("steps", steps, ("time", "series"))
    of_series = steps == "series"
    if of_series and horizon != 1:
        raise ValueError(
            'horizon says how rows overlap in time, but with steps="series" they are '
            "not times. Leave it out."
        )
    if not isinstance(lower_is_better, bool | np.bool_ | None):
        raise TypeError(
            f"lower_is_better must be True or False; got {lower_is_better!r}."
        )
    sign = 1 if lower_is_better is None or lower_is_better else -1
    given = read_given_scores(
        scores, bound, weights, options, takes_gaps=True, of_series=of_series, sign=sign
    )
    known = given.scores[~np.isnan(given.scores)]
    seems_negated = lower_is_better is None and len(known) > 0 and (known < 0).all()
    if seems_negated:
        warn(_SEEMS_NEGATED)
    is_missing = np.isnan(given.scores)
    has_gaps = (is_missing.any(axis=0) & ~is_missing.all(axis=0)).any()
    if of_series or has_gaps:
        labelled = _race_as_table(given, int(horizon), of_series)
    else:
        labelled = race_as_series(given, Schedule.of_rows(int(horizon)))
    may_be_series = not of_series and is_text(given.rows.index)
    note = _MAY_BE_SERIES if may_be_series else given.rows.notice
    if sign < 0:
        labelled = labelled._replace(score_name=f"minus {GivenScore.name}")
    return checked_result(
        labelled.with_notes(note, _SEEMS_NEGATED if seems_negated else None)
    )


def read_given_scores(
    scores: UserData,
    bound: UserData,
    weights: UserData,
    options: dict[str, Any],
    *,
    takes_gaps: bool,
    of_series: bool,
    sign: int = 1,
) -> GivenScores:
    """Check the arguments, and put them in the order of the steps.

    The scores are multiplied by `sign`, so that lower is better.
    """
    if options.get("support") is not None:
        raise ValueError("support limits outcomes. With scores alone, pass `bound`.")
    scores_by_name, is_a_difference = score_entries(scores)
    if is_a_difference and options.get("tolerance"):
        raise ValueError(
            "tolerance is a share of the scores. Pass both, not their difference."
        )
    names = list(scores_by_name)
    decision = DecisionOptions.from_keywords(options).for_stored_forecasts()
    decision = decision.checked_for(names)
    rows, all_scores = read_scores(
        scores_by_name,
        nonnegative=bool(decision.tolerance),
        takes_gaps=takes_gaps,
        of_series=of_series,
        sign=sign,
    )
    is_unscored = np.isnan(all_scores).all(axis=0)
    return GivenScores(
        names=names,
        options=decision,
        rows=rows,
        scores=all_scores,
        bounds=None if bound is None else checked_bound(bound, all_scores, rows),
        weights=np.where(is_unscored, 0, require_some_weight(rows.weights(weights))),
        # A difference of scores may be negative, and so has no root.
        score=GivenScore(None if is_a_difference else 2, bound is not None),
    )


def race_as_series(given: GivenScores, schedule: Schedule) -> LabelledStanding:
    """Race scores in time order, where every candidate has the same steps."""
    names, options, rows, scores, weights, bounds, score = given
    race = SeriesRace(names, options, schedule, score.root)
    seconds = clock_seconds(rows.index) if race.wait.goes_on else None
    day_stretches = None if seconds is None else stretches(seconds, DAY)
    is_warming_up = np.cumsum(weights > 0) <= WARM_UP
    while race.n_steps < len(weights) and not race.finished:
        chunk = slice(race.n_steps, race.n_steps + chunk_size(len(race.pairs.first)))
        steps = Steps(scores[race.racing, chunk], weights[chunk])
        if bounds is None:  # The first bets then only set the scale.
            steps = steps._replace(warm_up=is_warming_up[chunk])
        else:
            steps = steps._replace(stakes=np.outer(1 - race.tolerances, bounds[chunk]))
        if day_stretches is not None:
            steps = steps._replace(stretches=day_stretches[chunk])
        if race.window is not None:
            numbers = race.n_steps + np.arange(len(steps.weights))
            steps = steps.as_folds(numbers[:, None] + [0, 1])
        race.advance(steps)
    race.end_window()
    comparison = Comparison(Scorer(score, options), race, caveat=None)
    labelled = comparison.labelled_standing(rows.index, name_of_row=str)
    gaps = gaps_of(labelled.standing.best, scores, weights)
    return labelled.with_unused_steps(len(weights), gaps)


def _race_as_table(
    given: GivenScores, horizon: int, of_series: bool
) -> LabelledStanding:
    """Race scores as `compare_backtests` races a table, each pair on its own rows."""
    n_steps = len(given.weights)
    steps, zeros = np.arange(n_steps), np.zeros(n_steps)
    bounds = zeros if given.bounds is None else given.bounds
    table = ForecastTable(
        names=tuple(given.names),
        options=given.options,
        score=given.score,
        bounds=np.array([0, n_steps]),
        origins=steps - horizon,
        targets=steps,
        labels=given.rows.index,
        y=zeros,
        forecasts=GivenScore.as_forecasts(given.scores, bounds),
        weights=given.weights,
        scales=np.ones(n_steps),
        of_series=of_series,
        series=steps if of_series else np.zeros_like(steps),
    )
    return LabelledTable(table, pd.RangeIndex(1), GivenScore.name).standing_of(0)
