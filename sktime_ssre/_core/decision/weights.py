"""Scores with the weights of their steps. Weights are applied nowhere else."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import Bets


def weigh(values: Array, weights: Array) -> Array:
    """Return values times their steps' weights; 0 without weight, even for NaN."""
    with np.errstate(invalid="ignore"):
        return np.where(weights > 0, values * weights, 0.0)


class ByHorizon(NamedTuple):
    """A chunk of folds as in `Steps`, with a last axis for their horizons."""

    scores: Array
    weights: Array
    stakes: Array
    idle: Array
    #: The row that each fold forecasts from, and that which the next one will.
    origins: Array
    next_origins: Array


class Steps(NamedTuple):
    """A chunk of scored steps."""

    #: (racing candidates, steps); NaN where the outcome is missing.
    scores: Array
    #: (steps,); zero where there is no bet.
    weights: Array
    #: (pairs, steps); None if only scores are known.
    stakes: Array | None = None
    #: (steps,); True where a step only sets the scale.
    idle: Array | None = None
    #: The same steps in detail, if they have several horizons.
    by_horizon: ByHorizon | None = None

    @property
    def weighted(self) -> Array:
        """What each step adds to each candidate's total."""
        return weigh(self.scores, self.weights)

    def bets(self, first: Array, second: Array, tolerance: float) -> Bets:
        """Return the weighted bets of the steps that have a weight."""
        live = self.weights > 0
        scores, stakes = self.weighted[:, live], self.stakes
        stakes = None if stakes is None else weigh(stakes, self.weights)[:, live]
        idle = None if self.idle is None else self.idle[live]
        return Bets.on(scores[np.stack([first, second])], stakes, idle, tolerance)


class Sample(NamedTuple):
    """Scores or their differences, on the steps where they exist and have a weight."""

    steps: Array
    values: Array
    weights: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> Sample:
        """Return the part of a value per step that counts."""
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
