"""The scores of point forecasts, and their stakes."""

from __future__ import annotations

import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.base import UNBOUNDED, Region, Score, outside_domain
from sktime_ssre._core.scores.row_losses import row_losses
from sktime_ssre._core.scores.trials import quietly


class PointScore(Score):
    """A score of a forecast that is a single number.

    The stake is the largest shortfall S(p, y) - S(q, y) at a few trial outcomes. If a
    score is consistent for a mean, a quantile or an expectile, its shortfall is
    monotone in y, so the two ends of the region are enough. Any other score adds the
    outcomes between them at which its shortfall may peak.
    """

    @abstractmethod
    def loss(self, y: Array, forecast: Array) -> Array:
        """Return S(forecast, y), element by element. The two are broadcast."""

    def losses(self, y: Array, forecasts: Array) -> Array:
        """Return the scores, (n_candidates, n_folds, n_parts), of the outcomes `y`.

        A forecast that is infinite, or outside the score's domain, has the score NaN.
        """
        values = forecasts[..., 0]
        is_outside = outside_domain(values, self.forecast_domain)
        losses = self.loss(y, values)
        return np.where(is_outside, np.nan, losses) if is_outside.any() else losses

    def stakes(
        self, forecasts: Array, first: Array, second: Array, region: Region
    ) -> Array:
        """Return each pair's largest shortfall, (n_pairs, n_folds, n_parts)."""
        q = forecasts[first, ..., 0]
        p = forecasts[second, ..., 0]
        return self._largest_shortfall(q, p, region)

    def _largest_shortfall(self, q: Array, p: Array, region: Region) -> Array:
        """Return the largest shortfall in the region, in the shape of q and p."""
        largest = np.zeros(q.shape)
        for y in self._trial_outcomes(q, p, region):
            with np.errstate(all="ignore"):
                shortfall = self.loss(y, p) - self.loss(y, q)
            # A trial outcome at which the score is not defined is passed over.
            shortfall = np.where(np.isfinite(shortfall), shortfall, 0)
            largest = np.maximum(largest, shortfall)
        return largest

    def _trial_outcomes(self, q: Array, p: Array, region: Region) -> Iterator[Array]:
        """Yield the outcomes at which a shortfall may peak. They broadcast to q."""
        low, high = region.ends(q, p)
        # An exact stake covers the whole support, so it takes no floor from the past.
        needs_floor = self.has_pole and not self.is_exact(region)
        floor = region.floor if needs_floor else 0.0
        for trial in (low, high, *self._inner_trials(q, p, low, high, floor)):
            yield self._move_into_domain(np.clip(trial, low, high), floor)

    def _move_into_domain(self, y: Array, floor: Array | float) -> Array:
        """Keep trial outcomes `floor` away from zero, if zero limits the domain."""
        if self.outcome_domain == "finite":
            return y
        if self.outcome_domain == "nonzero":
            return np.copysign(np.maximum(np.abs(y), floor), y)
        return np.maximum(y, floor)

    def _inner_trials(
        self,
        q: Array,
        p: Array,
        low: Array | float,
        high: Array | float,
        floor: Array | float,
    ) -> list[Array | float]:
        """Return the outcomes, besides `low` and `high`, where a shortfall may peak."""
        return []


