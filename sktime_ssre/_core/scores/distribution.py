"""The scores of predictive distributions: the CRPS and the log score."""

from __future__ import annotations

from abc import abstractmethod
from typing import TypeAlias

import numpy as np
from scipy.special import erf

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.base import ROUNDING, Region, Score, merge_rounding
from sktime_ssre._core.scores.encoding import is_normal
from sktime_ssre._core.scores.marginals import (
    EnsembleMarginals,
    Marginals,
    NormalMarginals,
    SkproMarginals,
)

#: The candidates' prepared forecasts. If all are normal, they are one array of shape
#: (n_candidates, n_folds, n_parts, 2), so that all pairs can be handled at once.
Distributions: TypeAlias = Array | list[Marginals]

#: An impossible outcome scores this, not infinity, so that the evidence stays finite.
_WORST_LOG_SCORE = 1e12
#: The log score's stake leaves out this much probability in each tail of a forecast.
_TAIL = 0.001
#: The size of the grids on which the log score's stake is searched for. It is odd, so
#: that the middle quantile is the median.
_GRID_SIZE = 17


class DistributionScore(Score):
    """A score with closed forms for normal forecasts, and a numerical route for others.

    A subclass computes the shortfall at a few trial outcomes, among which it is
    largest. The stake is the largest of those shortfalls.
    """

    kind = "distribution"
    functional = "whole distribution"

    def prepare(self, forecasts: list[Array]) -> Distributions:
        """Return one array if all forecasts are normal, or else a list of marginals."""
        if all(is_normal(forecast) for forecast in forecasts):
            return merge_rounding(self._fix_tiny_sd(np.stack(forecasts)))
        return [self._marginals(forecast) for forecast in forecasts]

    def losses(self, y: Array, forecasts: Distributions) -> Array:
        """Return the scores, (n_candidates, n_folds, n_parts), of the outcomes `y`."""
        y = y[..., None]
        if isinstance(forecasts, np.ndarray):
            return self._score(NormalMarginals(forecasts), y)[..., 0]
        return np.stack([self._score(forecast, y)[..., 0] for forecast in forecasts])

    def stakes(
        self, forecasts: Distributions, first: Array, second: Array, region: Region
    ) -> Array:
        """Return each pair's largest shortfall, (n_pairs, n_folds, n_parts).

        `fmax` skips NaN, which is the shortfall at a trial outcome that does not exist,
        such as the crossing of two CDFs that are the same.
        """
        if isinstance(forecasts, np.ndarray):
            q = NormalMarginals(forecasts[first])
            p = NormalMarginals(forecasts[second])
            with np.errstate(divide="ignore", invalid="ignore"):
                shortfalls = self._normal_shortfalls(q, p, region)
            return np.fmax(np.fmax.reduce(shortfalls, axis=-1), 0)

        largest_shortfalls = []
        for i, j in zip(first, second, strict=True):
            shortfalls = self._general_shortfalls(forecasts[i], forecasts[j], region)
            largest_shortfalls.append(np.fmax.reduce(shortfalls, axis=-1))
        return np.fmax(largest_shortfalls, 0)

    def _marginals(self, forecast: Array) -> Marginals:
        """Decode one candidate's forecasts."""
        if is_normal(forecast):
            return NormalMarginals(self._fix_tiny_sd(forecast.copy()))
        if forecast.dtype == object:
            return SkproMarginals(forecast)
        return EnsembleMarginals(forecast)

    @abstractmethod
    def _score(self, forecast: Marginals, y: Array) -> Array:
        """Return the score at outcomes of shape (..., n_folds, n_parts, n_outcomes)."""

    @abstractmethod
    def _fix_tiny_sd(self, normals: Array) -> Array:
        """Replace, in place, each standard deviation that is only rounding error.

        `normals` is (..., 2), with the mean before the standard deviation.
        """

    @abstractmethod
    def _normal_shortfalls(
        self, q: NormalMarginals, p: NormalMarginals, region: Region
    ) -> Array:
        """Return all pairs' shortfalls, (n_pairs, n_folds, n_parts, n_trials)."""

    @abstractmethod
    def _general_shortfalls(self, q: Marginals, p: Marginals, region: Region) -> Array:
        """Return one pair's shortfalls, (n_folds, n_parts, n_trials)."""


