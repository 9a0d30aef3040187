"""Sums and means over steps: by their weights, and over runs of sorted rows."""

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


def run_starts(*keys: Array) -> Array:
    """Return the first row, and each row at which any of the (n_rows,) keys changes."""
    starts_a_run = np.zeros(len(keys[0]), dtype=bool)
    starts_a_run[0] = True
    for key in keys:
        starts_a_run[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(starts_a_run)


def run_sums(values: Array, starts: Array) -> Array:
    """Sum (..., n_rows) values into (..., n_runs), given where the runs start."""
    every_run_is_one_row = len(starts) == values.shape[-1]
    if every_run_is_one_row:
        return values
    return np.add.reduceat(values, starts, axis=-1)


class SideBySide:
    """Lays out steps that are sorted by group with a row for each group."""

    def __init__(self, groups: Array, n_groups: int) -> None:
        #: The group of each step, and its place within that group, (n_steps,).
        self.groups = groups
        #: Where each group's steps begin, and where the last one's end.
        self.bounds = np.searchsorted(groups, np.arange(n_groups + 1))
        self.places = np.arange(len(groups)) - self.bounds[groups]

    def padded(self, values: Array) -> Array:
        """Turn (..., n_steps) into (..., n_groups, most_steps), padded with zeros."""
        n_groups, most_steps = len(self.bounds) - 1, self.places.max() + 1
        shape = (*values.shape[:-1], n_groups, most_steps)
        if n_groups * most_steps == len(self.groups):
            return values.reshape(shape)
        padded = np.zeros(shape, values.dtype)
        padded[..., self.groups, self.places] = values
        return padded
