"""Turns a selector's point forecasts into quantiles, variances or distributions."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from math import isnan

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.winners.predict_calls import Forecast, PredictCall
from sktime_ssre._core.common import Array, first_few, require, warn
from sktime_ssre._core.input.series import series_bounds
from sktime_ssre._core.selection import forecasting
from sktime_ssre._core.selection.intervals.calibration import Calibration
from sktime_ssre._core.selection.intervals.errors import TOO_FEW_FOLDS
from sktime_ssre._core.selection.panel import Panel
from sktime_ssre._core.selection.selection import Selection

#: With fewer folds of all series than this, 80% intervals have covered only 0.65.
_FEWEST_CELLS = 20


def forecast_from_errors(
    panel: Panel,
    calibration: Calibration,
    call: PredictCall,
    support: tuple[float, ...],
) -> tuple[Forecast, dict[Hashable, str]]:
    """Return what `forecasting.forecast` does, for any method but `predict`."""
    if call.options.get("cov"):
        raise NotImplementedError(
            'intervals="backtest" treats each horizon alone, so it has no covariance.'
        )
    of_points = replace(call, method="predict", options={})
    forecast, reasons = forecasting.forecast(panel, of_points)
    variables = next(iter(panel.series().values())).variables
    frame = pd.DataFrame(forecast)
    points = (frame[variables] if len(variables) > 1 else frame).to_numpy()
    scales = _scales(panel, calibration, call, frame.index, set(reasons))
    columns = call.columns(variables)

    def at_scores(scores: Array) -> Array:
        return (points[..., None] + scales[..., None] * scores).clip(*support)

    if call.method == "predict_proba":
        scores, shares = calibration.condensed()
        skpro = require("skpro.distributions", "predict_proba")
        by_value = np.moveaxis(at_scores(scores), -1, 0)
        frames = [pd.DataFrame(own, frame.index, columns) for own in by_value]
        values = pd.concat(frames, keys=range(len(frames)))
        weights = pd.Series(np.repeat(shares, len(frame)), values.index)
        return skpro.Empirical(values, weights, index=frame.index), reasons
    if call.method == "predict_var":
        limits = [(end - points) / np.where(scales > 0, scales, 1) for end in support]
        values = calibration.variances(*limits) * scales**2
    else:
        values = at_scores(calibration.quantiles(call.levels)).reshape(len(points), -1)
    return pd.DataFrame(values, frame.index, columns, copy=False), reasons


def _scales(
    panel: Panel,
    calibration: Calibration,
    call: PredictCall,
    labels: pd.Index,
    on_fallback: set[Hashable],
) -> Array:
    """Return what the scores are multiplied by in each row, (n_rows, n_variables)."""
    keys: list[Hashable] = [None]
    bounds = np.array([0, len(labels)])
    if labels.nlevels > 1:
        keys, bounds = series_bounds(labels)
    all_series = panel.series()
    known = {key: all_series[key] for key in keys if key in all_series}
    if totals := [key for key in keys if key not in known]:
        warn(
            f"The totals {first_few(totals)} were not backtested, so their intervals "
            "are NaN. Add them to y with sktime's Aggregator."
        )
    if stale := [key for key, own in known.items() if any(map(isnan, own.values[-1]))]:
        whose = "y" if stale == [None] else f"Series {first_few(stale)}"
        warn(
            f"{whose}: the last outcome is missing, but the horizons count from there, "
            "so the intervals are too narrow. Leave out the empty rows at the end, as "
            "retire_after does on a panel."
        )
    # Series that end together have the same horizons.
    examples = {id(series.index): series for series in known.values()}
    growths = {end: _growth(calibration, each, call) for end, each in examples.items()}
    growth = np.concatenate([growths[id(series.index)] for series in known.values()])
    is_known, lengths = np.array([key in known for key in keys]), np.diff(bounds)
    factors = np.repeat(
        calibration.factors(known, on_fallback), lengths[is_known], axis=0
    )
    scales = np.full((len(labels), factors.shape[1]), np.nan)
    scales[np.repeat(is_known, lengths)] = factors * growth[:, None]
    return scales


def _growth(calibration: Calibration, series: OneSeries, call: PredictCall) -> Array:
    horizons = series.horizons_of(call.fh)
    if len(untested := np.setdiff1d(horizons, calibration.tested_horizons)):
        raise ValueError(
            f"Horizon {untested[0]} was not backtested, so "
            'intervals="backtest" has no errors for it. Give it to fit as fh, or to cv.'
        )
    growth = calibration.growth_at(horizons)
    if np.isnan(growth).any():
        warn(
            f"Horizon {horizons[np.isnan(growth)][0]} has no outcome with a weight in "
            "any fold, so its intervals are NaN. If all the folds begin on the same "
            "weekday, give cv another step."
        )
    return growth


def require_two_folds(panel: Panel) -> None:
    """Refuse a backtest in which no series could have errors in two folds."""
    windows = (selection.error_window for _, selection in panel.selections())
    if not any(window is not None and len(window.sizes) > 1 for window in windows):
        raise ValueError(TOO_FEW_FOLDS)


def note_on_intervals(selection: Selection) -> str | None:
    """Say, for the summary, what any intervals rest on."""
    window = selection.error_window
    if window is None:
        return None
    has_error = ~np.isnan(window.by_candidate[selection.best].errors)
    n_folds = has_error.any(axis=(1, 2, 3)).sum()
    n_series = has_error.any(axis=(0, 1, 3)).sum()
    note = f"The intervals rest on {has_error.sum():,} errors in {n_folds:,} folds"
    if selection.setup.levels is None:
        return f"{note}. Their coverage is an average over time, and has no proof."
    if selection.key is None:
        note += f" of {n_series:,} series."
    else:
        note += ", and on the scaled errors of the panel's other series."
    note += " Their coverage is an average over the series, and has no proof."
    if n_lacking := len(window.keys) - n_series:
        note += f" {n_lacking:,} series without errors get the panel's scaled errors."
    if selection.setup.options.fallback is not None:
        note += " A series on the fallback gets the panel's scaled errors."
    return note


def doubts_about_intervals(panel: Panel) -> Iterator[str]:
    """Yield a warning if the errors are too few, or if the winner lacks some."""
    n_cells, faults = 0, set()
    for _, selection in panel.selections():
        window = selection.error_window
        assert window is not None
        overlap = np.ceil(window.folds.horizons[-1] / window.folds.stride)
        n_cells += int(np.ceil((window.origins >= 0).sum(axis=0) / overlap).sum())
        faults |= {window.fault} - {None}
    for fault in sorted(map(str, faults)):
        yield f"The intervals lack current errors in some folds, since {fault}."
    if n_cells < _FEWEST_CELLS:
        yield (
            f"The intervals rest on fewer than {_FEWEST_CELLS} folds that do not "
            "overlap, counted over all series, so they may well be too narrow, and one "
            "fold gives none. Test on more folds, or on more series."
        )
