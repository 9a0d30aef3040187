"""The proper score that stands for each metric of sktime, skpro and scikit-learn.

A race needs a score for each observation. A metric's own `evaluate_by_index` will not
do, because for many metrics it returns jackknife values or depends on later data.

The keys are the names of classes and functions, in lower case and without underscores,
so that `MeanSquaredError` and `mean_squared_error` share one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from sktime_ssre._core.common import is_number
from sktime_ssre._core.scores import point
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.distribution import CRPS, LogScore
from sktime_ssre._core.scores.metric_scale import MetricScale
from sktime_ssre._core.scores.quantile import (
    HUB_LEVELS,
    interval_score,
    pinball,
    weighted_interval_score,
)

#: A metric's settings, by the names that its library gives them. When they reach the
#: table, "offered_levels" holds the quantile levels of the forecasts, if any.
Params: TypeAlias = dict[str, Any]

#: How closely a metric agrees with the proper score that stands for it:
#:
#: - "same_value": the metric is the mean score.
#: - "same_ranking": it ranks the forecasts of one series as the mean score does.
#: - "nearest": it may rank them differently, so the user is warned.
Agreement: TypeAlias = Literal["same_value", "same_ranking", "nearest"]


class Entry(NamedTuple):
    """The proper score that stands for a metric, and how the two are related."""

    score: Score
    agreement: Agreement = "same_value"
    #: The statistic of the training data by which the metric divides each variable.
    scale: MetricScale | None = None
    #: If given, the metric of one variable is (mean score / scale) to this power.
    exponent: float | None = None


LEVEL = MetricScale("level", power=1)
_SQUARED_LEVEL = MetricScale("level", power=2)


def _eps(params: Params) -> float:
    """Return the floor that the user has put under a denominator, or else 0."""
    eps = params.get("eps")
    if eps is None:
        return 0.0
    if not (is_number(eps) and 0 <= eps < np.inf):
        raise ValueError(f"A metric's eps must be a nonnegative number; got {eps!r}.")
    return float(eps)


def _naive_scale(params: Params, power: int, floor: float = 0.0) -> MetricScale:
    """Return the scale of MASE and its kin: the seasonal naive forecast's error."""
    return MetricScale("naive_error", power, params.get("sp", 1), floor)


def _root_of_mean(score: Score) -> Entry:
    """Return the entry of a metric that is the square root of the mean score."""
    return Entry(score, "same_ranking", exponent=0.5)


def _mean_or_its_root(score: Score, params: Params) -> Entry:
    """Return the entry of a metric that has sktime's `square_root` setting."""
    return _root_of_mean(score) if params.get("square_root") else Entry(score)


def _scaled_squared(scale: MetricScale, exponent: float | None = None) -> Entry:
    """Return the entry of a metric that ranks as the squared error over a scale."""
    return Entry(point.SquaredError(), "same_ranking", scale, exponent)


def _scaled_absolute(scale: MetricScale, exponent: float | None = None) -> Entry:
    """Return the entry of a metric that ranks as the absolute error over a scale."""
    return Entry(point.AbsoluteError(), "same_ranking", scale, exponent)


def _near_squared(scale: MetricScale | None = None) -> Entry:
    """Return the entry of a metric whose nearest proper score is the squared error."""
    return Entry(point.SquaredError(), "nearest", scale)


def _near_absolute(scale: MetricScale | None = None) -> Entry:
    """Return the entry of a metric whose nearest proper score is the absolute error."""
    return Entry(point.AbsoluteError(), "nearest", scale)


def _mean_squared_scaled_error(params: Params) -> Entry:
    """Return the entry of the MSSE or, with `square_root`, of the RMSSE."""
    exponent = 0.5 if params.get("square_root") else 1
    return _scaled_squared(_naive_scale(params, power=2), exponent)


def _percentage_error(params: Params, power: int, median: bool = False) -> Entry:
    """Return the entry of a mean or median percentage error, of power 1 or 2."""
    if params.get("symmetric") or params.get("relative_to") == "y_pred":
        # An error that is divided by the forecast is not proper. The level of the
        # training data takes the divisor's place.
        return _near_absolute(LEVEL) if power == 1 else _near_squared(_SQUARED_LEVEL)
    score = point.PercentageError(power, _eps(params))
    if median:
        return Entry(score, "nearest")
    return _mean_or_its_root(score, params)


