"""Comparisons from scores alone."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, UserData, check_choice, check_count, warn
from sktime_ssre._core.decision.options.descriptions import described
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.guarantee import guarantee_of, learns_scale
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.series.race import SeriesRace
from sktime_ssre._core.decision.series.scores_only import (
    race_on_scores,
    table_of_scores,
)
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.weights import gaps_of
from sktime_ssre._core.decision.table.labelled import LabelledTable
from sktime_ssre._core.input.alignment import AlignedSeries
from sktime_ssre._core.input.date_text import is_text
from sktime_ssre._core.input.scores import checked_bound, read_scores, score_entries
from sktime_ssre._core.input.series_rows import SeriesRows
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
    bounds: Array | None
    #: As in `Score`; None for a difference of scores, which may be negative.
    root: int | None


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
        labelled = race_as_series(
            given, GivenScore.name, Schedule.of_rows(int(horizon))
        )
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
        root=None if is_a_difference else 2,
    )


def race_as_series(
    given: GivenScores, score_name: str, schedule: Schedule
) -> LabelledStanding:
    """Race scores in time order, where every candidate has the same steps."""
    race = SeriesRace(given.names, given.options, schedule, given.root)
    times = given.rows.index
    race_on_scores(race, given.scores, given.weights, given.bounds, times)
    standing = race.standing()
    is_scale_learnt = learns_scale(
        race.options, warmed_up=False, has_stakes=given.bounds is not None
    )
    labelled = LabelledStanding(
        standing=standing,
        guarantee=guarantee_of(
            race.options,
            schedule,
            exact_stakes=True,
            is_approximate=is_scale_learnt or bool(standing.out_by_block_cap),
        ),
        is_scale_learnt=is_scale_learnt,
        score_name=score_name,
        functional=None,
        times=times,
        last_times=times,
    )
    gaps = gaps_of(standing.best, given.scores, given.weights)
    return labelled.with_unused_steps(len(given.weights), gaps)


def _race_as_table(
    given: GivenScores, horizon: int, of_series: bool
) -> LabelledStanding:
    """Race scores as `compare_backtests` races a table, each pair on its own rows."""
    table = table_of_scores(
        given.names,
        given.options,
        given.scores,
        given.weights,
        given.bounds,
        given.rows.index,
        root=given.root,
        horizon=horizon,
        of_series=of_series,
    )
    labelled_table = LabelledTable(
        table, keys=pd.RangeIndex(1), score_name=GivenScore.name, exponent=1, notes=()
    )
    return labelled_table.standing_of(0)._replace(functional=None)