class SquaredError(PointScore):
    """The squared error, (y - forecast)^2.

    The shortfall is (q - p) (2 y - q - p). That is a straight line in y, which rises
    towards q's side, so it is largest at the end of the region on that side.
    """

    name = "squared error"
    functional = "mean"

    def loss(self, y: Array, forecast: Array) -> Array:
        """Return the score, element by element."""
        return np.square(y - forecast)

    def tolerant_stakes(
        self,
        stakes: Array,
        forecasts: Array,
        first: Array,
        second: Array,
        tolerance: float,
    ) -> Array:
        """Return the stakes of a bet with a tolerance t, using a second bound too.

        The bet loses (1 - t) (y - p)^2 - (y - q)^2. This parabola in y opens downwards,
        and its peak is (1 - t) (q - p)^2 / t.
        """
        gap = forecasts[first, ..., 0] - forecasts[second, ..., 0]
        return (1 - tolerance) * np.minimum(stakes, gap**2 / tolerance)

    def _largest_shortfall(self, q: Array, p: Array, region: Region) -> Array:
        if region.support == UNBOUNDED:
            # A shortcut for y = midpoint + reach, with a reach of at least gap / 2.
            gap = np.abs(q - p)
            return gap * np.maximum(2 * region.reach, gap)
        low, high = region.ends(q, p)
        y = np.where(q > p, high, low)
        return np.maximum((q - p) * (2 * y - q - p), 0)


class Brier(SquaredError):
    """The Brier score: the squared error of a probability."""

    name = "Brier score"
    outcome_domain = "0-to-1"
    forecast_domain = "0-to-1"


class AbsoluteError(PointScore):
    """The absolute error, |y - forecast|.

    By the triangle inequality, the shortfall is at most |q - p| for every outcome. It
    reaches that at y = q, and is monotone in y.
    """

    name = "absolute error"
    functional = "median"
    always_exact = True
    root = 1

    def loss(self, y: Array, forecast: Array) -> Array:
        """Return the score, element by element."""
        return np.abs(y - forecast)

    def _largest_shortfall(self, q: Array, p: Array, region: Region) -> Array:
        if region.support == UNBOUNDED:
            return np.abs(q - p)
        y = region.clip(q)
        return np.maximum(self.loss(y, p) - self.loss(y, q), 0)


class PercentageError(PointScore):
    """The percentage error |y - forecast| / max(|y|, eps), to the power 1 or 2."""

    def __init__(self, power: int, eps: float = 0.0) -> None:
        self.power = power
        self.eps = eps
        self.has_pole = eps == 0
        self.outcome_domain = "nonzero" if self.has_pole else "finite"
        if power == 1:
            self.name = "absolute percentage error"
            self.functional = "median weighted by 1/|y|"
        else:
            self.name = "squared percentage error"
            self.functional = "mean weighted by 1/y^2"

    def loss(self, y: Array, forecast: Array) -> Array:
        """Return the score, element by element."""
        return (np.abs(y - forecast) / np.maximum(np.abs(y), self.eps)) ** self.power

    def _inner_trials(
        self,
        q: Array,
        p: Array,
        low: Array | float,
        high: Array | float,
        floor: Array | float,
    ) -> list[Array | float]:
        """Return the kinks, the vertex, and the outcomes on either side of the pole.

        As a function of 1 / y, the shortfall of power 1 is piecewise linear, with kinks
        at y = q and y = p. That of power 2 is a parabola with its vertex at y = q + p.
        Between -eps and eps the divisor is constant, and the shortfall is monotone.
        """
        nearest_to_zero = np.maximum(floor, self.eps)
        return [q, p, q + p, nearest_to_zero, -nearest_to_zero]


class SquaredLogError(PointScore):
    """The score (log(1 + y) - log(1 + forecast))^2; a negative forecast counts as 0."""

    name = "squared log error"
    functional = "mean of log(1 + y)"
    outcome_domain = "nonnegative"

    def loss(self, y: Array, forecast: Array) -> Array:
        """Return the score, element by element."""
        return np.square(np.log1p(y) - np.log1p(np.maximum(forecast, 0)))