def _asymmetric_error(params: Params) -> Entry:
    """Return the entry of the asymmetric error, whose defaults are sktime's."""
    power_of = {"absolute": 1, "squared": 2}
    powers = (
        power_of[params.get("left_error_function", "squared")],
        power_of[params.get("right_error_function", "absolute")],
    )
    penalties = (
        float(params.get("left_error_penalty", 1)),
        float(params.get("right_error_penalty", 1)),
    )
    threshold = float(params.get("asymmetric_threshold", 0))
    return Entry(point.Asymmetric(threshold, powers, penalties))


def _linex_error(params: Params) -> Entry:
    """Return the entry of the linex error, whose defaults are sktime's."""
    return Entry(point.Linex(a=params.get("a", 1), b=params.get("b", 1)))


def _tweedie_deviance(params: Params) -> Entry:
    """Return the entry of a Tweedie deviance, which at power 0 is the squared error."""
    power = params.get("power", 0)
    return Entry(point.Tweedie(power) if power else point.SquaredError())


def _r2_score(params: Params) -> Entry:
    """Return the entry of R², which divides each variable by its variance."""
    multioutput = params.get("multioutput")
    if isinstance(multioutput, str) and multioutput == "variance_weighted":
        return _near_squared()  # the weights cancel the divisors
    return _near_squared(MetricScale("variance"))


def _pinball_loss(params: Params) -> Entry:
    """Return the entry of sktime's pinball loss.

    Without `alpha` it takes the forecasts' levels, or else 0.05 and 0.95, as in sktime.
    """
    levels = params.get("alpha")
    if levels is None:
        levels = params["offered_levels"] or (0.05, 0.95)
    return Entry(pinball(levels))


def _weighted_interval_score(params: Params) -> Entry:
    """Return the entry of the WIS, at the forecasts' levels or else at the hubs'."""
    return Entry(weighted_interval_score(params["offered_levels"] or HUB_LEVELS))


def _interval_metric(params: Params, agreement: Agreement) -> Entry:
    """Return the entry of a metric of intervals, which the interval score stands for.

    Without `coverage` it takes the forecasts' central intervals, or else that of 90%.
    """
    coverage = params.get("coverage")
    if coverage is None:
        lower_levels = [level for level in params["offered_levels"] if level < 0.5]
        coverage = [1 - 2 * level for level in lower_levels] or 0.9
    return Entry(interval_score(coverage), agreement)


