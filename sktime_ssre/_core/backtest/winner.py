"""The chosen forecaster, fitted on all the data."""

from __future__ import annotations

from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sktime.datatypes import mtype_to_scitype

from sktime_ssre._core.backtest.models import (
    Policy,
    check_filling,
    conditions_on_update,
    filled_steps,
    needing_every_step,
    out_of_sample,
    rows_for,
    updates_exactly,
    uses,
)
from sktime_ssre._core.backtest.pools import Dataset
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.backtest.stamps import in_a_right_form
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.categories import alike
from sktime_ssre._core.input.series import split_panel


class Winner:
    """One fitted model for each distinct cutoff, since a model keeps only one.

    Like a runner, it works on a form of the time stamps that is right for its parts.
    """

    def __init__(
        self, forecaster: Any, data: Dataset, fh: Any, form: str | None
    ) -> None:
        self.forecaster, self.fh, self.form = forecaster, fh, form
        self.layout = _layout(forecaster, data)
        #: A model for each entry of the layout, once it is fitted.
        self.models: list[Any] = []

    def fit(self, data: Dataset, workers: Workers | None = None) -> Winner:
        """Fit the models, on the workers if there are any."""
        attempt = partial(self._fitted, data, workers=workers)
        self.models, self.form = in_a_right_form(
            attempt, self.forecaster, data.index, self.form
        )
        return self

    def updated(self, data: Dataset, policy: Policy, parameters: bool) -> Winner | None:
        """Return a twin that took new rows by `update`, if that is right or trusted."""
        exact = updates_exactly(self.forecaster) and policy.strategy != "refit"
        fixed = not parameters and conditions_on_update(self.forecaster)
        if not (policy.trust_update or exact or fixed):
            return None
        # New data may bring a change of the clocks that the form cannot follow.
        _, form = in_a_right_form(str, self.forecaster, data.index, self.form)
        if form != self.form:
            return None
        twin = Winner(self.forecaster, data, self.fh, form)
        if [group[1:] for group in twin.layout] != [group[1:] for group in self.layout]:
            return None
        view = data.in_form(form)
        for model, old, new in zip(self.models, self.layout, twin.layout, strict=True):
            if new[0] > old[0]:
                y, X = rows_for(model, view, old[0] + 1, new[0], new[1])
                model = deepcopy(model)
                model.update(y, X=X, update_params=parameters)
            twin.models.append(model)
        return twin

    def predict(
        self, data: Dataset, method: str, fh: Any, X: Any, **options: Any
    ) -> dict[Any, Any]:
        """Return a forecast for each series, by its key."""
        found = {}
        parts = split_panel(X) if X is not None and X.index.nlevels > 1 else {None: X}
        for group, (_, _, keys) in enumerate(self.layout):
            series = _series(data, keys[0])
            steps, future = series.steps(fh), {}
            if series.X is not None and uses(self.forecaster, "capability:exogenous"):
                future = {key: parts[key] for key in keys if parts.get(key) is not None}
            asked = steps if options.get("cov") else self._steps(series, steps, future)
            used = np.minimum(asked, steps[-1])  # later steps only serve a Differencer
            rows = {
                key: _needed_rows(_series(data, key), future.get(key), used, key)
                for key in (keys if future else ())
            }
            call = partial(self._call, data, group, method, asked, rows, options)
            until = series.times(steps[-1:])[0] if steps[-1] > 0 else None
            forecast, self.form = in_a_right_form(
                call, self.forecaster, data.index, self.form, until
            )
            each = {None: forecast} if keys == [None] else split_panel(forecast)
            if len(self.layout) == 1:  # a reconciler adds totals
                keys = list(dict.fromkeys([*keys, *each]))
            found.update({key: _pick(each[key], series, asked, steps) for key in keys})
        return found

    def _fitted(
        self, data: Dataset, form: str, workers: Workers | None = None
    ) -> list[Any]:
        view, calls = data.in_form(form), []
        for cutoff, members, keys in self.layout:
            y, X = rows_for(self.forecaster, view, 0, cutoff, members)
            fh = None
            if self.fh is not None:
                steps = _series(data, keys[0]).steps(self.fh)
                if not uses(self.forecaster, "capability:insample"):
                    # New data may have overtaken an absolute horizon.
                    steps = out_of_sample(steps)
                tied = uses(self.forecaster, "requires-fh-in-fit")
                filled = filled_steps(self.forecaster, steps) if tied else steps
                check_filling(self.forecaster, steps, filled)
                fh = filled.tolist()
            calls.append((self.forecaster, y, X, fh))
        return (workers or Workers()).map(_fit, calls)

    def _call(
        self,
        data: Dataset,
        group: int,
        method: str,
        steps: Array,
        rows: dict[Any, pd.DataFrame],
        options: dict[str, Any],
        form: str,
    ) -> Any:
        """Ask a model. One that is refitted to change its form stays if it answers."""
        models = self.models if form == self.form else self._fitted(data, form)
        _, members, keys = self.layout[group]
        X: Any = None
        if rows:
            times = _series(data.in_form(form), keys[0]).times(steps)
            X = rows[keys[0]].set_axis(times)
        if rows and not isinstance(data, OneSeries):
            # Series that go on past this cutoff only lend a global model their past.
            everyone = list(data.series)
            own = (everyone[place] for place in members)
            whole = {key: rows.get(key, X).set_axis(times) for key in own}
            X = pd.concat(
                alike(list(whole.values())), keys=list(whole), names=data.levels
            )
        forecast = getattr(models[group], method)(fh=steps.tolist(), X=X, **options)
        self.models = models
        return forecast

    def _steps(self, series: OneSeries, steps: Array, future: dict[Any, Any]) -> Array:
        """Return the steps to ask for: without gaps, where X allows it."""
        filled = filled_steps(self.forecaster, steps)
        if uses(self.forecaster, "requires-fh-in-fit"):
            # Format 1 has models that were fitted to every step without need.
            fitted = self.models[0].fh.to_numpy()
            return (
                fitted if np.array_equal(fitted, np.arange(steps[-1]) + 1) else filled
            )
        if len(filled) == len(steps):
            return filled
        times = series.times(filled[(filled > 0) & (filled <= steps[-1])])
        lacking = [times[~times.isin(X.index)] for X in future.values()]
        if not any(map(len, lacking)):
            return filled
        if needing_every_step(self.forecaster):
            raise ValueError(
                f"X has no row for {show(max(lacking, key=len)[0])}. This pipeline is "
                "only right when it forecasts every step up to the last, so pass X for "
                "each of them."
            )
        return steps


