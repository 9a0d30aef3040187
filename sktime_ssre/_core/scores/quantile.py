"""The scores of quantile and interval forecasts, all built from the pinball loss."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sktime_ssre._core.common import Array, check_share
from sktime_ssre._core.public_names import PublicClass
from sktime_ssre._core.scores.base import Region, Score

#: Levels are rounded to this many digits, so that (1 - 0.9) / 2 is 0.05.
LEVEL_DIGITS = 10
#: The 23 levels that forecast hubs ask for: 0.05 to 0.95 by 0.05, and four tail ones.
HUB_LEVELS = (0.01, 0.025, *(count / 20 for count in range(1, 20)), 0.975, 0.99)
#: The levels at which AutoGluon and fev take the weighted quantile loss by default.
DECILES = tuple(count / 10 for count in range(1, 10))


@dataclass(frozen=True)
class IntervalScore(metaclass=PublicClass):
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
    """A weighted sum of pinball losses.

    At the level a, the pinball loss of a quantile q is max(a (y - q), (a - 1) (y - q)).
    Its shortfall is monotone in y, and constant beyond the two forecasts. So it is
    largest at y = q, where it is a (q - p) if q > p, and (1 - a) (p - q) otherwise.
    The weighted sum of these over the levels bounds the shortfall for every outcome.

    Parameters
    ----------
    name : str
        What the score is called in a sentence.
    levels, weights : ndarray of shape (n_levels,)
        The levels, in any order, and the weight of each one's loss.
    """

    kind = "quantiles"
    always_exact = True
    root = 1

    def __init__(self, name: str, levels: Array, weights: Array) -> None:
        order = np.argsort(levels)
        self.name = name
        self.levels = tuple(round(float(a), LEVEL_DIGITS) for a in levels[order])
        self.weights = weights[order]
        self.functional = _describe_levels(self.levels)

    def losses(self, y: Array, forecasts: Array) -> Array:
        """Return the scores, (n_candidates, n_folds, n_parts), of the outcomes `y`."""
        return self._pinball_losses(y[..., None], forecasts) @ self.weights

    def stakes(
        self, forecasts: Array, first: Array, second: Array, region: Region
    ) -> Array:
        """Return the levels' weighted sum of stakes, (n_pairs, n_folds, n_parts)."""
        q = forecasts[first]
        p = forecasts[second]
        y = region.clip(q)  # each level's own worst outcome
        shortfalls = self._pinball_losses(y, p) - self._pinball_losses(y, q)
        return np.maximum(shortfalls, 0) @ self.weights

    def _pinball_losses(self, y: Array, quantiles: Array) -> Array:
        """Return the loss of each quantile, in their shape, (..., n_levels)."""
        a = np.array(self.levels)
        error = y - quantiles
        return np.maximum(a * error, (a - 1) * error)


def pinball(alpha: float | Sequence[float]) -> QuantileScore:
    """Return the mean pinball loss over one or more levels."""
    levels = _checked_shares("alpha", alpha)
    weights = np.full(len(levels), 1 / len(levels))
    return QuantileScore("pinball loss", levels, weights)


def quantile_loss(
    levels: Sequence[float], name: str = "quantile loss"
) -> QuantileScore:
    """Return twice the mean pinball loss, which at the median is the absolute error."""
    ascending = _checked_shares("A quantile level", levels)
    weights = np.full(len(ascending), 2 / len(ascending))
    return QuantileScore(name, ascending, weights)


def interval_score(coverage: float | Sequence[float]) -> QuantileScore:
    """Return the mean interval score of the central intervals with some coverages.

    An interval that leaves out the probability a in each tail scores 1 / a times the
    sum of the pinball losses at the levels a and 1 - a.
    """
    tails = (1 - _checked_shares("coverage", coverage)) / 2
    levels = np.concatenate([tails, 1 - tails])
    weights = np.tile(1 / (tails * len(tails)), 2)
    return QuantileScore("interval score", levels, weights)


def weighted_interval_score(levels: Sequence[float]) -> QuantileScore:
    """Return twice the mean pinball loss over the ends of central intervals.

    With a median among the levels, that is the weighted interval score of Bracher,
    Ray, Gneiting and Reich.

    Raises
    ------
    ValueError
        If the levels are not symmetric about 0.5.
    """
    ascending = _checked_shares("A quantile level", levels)
    if not np.allclose(ascending, 1 - ascending[::-1]):
        raise ValueError(
            "The weighted interval score needs both ends of each central interval, but "
            f"the levels are {ascending.tolist()}. Use scoring=PinballLoss()."
        )
    return quantile_loss(levels, "weighted interval score")


def _describe_levels(levels: tuple[float, ...]) -> str:
    """Name the quantiles that a score rewards, for use in a sentence."""
    if len(levels) == 1:
        return f"{levels[0]:g} quantile"
    if len(levels) > 5:
        return f"{len(levels)} quantiles"
    return "quantiles at " + ", ".join(f"{level:g}" for level in levels)


def _checked_shares(name: str, values: float | Sequence[float]) -> Array:
    """Return the distinct values in ascending order; each must be between 0 and 1."""
    shares = np.atleast_1d(values).tolist()
    if not shares:
        shares = [values]  # so that the check below refuses the empty sequence itself
    for share in shares:
        check_share(name, share)
    return np.unique(shares)
