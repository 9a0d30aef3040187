"""The interface of a score."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from sktime_ssre._core.common import Array

#: Forecasts closer than this share of their size differ by rounding only.
ROUNDING = 1e-13

UNBOUNDED = (-np.inf, np.inf)


class Region(NamedTuple):
    """Where the outcomes of a chunk can fall, as known when they were forecast."""

    support: tuple[float, float] = UNBOUNDED
    #: How far from the forecasts an outcome may land, (steps, parts).
    reach: Any = 0.0
    #: How close to zero it may land, for scores that have a pole there.
    floor: Any = 0.0

    @property
    def bounded(self) -> bool:
        """Whether the support has two finite ends."""
        return bool(np.isfinite(self.support).all())

    def around(self, q: Array, p: Array) -> tuple[Any, Any]:
        """Return the ends of the support or, failing that, of what is within reach."""
        if self.bounded:
            return self.support
        middle = (q + p) / 2
        reach = np.maximum(self.reach, np.abs(q - p) / 2)
        return self.inside(middle - reach), self.inside(middle + reach)

    def inside(self, values: Array) -> Array:
        """Move values into the support."""
        return values if self.support == UNBOUNDED else np.clip(values, *self.support)


class Score(ABC):
    """A negatively oriented score, and how much a bet on it can lose."""

    #: What the score is called in a sentence.
    name: str
    #: The feature of the outcome's distribution that it rewards.
    functional: str
    #: The forecast it needs: "point", "quantiles" or "distribution".
    kind = "point"
    #: The quantile levels it needs.
    levels: tuple[float, ...] = ()
    #: Whether its stake holds for every real outcome.
    always_exact = False
    #: Where the stake is only an estimate, the guarded rule raises it by this factor.
    #: That rule risks most of its wealth at every step, not only at the largest stakes.
    margin = 1.15
    #: Whether its stake needs `Region.floor`.
    has_pole = False
    nonnegative = True
    #: The root that makes its mean the size of an error: 1 if it is in the units of y,
    #: else 2, and None if it can be negative.
    root: int | None = 2
    #: What outcomes and forecasts must be, in words.
    outcome_domain = forecast_domain = "finite"

    def is_exact(self, region: Region) -> bool:
        """Tell whether no outcome in the support can lose more than the stake."""
        low, high = region.support
        off_pole = not (self.has_pole and low <= 0 <= high)
        return self.always_exact or (region.bounded and off_pole)

    def prepare(self, forecasts: list[Array]) -> Any:
        """Bring the candidates' forecasts into the form that the score works on."""
        return merge_rounding(np.stack(forecasts))

    @abstractmethod
    def losses(self, y: Array, forecasts: Any) -> Array:
        """Return the score of each (candidate, step, part)."""

    @abstractmethod
    def stakes(
        self, forecasts: Any, first: Array, second: Array, region: Region
    ) -> Array:
        """Return the most by which `second` can score above `first`, for each pair."""

    def tolerant_stakes(
        self, stakes: Array, forecasts: Any, first: Array, second: Array, share: float
    ) -> Array:
        """Return the stakes of a bet on S_first - (1 - share) * S_second."""
        return (1 - share) * stakes


def outside(values: Array, domain: str) -> Array:
    """Mark the values that are outside a domain. NaN is not."""
    bad = np.isinf(values)
    if domain == "nonzero":
        return bad | (values == 0)
    if domain == "positive":
        return bad | (values <= 0)
    if domain == "0-to-1":
        return (values < 0) | (values > 1)
    if domain == "nonnegative":
        return bad | (values < 0)
    return bad


def merge_rounding(forecasts: Array) -> Array:
    """Make forecasts that differ by rounding equal, in place.

    Evidence does not depend on scale, so it would take a steady error in the last
    digit for a real loss.
    """
    for later in range(1, len(forecasts)):
        earlier, own = forecasts[:later], forecasts[later]
        close = np.abs(earlier - own) <= ROUNDING * np.abs(own)
        if close.any():
            twin = np.take_along_axis(earlier, close.argmax(axis=0)[None], axis=0)[0]
            np.copyto(own, twin, where=close.any(axis=0))
    return forecasts
