"""Gives every living series a forecast: the winner's, or else the fallback's."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest import routes
from sktime_ssre._core.backtest.candidates.locality import is_local
from sktime_ssre._core.backtest.candidates.models import needs_fh_in_fit, uses_X
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.backtest.data.retirement import naming_an_ended_series
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.running.requests import POINT, ForecastRequest
from sktime_ssre._core.backtest.winners.predict_calls import (
    Forecast,
    LackingX,
    PredictCall,
    labelled_points,
)
from sktime_ssre._core.backtest.winners.scopes import series_of
from sktime_ssre._core.backtest.winners.winner import Winner
from sktime_ssre._core.common import Array, short_cause, warn

_POINTS = ForecastRequest(POINT, encode=np.asarray)


def fitted_where_possible(
    winner: Winner, data: Dataset, fit: Callable[[Winner], Winner]
) -> Winner:
    """Return a winner fitted on the series that it can take. The rest are `unfitted`.

    A local forecaster is tried on each series alone, the shortest first, since those
    are the usual cause. A global one is fitted on all the series or on none.
    """
    try:
        return fit(winner)
    except Exception as error:
        cause = short_cause(error)
    forecaster, fh, form = winner.forecaster, winner.fh, winner.index_form
    keys = [key for scope in winner.scopes for key in scope.keys]
    unfitted: dict[Hashable, str] = {}

    def without_unfitted() -> Winner:
        return fit(Winner(forecaster, data, fh, form, winner.retired, unfitted))

    if not (isinstance(data, Pool) and is_local(forecaster)):
        unfitted = dict.fromkeys(keys, cause)
        return without_unfitted()
    has_retried = False
    for key in sorted(keys, key=lambda key: len(data.series[key].index)):
        series = data.series[key]
        try:
            Winner(forecaster, series, fh, form).fit(series)
        except Exception as error:
            unfitted[key] = short_cause(error)
            continue
        if unfitted and not has_retried:
            has_retried = True
            with suppress(Exception):
                return without_unfitted()
    return without_unfitted()


def answer(
    winner: Winner, data: Dataset, question: PredictCall
) -> dict[Hashable, Forecast]:
    """Return a forecast for each series that is not retired, by its key."""
    forecasts: dict[Hashable, Forecast] = {}
    reasons = {key: f"its fit failed: {why}" for key, why in winner.unfitted.items()}
    for place, scope in enumerate(winner.scopes):
        # The series of a scope end together, so any one can count the horizons.
        series = series_of(data, scope.keys[0])
        wanted = series.horizons_of(question.fh)
        with naming_an_ended_series(scope.keys[0], series, data.index):
            of_scope, errors = _answer_of_model(winner, data, place, wanted, question)
        forecasts |= of_scope
        reasons |= {key: f"its forecast failed: {why}" for key, why in errors.items()}
        if question.fallback is not None and wanted[0] >= 1:
            for key in scope.keys:
                if key in of_scope and not is_finite(of_scope[key]):
                    n_rows = len(series_of(data, key).index)
                    reasons[key] = (
                        f"it has no finite forecast, and a past of length {n_rows}"
                    )
    for key, reason in reasons.items():
        forecasts[key] = by_fallback(series_of(data, key), key, question, reason)
    return forecasts


def by_fallback(
    series: OneSeries, key: Hashable, question: PredictCall, reason: str
) -> Forecast:
    """Return the fallback's forecast of a series, and note the reason for it."""
    question.reasons.setdefault(key, reason)
    try:
        return _answer_of_fresh_fit(question.fallback, series, key, question)
    except LackingX:
        raise
    except Exception as error:
        whose = "The series" if key is None else f"Series {key!r}"
        kind = type(error) if type(error) is NotImplementedError else ValueError
        raise kind(
            f"{whose} needs the fallback, since {reason.rstrip('.')}. But the fallback "
            f"failed too, with {short_cause(error)}. Choose one that takes any series "
            "and has the forecasts you ask for, such as NaiveForecaster()."
        ) from error


