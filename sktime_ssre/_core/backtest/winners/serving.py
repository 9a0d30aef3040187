"""Gives every living series a forecast: the winner's, or else the fallback's."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.candidates.locality import is_local, reconciles
from sktime_ssre._core.backtest.candidates.models import needs_fh_in_fit, uses_X
from sktime_ssre._core.backtest.candidates.surprises import gap_in_X, gap_in_y
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.backtest.data.retirement import naming_an_ended_series
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.running.closed_forms import (
    has_closed_form,
    side_by_side,
)
from sktime_ssre._core.backtest.running.requests import (
    DISTRIBUTION,
    POINT,
    POINTS,
    ForecastKind,
)
from sktime_ssre._core.backtest.winners.predict_calls import (
    Answer,
    LackingX,
    PredictCall,
    labelled,
)
from sktime_ssre._core.backtest.winners.winner import Deferred, Winner
from sktime_ssre._core.common import Array, short_cause, warn

#: The label that sktime gives to a sum over one level of a hierarchy.
TOTAL = "__total"


def fitted_where_possible(
    winner: Winner, data: Dataset, fit: Callable[[Winner], Winner]
) -> Winner:
    """Return a winner fitted on the series that it can take. The rest are `unfitted`.

    A local forecaster or a reconciler is tried on each series alone. Any other is
    fitted on all the series or on none.
    """
    try:
        return fit(winner)
    except Exception as error:
        keys = [key for scope in winner.scopes for key in scope.keys]
        unfitted = dict.fromkeys(keys, short_cause(error))
    forecaster, fh, form = winner.forecaster, winner.fh, winner.index_form
    if isinstance(data, Pool) and (is_local(forecaster) or reconciles(forecaster)):
        alone = {
            key: short_cause(fitted)
            for key, fitted in winner.fitted_alone(data, keys)
            if isinstance(fitted, Exception)
        }
        try:
            return fit(Winner(forecaster, data, fh, form, winner.retired, alone))
        except Exception as error:
            unfitted = dict.fromkeys(keys, short_cause(error)) | alone
    return fit(Winner(forecaster, data, fh, form, winner.retired, unfitted))


def answer(winner: Winner, data: Dataset, call: PredictCall) -> dict[Hashable, Answer]:
    """Return a forecast for each series that is not retired, by its key."""
    answers: dict[Hashable, Answer] = {}
    reasons = {key: f"its fit failed: {why}" for key, why in winner.unfitted.items()}
    for place, scope in enumerate(winner.scopes):
        # The series of a scope end together, so any one can count the horizons.
        series = data.series[scope.keys[0]]
        wanted = series.horizons_of(call.fh)
        with naming_an_ended_series(scope.keys[0], series, data.index):
            of_scope, errors = _answer_of_model(winner, data, place, wanted, call)
        answers |= of_scope
        reasons |= {key: f"its forecast failed: {why}" for key, why in errors.items()}
        if call.fallback is not None and wanted[0] >= 1:
            for key in scope.keys:
                if key in of_scope and not of_scope[key].is_finite:
                    own = data.series[key]
                    cause = why_not_finite(winner.forecaster, own, call.of_series(key))
                    cause = cause or f"a past of length {len(own.index)}"
                    reasons[key] = f"it has no finite forecast, and {cause}"
    for key, reason in reasons.items():
        answers[key] = by_fallback(data.series[key], key, call, reason)
    if reasons:
        _add_up_totals(answers, data, call)
    return answers


def why_not_finite(
    forecaster: BaseForecaster, series: OneSeries, call: PredictCall
) -> str | None:
    """Name a value that lacks in y, or else in the future X, of one series' call."""
    future_X = call.X
    if future_X is not None:
        future_X = future_X[future_X.index.isin(series.times_up_to(call.fh))]
    in_y = gap_in_y(forecaster, series.y, is_fit=False)
    return in_y or gap_in_X(forecaster, future_X)


def _add_up_totals(
    answers: dict[Hashable, Answer], data: Dataset, call: PredictCall
) -> None:
    """Make a reconciler's totals the sums of their series, whoever forecast those.

    A series that has ended earlier is forecast for other times, and is in no total.
    """
    parts = [(key, own) for key, own in answers.items() if key in data.series]
    for key in answers.keys() - data.series.keys():
        total, levels = answers[key], np.array(key, dtype=object, ndmin=1)
        terms = [
            own
            for part, own in parts
            if own.times.equals(total.times)
            and ((levels == np.array(part, dtype=object)) | (levels == TOTAL)).all()
        ]
        if call.method == "predict":
            answers[key] = total._replace(values=sum(own.values for own in terms))
        elif any(own.why_fallback for own in terms):
            warn(
                f"The total {key!r} holds a series of the fallback. Only point "
                "forecasts add up, so its others are NaN."
            )
            answers[key] = total._replace(values=total.values * np.nan)


def by_fallback(
    series: OneSeries, key: Hashable, call: PredictCall, reason: str
) -> Answer:
    """Return the fallback's forecast of a series, with the reason for it."""
    try:
        winner = _fresh_fit(call.fallback, series, call)
        return _answer_alone(winner, series, key, call)._replace(why_fallback=reason)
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