class BinaryLogLoss(PointScore):
    """The log loss -y log(f) - (1 - y) log(1 - f) of a forecast probability f.

    The shortfall is a straight line in y. So it is largest at y = 1, where it is
    log(q / p), or at y = 0, where it is log((1 - q) / (1 - p)).
    """

    name = "binary log loss"
    functional = "probability"
    always_exact = True  # because the score accepts only outcomes from 0 to 1
    outcome_domain = "0-to-1"
    forecast_domain = "0-to-1"

    def loss(self, y: Array, forecast: Array) -> Array:
        """Return the score, element by element."""
        return -xlogy(y, forecast) - xlogy(1 - y, 1 - forecast)

    def _largest_shortfall(self, q: Array, p: Array, region: Region) -> Array:
        # A forecast of exactly 0 or 1 would make the stake infinite.
        q = np.clip(q, 1e-300, 1 - 1e-16)
        p = np.clip(p, 1e-300, 1 - 1e-16)
        return np.maximum(np.log(q / p), np.log((1 - q) / (1 - p)))


class Linex(PointScore):
    """The linear-exponential loss b (exp(a e) - a e - 1), where e = y - forecast."""

    name = "linex error"
    functional = "exponential mean, log(E exp(a y)) / a"

    def __init__(self, a: float, b: float) -> None:
        if a == 0 or b <= 0:
            raise ValueError(f"Linex error needs a != 0 and b > 0; got a={a}, b={b}.")
        self.a = float(a)
        self.b = float(b)

    def loss(self, y: Array, forecast: Array) -> Array:
        """Return the score, element by element."""
        scaled_error = self.a * (y - forecast)
        return self.b * (np.expm1(scaled_error) - scaled_error)


class Tweedie(PointScore):
    """The unit deviance of a Tweedie family, for a forecast f of the mean.

    With k the family's power, the deviance is::

        k = 1 (Poisson)   2 (y log(y / f) - y + f)
        k = 2 (gamma)     2 (log(f / y) + y / f - 1)
        otherwise         2 (max(y, 0)^(2 - k) / ((1 - k) (2 - k))
                             - y f^(1 - k) / (1 - k) + f^(2 - k) / (2 - k))

    The power 0 gives the squared error, for which `SquaredError` is used.
    """

    functional = "mean"
    forecast_domain = "positive"

    def __init__(self, power: float) -> None:
        if 0 <= power < 1:
            raise ValueError(f"No Tweedie deviance has power {power}; use 0, or >= 1.")
        self.power = float(power)
        family = {1.0: "Poisson", 2.0: "gamma"}.get(self.power, "Tweedie")
        self.name = f"{family} deviance"
        self.has_pole = power >= 2
        if power >= 1:
            self.outcome_domain = "positive" if self.has_pole else "nonnegative"

    def loss(self, y: Array, forecast: Array) -> Array:
        """Return the score, element by element."""
        k = self.power
        f = forecast
        if k == 1:
            return 2 * (xlogy(y, y / f) - y + f)
        if k == 2:
            return 2 * (np.log(f / y) + y / f - 1)
        outcome_term = np.maximum(y, 0) ** (2 - k) / ((1 - k) * (2 - k))
        cross_term = y * f ** (1 - k) / (1 - k)
        forecast_term = f ** (2 - k) / (2 - k)
        return 2 * (outcome_term - cross_term + forecast_term)


class Qlike(PointScore):
    """The QLIKE loss y / f - log(y / f) - 1 of a forecast f of a variance.

    It is log(f) + y / f, less a term in y alone that makes a perfect forecast score 0.
    That term is infinite at y = 0 and is left out there, so the score is then log(f).
    No difference between forecasts depends on it.
    """

    name = "QLIKE"
    functional = "mean"
    outcome_domain = "nonnegative"
    forecast_domain = "positive"

    def loss(self, y: Array, forecast: Array) -> Array:
        """Return the score, element by element; NaN unless the forecast is positive."""
        forecast = np.where(forecast > 0, forecast, np.nan)
        ratio = np.where(y == 0, 1, y / forecast)
        return np.where(y == 0, np.log(forecast), ratio - np.log(ratio) - 1)


class GridSearchedScore(PointScore):
    """A score whose shortfall need not be monotone, so its peak is searched for."""

    def _inner_trials(
        self,
        q: Array,
        p: Array,
        low: Array | float,
        high: Array | float,
        floor: Array | float,
    ) -> list[Array | float]:
        """Return the two forecasts, and seven outcomes evenly between the ends."""
        shares = np.linspace(0, 1, 9)[1:-1]
        grid = [low + share * (high - low) for share in shares]
        return [q, p, *grid]