def is_finite(forecast: Forecast) -> bool:
    """Tell whether a forecast, or a distribution's mean, has only finite numbers."""
    if not isinstance(forecast, pd.Series | pd.DataFrame):
        forecast = forecast.mean()
    return bool(np.isfinite(forecast.to_numpy(dtype=float)).all())


def _answer_of_model(
    winner: Winner, data: Dataset, place: int, wanted: Array, question: PredictCall
) -> tuple[dict[Hashable, Forecast], dict[Hashable, str]]:
    """Return a scope's forecasts and, given a fallback, the errors of the rest."""
    forecaster, keys = winner.forecaster, winner.scopes[place].keys
    forecasts = {}
    if winner.is_fresh:
        forecasts = _by_closed_form(forecaster, data, keys, wanted, question)
    if not forecasts:
        try:
            return winner.predict(data, place, wanted, question), {}
        except Exception as error:
            if not _may_fall_back(forecaster, data, keys, wanted, question, error):
                raise
            failure = f"The winner's forecast failed, with {short_cause(error)}."
            if len(keys) == 1 or not is_local(forecaster):
                if len(keys) > 1:
                    warn(f"{failure} The fallback forecasts its {len(keys):,} series.")
                return {}, dict.fromkeys(keys, short_cause(error))
            if not winner.is_fresh:
                warn(f"{failure} So each series is fitted alone, with new parameters.")

    errors = {}
    for key in [key for key in keys if key not in forecasts]:
        series = series_of(data, key)
        try:
            forecasts[key] = _answer_of_fresh_fit(forecaster, series, key, question)
        except Exception as error:
            if not _may_fall_back(forecaster, data, [key], wanted, question, error):
                raise
            errors[key] = short_cause(error)
    return forecasts, errors


def _may_fall_back(
    forecaster: BaseForecaster,
    data: Dataset,
    keys: list[Hashable],
    wanted: Array,
    question: PredictCall,
    error: Exception,
) -> bool:
    """Tell whether an error is for the fallback, and not likely the caller's fault."""
    if question.fallback is None or wanted[0] < 1 or needs_fh_in_fit(forecaster):
        return False
    needs_X = uses_X(forecaster) and series_of(data, keys[0]).X is not None
    lacks_X = needs_X and any(question.X_by_key.get(key) is None for key in keys)
    return not (lacks_X or isinstance(error, LackingX | NotImplementedError))


def _answer_of_fresh_fit(
    forecaster: BaseForecaster, series: OneSeries, key: Hashable, question: PredictCall
) -> Forecast:
    """Return the forecast of a forecaster that is fitted on one series alone."""
    alone = replace(question.of_series(key), fallback=None)
    wanted = series.horizons_of(question.fh)
    forecasts = _by_closed_form(forecaster, series, [None], wanted, alone)
    if not forecasts:
        winner = Winner(forecaster, series, question.fh, None).fit(series)
        forecasts = winner.predict(series, 0, wanted, alone)
    return forecasts[None]


def _by_closed_form(
    forecaster: BaseForecaster,
    data: Dataset,
    keys: list[Hashable],
    wanted: Array,
    question: PredictCall,
) -> dict[Hashable, Forecast]:
    """Return a fresh fit's forecasts, of those series that a closed form takes."""
    route = routes.find(forecaster, refits=True)
    if route is None or question.method != "predict" or wanted[0] < 1:
        return {}
    points = {}
    for key in keys:
        series = series_of(data, key)
        fold = Folds(np.array([0]), np.array([len(series.index) - 1]), wanted)
        with suppress(routes.GaveUp):
            block = routes.replay(
                route, forecaster, series, fold, None, _POINTS, wanted
            )
            if np.isfinite(block).all():
                points[key] = block.reshape(len(wanted), -1)
                example, its_fold = series, fold
    if not points or not question.checks.trusted_form(
        route, forecaster, example, its_fold, _POINTS, wanted, None
    ):
        return {}
    return labelled_points(np.array([*points.values()]), example, [*points], wanted)
