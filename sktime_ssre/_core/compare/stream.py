"""A comparison that takes one observation at a time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from sktime_ssre._core.common import UserData, is_number, warn
from sktime_ssre._core.decision.options.descriptions import described
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.series.comparison import Comparison
from sktime_ssre._core.decision.series.stream import StreamState
from sktime_ssre._core.input.alignment import (
    UNDATED_NOTE,
    AlignedSeries,
    is_distribution,
)
from sktime_ssre._core.input.candidates import check_names, check_not_string
from sktime_ssre._core.input.conversion import as_floats
from sktime_ssre._core.input.stream import (
    forecasts_by_name,
    next_time,
    read_outcome,
    read_step_forecast,
    step_time,
)
from sktime_ssre._core.input.weights import check_weights
from sktime_ssre._core.results.result import SelectionResult, checked_result
from sktime_ssre._core.scores.history import History
from sktime_ssre._core.scores.resolve import (
    Scoring,
    are_events,
    resolve,
    score_to_resume,
)
from sktime_ssre._core.storage import Saved, stream_from_json, stream_to_json


@described
class SequentialComparison(Saved):
    """Compare forecasts live, one observation at a time.

    It gives the same numbers as `compare_forecasts`. The work per step is constant,
    except under ``evidence="rank_average"``, where it grows logarithmically.

    Parameters
    ----------
    names : sequence of str
        The candidates.
    y_train : array-like, optional
        The observations before the first update. Scores such as squared error take
        their scale from them; without them, the first 20 steps only set the scale.
    horizon : int, default=1
        How many updates ahead each forecast is made.
    {scoring}
    **options
        The decision options, listed below.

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
    {support}

    See Also
    --------
    compare_forecasts : The same numbers, from all the observations at once.

    Examples
    --------
    >>> from sktime_ssre import SequentialComparison
    >>> live = SequentialComparison(["old", "new"], scoring="absolute_error")
    >>> for y in [10, 12, 11]:
    ...     result = live.update(y, {"old": 7.0, "new": 10.0})
    >>> live = SequentialComparison.from_json(live.to_json())
    >>> for y in [14, 13, 15, 12]:
    ...     result = live.update(y, {"old": 7.0, "new": 10.0})
    >>> result.best_name, result.decided, result.n_steps
    ('new', True, 7)
    """

    _content: StreamState

    def __init__(
        self,
        names: Sequence[Hashable],
        *,
        y_train: UserData = None,
        horizon: int = 1,
        scoring: Scoring = None,
        **options: Any,
    ) -> None:
        check_not_string(names, "names")
        names = check_names(list(names))
        decision = DecisionOptions.from_keywords(options)
        if decision.final_test:
            raise ValueError(
                "final_test judges a window that is read once, but a stream gives a "
                "result after every update, and each look would spend the risk again. "
                "Leave it out, or pass the finished window to compare_forecasts."
            )
        for message in decision.unused_options():
            warn(message)
        metric = resolve(scoring).warn_of_caveat()
        past = train = columns = None
        n_variables = 1
        if y_train is not None and len(y_train):
            past = AlignedSeries(y_train, what="y_train")
            train = past.values
            n_variables = train.shape[1]
            if past.columns is not None:
                columns = list(past.columns)
        elif metric.report.multioutput is not None:
            n_variables = len(metric.report.multioutput)
        # Without any of these, the first outcome tells the number of variables.
        any_width = train is None and metric.suits_any_variables
        comparison = Comparison.of_rows(
            names, metric, decision, train, n_variables, horizon
        )
        train_times = {}
        if past is not None and isinstance(comparison.history, History):
            rows = comparison.history.rows_that_may_date_a_crisis()
            train_times = {row: past.name_of_row(row) for row in rows}
        self._content = StreamState(
            comparison, [], columns, any_width, train_times=train_times
        )

    @property
    def result(self) -> SelectionResult:
        """The result so far."""
        return checked_result(self._labelled_standing())

    def update(
        self,
        y: UserData,
        forecasts: UserData,
        *,
        time: Hashable = None,
        weight: float = 1.0,
    ) -> SelectionResult:
        """Score the forecasts of one outcome.

        Once the comparison has stopped, further updates change nothing. An update that
        raises an error changes nothing either.

        Parameters
        ----------
        y : float or array-like
            The outcome, or one per variable. NaN adds no evidence.
        forecasts : dict, Series or sequence
            Each candidate's forecast of `y`, by name or in the order of the names: a
            number, the quantiles in rising order, one row of sktime's frames, or an
            skpro distribution. A candidate that was dropped may be left out.
        time : optional
            The step's label, later than the last one. By default, the date that `y` or
            the forecasts carry, or else a count from 0.
        weight : float, default=1.0
            The step's weight, which must have been known when the forecasts were made.

        Returns
        -------
        SelectionResult
            The result so far.

        Raises
        ------
        ValueError
            If `time` is not after the last one, or if a forecast is missing or has no
            score.
        """
        stream = self._content
        race = stream.comparison.race
        if race.finished:
            return SelectionResult(self._labelled_standing())
        forecasts = forecasts_by_name(forecasts, race.names)
        time = next_time(step_time(time, y, forecasts), stream.times)
        outcome, columns = read_outcome(y, stream.columns)
        has_distribution = any(map(is_distribution, forecasts.values()))
        if race.n_steps == 0 and are_events(outcome) and not has_distribution:
            stream = stream.for_events()
        comparison = stream.comparison_for(outcome.size)
        score = comparison.scorer.score
        variables = pd.Index(columns) if columns else None
        racing_forecasts = {
            candidate: read_step_forecast(
                forecasts, race.names[candidate], score, variables, outcome.shape
            )
            for candidate in race.racing
        }
        weights = check_weights(as_floats(weight, "weight").reshape(1), [time])
        comparison.take_rows(outcome, racing_forecasts, weights, [time], stream.times)
        stream.times.append(time)
        self._content = replace(
            stream, comparison=comparison, columns=columns, any_width=False
        )
        labelled = self._labelled_standing()
        if self._content.omega_check_is_due and labelled.standing.omega_warning:
            self._content = replace(self._content, warned=True)
            return checked_result(labelled)
        return SelectionResult(labelled)

    def to_json(self) -> str:
        """Return the whole state as JSON, with a format version and a checksum.

        Returns
        -------
        str
            The text for `from_json`.
        """
        return stream_to_json(self._content)

    @classmethod
    def from_json(
        cls, text: str | bytes, *, scoring: Callable[..., object] | None = None
    ) -> SequentialComparison:
        """Continue a comparison from `to_json`'s text.

        Parameters
        ----------
        text : str or bytes
            What `to_json` returned.
        scoring : callable, optional
            The comparison's loss function, if it was your own. JSON holds no code,
            but it holds the loss of some trial values, and another loss is refused.

        Returns
        -------
        SequentialComparison
            The comparison, as it was saved.

        Raises
        ------
        ValueError
            If the text is damaged, comes from a later release, or was saved with
            another loss than `scoring`.
        """
        score = None if scoring is None else score_to_resume(scoring)
        comparison = cls.__new__(cls)
        comparison._content = stream_from_json(text, score)
        return comparison

    def _labelled_standing(self) -> LabelledStanding:
        stream, times = self._content, self._content.times
        labelled = stream.comparison.labelled_standing(times, stream.name_of_row)
        if times and is_number(times[-1]):
            return labelled.with_notes(UNDATED_NOTE)
        return labelled

    def __repr__(self) -> str:
        race = self._content.comparison.race
        return f"SequentialComparison({list(race.names)}, n_steps={race.n_steps})"