class CRPS(DistributionScore):
    """The continuous ranked probability score, E|X - y| - E|X - X'| / 2.

    X and X' are independent draws from the forecast, whose CDF is F. The score's slope
    in y is 2 F(y) - 1, so the shortfall's slope is 2 (F_p(y) - F_q(y)). The shortfall
    therefore levels off in both tails, and is largest there or where the CDFs cross.
    This makes the stake a true bound for every outcome.
    """

    name = "CRPS"
    always_exact = True
    root = 1

    def _score(self, forecast: Marginals, y: Array) -> Array:
        if isinstance(forecast, NormalMarginals):
            return _crps_of_normal(forecast, y)
        return _crps_of_atoms(forecast, y)

    def _fix_tiny_sd(self, normals: Array) -> Array:
        """Set it to zero, at which the CRPS is the absolute error."""
        is_real_spread = normals[..., 1] > ROUNDING * np.abs(normals[..., 0])
        normals[..., 1] *= is_real_spread
        return normals

    def _normal_shortfalls(
        self, q: NormalMarginals, p: NormalMarginals, region: Region
    ) -> Array:
        """Try the one outcome at which two normal CDFs cross, and both far tails."""
        mean_gap = q.mean - p.mean
        crossing = q.mean - q.sd * mean_gap / (q.sd - p.sd)
        # Beyond 40 standard deviations, the shortfall is constant to machine precision.
        far = np.abs(mean_gap) + 40 * np.maximum(q.sd, p.sd)
        low = q.mean - far
        high = q.mean + far
        trials = np.concatenate([np.clip(crossing, low, high), low, high], axis=-1)
        y = region.clip(trials)
        return self._score(p, y) - self._score(q, y)

    def _general_shortfalls(self, q: Marginals, p: Marginals, region: Region) -> Array:
        """Try every atom of both forecasts, and the finite ends of the support.

        The shortfall is linear between atoms. So it is computed at the lowest one only,
        and carried to the others by adding up slope times distance.
        """
        finite_ends = [end for end in region.support if np.isfinite(end)]
        n_folds, n_parts, _ = q.atoms.values.shape
        ends = np.broadcast_to(finite_ends, (n_folds, n_parts, len(finite_ends)))
        trials = np.concatenate([q.atoms.values, p.atoms.values, ends], axis=-1)
        # By how much F_p - F_q jumps at each trial outcome.
        jumps = np.concatenate(
            [-q.atoms.probabilities, p.atoms.probabilities, 0 * ends], axis=-1
        )

        order = np.argsort(trials, axis=-1, kind="stable")
        y = np.take_along_axis(trials, order, axis=-1)
        slopes = 2 * np.cumsum(np.take_along_axis(jumps, order, axis=-1), axis=-1)
        at_lowest = self._score(p, y[..., :1]) - self._score(q, y[..., :1])
        rises = slopes[..., :-1] * np.diff(y, axis=-1)
        shortfalls = np.cumsum(np.concatenate([at_lowest, rises], axis=-1), axis=-1)
        in_support = region.clip(y) == y
        return np.where(in_support, shortfalls, 0)


