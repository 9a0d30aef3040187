"""Scores of point forecasts."""

from __future__ import annotations

import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import xlogy

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.base import UNBOUNDED, Region, Score


class PointScore(Score):
    """A score of one number, whose stake is found among a few critical outcomes.

    For a score that is consistent for a mean, a quantile or an expectile, the
    difference of two forecasts' scores is monotone in the outcome, so the ends of the
    region are enough.
    """

    @abstractmethod
    def loss(self, y: Any, forecast: Array) -> Array:
        """Return the score, element by element."""

    def losses(self, y: Array, forecasts: Array) -> Array:
        """Return the score of each (candidate, step, part)."""
        return self.loss(y, forecasts[..., 0])

    def stakes(
        self, forecasts: Array, first: Array, second: Array, region: Region
    ) -> Array:
        """Return the most by which `second` can score above `first`, for each pair."""
        return self.stake(forecasts[first, ..., 0], forecasts[second, ..., 0], region)

    def stake(self, q: Array, p: Array, region: Region) -> Array:
        """Return the largest S(p, y) - S(q, y) over the region."""
        low, high = region.around(q, p)
        floor = 0.0 if self.is_exact(region) else region.floor
        most = np.zeros(q.shape)
        for y in (low, high, *self._critical(q, p, low, high, floor)):
            y = np.clip(y, low, high)
            if self.outcome_domain == "nonzero":
                y = np.copysign(np.maximum(np.abs(y), floor), y)
            elif self.outcome_domain != "finite":
                y = np.maximum(y, floor)
            with np.errstate(all="ignore"):
                lost = self.loss(y, p) - self.loss(y, q)
            most = np.maximum(most, np.where(np.isfinite(lost), lost, 0))
        return most

    def _critical(
        self, q: Array, p: Array, low: Any, high: Any, floor: Any
    ) -> Iterator[Any]:
        """Yield the outcomes inside the region at which the difference may peak."""
        yield from ()


class SquaredError(PointScore):
    """(y - forecast)^2."""

    name, functional = "squared error", "mean"

    def loss(self, y: Any, forecast: Array) -> Array:
        """Return the score, element by element."""
        return np.square(y - forecast)

    def stake(self, q: Array, p: Array, region: Region) -> Array:
        """Return the largest S(p, y) - S(q, y) over the region."""
        if region.support == UNBOUNDED:
            gap = np.abs(q - p)
            return gap * np.maximum(2 * region.reach, gap)
        low, high = region.around(q, p)
        return np.maximum((q - p) * (2 * np.where(q > p, high, low) - q - p), 0)

    def tolerant_stakes(
        self, stakes: Array, forecasts: Array, first: Array, second: Array, share: float
    ) -> Array:
        """Return the stakes of a bet on S_first - (1 - share) * S_second."""
        gap = forecasts[first, ..., 0] - forecasts[second, ..., 0]
        return (1 - share) * np.minimum(stakes, gap**2 / share)


class Brier(SquaredError):
    """The squared error of a probability."""

    outcome_domain = "0-to-1"


class AbsoluteError(PointScore):
    """|y - forecast|."""

    name, functional, always_exact = "absolute error", "median", True
    root = 1

    def loss(self, y: Any, forecast: Array) -> Array:
        """Return the score, element by element."""
        return np.abs(y - forecast)

    def stake(self, q: Array, p: Array, region: Region) -> Array:
        """Return the largest S(p, y) - S(q, y), which lies where y meets q."""
        if region.support == UNBOUNDED:
            return np.abs(q - p)
        y = region.inside(q)
        return np.maximum(self.loss(y, p) - self.loss(y, q), 0)


class PercentageError(PointScore):
    """|1 - forecast / y| to the power 1 or 2."""

    outcome_domain, has_pole = "nonzero", True

    def __init__(self, power: int) -> None:
        self.power = power
        self.name = f"{'absolute' if power == 1 else 'squared'} percentage error"
        self.functional = (
            "median weighted by 1/|y|" if power == 1 else "mean weighted by 1/y^2"
        )

    def loss(self, y: Any, forecast: Array) -> Array:
        """Return the score, element by element."""
        return np.abs((y - forecast) / y) ** self.power

    def _critical(
        self, q: Array, p: Array, low: Any, high: Any, floor: Any
    ) -> Iterator[Any]:
        yield from (q, p, q + p, floor, -floor)


class SquaredLogError(PointScore):
    """(log(1 + y) - log(1 + forecast))^2; a negative forecast counts as zero."""

    name, functional = "squared log error", "mean of log(1 + y)"
    outcome_domain = "nonnegative"

    def loss(self, y: Any, forecast: Array) -> Array:
        """Return the score, element by element."""
        return np.square(np.log1p(y) - np.log1p(np.maximum(forecast, 0)))


class BinaryLogLoss(PointScore):
    """Minus the log of the probability given to what happened."""

    name, functional = "binary log loss", "probability"
    outcome_domain = forecast_domain = "0-to-1"

    def loss(self, y: Any, forecast: Array) -> Array:
        """Return the score, element by element."""
        return -xlogy(y, forecast) - xlogy(1 - y, 1 - forecast)

    def is_exact(self, region: Region) -> bool:
        """Tell that it is, since the score itself bounds the outcome."""
        return True

    def stake(self, q: Array, p: Array, region: Region) -> Array:
        """Return the largest S(p, y) - S(q, y), which lies at 0 or 1."""
        p, q = (np.clip(f, 1e-300, 1 - 1e-16) for f in (p, q))
        return np.maximum(np.log(q / p), np.log((1 - q) / (1 - p)))