def _answer_of_model(
    winner: Winner, data: Dataset, place: int, wanted: Array, call: PredictCall
) -> tuple[dict[Hashable, Answer], dict[Hashable, str]]:
    """Return a scope's forecasts and, given a fallback, the errors of the rest."""
    forecaster, keys = winner.forecaster, winner.scopes[place].keys
    answers = _by_closed_form(winner, data, place, wanted, call)
    is_by_series = isinstance(data, Pool) and isinstance(winner.models[place], Deferred)
    if not (answers or is_by_series):
        try:
            return winner.predict(data, place, wanted, call), {}
        except Exception as error:
            if not _may_fall_back(forecaster, data, keys, wanted, call, error):
                raise
            failure = f"The winner's forecast failed, with {short_cause(error)}."
            if len(keys) == 1 or not is_local(forecaster):
                if len(keys) > 1:
                    warn(f"{failure} The fallback forecasts its {len(keys):,} series.")
                return {}, dict.fromkeys(keys, short_cause(error))
            if not winner.is_fresh:
                warn(f"{failure} So each series is fitted alone, with new parameters.")

    errors = {}
    for key in [key for key in keys if key not in answers]:
        series = data.series[key]
        try:
            if isinstance(data, Pool) and is_by_series:
                own = winner.alone(data, place, key)
            else:
                own = _fresh_fit(forecaster, series, call)
            answers[key] = _answer_alone(own, series, key, call)
        except Exception as error:
            if not _may_fall_back(forecaster, data, [key], wanted, call, error):
                raise
            errors[key] = short_cause(error)
    return answers, errors


def _may_fall_back(
    forecaster: BaseForecaster,
    data: Dataset,
    keys: list[Hashable],
    wanted: Array,
    call: PredictCall,
    error: Exception,
) -> bool:
    """Tell whether an error is for the fallback, and not likely the caller's fault."""
    if call.fallback is None or wanted[0] < 1 or needs_fh_in_fit(forecaster):
        return False
    needs_X = uses_X(forecaster) and data.X_columns is not None
    lacks_X = needs_X and any(call.X_by_key.get(key) is None for key in keys)
    return not (lacks_X or isinstance(error, LackingX | NotImplementedError))


def _fresh_fit(
    forecaster: BaseForecaster, series: OneSeries, call: PredictCall
) -> Winner:
    winner = Winner(forecaster, series, call.fh, None)
    return winner.fit(series, checks=call.checks, unchanged={})


def _answer_alone(
    winner: Winner, series: OneSeries, key: Hashable, call: PredictCall
) -> Answer:
    """Return the forecast of a winner that is fitted on one series of a panel."""
    call = replace(call.of_series(key), fallback=None)
    wanted = series.horizons_of(call.fh)
    try:
        answers = _by_closed_form(winner, series, 0, wanted, call)
        return (answers or winner.predict(series, 0, wanted, call))[None]
    except LackingX as error:
        raise error if key is None else LackingX(f"Series {key!r}: {error}") from None


def _by_closed_form(
    winner: Winner, data: Dataset, place: int, wanted: Array, call: PredictCall
) -> dict[Hashable, Answer]:
    """Return the forecasts of those series of a scope that a closed form takes."""
    forecaster = winner.forecaster
    model, scope = winner.models[place], winner.scopes[place]
    kind = _kind_of(call)
    if not has_closed_form(forecaster) or kind is None or wanted[0] < 1:
        return {}
    last_fitted_row = None
    if not winner.is_fresh:
        if not (isinstance(model, Deferred) and kind == POINT):
            return {}
        last_fitted_row = model.last_fitted_row

    request = POINTS._replace(raced=kind, as_normal=kind == DISTRIBUTION)
    fold = Folds(np.array([0]), np.array([scope.origin]), wanted)
    answers: dict[Hashable, Answer] = {}
    for group in side_by_side(data, np.array(scope.places)):
        (made,) = group.forecasts(forecaster, fold, request, last_fitted_row)
        is_finite = np.isfinite(made).all(axis=(0, 2))
        keys = [data.keys[own] for own in group.places[is_finite].tolist()]
        if not keys:
            continue
        series, own_fold = data.series[keys[0]], fold.from_row(group.first_row)
        form = winner.index_form
        if call.checks.trusted_form(forecaster, series, own_fold, request, form):
            values = _as_asked(made[:, is_finite].swapaxes(0, 1), kind, call)
            answers |= labelled(values, series, keys, wanted, call)
    return answers


def _kind_of(call: PredictCall) -> ForecastKind | None:
    """Return the kind of forecast that answers a call; None if only a model can."""
    if call.method == "predict":
        return POINT
    if call.method == "predict_proba" or call.options.get("cov"):
        return None
    if call.method == "predict_var":
        return DISTRIBUTION
    return ForecastKind("quantiles", tuple(np.unique(call.levels).tolist()))


def _as_asked(values: Array, kind: ForecastKind, call: PredictCall) -> Array:
    """Return forecasts of a kind with the columns of a call, on their last axis."""
    by_variable = values.reshape(*values.shape[:2], -1, kind.n_values)
    if kind == DISTRIBUTION:
        return by_variable[..., 1] ** 2
    if kind != POINT:
        by_variable = by_variable[..., np.searchsorted(kind.levels, call.levels)]
    return by_variable.reshape(*values.shape[:2], -1)