class Asymmetric(GridSearchedScore):
    """The asymmetric error of sktime: penalty * |e|^power, where e = y - forecast.

    The first of `powers` and of `penalties` applies where e is below `threshold`, and
    the second applies elsewhere. With a threshold of 0, two powers of 1 give a multiple
    of the pinball loss, and two powers of 2 give the loss of an expectile.
    """

    name = "asymmetric error"

    def __init__(
        self, threshold: float, powers: tuple[int, int], penalties: tuple[float, float]
    ) -> None:
        self.threshold = threshold
        self.powers = powers
        self.penalties = penalties
        self.root = max(powers)
        if threshold == 0 and powers == (1, 1):
            self.functional = "quantile"
            self.always_exact = True  # the shortfall is largest at the trial y = q
        elif threshold == 0 and powers == (2, 2):
            self.functional = "expectile"
        else:
            self.functional = "value with the lowest expected loss"

    def loss(self, y: Array, forecast: Array) -> Array:
        """Return the score, element by element."""
        error = y - forecast
        left_power, right_power = self.powers
        left_penalty, right_penalty = self.penalties
        left_loss = left_penalty * np.abs(error) ** left_power
        right_loss = right_penalty * np.abs(error) ** right_power
        return np.where(error < self.threshold, left_loss, right_loss)

    def _inner_trials(
        self,
        q: Array,
        p: Array,
        low: Array | float,
        high: Array | float,
        floor: Array | float,
    ) -> list[Array | float]:
        """Add to the grid the outcomes at and beside which either score may jump."""
        trials = super()._inner_trials(q, p, low, high, floor)
        nudge = 1e-9 * (high - low)
        for jump in (q + self.threshold, p + self.threshold):
            trials += [jump, jump - nudge, jump + nudge]
        return trials


class CustomScore(GridSearchedScore):
    """A user's function of (y_true, y_pred).

    Parameters
    ----------
    function : callable
        It takes two one-dimensional arrays, and returns a loss for each element, or
        their mean or sum.
    sign : int, default=1
        -1 if higher values of the function are better.
    """

    functional = "value with the lowest expected loss"

    def __init__(self, function: Callable[..., ArrayLike], sign: int = 1) -> None:
        self.function = function
        self.sign = sign
        definition = function if inspect.isroutine(function) else type(function)
        is_anonymous = "<" in definition.__name__  # as in "<lambda>"
        self.name = "a custom loss" if is_anonymous else definition.__name__

    def loss(self, y: Array, forecast: Array) -> Array:
        """Return the score, element by element; NaN where the function refuses."""
        return self.sign * row_losses(self.function, *np.broadcast_arrays(y, forecast))

    def _largest_shortfall(self, q: Array, p: Array, region: Region) -> Array:
        """Take all the trial outcomes at once, since a call may be slow."""
        trials = self._trial_outcomes(q, p, region)
        y = np.stack([np.broadcast_to(trial, q.shape) for trial in trials])
        with quietly():
            losses = self.loss(y[:, None], np.stack([q, p]))  # (n_trials, 2, ...)
            shortfalls = losses[:, 1] - losses[:, 0]
        return shortfalls.max(axis=0, where=np.isfinite(shortfalls), initial=0)


class FoldValue(PointScore):
    """Stands for a user's metric that has a value only for a whole fold.

    A selection computes those values, and races on them as on scores alone.
    """

    functional = None
    has_stakes = False
    always_exact = True  # so that the past is not read

    def __init__(self, name: str) -> None:
        self.name = name

    def loss(self, y: Array, forecast: Array) -> Array:
        """Raise TypeError, since a single row has no such value."""
        raise TypeError(f"{self.name} has a value only for a whole fold.")