#: For each metric's key, the function that turns its settings into its entry.
KNOWN_METRICS: dict[str, Callable[[Params], Entry]] = {
    # Metrics that rank as the squared error does.
    "meansquarederror": lambda params: _mean_or_its_root(point.SquaredError(), params),
    "rootmeansquarederror": lambda _: _root_of_mean(point.SquaredError()),
    "meansquaredscalederror": _mean_squared_scaled_error,
    "theilu2": lambda params: _scaled_squared(
        _naive_scale(params, power=2, floor=_eps(params))
    ),
    "meansquarederrorpercentage": lambda _: _scaled_squared(_SQUARED_LEVEL),
    "msenormalizedbysd": lambda params: _scaled_squared(
        MetricScale("variance", floor=_eps(params))
    ),
    "rmsenormalizedbyiqr": lambda params: _scaled_squared(
        MetricScale("squared_iqr", floor=_eps(params) ** 2)
    ),
    # Metrics that rank as the absolute error does.
    "meanabsoluteerror": lambda _: Entry(point.AbsoluteError()),
    "meanabsolutescalederror": lambda params: _scaled_absolute(
        _naive_scale(params, power=1, floor=_eps(params)), exponent=1
    ),
    "meanabsoluteerrorpercentage": lambda _: _scaled_absolute(LEVEL),
    # Metrics of point forecasts that have a score of their own.
    "meanabsolutepercentageerror": lambda params: _percentage_error(params, power=1),
    "meansquaredpercentageerror": lambda params: _percentage_error(params, power=2),
    "meansquaredlogerror": lambda params: _mean_or_its_root(
        point.SquaredLogError(), params
    ),
    "rootmeansquaredlogerror": lambda _: Entry(point.SquaredLogError(), "same_ranking"),
    "meanlinexerror": _linex_error,
    "meanasymmetricerror": _asymmetric_error,
    "meanpoissondeviance": lambda _: Entry(point.Tweedie(power=1)),
    "meangammadeviance": lambda _: Entry(point.Tweedie(power=2)),
    "meantweediedeviance": _tweedie_deviance,
    "brierscoreloss": lambda _: Entry(point.Brier()),
    "qlike": lambda _: Entry(point.Qlike()),
    "binarylogloss": lambda _: Entry(point.BinaryLogLoss()),
    # Metrics of quantiles and of distributions.
    "wis": _weighted_interval_score,
    "pinballloss": _pinball_loss,
    "meanpinballloss": lambda params: Entry(pinball(params.get("alpha", 0.5))),
    "intervalscore": lambda params: _interval_metric(params, "same_value"),
    "crps": lambda _: Entry(CRPS()),
    "logloss": lambda _: Entry(LogScore()),
    # The rest are not means of a proper score, and take the nearest one.
    "linearizedlogloss": lambda _: Entry(LogScore(), "nearest"),
    "medianabsoluteerror": lambda _: _near_absolute(),
    "geometricmeanabsoluteerror": lambda _: _near_absolute(),
    "meanrelativeabsoluteerror": lambda _: _near_absolute(),
    "medianrelativeabsoluteerror": lambda _: _near_absolute(),
    "geometricmeanrelativeabsoluteerror": lambda _: _near_absolute(),
    "relativeloss": lambda _: _near_absolute(),
    "kldivergencesingleexponential": lambda _: _near_absolute(),
    "kldivergencedoubleexponential": lambda _: _near_absolute(),
    "d2absoluteerrorscore": lambda _: _near_absolute(),
    "medianabsolutescalederror": lambda params: _near_absolute(
        _naive_scale(params, power=1)
    ),
    "overallweightedaverage": lambda params: _near_absolute(
        _naive_scale(params, power=1)
    ),
    "meanarctangentabsolutepercentageerror": lambda _: _near_absolute(LEVEL),
    "meanabsolutepercentageerrorstabilized": lambda _: _near_absolute(LEVEL),
    "medianabsolutepercentageerror": lambda params: _percentage_error(
        params, power=1, median=True
    ),
    "mediansquaredpercentageerror": lambda params: _percentage_error(
        params, power=2, median=True
    ),
    "mediansquarederror": lambda _: _near_squared(),
    "geometricmeansquarederror": lambda _: _near_squared(),
    "geometricmeanrelativesquarederror": lambda _: _near_squared(),
    "kldivergencenormal": lambda _: _near_squared(),
    "mediansquaredscalederror": lambda params: _near_squared(
        _naive_scale(params, power=2)
    ),
    "r2score": _r2_score,
    "empiricalcoverage": lambda params: _interval_metric(params, "nearest"),
    "intervalwidth": lambda params: _interval_metric(params, "nearest"),
    "constraintviolation": lambda params: _interval_metric(params, "nearest"),
}

#: The metrics that are refused, each with the reason and the scoring to use instead.
REFUSED: dict[str, tuple[str, str]] = {
    "meanbias": ("rewards forecasts that are far off to one side", "squared_error"),
    "explainedvariancescore": ("ignores any constant bias", "squared_error"),
    "maxerror": ("rests on a single observation", "absolute_error"),
    "aucalibration": ("rewards calibration but not sharpness", "crps"),
    "squareddistrloss": ("is computed by sampling for most distributions", "crps"),
    "concordanceharrell": ("judges the order of survival times only", "crps"),
    "spll": ("is for censored survival times", "log_score"),
}

#: The metrics for which a higher value is better.
HIGHER_IS_BETTER = {"r2score", "d2absoluteerrorscore"}

#: The names that an error message suggests.
SUGGESTED_NAMES = (
    "'squared_error', 'absolute_error', 'wape', 'mase', 'rmsse', 'smape', 'wql', "
    "'interval_score', 'wis', 'crps', 'log_score', 'qlike'"
)

#: Short and alternative names, with the key that each stands for.
_ALIASES = {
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


def metric_key(name: str) -> str:
    """Return the key for a metric's name, whether or not the tables hold that key."""
    key = name.lower().replace("_", "")
    return _ALIASES.get(key, key)
