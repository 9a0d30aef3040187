"""The table from sktime's, skpro's and scikit-learn's metrics to proper scores.

A metric's own `evaluate_by_index` will not do: for many it returns jackknife values,
or depends on later data. Keys are class or function names, in lower case and without
underscores, so that a class and its function share a line.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from sktime_ssre._core.scores import point
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.distribution import CRPS, LogScore
from sktime_ssre._core.scores.quantile import (
    HUB_LEVELS,
    interval_score,
    pinball,
    weighted_interval_score,
)
from sktime_ssre._core.scores.scales import MetricScale

Params = dict[str, Any]


class Entry(NamedTuple):
    """The proper score that stands for a metric."""

    score: Score
    #: "same": the metric is the mean score. "order": it ranks forecasts of one series
    #: as the score does. "nearest": it may rank them differently.
    match: str = "same"
    #: The metric's scale for each variable, from training data.
    scale: MetricScale | None = None
    #: For one variable, the metric is (mean score / scale) to this power, if any.
    exponent: float | None = None


def _rooted(score: Score, params: Params) -> Entry:
    return (
        Entry(score, "order", None, 0.5) if params.get("square_root") else Entry(score)
    )


def _squared(scale: MetricScale | None, match: str = "order") -> Entry:
    return Entry(point.SquaredError(), match, scale)


def _absolute(scale: MetricScale | None, match: str = "order") -> Entry:
    return Entry(point.AbsoluteError(), match, scale)


def _naive(params: Params, power: int) -> MetricScale:
    return MetricScale("naive_error", power, params.get("sp", 1))


def _percentage(params: Params, power: int, median: bool = False) -> Entry:
    if params.get("symmetric") or params.get("relative_to") == "y_pred":
        nearest = _absolute if power == 1 else _squared
        return nearest(MetricScale("level", power), "nearest")
    entry = _rooted(point.PercentageError(power), params)
    return entry._replace(match="nearest", exponent=None) if median else entry


def _asymmetric(params: Params) -> Entry:
    power = {"absolute": 1, "squared": 2}
    left = power[params.get("left_error_function", "squared")]
    right = power[params.get("right_error_function", "absolute")]
    penalties = (
        float(params.get("left_error_penalty", 1)),
        float(params.get("right_error_penalty", 1)),
    )
    threshold = float(params.get("asymmetric_threshold", 0))
    return Entry(point.Asymmetric(threshold, (left, right), penalties))


def _tweedie(power: float) -> Entry:
    return Entry(point.Tweedie(power) if power else point.SquaredError())


def _quantiles(params: Params) -> Entry:
    """Like sktime, take the forecasts' own levels, or else 0.05 and 0.95."""
    alpha = params.get("alpha")
    return Entry(pinball(params["offered"] or (0.05, 0.95) if alpha is None else alpha))


def _intervals(params: Params, match: str = "nearest") -> Entry:
    coverage = params.get("coverage")
    if coverage is None:
        coverage = [1 - 2 * level for level in params["offered"] if level < 0.5] or 0.9
    return Entry(interval_score(coverage), match)


def _near_squared(params: Params) -> Entry:
    return _squared(None, "nearest")


def _near_absolute(params: Params) -> Entry:
    return _absolute(None, "nearest")


_LEVEL, _SQUARED_LEVEL = MetricScale("level", 1), MetricScale("level", 2)

