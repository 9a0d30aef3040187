"""The saved form of scores, metrics and a series' running extremes."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores import point
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.distribution import CRPS, LogScore
from sktime_ssre._core.scores.history import Extremes, History
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.quantile import QuantileScore
from sktime_ssre._core.scores.scales import STATISTICS, MetricScale
from sktime_ssre._core.storage.reader import Data, Reader, optional

_WITHOUT_PARAMETERS: dict[str, type[Score]] = {
    "squared_error": point.SquaredError,
    "absolute_error": point.AbsoluteError,
    "brier": point.Brier,
    "qlike": point.Qlike,
    "squared_log_error": point.SquaredLogError,
    "binary_log_loss": point.BinaryLogLoss,
    "crps": CRPS,
    "log_score": LogScore,
}
_WITH_PARAMETERS = ("percentage_error", "linex", "tweedie", "asymmetric", "quantile")

#: The outcomes and forecasts at which JSON records a user's loss, to know it again.
_TRIALS = [
    (y, y * ratio)
    for y in (-50.0, -0.7, 0.004, 0.2, 0.6, 3.0, 40.0, 700.0, 2e4, 5e6)
    for ratio in (0.1, 0.9, 1.2, 1.6, 5.0)
]


def write_score(score: Score, with_code: bool = True) -> Data:
    """Return a score's kind and parameters."""
    if isinstance(score, point.CustomScore):
        if with_code:
            own = {"function": score.function, "sign": score.sign}
            return {"kind": "function", "name": score.name, **own}
        return {"kind": "absent_function", "name": score.name, "trials": _trials(score)}
    if isinstance(score, point.PercentageError):
        return {"kind": "percentage_error", "power": score.power}
    if isinstance(score, point.Linex):
        return {"kind": "linex", "a": score.a, "b": score.b}
    if isinstance(score, point.Tweedie):
        return {"kind": "tweedie", "power": score.power}
    if isinstance(score, point.Asymmetric):
        sides = {
            "powers": np.array(score.powers),
            "penalties": np.array(score.penalties),
        }
        return {"kind": "asymmetric", "threshold": score.threshold, **sides}
    if isinstance(score, QuantileScore):
        terms = {"levels": np.array(score.levels), "weights": score.weights}
        return {"kind": "quantile", "name": score.name, **terms}
    return {"kind": {v: k for k, v in _WITHOUT_PARAMETERS.items()}[type(score)]}


def read_score(saved: Reader, given: Score | None = None) -> Score:
    """Return the saved score. One that the user gives again must be the same."""
    kinds = (*_WITHOUT_PARAMETERS, *_WITH_PARAMETERS, "function", "absent_function")
    kind = saved.choice("kind", kinds)
    if kind == "absent_function":
        return _same_function(saved, given)
    with saved.checked_elsewhere("kind"):
        score = _built(kind, saved)
    if given is not None:
        mine, other = write_score(score), write_score(given)
        if (mine["kind"], other["kind"]) == ("squared_error", "brier"):
            return given  # version 1 saved the one as the other
        if not all(np.array_equal(v, other.get(key, ())) for key, v in mine.items()):
            raise ValueError(
                f"This comparison is scored by {score.name}, which rewards the "
                f"{score.functional}. The scoring given differs; omit it."
            )
    return score


def _built(kind: str, saved: Reader) -> Score:
    if kind == "function":
        saved.require(callable(saved.value("function")), "function", "is not one")
        custom = point.CustomScore(
            saved.value("function"), saved.choice("sign", (1, -1))
        )
        custom.name = saved.text("name")
        return custom
    if kind == "percentage_error":
        return point.PercentageError(saved.count("power", 1, 2))
    if kind == "linex":
        return point.Linex(saved.number("a"), saved.number("b"))
    if kind == "tweedie":
        return point.Tweedie(saved.number("power"))
    if kind == "asymmetric":
        powers = saved.array("powers", (2,), 1, 2, whole=True).tolist()
        penalties = saved.array("penalties", (2,)).tolist()
        return point.Asymmetric(
            saved.number("threshold"), tuple(powers), tuple(penalties)
        )
    if kind == "quantile":
        levels = saved.array("levels", (None,), 0, 1)
        saved.require(len(levels), "levels", "is empty")
        weights = saved.array("weights", levels.shape, 0)
        return QuantileScore(saved.text("name"), levels, weights)
    return _WITHOUT_PARAMETERS[kind]()


