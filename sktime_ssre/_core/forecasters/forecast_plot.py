"""Finds what `plot("forecast")` draws of one series."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import pandas as pd

from sktime_ssre._core.backtest.candidates.models import has_tag
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.winners.predict_calls import LackingX
from sktime_ssre._core.common import first_few
from sktime_ssre._core.results.plots.forecast import COVERAGES, plot_forecast
from sktime_ssre._core.selection.selection import Selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The plot shows this many rows of the backtest, or three folds if that is more.
_N_ROWS = 24


def plot_series_of(selector: Any, ax: Axes | None, series: Hashable = None) -> Axes:
    """Draw one variable of one series of a fitted selector."""
    if selector._is_vectorized:
        raise ValueError(
            'Ask one search, as in forecasters_.iloc[0, 0].plot("forecast").'
        )
    panel, X = selector._content, selector._cache.last_X
    retired = set(panel.retired())
    choices = {
        _label(key, variable, own): (key, own, place)
        for key, own in panel.series().items()
        for place, variable in enumerate(own.variables)
        if key not in retired
    }
    if series not in choices:
        raise ValueError(
            f"series must name one that is forecast, such as {first_few([*choices])}; "
            f"got {series!r}."
        )
    key, own, place = choices[series]

    def of_series(forecast: Any) -> pd.DataFrame:
        rows = pd.DataFrame(forecast if key is None else forecast.loc[key])
        return rows[[own.variables[place]]] if len(own.variables) > 1 else rows

    try:
        points = of_series(selector.predict(X=X)).iloc[:, 0]
    except LackingX as error:
        raise ValueError("Call predict with X first; the plot uses that X.") from error
    bands = None
    if has_tag(selector, "capability:pred_int"):
        bands = of_series(selector.predict_interval(X=X, coverage=list(COVERAGES)))
    entry = panel.entries[key if panel.selects_per_series else None]
    name, backtest = None, []
    if isinstance(entry, Selection):
        backtest = _backtest(entry, key if panel.is_pooled else None, own, place)
        name = (
            panel.setup.names[entry.best]
            if len(entry.combination) == 1
            else "the combination"
        )
    if key in getattr(selector, "fallbacks_", ()):
        name = "the fallback"
    past = pd.Series(own.values[:, place], own.index)
    return plot_forecast(past, backtest, points, bands, series, name, ax)


def _label(key: Hashable, variable: Hashable, series: OneSeries) -> Hashable:
    if len(series.variables) == 1:
        return key
    return variable if key is None else (key, variable)


def _backtest(
    selection: Selection, key: Hashable, series: OneSeries, variable: int
) -> list[pd.Series]:
    """Return any kept forecasts of a series' last folds that do not overlap."""
    window = selection.error_window
    if window is None:
        return []
    place, horizons = window.keys.index(key), window.folds.horizons
    errors = window.errors_of(selection.combination)[:, :, place, variable]
    paths, next_origin = [], len(series.index)
    for origin, of_fold in zip(window.origins[::-1, place], errors[::-1], strict=True):
        if origin >= 0 and origin + horizons[-1] <= next_origin:
            rows, next_origin = origin + horizons, origin
            paths.append(
                pd.Series(series.values[rows, variable] - of_fold, series.index[rows])
            )
    return paths[: max(_N_ROWS // len(horizons), 3)][::-1]
