"""Chooses the form of a datetime index that is right for a forecaster.

Some of sktime's estimators miscount time stamps: the deseasonaliser on months, and
several when the clocks change. Others raise an error on them. Such a forecaster is
given the same rows on another form of the index. However, a component that may read the
calendar must still get the true dates, so a form has to suit every component.

========  ============================================================================
Form      The index that the forecaster gets
========  ============================================================================
"stamps"  The user's own, unchanged. An index without time stamps always has this form.
"local"   The local clock times, without the time zone.
"utc"     The times in UTC, without the time zone.
"starts"  Periods that each begin exactly at a time stamp, which keeps the true dates.
"plain"   Periods that each hold a time stamp or, if there are none such, row numbers.
========  ============================================================================
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.transformations.base import BaseTransformer

from sktime_ssre._core.backtest.candidates.models import components_of
from sktime_ssre._core.backtest.data.date_handling import (
    BROKEN_BY_CLOCK_CHANGES,
    DESEASONALISERS,
    REDUCTIONS,
    REFUSE_TIME_ZONES,
    TRENDS,
    infers_seasonal_period,
    may_read_calendar,
    reads_only_periods,
)

IndexForm: TypeAlias = Literal["stamps", "local", "utc", "starts", "plain"]

#: Each form, and the words that it adds to the route in a report.
FORM_LABELS = {
    "stamps": "",
    "local": ", in local time",
    "utc": ", in UTC",
    "starts": ", without time stamps",
    "plain": ", without time stamps",
}
#: How many time stamps after the first must match a unit of periods for it to be used.
_N_STAMPS_CHECKED = 30


def index_in_form(index: pd.DatetimeIndex, form: IndexForm) -> pd.Index:
    """Return a regular index in one of the forms."""
    if form == "stamps":
        return index
    if form == "local":
        return pd.DatetimeIndex(index.tz_localize(None), freq=index.freq)
    if form == "utc":
        return pd.DatetimeIndex(index.tz_convert(None), freq=index.freq)
    first_period = _first_period(index, form)
    if first_period is None:
        return pd.RangeIndex(len(index), name=index.name)
    return pd.period_range(first_period, periods=len(index), name=index.name)


class FormTrial:
    """The forms of the index that are right for a forecaster, to be tried in turn.

    Work on each of `to_try` within `noting_errors`. If none works, raise `error`.

    Parameters
    ----------
    forecaster : BaseForecaster
        The forecaster whose components the form has to suit.
    index : Index
        The user's index.
    current_form : str or None
        The form that has served so far. It comes first if it is still right.
    last_target : Timestamp, optional
        The last time that is forecast, if it lies beyond the index.

    Raises
    ------
    ValueError
        If no form is right for all the components.
    """

    def __init__(
        self,
        forecaster: BaseForecaster,
        index: pd.Index,
        current_form: IndexForm | None,
        last_target: pd.Timestamp | None = None,
    ) -> None:
        self.to_try: list[IndexForm] = ["stamps"]
        self._errors: list[Exception] = []
        self._needs = None
        if isinstance(index, pd.DatetimeIndex):
            self._needs = _IndexNeeds(forecaster, index, last_target)
            self.to_try = self._needs.forms_to_try(current_form)
            if not self.to_try:
                conflict = self._needs.describe_conflict()
                raise ValueError(f"No index is right for all its parts: {conflict}")

    @contextmanager
    def noting_errors(self) -> Iterator[None]:
        """Keep the error of one form, so that the next can be tried."""
        try:
            yield
        except Exception as error:
            self._errors.append(error)

    def error(self) -> Exception:
        """Return the first form's error, and say if the parts' needs may cause it."""
        first = self._errors[0]
        if self._needs is None or not self._needs.may_conflict():
            return first
        error = ValueError(
            f"{type(first).__name__}: {first}. If the time stamps are the cause, no "
            f"index is right for all its parts: {self._needs.describe_conflict()}"
        )
        error.__cause__ = first
        return error


class _IndexNeeds:
    """What the components of one forecaster need of one datetime index."""

    def __init__(
        self,
        forecaster: BaseForecaster,
        index: pd.DatetimeIndex,
        last_target: pd.Timestamp | None,
    ) -> None:
        self.index = index
        self.last_time = index[-1] if last_target is None else last_target
        #: Whether rows are a fixed number of days, or of shorter units, apart.
        self.fixed_spacing = isinstance(index.freq, pd.offsets.Tick | pd.offsets.Day)
        #: Whether they are a fixed elapsed time apart, such as an hour. Their local
        #: times then skip or repeat when the clocks change, which those of days do not.
        self.elapsed_spacing = self.fixed_spacing and not isinstance(
            index.freq, pd.offsets.Day
        )

        self.components = [
            component
            for component in components_of(forecaster)
            if isinstance(component, BaseForecaster | BaseTransformer)
        ]
        self.calendar_readers = list(filter(may_read_calendar, self.components))
        #: The names of the components that cannot follow a change of the clocks.
        self.clock_sensitive = self._names_among(BROKEN_BY_CLOCK_CHANGES)
        #: The names of the components that miscount these time stamps in any zone.
        self.miscounting = (
            [] if self.fixed_spacing else self._names_among(DESEASONALISERS)
        )

    def forms_to_try(self, current_form: IndexForm | None) -> list[IndexForm]:
        """Return the right forms, with the best first."""
        forms = self._forms_with_stamps(current_form) + self._forms_without_stamps()
        if current_form not in forms:
            # New data cannot spoil plain periods, so a model on them may stay there.
            return [*forms, "plain"] if current_form == "plain" else forms
        if self._model_depends_on_stamps():
            # All folds must test the same model, so keep to the same kind of index.
            stamped = _has_stamps(current_form)
            forms = [form for form in forms if _has_stamps(form) == stamped]
        return sorted(forms, key=lambda form: form != current_form)

    def may_conflict(self) -> bool:
        """Tell whether one component may need time stamps on which another fails."""
        if self.fixed_spacing:
            return False
        return bool(self.calendar_readers and self.clock_sensitive)

    def describe_conflict(self) -> str:
        """Say which components disagree, and what the user can do."""
        if self.calendar_readers:
            reader = self.calendar_readers[0]
            need = f"{type(reader).__name__} may read the calendar"
            cure = "Pass the calendar features in X"
        else:
            seasonal_models = list(filter(infers_seasonal_period, self.components))
            need = f"{type(seasonal_models[0]).__name__} needs the frequency"
            cure = "Set its period"

        if self.elapsed_spacing:
            failing = self._names_among(REFUSE_TIME_ZONES) + self.clock_sensitive
            return (
                f"{need}, but {failing[0]} cannot follow a change of the clocks. "
                'Convert y with y.tz_convert("UTC"), and pass any local-time features '
                "in X."
            )
        failing = self.miscounting + self.clock_sensitive
        return (
            f"{need}, but {failing[0]} cannot count time stamps at the frequency "
            f"{self.index.freqstr}. {cure}, or give y a PeriodIndex."
        )

    def _forms_with_stamps(self, current_form: IndexForm | None) -> list[IndexForm]:
        """Return the right forms among "stamps", "local" and "utc"."""
        if self.miscounting:
            return []
        if self.index.tz is None:
            return ["stamps"]

        zoneless_forms: list[IndexForm]
        if self.elapsed_spacing and self.calendar_readers:
            # UTC would give the readers the wrong hour of the day, and local times are
            # evenly spaced only for as long as the clocks do not change. A reduction
            # that cannot follow the next change is refused, unless it is in use.
            looks_ahead = current_form is None and self._names_among(REDUCTIONS)
            clocks_change = self._clocks_change(days_beyond=365 if looks_ahead else 0)
            zoneless_forms = [] if clocks_change else ["local"]
        else:
            # Dropping the zone loses nothing here, so look a year ahead, and choose a
            # form that will still be right after the next change.
            clocks_change = self._clocks_change(days_beyond=365)
            zoneless_forms = ["utc"] if self.elapsed_spacing else ["local"]

        refuses_zone = self._names_among(REFUSE_TIME_ZONES)
        if refuses_zone or (clocks_change and self.clock_sensitive):
            return zoneless_forms
        return ["stamps", *zoneless_forms]

    def _forms_without_stamps(self) -> list[IndexForm]:
        """Return the better of "plain" and "starts" that is right, if either is."""
        if _first_period(self.index, "plain") is None:
            # "plain" would be row numbers, which have neither a frequency nor dates.
            if any(map(infers_seasonal_period, self.components)):
                return []
            plain_is_right = not self.calendar_readers
        else:
            plain_is_right = all(
                reads_only_periods(reader, self.index)
                for reader in self.calendar_readers
            )
        if plain_is_right:
            return ["plain"]
        if _first_period(self.index, "starts") is not None:
            return ["starts"]
        return []

    def _model_depends_on_stamps(self) -> bool:
        """Tell whether the fitted model may differ between time stamps and periods."""
        if self.calendar_readers:
            return True
        return not self.fixed_spacing and bool(self._names_among(TRENDS))

    def _clocks_change(self, days_beyond: int) -> bool:
        """Tell whether the offset from UTC changes, up to some days after the end."""
        zone = self.index.tz
        start = self.index[0].tz_convert("UTC")
        end = (self.last_time + pd.Timedelta(days=days_beyond)).tz_convert("UTC")
        # Summer and winter time last for weeks at least, so a sample will find them.
        sample = pd.date_range(start, max(start, end), freq="20D").tz_convert(zone)
        times = [*sample, self.index[-1], end.tz_convert(zone)]
        return len({time.utcoffset() for time in times}) > 1

    def _names_among(self, class_names: set[str]) -> list[str]:
        """Name the components of some classes. A subclass has its parent's faults."""
        return [
            type(component).__name__
            for component in self.components
            if class_names & {cls.__name__ for cls in type(component).__mro__}
        ]


