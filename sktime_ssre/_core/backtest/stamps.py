"""The form of a datetime index that is right for every part of a forecaster.

Some of sktime's forecasters miscount time stamps: the deseasonaliser on months, and
several when the clocks change. Others crash on them. A part that may read the calendar
must still get the true dates, so only known classes are given anything else.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.transformations.base import BaseTransformer

from sktime_ssre._core.backtest.models import parts_of, sktime_name
from sktime_ssre._core.input.times import extend

T = TypeVar("T")

#: Each form, and how a route names it. "starts" are periods that begin at the stamps,
#: and "plain" is any periods that hold them, or else row numbers.
FORMS = {
    "stamps": "",
    "local": ", in local time",
    "utc": ", in UTC",
    "starts": ", without time stamps",
    "plain": ", without time stamps",
}

_REFUSE_ZONES = {"Prophet", "ProphetPiecewiseLinearTrendForecaster"}
_DESEASONALISERS = {"Deseasonalizer", "ConditionalDeseasonalizer", "ThetaForecaster"}
_THROWN_BY_CLOCKS = _DESEASONALISERS | {
    *("NaiveForecaster", "ExponentialSmoothing", "AutoETS", "STLForecaster"),
    *("StatsModelsARIMA", "SARIMAX", "UnobservedComponents", "AutoREG", "Differencer"),
    *("RecursiveTabularRegressionForecaster", "DirectTabularRegressionForecaster"),
    *("_GeneralisedStatsForecastAdapter", "ConformalIntervals"),
}
#: These fit a trend in days on time stamps, and in steps on any other index.
_TRENDS = {"Detrender", "TrendForecaster", "PolynomialTrendForecaster"}
#: Classes that never read the calendar. A subclass may, so it does not count.
_BLIND = {
    *_THROWN_BY_CLOCKS,
    *_TRENDS,
    *("TransformedTargetForecaster", "ForecastingPipeline", "TransformerPipeline"),
    *("EnsembleForecaster", "AutoEnsembleForecaster", "ColumnEnsembleForecaster"),
    *("StackingForecaster", "MultiplexForecaster", "MultiplexTransformer"),
    *("ForecastingGridSearchCV", "ForecastingRandomizedSearchCV", "FhPlexForecaster"),
    *("OptionalPassthrough", "NaiveVariance", "ReconcilerForecaster", "Aggregator"),
    *("MultioutputTabularRegressionForecaster", "DirRecTabularRegressionForecaster"),
    *("Reconciler", "BottomUpReconciler", "TopdownReconciler", "OptimalReconciler"),
    *("MiddleOutReconciler", "FeatureUnion", "ColumnSelect", "YtoX"),
    *("LogTransformer", "BoxCoxTransformer", "ExponentTransformer", "SqrtTransformer"),
    *("TabularToSeriesAdaptor", "Imputer", "HampelFilter", "Id", "Croston", "VAR"),
    *("YfromX", "ARIMA", "AutoARIMA", "StatsForecastAutoARIMA", "StatsForecastAutoETS"),
    *("StatsForecastAutoTheta", "StatsForecastAutoCES", "StatsForecastMSTL"),
}


def in_form(index: pd.Index, form: str) -> pd.Index:
    """Return a regular index in one of the `FORMS`."""
    if form == "stamps":
        return index
    if form in ("local", "utc"):
        naive = index.tz_localize(None) if form == "local" else index.tz_convert(None)
        return pd.DatetimeIndex(naive, freq=index.freq)
    first = _first_period(index, form)
    if first is None:
        return pd.RangeIndex(len(index), name=index.name)
    return pd.period_range(first, periods=len(index), name=index.name)


def in_a_right_form(
    attempt: Callable[[str], T],
    forecaster: Any,
    index: pd.Index,
    current: str | None,
    until: Any = None,
) -> tuple[T, str]:
    """Return `attempt(form)` for the first right form that works, and that form.

    `current` is the form that has served so far, and `until` the last time forecast.
    If no form works, the first error stands.
    """
    if not isinstance(index, pd.DatetimeIndex):
        return attempt("stamps"), "stamps"
    needs, errors = _Needs(forecaster, index, until), []
    for form in needs.forms(current):
        try:
            return attempt(form), form
        except Exception as error:
            errors.append(error)
    if not errors:
        raise ValueError(f"No index is right for all its parts: {needs.conflict()}")
    if needs.readers and needs.fragile and not needs.fixed:
        raise ValueError(
            f"{type(errors[0]).__name__}: {errors[0]}. If the time stamps are the "
            f"cause, no index is right for all its parts: {needs.conflict()}"
        ) from errors[0]
    raise errors[0]


class _Needs:
    """What the parts of a forecaster ask of an index."""

    def __init__(self, forecaster: Any, index: pd.DatetimeIndex, until: Any) -> None:
        kinds = BaseForecaster | BaseTransformer
        self.parts = [part for part in parts_of(forecaster) if isinstance(part, kinds)]
        self.index, self.end = index, index[-1] if until is None else until
        self.readers = [part for part in self.parts if sktime_name(part) not in _BLIND]
        self.fixed = isinstance(index.freq, pd.offsets.Tick | pd.offsets.Day)
        #: Whether the steps are elapsed time, and so uneven on a clock that changes.
        self.elapsed = self.fixed and not isinstance(index.freq, pd.offsets.Day)
        self.fragile = self._among(_THROWN_BY_CLOCKS)
        self.miscounting = [] if self.fixed else self._among(_DESEASONALISERS)

    def forms(self, current: str | None) -> list[str]:
        """Return the right forms, the best first."""
        found = [] if self.miscounting else self._dated_forms()
        rows = _first_period(self.index, "plain") is None
        if not (rows and any(map(_infers_period, self.parts))):
            if all(
                not rows and _reads_only_periods(p, self.index) for p in self.readers
            ):
                found.append("plain")
            elif _first_period(self.index, "starts") is not None:
                found.append("starts")
        if current not in found:
            # Format 1 has "plain" for any forecaster that had failed on time stamps.
            return found + ["plain"] * (current == "plain")
        if self.readers or (self._among(_TRENDS) and not self.fixed):
            # The model may differ on periods, so a run keeps to its kind of index.
            found = [form for form in found if _is_dated(form) == _is_dated(current)]
        return sorted(found, key=lambda form: form != current)

    def conflict(self) -> str:
        """Say which parts disagree, and what to do."""
        needing = self.readers or list(filter(_infers_period, self.parts))
        what = "may read the calendar" if self.readers else "needs the frequency"
        reader = f"{type(needing[0]).__name__} {what}"
        if self.elapsed:
            other = [*self._among(_REFUSE_ZONES), *self.fragile][0]
            return (
                f"{reader}, but {other} cannot follow a change of the clocks. Convert "
                'y with y.tz_convert("UTC"), and pass any local-time features in X.'
            )
        other = [*self.miscounting, *self.fragile][0]
        cure = "Pass the calendar features in X" if self.readers else "Set its period"
        return (
            f"{reader}, but {other} cannot count time stamps at the frequency "
            f"{self.index.freqstr}. {cure}, or give y a PeriodIndex."
        )

    def _dated_forms(self) -> list[str]:
        if self.index.tz is None:
            return ["stamps"]
        # Where it costs nothing, the form should last through next year's clocks too.
        free = not (self.readers and self.elapsed)
        changes = self._clocks_change(pd.Timedelta(days=365 * free))
        refused = self._among(_REFUSE_ZONES) or (changes and self.fragile)
        other = ["local"] if free or not changes else []
        return ["stamps"] * (not refused) + (
            ["utc"] if free and self.elapsed else other
        )

    def _clocks_change(self, beyond: pd.Timedelta) -> bool:
        start, end = (t.tz_convert("UTC") for t in (self.index[0], self.end + beyond))
        times = pd.date_range(start, max(start, end), freq="20D").tz_convert(
            self.index.tz
        )
        last = self.index[-1], end.tz_convert(self.index.tz)
        return len({time.utcoffset() for time in (*times, *last)}) > 1

    def _among(self, families: set[str]) -> list[str]:
        """Return the parts of some families. A subclass has its parent's faults."""
        return [
            type(part).__name__
            for part in self.parts
            if families & {kind.__name__ for kind in type(part).__mro__}
        ]


