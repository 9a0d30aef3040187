"""Weighting values by their steps, where a weight of zero also hides a NaN."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array


def gaps_of(candidate: int, scores: Array, weights: Array) -> Array:
    """Return a candidate's weighted mean score less each one's, on their shared steps.

    `scores` are (n_candidates, n_steps), and NaN where there is none.
    """
    with np.errstate(invalid="ignore"):
        differences = scores[candidate] - scores
    return weighted_means(differences, np.where(np.isnan(differences), 0, weights))


def weigh(values: Array, weights: Array) -> Array:
    """Return values times weights. Where a weight is 0, even NaN gives 0."""
    with np.errstate(invalid="ignore"):
        return np.where(weights > 0, values * weights, 0.0)


def weighted_means(values: Array, weights: Array) -> Array:
    """Return means over the last axis, which are NaN where nothing has a weight."""
    with np.errstate(invalid="ignore"):
        weighted = values * weights if weights.all() else weigh(values, weights)
        return weighted.sum(axis=-1) / weights.sum(axis=-1)


class WeightedValues(NamedTuple):
    """Scores or their differences, on the steps where they exist and have a weight.

    Each field has one entry for each such step.
    """

    #: The places of those steps among all steps.
    steps: Array
    values: Array
    weights: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> WeightedValues:
        """Keep the (n_steps,) values that are not NaN and have a positive weight."""
        steps = np.flatnonzero((weights > 0) & ~np.isnan(values))
        return cls(steps, values[steps], weights[steps])

    @property
    def weighted(self) -> Array:
        """The values times their weights."""
        return weigh(self.values, self.weights)

    @property
    def mean(self) -> float:
        """The weighted mean; NaN if there are no steps."""
        if len(self.steps) == 0:
            return np.nan
        return float(self.weighted.sum() / self.weights.sum())