TABLE: dict[str, Callable[[Params], Entry]] = {
    "meansquarederror": lambda p: _rooted(point.SquaredError(), p),
    "rootmeansquarederror": lambda p: _rooted(
        point.SquaredError(), {"square_root": True}
    ),
    "meansquaredscalederror": lambda p: Entry(
        point.SquaredError(), "order", _naive(p, 2), 0.5 if p.get("square_root") else 1
    ),
    "theilu2": lambda p: _squared(_naive(p, 2)),
    "meansquarederrorpercentage": lambda p: _squared(_SQUARED_LEVEL),
    "msenormalizedbysd": lambda p: _squared(MetricScale("variance")),
    "rmsenormalizedbyiqr": lambda p: _squared(MetricScale("squared_iqr")),
    "meanabsoluteerror": lambda p: _absolute(None, "same"),
    "meanabsolutescalederror": lambda p: Entry(
        point.AbsoluteError(), "order", _naive(p, 1), 1
    ),
    "meanabsoluteerrorpercentage": lambda p: _absolute(_LEVEL),
    "meanabsolutepercentageerror": lambda p: _percentage(p, 1),
    "meansquaredpercentageerror": lambda p: _percentage(p, 2),
    "meansquaredlogerror": lambda p: _rooted(point.SquaredLogError(), p),
    "rootmeansquaredlogerror": lambda p: Entry(point.SquaredLogError(), "order"),
    "meanlinexerror": lambda p: Entry(point.Linex(p.get("a", 1), p.get("b", 1))),
    "meanasymmetricerror": _asymmetric,
    "meanpoissondeviance": lambda p: _tweedie(1),
    "meangammadeviance": lambda p: _tweedie(2),
    "meantweediedeviance": lambda p: _tweedie(p.get("power", 0)),
    "brierscoreloss": lambda p: Entry(point.Brier()),
    "qlike": lambda p: Entry(point.Qlike()),
    "wis": lambda p: Entry(weighted_interval_score(p["offered"] or HUB_LEVELS)),
    "binarylogloss": lambda p: Entry(point.BinaryLogLoss()),
    "pinballloss": _quantiles,
    "meanpinballloss": lambda p: Entry(pinball(p.get("alpha", 0.5))),
    "intervalscore": lambda p: _intervals(p, "same"),
    "crps": lambda p: Entry(CRPS()),
    "logloss": lambda p: Entry(LogScore()),
    "linearizedlogloss": lambda p: Entry(LogScore(), "nearest"),
    "medianabsoluteerror": _near_absolute,
    "geometricmeanabsoluteerror": _near_absolute,
    "meanrelativeabsoluteerror": _near_absolute,
    "medianrelativeabsoluteerror": _near_absolute,
    "geometricmeanrelativeabsoluteerror": _near_absolute,
    "relativeloss": _near_absolute,
    "kldivergencesingleexponential": _near_absolute,
    "kldivergencedoubleexponential": _near_absolute,
    "d2absoluteerrorscore": _near_absolute,
    "medianabsolutescalederror": lambda p: _absolute(_naive(p, 1), "nearest"),
    "overallweightedaverage": lambda p: _absolute(_naive(p, 1), "nearest"),
    "meanarctangentabsolutepercentageerror": lambda p: _absolute(_LEVEL, "nearest"),
    "meanabsolutepercentageerrorstabilized": lambda p: _absolute(_LEVEL, "nearest"),
    "medianabsolutepercentageerror": lambda p: _percentage(p, 1, median=True),
    "mediansquaredpercentageerror": lambda p: _percentage(p, 2, median=True),
    "mediansquarederror": _near_squared,
    "geometricmeansquarederror": _near_squared,
    "geometricmeanrelativesquarederror": _near_squared,
    "kldivergencenormal": _near_squared,
    "mediansquaredscalederror": lambda p: _squared(_naive(p, 2), "nearest"),
    "r2score": lambda p: _squared(MetricScale("variance"), "nearest"),
    "empiricalcoverage": _intervals,
    "intervalwidth": _intervals,
    "constraintviolation": _intervals,
}

#: Metrics that are refused on purpose: why, and what to use.
REFUSED: dict[str, tuple[str, str]] = {
    "meanbias": ("rewards forecasts that are far off to one side", "squared_error"),
    "explainedvariancescore": ("ignores any constant bias", "squared_error"),
    "maxerror": ("rests on a single observation", "absolute_error"),
    "aucalibration": ("rewards calibration but not sharpness", "crps"),
    "squareddistrloss": ("is computed by sampling for most distributions", "crps"),
    "concordanceharrell": ("judges the order of survival times only", "crps"),
    "spll": ("is for censored survival times", "log_score"),
}

#: Metrics for which a higher value is better.
HIGHER_IS_BETTER = {"r2score", "d2absoluteerrorscore"}

_OTHER_NAMES = {
    "squarederror": "meansquarederror",
    "absoluteerror": "meanabsoluteerror",
    "logscore": "logloss",
    "mse": "meansquarederror",
    "rmse": "rootmeansquarederror",
    "mae": "meanabsoluteerror",
    "mape": "meanabsolutepercentageerror",
    "mase": "meanabsolutescalederror",
    "r2": "r2score",
    "neglogloss": "binarylogloss",
    "weightedintervalscore": "wis",
    "brier": "brierscoreloss",
    "brierscore": "brierscoreloss",
}


def key_of(name: str) -> str:
    """Return the key under which a metric's name would stand in the tables."""
    key = name.lower().replace("_", "")
    return _OTHER_NAMES.get(key, key)
