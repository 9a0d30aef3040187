"""The forecast of a whole panel, from the winners of its selections."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_ssre._core.backtest.data.retirement import naming_an_ended_series
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.winners.predict_calls import (
    Answer,
    Forecast,
    PredictCall,
)
from sktime_ssre._core.backtest.winners.serving import by_fallback, why_not_finite
from sktime_ssre._core.common import SeriesOrFrame, first_few, warn
from sktime_ssre._core.input.covariates import WantedRows, with_levels_of_y
from sktime_ssre._core.input.series import split_panel
from sktime_ssre._core.selection.combining import join_forecasts, normal_distribution
from sktime_ssre._core.selection.panel import Entry, Panel
from sktime_ssre._core.selection.unselected import UnselectedSeries


def call_for(
    panel: Panel,
    method: str,
    fh: ForecastingHorizon,
    X: pd.DataFrame | None,
    **options: object,
) -> PredictCall:
    """Return a call of one of the winners' methods, with its further arguments."""
    wanted = _rows_ahead(panel, fh)
    if X is not None:
        X = with_levels_of_y(X, wanted)
        if panel.from_array and X.index.get_level_values(-1)[0] == 0:
            X = panel.with_next_times(X)
    X, setup = panel.kept_X.with_attributes(X, wanted), panel.setup
    return PredictCall(
        method, fh, X, options, setup.route_checks, setup.options.fallback
    )


def _rows_ahead(panel: Panel, fh: ForecastingHorizon) -> WantedRows:
    """Return the living series, and the times from their ends to their last targets."""

    def times() -> pd.Index:
        living = _living_series(panel).values()
        distinct = {id(series.index): series for series in living}.values()
        first, *others = (series.times_up_to(fh) for series in distinct)
        return first.append(others).unique().sort_values()

    levels = panel.levels or [None]
    return WantedRows(levels, panel.end, lambda: list(_living_series(panel)), times)


def forecast(panel: Panel, call: PredictCall) -> tuple[Forecast, dict[Hashable, str]]:
    """Return the joined forecasts of the series that are not retired.

    The reason for each one that the fallback has made is returned too.
    """
    if call.method == "predict_proba" and _has_only_moments(panel):
        mean, of_mean = forecast(panel, replace(call, method="predict", options={}))
        of_variance = replace(call, method="predict_var", options={"cov": False})
        variance, reasons = forecast(panel, of_variance)
        return normal_distribution(mean, variance), reasons | of_mean

    living = _living_series(panel)
    answers = _forecasts_by_key(panel, living, call)
    if panel.levels is None:
        own, series = answers[None], living[None]
        joined = own.values if own.is_distribution else own.frame()
        if call.method == "predict" and series.columns is None:
            joined = series.labelled(own.values, own.times)
    else:
        keys = [key for key in living if key in answers]
        if len(keys) < len(answers):
            # A reconciler has added totals. They are sorted in, as sktime does.
            keys = pd.factorize(pd.Index(list(answers)), sort=True)[1].tolist()
        joined = join_forecasts({key: answers[key] for key in keys}, panel.levels)
    has_numbers = isinstance(joined, pd.Series | pd.DataFrame)
    if has_numbers and not np.isfinite(joined).all(axis=None):
        _warn_of_missing_forecasts(panel, answers, call)
    return joined, _reasons(answers)


def _reasons(answers: dict[Hashable, Answer]) -> dict[Hashable, str]:
    return {
        key: each.why_fallback for key, each in answers.items() if each.why_fallback
    }


def probe_fallbacks(panel: Panel) -> dict[Hashable, str]:
    """Return why `predict` would need the fallback, with X staying at its last row."""
    winners = next(panel.selections())[1].winners
    if not winners:
        return {}
    fh = next(iter(winners.values()))[0].fh
    fh = ForecastingHorizon([1]) if fh is None else fh
    living, X_by_key = _living_series(panel), {}
    for key, series in living.items():
        if series.X is not None:
            times = series.times_up_to(fh)
            X_by_key[key] = series.X.iloc[[-1] * len(times)].set_axis(times)
    X = X_by_key.get(None)
    if X_by_key and panel.levels is not None:
        X = pd.concat(X_by_key, names=panel.levels)
    call = call_for(panel, "predict", fh, X)
    return _reasons(_forecasts_by_key(panel, living, call))


