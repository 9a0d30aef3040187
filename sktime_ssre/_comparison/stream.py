"""A comparison that takes one observation at a time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._common import Array
from sktime_ssre._comparison import codec
from sktime_ssre._comparison.feed import Feed
from sktime_ssre._comparison.inputs import (
    Outcomes,
    check_weights,
    labels_of,
    read_forecast,
)
from sktime_ssre._comparison.options import Options, check_names
from sktime_ssre._comparison.result import SelectionResult
from sktime_ssre._data import as_floats, show
from sktime_ssre._persistence import Versioned
from sktime_ssre._scores.metric import resolve
from sktime_ssre._scores.point import CustomScore


class SequentialComparison(Versioned):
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
        As in `compare_forecasts`.
    **options
        The decision options of `compare_forecasts`, from `evidence` to `support`.

    Examples
    --------
    >>> from sktime_ssre import SequentialComparison
    >>> live = SequentialComparison(["old", "new"], scoring="absolute_error")
    >>> for y in [10, 12, 11]:
    ...     result = live.update(y, {"old": 7.0, "new": 10.0})
    >>> live = SequentialComparison.from_json(live.to_json())
    >>> for y in [14, 13, 15]:
    ...     result = live.update(y, {"old": 7.0, "new": 10.0})
    >>> result.best_name, result.decided, result.n_steps
    ('new', True, 5)
    """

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
        chosen = Options.from_keywords(options).checked(names)
        metric = resolve(scoring).announce()
        train, width = None, 1
        self._columns: list[Any] | None = None
        if y_train is not None and len(y_train):
            train = Outcomes(y_train, what="y_train").values
            width = train.shape[1]
            if isinstance(y_train, pd.DataFrame):
                self._columns = list(y_train.columns)
        elif metric.multioutput is not None:
            width = len(metric.multioutput)
        #: Whether the first outcome may still set the number of variables.
        self._open = train is None and metric.multioutput is None and not metric.scale
        self._feed = Feed(names, metric, chosen, train, horizon, width)
        self._times: list[Any] = []

    @property
    def result(self) -> SelectionResult:
        """The result so far."""
        return self._feed.result(self._times, check_omega=self._feed.race.finished)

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
        """
        if self._feed.race.finished:
            return self._feed.result(self._times, check_omega=False)
        forecasts = self._by_name(forecasts)
        time = self._next_time(_common_date(time, y, forecasts))
        feed, columns, outcome = self._outcome(y)
        arrays = self._forecasts(forecasts, columns, outcome.shape)
        weights = check_weights(as_floats(weight, "weight").reshape(1), [time])
        feed.extend(outcome, arrays, weights, [time])
        self._feed, self._columns, self._open = feed, columns, False
        self._times.append(time)
        return self.result

    def to_json(self) -> str:
        """Return the whole state as JSON, with a format version and a checksum.

        Returns
        -------
        str
        """
        return codec.dumps(vars(self))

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
            The comparison's loss function, if it was your own. JSON holds no code.

        Returns
        -------
        SequentialComparison
        """
        comparison = cls.__new__(cls)
        vars(comparison).update(codec.loads(text))
        score = comparison._feed.judge.score
        if isinstance(score, CustomScore):
            given = None if scoring is None else resolve(scoring).score
            if not isinstance(given, CustomScore):
                raise ValueError(
                    f"This comparison is scored by {score.name}, which JSON cannot "
                    "hold. Pass the same function as from_json(text, scoring=...)."
                )
            comparison._feed.judge.score = given
        elif scoring is not None and resolve(scoring).score.name != score.name:
            raise ValueError(
                f"This comparison is scored by {score.name}; omit scoring."
            )
        return comparison

    def __repr__(self) -> str:
        race = self._feed.race
        return f"SequentialComparison({list(race.names)}, n_steps={race.n_steps})"

    def _next_time(self, time: Any) -> Any:
        last = self._times[-1] if self._times else None
        if time is None and (last is None or isinstance(last, int | np.integer)):
            return 0 if last is None else last + 1
        try:
            later = last is None or isinstance(time, str) or time > last
        except (TypeError, ValueError):
            later = False
        if not later:
            raise ValueError(
                f"time={show(time)} does not come after the last one, {show(last)}. "
                "Pass each observation once, in order, with the same kind of label."
            )
        return time

    def _outcome(self, y: Any) -> tuple[Feed, list[Any] | None, Array]:
        """Return the outcome as one row, with the state and labels that fit it."""
        feed, columns = self._feed, self._columns
        if isinstance(y, pd.Series) and len(y) > 1:
            columns = columns or list(y.index)
            if set(y.index) != set(columns):
                raise ValueError(f"y has the variables {list(y.index)}, not {columns}.")
            y = y.loc[columns]
        outcome = as_floats(y, "y").reshape(1, -1)
        width = len(feed.judge.part_weights)
        if outcome.size != width:
            if not self._open or outcome.size == 0:
                raise ValueError(
                    f"y has {outcome.size} values, but this comparison takes {width} a "
                    "step. Pass one step at a time, and y_train for several variables."
                )
            feed = feed.widened(outcome.size)
        return feed, columns, outcome

    def _by_name(self, forecasts: Any) -> Mapping[Any, Any]:
        race = self._feed.race
        if isinstance(forecasts, pd.Series):
            forecasts = forecasts.to_dict()
        elif not isinstance(forecasts, Mapping):
            if not hasattr(forecasts, "__len__") or len(forecasts) != len(race.names):
                raise ValueError(f"Pass one forecast for each of {list(race.names)}.")
            forecasts = dict(zip(race.names, forecasts, strict=True))
        for name in forecasts.keys() - set(race.names):
            raise ValueError(
                f"{name!r} is not one of the candidates {list(race.names)}."
            )
        return forecasts

    def _forecasts(self, forecasts: Any, columns: Any, shape: Any) -> dict[int, Array]:
        race, score = self._feed.race, self._feed.judge.score
        arrays = {}
        for i in race.racing:
            name = race.names[i]
            if name not in forecasts:
                raise ValueError(
                    f"There is no forecast of {name!r}, which is still in."
                )
            forecast, what = forecasts[name], f"The forecast of {name!r}"
            if isinstance(forecast, pd.Series):
                forecast = forecast.to_frame().T
            elif isinstance(forecast, list | tuple | np.ndarray):
                forecast = as_floats(forecast, what).reshape(1, -1)
            arrays[i] = read_forecast(forecast, score, columns, shape, what)
            if len(arrays[i]) != 1:
                raise ValueError(f"{what} has {len(arrays[i])} rows; pass one step.")
        return arrays


def _common_date(time: Any, y: Any, forecasts: Mapping[Any, Any]) -> Any:
    """Return the step's label, and refuse one-row inputs that are dated differently."""
    dates = {}
    for what, data in [
        ("y", y),
        *((f"the forecast of {n!r}", f) for n, f in forecasts.items()),
    ]:
        index = labels_of(data)
        if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) and len(index) == 1:
            dates[what] = index[0]
    first, date = next(iter(dates.items()), (None, None))
    if type(time) is type(date):
        first, date = "time", time
    for what, own in dates.items():
        if own != date:
            raise ValueError(
                f"This step is not aligned: {first} is for {show(date)}, but {what} "
                f"for {show(own)}. Pass the forecasts that were made for this outcome."
            )
    return date if time is None else time
