"""Scores of predictive distributions."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.special import erf, ndtri

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.base import ROUNDING, Region, Score, merge_rounding
from sktime_ssre._core.scores.laws import EnsembleLaw, GeneralLaw, NormalLaw, is_normal

Law = NormalLaw | GeneralLaw | EnsembleLaw

#: An impossible outcome scores this, not infinity, so that evidence stays a number.
_WORST_LOG_SCORE = 1e12
#: The log score's stake covers the outcomes between this level and its complement.
_TAIL = 0.001


class DistributionScore(Score):
    """A score with closed forms for normals and a numerical route for the rest."""

    kind, functional = "distribution", "whole distribution"

    def prepare(self, forecasts: list[Array]) -> Array | list[Law]:
        """Return one array if every forecast is normal, else a law per candidate."""
        if all(map(is_normal, forecasts)):
            return merge_rounding(self._settle(np.stack(forecasts)))
        return list(map(self._law, forecasts))

    def _law(self, forecast: Array) -> Law:
        if is_normal(forecast):
            return NormalLaw(self._settle(forecast.copy()))
        return (GeneralLaw if forecast.dtype == object else EnsembleLaw)(forecast)

    def stakes(
        self, forecasts: Any, first: Array, second: Array, region: Region
    ) -> Array:
        """Return the most by which `second` can score above `first`, for each pair."""
        if isinstance(forecasts, np.ndarray):
            q, p = NormalLaw(forecasts[first]), NormalLaw(forecasts[second])
            with np.errstate(divide="ignore", invalid="ignore"):
                lost = self._normal_losses(q, p, region)
            return np.fmax(np.fmax.reduce(lost, axis=-1), 0)
        pairs = zip(first, second, strict=True)
        found = [
            self._general_losses(forecasts[i], forecasts[j], region) for i, j in pairs
        ]
        return np.fmax([np.fmax.reduce(lost, axis=-1) for lost in found], 0)

    @abstractmethod
    def _settle(self, normals: Array) -> Array:
        """Give a standard deviation that is only rounding a definite value."""

    @abstractmethod
    def _normal_losses(self, q: NormalLaw, p: NormalLaw, region: Region) -> Array:
        """Return S(p, y) - S(q, y) at each outcome where it may peak."""

    @abstractmethod
    def _general_losses(self, q: Law, p: Law, region: Region) -> Array:
        """Return S(p, y) - S(q, y) at each outcome where it may peak."""


class CRPS(DistributionScore):
    """The continuous ranked probability score, E|X - y| - E|X - X'| / 2.

    The slope of S(p, y) - S(q, y) in y is twice the gap between the two CDFs, so the
    stake lies where they cross, or at an end.
    """

    name, always_exact, root = "CRPS", True, 1

    def losses(self, y: Array, forecasts: Any) -> Array:
        """Return the score of each (candidate, step, part)."""
        if isinstance(forecasts, np.ndarray):
            return _crps(NormalLaw(forecasts), y[..., None])[..., 0]
        return np.stack([_crps(law, y[..., None])[..., 0] for law in forecasts])

    def _settle(self, normals: Array) -> Array:
        normals[..., 1] *= normals[..., 1] > ROUNDING * np.abs(normals[..., 0])
        return normals

    def _normal_losses(self, q: NormalLaw, p: NormalLaw, region: Region) -> Array:
        shift, widening = q.mean - p.mean, q.sd - p.sd
        crossing = q.mean - q.sd * shift / widening
        # Past 40 standard deviations both scores are straight lines.
        far = np.abs(shift) + 40 * np.maximum(q.sd, p.sd)
        ends = q.mean - far, q.mean + far
        y = region.inside(np.concatenate([np.clip(crossing, *ends), *ends], axis=-1))
        return _crps(p, y) - _crps(q, y)

    def _general_losses(self, q: Law, p: Law, region: Region) -> Array:
        """Return the difference at every atom; between atoms it is linear."""
        ends = [end for end in region.support if np.isfinite(end)]
        edge = np.broadcast_to(ends, (*q.atoms[0].shape[:2], len(ends)))
        values = np.concatenate([q.atoms[0], p.atoms[0], edge], axis=-1)
        mass = np.concatenate([-q.atoms[1], p.atoms[1], 0 * edge], axis=-1)
        order = np.argsort(values, axis=-1, kind="stable")
        y = np.take_along_axis(values, order, axis=-1)
        slope = 2 * np.cumsum(np.take_along_axis(mass, order, axis=-1), axis=-1)
        start = _crps(p, y[..., :1]) - _crps(q, y[..., :1])
        rise = np.concatenate([start, slope[..., :-1] * np.diff(y, axis=-1)], axis=-1)
        return np.where(region.inside(y) == y, np.cumsum(rise, axis=-1), 0)


class LogScore(DistributionScore):
    """Minus the log density, or log mass, at the outcome."""

    name, nonnegative, root = "log score", False, None
    margin = 1.75  # the stake leaves out the tails, where a narrow forecast loses most

    def losses(self, y: Array, forecasts: Any) -> Array:
        """Return the score of each (candidate, step, part)."""
        if isinstance(forecasts, np.ndarray):
            return _log_score(NormalLaw(forecasts), y[..., None])[..., 0]
        if len({law.discrete for law in forecasts}) > 1:
            raise ValueError(
                "The log score cannot compare a discrete forecast's probability with "
                'a continuous one\'s density. Use scoring="crps".'
            )
        return np.stack([_log_score(law, y[..., None])[..., 0] for law in forecasts])

    def _settle(self, normals: Array) -> Array:
        least = np.maximum(1e-9 * np.abs(normals[..., 0]), 1e-100)
        normals[..., 1] = np.maximum(normals[..., 1], least)
        return normals

    def _normal_losses(self, q: NormalLaw, p: NormalLaw, region: Region) -> Array:
        tails = ndtri(np.array([_TAIL, 1 - _TAIL]))
        bulk = np.concatenate([q.mean + q.sd * tails, p.mean + p.sd * tails], axis=-1)
        low, high = _plausible(q.mean, p.mean, bulk, region)
        vertex = q.mean - (q.mean - p.mean) * q.sd**2 / (q.sd**2 - p.sd**2)
        y = np.concatenate([low, high, np.clip(vertex, low, high)], axis=-1)
        return _log_score(p, y) - _log_score(q, y)

    def _general_losses(self, q: Law, p: Law, region: Region) -> Array:
        levels = np.linspace(_TAIL, 1 - _TAIL, 17)
        own, other = q.quantiles(levels), p.quantiles(levels)
        bulk = np.concatenate([own, other], axis=-1)
        low, high = _plausible(own[..., 8:9], other[..., 8:9], bulk, region)
        grid = low + (high - low) * np.linspace(0, 1, 17)
        y = np.concatenate([np.clip(bulk, low, high), grid], axis=-1)
        if q.discrete:
            y = np.concatenate([y, np.round(grid)], axis=-1)
        return _log_score(p, y) - _log_score(q, y)


def _plausible(q: Array, p: Array, bulk: Array, region: Region) -> tuple[Array, Array]:
    """Return the ends of the support, or of what is within reach and in the bulk."""
    low, high = (
        np.broadcast_to(end, q.shape[:-1])[..., None]
        for end in region.around(q[..., 0], p[..., 0])
    )
    if region.bounded:
        return low, high
    lowest, highest = bulk.min(-1, keepdims=True), bulk.max(-1, keepdims=True)
    return np.clip(lowest, low, high), np.clip(highest, low, high)


def _log_score(law: Law, y: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return np.clip(-law.log_density(y), -_WORST_LOG_SCORE, _WORST_LOG_SCORE)


def _crps(law: Law, y: Array) -> Array:
    if isinstance(law, NormalLaw):
        error = y - law.mean
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z = np.where(error == 0, 0, error / (law.sd * np.sqrt(2)))
            bell = np.sqrt(2) * np.exp(-z * z)
        return error * erf(z) + law.sd * (bell - 1) / np.sqrt(np.pi)
    values, weights = law.atoms
    middle = np.cumsum(weights, axis=-1) - weights / 2
    pinball = (values - y) * ((values > y) - middle)
    return 2 * np.sum(weights * pinball, axis=-1, keepdims=True)
