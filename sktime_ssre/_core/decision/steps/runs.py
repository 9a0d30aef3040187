"""Runs of equal keys in sorted rows, and sums over them."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array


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
