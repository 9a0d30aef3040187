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