class LogScore(DistributionScore):
    """Minus the log density of the outcome, or minus its log probability if discrete.

    The shortfall has no bound in the tails. Unless the support is bounded, the stake
    covers only the outcomes that `_plausible_range` gives, and is an estimate.
    """

    name = "log score"
    root = None
    #: The stake leaves out the tails, where a narrow forecast loses most.
    margin = 1.75

    def losses(self, y: Array, forecasts: Distributions) -> Array:
        """Return the scores, (n_candidates, n_folds, n_parts), of the outcomes `y`.

        Raises
        ------
        ValueError
            If discrete and continuous forecasts are mixed, or one has no density.
        """
        if isinstance(forecasts, list):
            discreteness = {forecast.discrete for forecast in forecasts}
            if len(discreteness) > 1:
                raise ValueError(
                    "The log score cannot compare a discrete forecast's probability "
                    'with a continuous one\'s density. Use scoring="crps".'
                )
        return super().losses(y, forecasts)

    def _score(self, forecast: Marginals, y: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            scores = -forecast.log_density(y)
            return np.clip(scores, -_WORST_LOG_SCORE, _WORST_LOG_SCORE)

    def _fix_tiny_sd(self, normals: Array) -> Array:
        """Raise it to a small positive value, at which there is still a density."""
        smallest_sd = np.maximum(1e-9 * np.abs(normals[..., 0]), 1e-100)
        normals[..., 1] = np.maximum(normals[..., 1], smallest_sd)
        return normals

    def _normal_shortfalls(
        self, q: NormalMarginals, p: NormalMarginals, region: Region
    ) -> Array:
        """Try the ends of the range and, as the shortfall is a parabola, its vertex."""
        levels = np.array([_TAIL, 1 - _TAIL])
        quantiles = np.concatenate([q.quantiles(levels), p.quantiles(levels)], axis=-1)
        low, high = _plausible_range(q.mean, p.mean, quantiles, region)
        vertex = q.mean - (q.mean - p.mean) * q.sd**2 / (q.sd**2 - p.sd**2)
        y = np.concatenate([low, high, np.clip(vertex, low, high)], axis=-1)
        return self._score(p, y) - self._score(q, y)

    def _general_shortfalls(self, q: Marginals, p: Marginals, region: Region) -> Array:
        """Try quantiles of both forecasts, and an even grid over the range.

        Nothing is known of the shortfall's shape, so a peak may be missed.
        """
        levels = np.linspace(_TAIL, 1 - _TAIL, _GRID_SIZE)
        q_quantiles = q.quantiles(levels)
        p_quantiles = p.quantiles(levels)
        quantiles = np.concatenate([q_quantiles, p_quantiles], axis=-1)
        q_median = q_quantiles[..., _GRID_SIZE // 2, None]
        p_median = p_quantiles[..., _GRID_SIZE // 2, None]
        low, high = _plausible_range(q_median, p_median, quantiles, region)

        grid = low + (high - low) * np.linspace(0, 1, _GRID_SIZE)
        y = np.concatenate([np.clip(quantiles, low, high), grid], axis=-1)
        if q.discrete:  # counts have a probability at whole numbers only
            y = np.concatenate([y, np.round(grid)], axis=-1)
        return self._score(p, y) - self._score(q, y)


def _plausible_range(
    q_median: Array, p_median: Array, quantiles: Array, region: Region
) -> tuple[Array, Array]:
    """Return the lowest and the highest outcome that the log score's stake covers.

    These are the ends of the support, if it is bounded. Otherwise they are the extremes
    of both forecasts' `quantiles`, (..., n_quantiles), moved to within reach of the
    medians. The medians and the results have the shape (..., 1).
    """
    low, high = region.ends(q_median[..., 0], p_median[..., 0])
    low = np.broadcast_to(low, q_median.shape[:-1])[..., None]
    high = np.broadcast_to(high, q_median.shape[:-1])[..., None]
    if region.bounded:
        return low, high
    lowest_quantile = quantiles.min(axis=-1, keepdims=True)
    highest_quantile = quantiles.max(axis=-1, keepdims=True)
    return np.clip(lowest_quantile, low, high), np.clip(highest_quantile, low, high)


def _crps_of_normal(forecast: NormalMarginals, y: Array) -> Array:
    """Return e erf(z) + sd (sqrt(2) exp(-z^2) - 1) / sqrt(pi), in the shape of `y`.

    Here e = y - mean and z = e / (sd sqrt(2)). At sd = 0 the formula gives |e|.
    """
    e = y - forecast.mean
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        z = np.where(e == 0, 0, e / (forecast.sd * np.sqrt(2)))
        bell = np.sqrt(2) * np.exp(-z * z)
    return e * erf(z) + forecast.sd * (bell - 1) / np.sqrt(np.pi)


def _crps_of_atoms(forecast: Marginals, y: Array) -> Array:
    """Return the CRPS of a forecast's atoms, at outcomes (n_folds, n_parts, 1).

    The CRPS is twice the integral of the pinball loss over all levels. An atom is the
    quantile for a range of levels as wide as its probability. The loss is linear in the
    level, so its value at the middle of that range gives the exact integral.
    """
    values, probabilities = forecast.atoms
    middle_levels = np.cumsum(probabilities, axis=-1) - probabilities / 2
    pinball_losses = (values - y) * ((values > y) - middle_levels)
    return 2 * np.sum(probabilities * pinball_losses, axis=-1, keepdims=True)