def _same_function(saved: Reader, given: Score | None) -> Score:
    """Know a loss again by its trial values or, in a file without them, by its name."""
    name, trials = saved.text("name"), None
    if saved.value("trials") is not None:
        trials = saved.array("trials", (len(_TRIALS),), nan=True)
    cure = "Pass the same function as from_json(text, scoring=...)"
    if not isinstance(given, point.CustomScore):
        raise ValueError(
            f"This comparison is scored by {name}, which JSON cannot hold. {cure}."
        )
    if trials is None and given.name != name:
        raise ValueError(
            f"This comparison is scored by {name}, not {given.name}, and its file "
            f"knows the loss by name alone. {cure}, under that name."
        )
    if trials is not None and not np.allclose(
        _trials(given), trials, rtol=1e-9, atol=0, equal_nan=True
    ):
        raise ValueError(
            f"This comparison is scored by {name}, but the function given has other "
            f"losses, so the evidence would mix two scores. {cure}."
        )
    return given


def _trials(score: point.CustomScore) -> Array:
    losses = np.full(len(_TRIALS), np.nan)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for place, (y, forecast) in enumerate(_TRIALS):
            try:
                losses[place] = score.loss(np.array([y]), np.array([forecast]))[0]
            except Exception:  # outside the user's domain
                continue
    return losses


def write_metric(metric: Metric) -> Data:
    """Return a user's metric with its proper score."""
    return {
        "score": write_score(metric.score),
        "name": metric.name,
        "caveat": metric.caveat,
        "own": metric.own,
        "sign": metric.sign,
        "scale": optional(_write_scale, metric.scale),
        "multioutput": metric.multioutput,
    }


def read_metric(saved: Reader) -> Metric:
    """Return what `write_metric` saved."""
    return Metric(
        saved.part("score", read_score),
        saved.text("name"),
        saved.optional("caveat", saved.text),
        saved.value("own"),
        saved.count("sign", -1, 1),
        saved.optional("scale", saved.part, _read_scale),
        saved.value("multioutput"),
    )


def _write_scale(scale: MetricScale) -> Data:
    return {"statistic": scale.statistic, "power": scale.power, "sp": scale.sp}


def _read_scale(saved: Reader) -> MetricScale:
    statistic = saved.choice("statistic", STATISTICS)
    return MetricScale(statistic, saved.count("power", 1, 2), saved.value("sp"))


def write_history(history: History) -> Data:
    """Return a series' running extremes."""
    return {
        "n_rows": history.n_rows,
        "recent": history.recent,
        "count": history.count,
        "total": history.total,
        "largest_surprise": history.surprise,
        "smallest_magnitude": history.least,
        "largest_change": history.change,
        "pending_reach": history.pending.reach,
        "pending_floor": history.pending.floor,
        "pending_count": history.pending.seen,
    }


def read_history(saved: Reader, horizons: Any, width: int) -> History:
    """Return what `write_history` saved."""
    depth, parts = int(horizons[-1]), len(horizons) * width
    keys = "pending_reach", "pending_floor", "pending_count"
    pending = Extremes(*(saved.array(key, (depth, parts), 0) for key in keys))
    history = History(horizons, width)  # whose size the file has now shown to be real
    history.n_rows, history.pending = saved.count("n_rows"), pending
    history.recent = saved.array("recent", (depth, width), nan=True)
    history.count = saved.array("count", (width,), 0)
    history.total = saved.array("total", (width,), nan=True)
    history.surprise = saved.array("largest_surprise", (width,), 0, nan=True)
    history.least = saved.array("smallest_magnitude", (width,), 0, nan=True)
    history.change = saved.array("largest_change", (len(horizons), width), 0, nan=True)
    return history