def _fit(forecaster: Any, y: Any, X: Any, fh: Any) -> Any:
    return forecaster.clone().fit(y, X=X, fh=fh)


def _layout(forecaster: Any, data: Dataset) -> list[tuple[int, Any, list[Any]]]:
    """Return each cutoff, the series to train on, and the keys of those to forecast."""
    if isinstance(data, OneSeries):
        return [(len(data.index) - 1, None, [None])]
    kinds = mtype_to_scitype(forecaster.get_tag("y_inner_mtype"), coerce_to_list=True)
    return list(data.cutoffs(pooling=set(kinds) != {"Series"}))


def _series(data: Dataset, key: Any) -> OneSeries:
    return data if isinstance(data, OneSeries) else data.series[key]


def _needed_rows(series: OneSeries, X: Any, steps: Array, key: Any) -> pd.DataFrame:
    """Return the rows of X that the steps need; sktime misreads a longer X."""
    unique, places = np.unique(steps, return_inverse=True)
    past, times = series.X, series.times(unique)
    assert past is not None
    X = past[:0] if X is None else X
    if not set(past.columns) <= set(X.columns):
        raise ValueError(
            f"X has the columns {list(X.columns)}, but the X given to fit has "
            f"{list(past.columns)}."
        )
    past, X = alike([past if steps[0] < 1 else past[:0], X[past.columns]])
    if steps[0] < 1:
        X = pd.concat([past[~past.index.isin(X.index)], X])
    lacking = times[~times.isin(X.index)]
    if len(lacking):
        whose = "" if key is None else f" of series {key!r}"
        raise ValueError(
            f"X has no row for {show(lacking[0])}{whose}. Pass X for each time that is "
            "forecast."
        )
    return X.loc[times[places], past.columns]


def _pick(forecast: Any, series: OneSeries, asked: Array, steps: Array) -> Any:
    """Return the rows of the wanted steps, dated on the series' own calendar."""
    if len(asked) > len(steps):
        forecast = forecast.iloc[np.searchsorted(asked, steps).tolist()]
    if len(forecast.index) != len(steps) or steps[0] <= -len(series.index):
        return forecast
    times = series.times(steps)
    if isinstance(forecast, pd.Series | pd.DataFrame):
        return forecast.set_axis(times)
    if forecast.index.dtype == times.dtype:
        return forecast
    plain = {
        name: value.to_numpy() if isinstance(value, pd.DataFrame) else value
        for name, value in forecast.get_params(deep=False).items()
    }
    return type(forecast)(**{**plain, "index": times, "columns": forecast.columns})