class Linex(PointScore):
    """b (exp(a e) - a e - 1), where e = y - forecast."""

    name, functional = "linex error", "exponential mean, log(E exp(a y)) / a"

    def __init__(self, a: float, b: float) -> None:
        if a == 0 or b <= 0:
            raise ValueError(f"Linex error needs a != 0 and b > 0; got a={a}, b={b}.")
        self.a, self.b = float(a), float(b)

    def loss(self, y: Any, forecast: Array) -> Array:
        """Return the score, element by element."""
        error = self.a * (y - forecast)
        return self.b * (np.expm1(error) - error)


class Tweedie(PointScore):
    """The unit deviance of a Tweedie family: 1 is Poisson and 2 is gamma."""

    functional, forecast_domain = "mean", "positive"

    def __init__(self, power: float) -> None:
        if 0 <= power < 1:
            raise ValueError(f"No Tweedie deviance has power {power}; use 0, or >= 1.")
        self.power = float(power)
        family = {1.0: "Poisson", 2.0: "gamma"}.get(self.power, "Tweedie")
        self.name = f"{family} deviance"
        self.has_pole = power >= 2
        if power >= 1:
            self.outcome_domain = "positive" if self.has_pole else "nonnegative"

    def loss(self, y: Any, forecast: Array) -> Array:
        """Return the score, element by element."""
        if self.power == 1:
            return 2 * (xlogy(y, y / forecast) - y + forecast)
        if self.power == 2:
            return 2 * (np.log(forecast / y) + y / forecast - 1)
        one, two = 1 - self.power, 2 - self.power
        own = np.maximum(y, 0) ** two / (one * two)
        return 2 * (own - y * forecast**one / one + forecast**two / two)


class Qlike(PointScore):
    """The loss y / f - log(y / f) - 1 of a forecast f of a variance."""

    name, functional, has_pole = "QLIKE", "mean", True
    outcome_domain = forecast_domain = "positive"

    def loss(self, y: Any, forecast: Array) -> Array:
        """Return the score, element by element."""
        ratio = np.where(forecast > 0, y / forecast, np.nan)
        return ratio - np.log(ratio) - 1


class SearchedScore(PointScore):
    """A score of unknown shape, whose stake is searched for on a grid as well."""

    def _critical(
        self, q: Array, p: Array, low: Any, high: Any, floor: Any
    ) -> Iterator[Any]:
        yield from (q, p)
        for share in np.linspace(0, 1, 9)[1:-1]:
            yield low + share * (high - low)


class Asymmetric(SearchedScore):
    """One penalty for errors below a threshold and another for the rest."""

    name = "asymmetric error"

    def __init__(
        self, threshold: float, powers: tuple[int, int], penalties: tuple[float, float]
    ) -> None:
        self.threshold, self.powers, self.penalties = threshold, powers, penalties
        plain = {(1, 1): "quantile", (2, 2): "expectile"} if threshold == 0 else {}
        self.functional = plain.get(powers, "value with the lowest expected loss")
        self.always_exact = self.functional == "quantile"
        self.root = max(powers)

    def loss(self, y: Any, forecast: Array) -> Array:
        """Return the score, element by element."""
        error = y - forecast
        left, right = (
            penalty * np.abs(error) ** power
            for penalty, power in zip(self.penalties, self.powers, strict=True)
        )
        return np.where(error < self.threshold, left, right)

    def _critical(
        self, q: Array, p: Array, low: Any, high: Any, floor: Any
    ) -> Iterator[Any]:
        yield from super()._critical(q, p, low, high, floor)
        for jump in (q + self.threshold, p + self.threshold):
            yield from (jump, jump - 1e-9 * (high - low), jump + 1e-9 * (high - low))


class CustomScore(SearchedScore):
    """A user's function of (y_true, y_pred), pointwise or averaged."""

    functional = "value with the lowest expected loss"

    def __init__(self, function: Callable[..., Any], sign: int = 1) -> None:
        self.function, self.sign = function, sign
        named = function if inspect.isroutine(function) else type(function)
        self.name = "a custom loss" if "<" in named.__name__ else named.__name__

    def loss(self, y: Any, forecast: Array) -> Array:
        """Return the score, element by element; NaN where the function refuses."""
        y, forecast = np.broadcast_arrays(y, forecast)
        pairs = y.flatten(), forecast.flatten()
        values = self.together(*pairs)
        if values.shape != pairs[0].shape:
            single = zip(pairs[0][:, None], pairs[1][:, None], strict=True)
            values = np.array([self.together(*pair).mean() for pair in single])
        return self.sign * values.reshape(y.shape)

    def together(self, y: Array, forecast: Array) -> Array:
        """Call the function once, on all the values."""
        try:
            return np.asarray(self.function(y, forecast), dtype=float)
        except (ValueError, ArithmeticError):
            return np.array(np.nan)