def _is_dated(form: str | None) -> bool:
    return form not in ("starts", "plain")


def _infers_period(part: Any) -> bool:
    """Tell whether statsmodels would take a season's length from the frequency."""
    name = sktime_name(part)
    if name == "UnobservedComponents":
        return bool(part.cycle) and part.cycle_period_bounds is None
    period = {"ExponentialSmoothing": "sp", "AutoREG": "period"}.get(name or "")
    return bool(period and part.seasonal) and getattr(part, str(period)) is None


def _reads_only_periods(part: Any, index: pd.DatetimeIndex) -> bool:
    """Tell whether a part is known to read no more than the period of each stamp."""
    if sktime_name(part) == "DateTimeFeatures" and re.match("[MQY]", index.freqstr):
        chosen = part.manual_selection or []
        coarse = all(re.match("month_|quarter_|year$", name) for name in chosen)
        monthly = coarse if chosen else part.ts_freq in ("M", "Q", "Y")
        return monthly and index.freqstr[0] == "M"
    return sktime_name(part) == "FourierFeatures" and part.freq is None


def _first_period(index: pd.DatetimeIndex, form: str) -> pd.Period | None:
    """Return the first of the periods that match the time stamps one to one, if any."""
    ahead = extend(index[:1], 30).tz_localize(None)
    units = ["D", "W", "M", "Q", "Y"]
    if form == "starts":
        eve = ahead[0] - pd.Timedelta(days=1)
        day, month = eve.day_name()[:3].upper(), eve.month_name()[:3].upper()
        units = ["D", f"W-{day}", "M", f"Q-{month}", f"Y-{month}"]
    # Local clock times repeat when the clocks go back, so they make no periods.
    for unit in (*units, *(("h", "min", "s") if index.tz is None else ())):
        periods = ahead.to_period(unit)
        true = form != "starts" or (periods.to_timestamp() == ahead).all()
        if true and (np.diff(periods.asi8) == 1).all():
            return periods[0]
    return None