def fault_at_next_change(forecaster: BaseForecaster, end: pd.Index) -> str | None:
    """Say why a forecaster will fail when the clocks next change, if it will."""
    if getattr(end, "tz", None) is None:
        return None
    needs = _IndexNeeds(forecaster, end, end[-1] + pd.Timedelta(days=365))
    if needs.forms_to_try(None) or needs._names_among(REDUCTIONS):
        return None  # A reduction is batched, or else has been refused.
    return needs.describe_conflict()


def _has_stamps(form: IndexForm | None) -> bool:
    return form not in ("starts", "plain")


def _first_period(
    index: pd.DatetimeIndex, form: Literal["starts", "plain"]
) -> pd.Period | None:
    """Return the first of the periods that match the time stamps one to one, if any."""
    return _period_from(index[0], index.dtype, index.freq, form)


@lru_cache(maxsize=4096)
def _period_from(
    start: pd.Timestamp, dtype: object, freq: pd.DateOffset, form: IndexForm
) -> pd.Period | None:
    """Do the work of `_first_period`, once for all the series that begin together."""
    stamps = pd.date_range(start, periods=1 + _N_STAMPS_CHECKED, freq=freq)
    stamps = stamps.tz_localize(None)
    if form == "starts":
        # pandas names weeks, quarters and years by their end.
        day_before = stamps[0] - pd.Timedelta(days=1)
        weekday = day_before.day_name()[:3].upper()
        month = day_before.month_name()[:3].upper()
        units = ["D", f"W-{weekday}", "M", f"Q-{month}", f"Y-{month}"]
    else:
        units = ["D", "W", "M", "Q", "Y"]
    # Local clock times repeat when the clocks go back, so they make no short periods.
    if start.tz is None:
        units += ["h", "min", "s"]

    for unit in units:
        periods = stamps.to_period(unit)
        if form == "starts" and not (periods.to_timestamp() == stamps).all():
            continue
        if (np.diff(periods.asi8) == 1).all():
            return periods[0]
    return None