def residuals(panel: Panel, y: SeriesOrFrame, X: pd.DataFrame | None) -> SeriesOrFrame:
    """Return a panel less its forecasts. Series may cover different times."""
    series_by_key, retired = panel.series(), set(panel.retired())
    X = panel.kept_X.with_attributes(X, WantedRows.of(y))
    of_panel = call_for(panel, "predict", ForecastingHorizon([1]), X)
    # One call forecasts all the series of a pool, so it is kept for the others.
    calls_made: dict[Hashable, dict[Hashable, Answer]] = {}
    by_key = {}
    for key, observed in split_panel(pd.DataFrame(y)).items():
        if key not in series_by_key:
            raise ValueError(f"Series {key!r} was not in the y given to fit.")
        entry_key = None if panel.is_pooled else key
        entry = panel.entries[entry_key]
        if not _has_forecaster(entry) or key in retired:
            by_key[key] = observed * np.nan
            continue
        times = ForecastingHorizon(observed.index, is_relative=False)
        horizons = series_by_key[key].horizons_of(times).tolist()
        asked = entry_key, tuple(horizons)
        if asked not in calls_made:
            call = of_panel if panel.is_pooled else of_panel.of_series(key)
            calls_made[asked] = entry.predict(
                replace(call, fh=ForecastingHorizon(horizons))
            )
        predicted = calls_made[asked][key if panel.is_pooled else None].frame()
        if observed.shape[1] > 1:
            predicted = predicted[observed.columns]
        by_key[key] = observed - predicted.to_numpy()
    joined = pd.concat(by_key, names=y.index.names)
    return joined.iloc[:, 0].rename(y.name) if y.ndim == 1 else joined


def _has_forecaster(entry: Entry) -> bool:
    return not isinstance(entry, UnselectedSeries) or entry.stand_in is not None


def _has_only_moments(panel: Panel) -> bool:
    """Tell whether the winners are vectorised, for which sktime has no distribution."""
    any_series = next(iter(panel.series().values()))
    return panel.is_pooled or len(any_series.variables) > 1


def _living_series(panel: Panel) -> dict[Hashable, OneSeries]:
    retired = set(panel.retired())
    return {key: each for key, each in panel.series().items() if key not in retired}


def _forecasts_by_key(
    panel: Panel, living: dict[Hashable, OneSeries], call: PredictCall
) -> dict[Hashable, Answer]:
    if not panel.selects_per_series:
        return next(panel.selections())[1].predict(call)
    forecasts, failed = {}, []
    for key, series in living.items():
        entry = panel.entries[key]
        if _has_forecaster(entry):
            with naming_an_ended_series(key, series, panel.end):
                forecasts[key] = entry.predict(call.of_series(key))[None]
        elif isinstance(entry, UnselectedSeries) and series.horizons_of(call.fh)[0] > 0:
            if call.fallback is None:
                failed.append(key)
            else:
                reason = f"it has no winner: {entry.reason}"
                forecasts[key] = by_fallback(series, key, call, reason)
    if not forecasts:
        raise ValueError(
            "No living series has a winner. Pass a fallback, and fit again."
        )
    example = next(iter(forecasts.values()))
    for key in [] if example.is_distribution else failed:
        times = living[key].target_times(living[key].horizons_of(call.fh))
        blank = np.full((len(times), len(example.columns)), np.nan)
        forecasts[key] = Answer(blank, times, example.columns)
    return forecasts


def _warn_of_missing_forecasts(
    panel: Panel, forecasts: dict[Hashable, Answer], call: PredictCall
) -> None:
    """Name the series with a forecast that is not finite, unless it is of the past."""
    living = _living_series(panel)
    lacking = [
        key
        for key, series in living.items()
        if key in forecasts
        and not forecasts[key].is_finite
        and series.horizons_of(call.fh)[0] > 0
    ]
    if not lacking:
        return
    of_series = f" for {len(lacking):,} series ({first_few(lacking)})"
    whose = "" if lacking == [None] else of_series
    message, key = f"The forecast is NaN or infinite{whose}.", lacking[0]
    entry = panel.entries[key if panel.selects_per_series else None]
    if not isinstance(entry, UnselectedSeries):
        winner = panel.setup.forecasters[entry.best]
        if cause := why_not_finite(winner, living[key], call.of_series(key)):
            message += f" {cause}." if key is None else f" For {key!r}, {cause}."
    if call.fallback is not None:
        message += " The fallback has no finite one either; choose a simpler fallback."
    elif len(lacking) < len(living):
        message += " Pass a fallback, such as NaiveForecaster(), for such series."
    warn(message)
