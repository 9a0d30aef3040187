"""Scores of quantile and interval forecasts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sktime_ssre._core.common import Array, check_share
from sktime_ssre._core.scores.base import Region, Score

#: Levels are rounded to this many digits, so that (1 - 0.9) / 2 is 0.05.
LEVEL_DIGITS = 10
#: The 23 levels that forecast hubs ask for.
HUB_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)


@dataclass(frozen=True)
class IntervalScore:
    """The interval score of central prediction intervals, for use as ``scoring``.

    An interval with coverage ``c`` scores its width, plus ``2 / (1 - c)`` times the
    distance by which it misses the outcome. sktime has no metric for this.

    Parameters
    ----------
    coverage : float or sequence of float, default=0.9
        The nominal coverage. The scores of several intervals are averaged.

    Notes
    -----
    For ends ``l`` and ``u`` and an outcome ``y``, the score is ``u - l + 2 / (1 - c) *
    (max(l - y, 0) + max(y - u, 0))``. It is a weighted sum of the pinball losses at the
    two ends, so it is proper, and its guarantee at one horizon is exact.

    References
    ----------
    - Bracher, Ray, Gneiting and Reich (2021). Evaluating epidemic forecasts in an
      interval format. PLOS Computational Biology, 17(2), e1008618.

    Examples
    --------
    >>> from sktime_ssre import IntervalScore, compare_forecasts
    >>> bounds = {"tight": [[9, 11], [9, 11]], "loose": [[0, 20], [0, 20]]}
    >>> compare_forecasts([10, 12], bounds, scoring=IntervalScore(0.8)).scores
       tight  loose
    0    2.0   20.0
    1   12.0   20.0
    """

    coverage: float | Sequence[float] = 0.9


class QuantileScore(Score):
    """A weighted sum of pinball losses."""

    kind, always_exact, root = "quantiles", True, 1

    def __init__(self, name: str, levels: Array, weights: Array) -> None:
        order = np.argsort(levels)
        self.name = name
        self.levels = tuple(round(float(a), LEVEL_DIGITS) for a in levels[order])
        self.weights = weights[order]
        listed = ", ".join(f"{level:g}" for level in self.levels)
        self.functional = f"quantiles at {listed}"
        if len(levels) == 1:
            self.functional = f"{listed} quantile"
        elif len(levels) > 5:
            self.functional = f"{len(levels)} quantiles"

    def losses(self, y: Array, forecasts: Array) -> Array:
        """Return the score of each (candidate, step, part)."""
        return self._pinball(y[..., None], forecasts) @ self.weights

    def stakes(
        self, forecasts: Array, first: Array, second: Array, region: Region
    ) -> Array:
        """Return the sum of the levels' stakes, each of which lies where y meets q."""
        q, p = forecasts[first], forecasts[second]
        y = region.inside(q)
        return np.maximum(self._pinball(y, p) - self._pinball(y, q), 0) @ self.weights

    def _pinball(self, y: Array, quantiles: Array) -> Array:
        error, level = y - quantiles, np.array(self.levels)
        return np.maximum(level * error, (level - 1) * error)


def pinball(alpha: Any) -> QuantileScore:
    """Return the mean pinball loss over one or more levels."""
    levels = _shares("alpha", alpha)
    return QuantileScore("pinball loss", levels, np.full(len(levels), 1 / len(levels)))


def interval_score(coverage: Any) -> QuantileScore:
    """Return the mean interval score, as pinball losses at the intervals' ends."""
    tails = (1 - _shares("coverage", coverage)) / 2
    weights = np.tile(1 / (tails * len(tails)), 2)
    return QuantileScore("interval score", np.concatenate([tails, 1 - tails]), weights)


def weighted_interval_score(levels: Sequence[float]) -> QuantileScore:
    """Return twice the mean pinball loss over the ends of central intervals.

    With a median among the levels, that is the weighted interval score of Bracher,
    Ray, Gneiting and Reich.
    """
    ordered = _shares("A quantile level", levels)
    if not np.allclose(ordered, 1 - ordered[::-1]):
        raise ValueError(
            "The weighted interval score needs both ends of each central interval, but "
            f"the levels are {ordered.tolist()}. Use scoring=PinballLoss()."
        )
    return QuantileScore(
        "weighted interval score", ordered, np.full(len(ordered), 2 / len(ordered))
    )


def _shares(name: str, values: Any) -> Array:
    listed = np.atleast_1d(values).tolist() or [values]
    for value in listed:
        check_share(name, value)
    return np.unique(listed)
