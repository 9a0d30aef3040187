"""The interface of a score, and the region of outcomes over which stakes are found."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.guess import Guess

#: Forecasts that are closer than this share of their size differ by rounding only.
ROUNDING = 1e-13
#: The support of an outcome that can be any real number.
UNBOUNDED = (-np.inf, np.inf)

#: The values that a score accepts. Error messages quote these words.
Domain: TypeAlias = Literal["finite", "nonzero", "positive", "nonnegative", "0-to-1"]
#: What a score's `prepare` returns, for its other methods to take. The type depends on
#: the score: most use an array of shape (n_candidates, n_folds, n_parts, n_values).
Prepared: TypeAlias = Any


class Region(NamedTuple):
    """Where the outcomes can fall, as it was known when they were forecast.

    The support is a fact that the user states. The reach and the floor are estimates
    from the series' past, for scores whose shortfall would otherwise have no bound.
    """

    #: The lowest and the highest possible outcome.
    support: tuple[float, float] = UNBOUNDED
    #: How far from the midpoint of two forecasts an outcome may be, (n_folds, n_parts).
    reach: Array | float = 0.0
    #: How close to zero an outcome may be, (n_folds, n_parts).
    floor: Array | float = 0.0

    @property
    def bounded(self) -> bool:
        """Whether the support has two finite ends."""
        return bool(np.isfinite(self.support).all())

    def ends(self, q: Array, p: Array) -> tuple[Array | float, Array | float]:
        """Return the lowest and the highest outcome that a stake must cover.

        These are the ends of the support, if it is bounded. Otherwise they are the
        midpoint of the forecasts q and p, minus and plus the reach, in the shape of q.
        The reach is widened to include both forecasts, and the support still applies.
        """
        if self.bounded:
            return self.support
        midpoint = (q + p) / 2
        reach = np.maximum(self.reach, np.abs(q - p) / 2)
        return self.clip(midpoint - reach), self.clip(midpoint + reach)

    def clip(self, values: Array) -> Array:
        """Move the values that are outside the support to its nearest end."""
        if self.support == UNBOUNDED:
            return values
        return np.clip(values, *self.support)


class Score(ABC):
    """A score for which lower is better, with the stakes of bets on it."""

    #: What the score is called in a sentence.
    name: str
    #: The feature of the outcome's distribution that it rewards, such as "median".
    #: It is None if only the values of the score are known.
    functional: str | None
    #: The kind of forecast that it needs.
    kind: Literal["point", "quantiles", "distribution"] = "point"
    #: The quantile levels that it needs, in ascending order.
    levels: tuple[float, ...] = ()
    #: Whether its stake is a true bound for every real outcome.
    always_exact = False
    #: False if nothing is known of a step's scores before they are seen.
    has_stakes = True
    #: Where the stake is only an estimate, the guarded rule raises it by this factor.
    #: That rule risks most of its wealth at every step, not only at the largest stakes.
    margin = 1.15
    #: Whether the score grows without limit as the outcome nears zero.
    has_pole = False
    #: The root that turns a mean score into the size of an error. It is 1 for a score
    #: in the units of y, None for one that can be negative, and otherwise 2.
    root: int | None = 2
    #: The outcomes and the forecasts that it can score.
    outcome_domain: Domain = "finite"
    forecast_domain: Domain = "finite"
    #: If it is raced in place of a user's function, what that was taken for.
    guess: Guess | None = None

    def is_exact(self, region: Region) -> bool:
        """Tell whether the stake bounds the shortfall at all the support's outcomes."""
        low, high = region.support
        pole_in_support = self.has_pole and low <= 0 <= high
        return self.always_exact or (region.bounded and not pole_in_support)

    def prepare(self, forecasts: list[Array]) -> Prepared:
        """Join the candidates' forecasts, each of them (n_folds, n_parts, n_values)."""
        return merge_rounding(np.stack(forecasts))

    @abstractmethod
    def losses(self, y: Array, forecasts: Prepared) -> Array:
        """Return the scores, (n_candidates, n_folds, n_parts), of the outcomes `y`."""

    @abstractmethod
    def stakes(
        self, forecasts: Prepared, first: Array, second: Array, region: Region
    ) -> Array:
        """Return the most by which each pair's second can score above its first.

        Parameters
        ----------
        forecasts : object
            The candidates' forecasts, as `prepare` returned them.
        first, second : ndarray of int, of shape (n_pairs,)
            The places of each pair's two candidates.
        region : Region
            Where the outcomes can fall.

        Returns
        -------
        ndarray of shape (n_pairs, n_folds, n_parts)
            The stakes, which are never negative.
        """

    def tolerant_stakes(
        self,
        stakes: Array,
        forecasts: Prepared,
        first: Array,
        second: Array,
        tolerance: float,
    ) -> Array:
        """Turn the result of `stakes` into the stakes of a bet with a tolerance t.

        That bet loses (1 - t) S(p, y) - S(q, y). Since S(q, y) is not negative, this is
        at most 1 - t times the plain shortfall.
        """
        return (1 - tolerance) * stakes


def outside_domain(values: Array, domain: Domain) -> Array:
    """Return a mask of the values outside a domain. A missing value is not marked."""
    if domain == "0-to-1":
        return (values < 0) | (values > 1)
    is_infinite = np.isinf(values)
    if domain == "nonzero":
        return is_infinite | (values == 0)
    if domain == "positive":
        return is_infinite | (values <= 0)
    if domain == "nonnegative":
        return is_infinite | (values < 0)
    return is_infinite


def merge_rounding(forecasts: Array) -> Array:
    """Make the forecasts that differ only by rounding equal, in place, and return them.

    The first axis is the candidates. Each value takes that of the first earlier
    candidate that is close to it. Evidence does not depend on the size of a difference,
    so it would otherwise take a steady error in the last digit for a real loss.
    """
    for candidate in range(1, len(forecasts)):
        earlier = forecasts[:candidate]
        current = forecasts[candidate]
        is_close = np.abs(earlier - current) <= ROUNDING * np.abs(current)
        is_close &= np.isfinite(current)  # Any distance is within a share of infinity.
        if is_close.any():
            first_close = is_close.argmax(axis=0)
            replacements = np.take_along_axis(earlier, first_close[None], axis=0)[0]
            np.copyto(current, replacements, where=is_close.any(axis=0))
    return forecasts
