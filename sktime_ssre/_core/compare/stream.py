"""A comparison that takes one observation at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from sktime_ssre._core.common import is_number
from sktime_ssre._core.decision.comparison import Comparison
from sktime_ssre._core.decision.findings import Findings
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.decision.stream import Stream
from sktime_ssre._core.input.candidates import check_names
from sktime_ssre._core.input.frames import as_pandas
from sktime_ssre._core.input.numbers import as_floats
from sktime_ssre._core.input.rows import UNDATED, Rows, check_weights
from sktime_ssre._core.input.stream import (
    by_name,
    common_date,
    next_time,
    read_outcome,
    read_step,
)
from sktime_ssre._core.results.result import SelectionResult, checked_result
from sktime_ssre._core.scores.resolve import resolve
from sktime_ssre._core.storage import Saved, stream_from_json, stream_to_json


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
    scoring : str, metric or callable, default="squared_error"
        "squared_error", "absolute_error", "interval_score", "wis", "crps", "log_score"
        or "qlike"; an sktime, skpro or scikit-learn metric, or its name; an
        `IntervalScore`; or a loss function of ``(y_true, y_pred)``.
    **options
        The decision options, listed below.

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
    support : pair of float, optional
        Known limits of `y`, such as ``(0, 1)``. At one horizon without overlap, they
        make the guarantee exact.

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

    _content: Stream

    def __init__(
        self,
        names: Sequence[Any],
        *,
        y_train: Any = None,
        horizon: int = 1,
        scoring: Any = None,
        **options: Any,
    ) -> None:
        if isinstance(names, str):
            raise TypeError(f"names must be a list of names; got the string {names!r}.")
        names = check_names(list(names))
        chosen = Options.from_keywords(options)
        metric = resolve(scoring).announce()
        train, width, columns = None, 1, None
        if y_train is not None and len(y_train):
            y_train = as_pandas(y_train)
            train = Rows(y_train, what="y_train").values
            width = train.shape[1]
            if isinstance(y_train, pd.DataFrame):
                columns = list(y_train.columns)
        elif metric.multioutput is not None:
            width = len(metric.multioutput)
        any_width = train is None and metric.multioutput is None and not metric.scale
        comparison = Comparison.of_rows(names, metric, chosen, train, width, horizon)
        self._content = Stream(comparison, [], columns, any_width)

    @property
    def result(self) -> SelectionResult:
        """The result so far."""
        return checked_result(self._findings())

    def update(
        self, y: Any, forecasts: Any, *, time: Any = None, weight: float = 1.0
    ) -> SelectionResult:
        """Score the forecasts of one outcome.

        Once the comparison has stopped, further updates change nothing. An update that
        raises an error changes nothing either.

        Parameters
        ----------
        y : float or array-like
            The outcome, or one per variable. NaN is a step with no bet.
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
        """
        stream = self._content
        race, score = stream.comparison.race, stream.comparison.scorer.score
        if race.finished:
            return SelectionResult(self._findings())
        forecasts = by_name(forecasts, race.names)
        time = next_time(common_date(time, y, forecasts), stream.times)
        outcome, columns = read_outcome(y, stream.columns)
        comparison = stream.fork(outcome.size)
        arrays = {
            i: read_step(
                forecasts,
                race.names[i],
                score,
                pd.Index(columns) if columns else None,
                outcome.shape,
            )
            for i in race.racing
        }
        weights = check_weights(as_floats(weight, "weight").reshape(1), [time])
        comparison.take_rows(outcome, arrays, weights, [time])
        stream.times.append(time)
        self._content = Stream(comparison, stream.times, columns, False, stream.warned)
        findings = self._findings()
        if self._content.omega_is_due and findings.standing.omega_warning:
            self._content = replace(self._content, warned=True)
            return checked_result(findings)
        return SelectionResult(findings)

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
        cls, text: str | bytes, *, scoring: Callable[..., Any] | None = None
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
        """
        score = None if scoring is None else resolve(scoring).score
        comparison = cls.__new__(cls)
        comparison._content = stream_from_json(text, score)
        return comparison

    def _findings(self) -> Findings:
        times = self._content.times
        counted = bool(times) and is_number(times[-1])
        return self._content.comparison.findings(times).noting(
            UNDATED if counted else None
        )

    def __repr__(self) -> str:
        race = self._content.comparison.race
        return f"SequentialComparison({list(race.names)}, n_steps={race.n_steps})"
