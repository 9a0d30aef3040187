"""How predictive distributions are held in arrays.

Arrays can be sliced, stacked and reordered like any other forecasts. The last axis
describes one univariate distribution, in one of three forms:

- A normal distribution is two floats: its mean and its standard deviation.
- An ensemble is three or more floats: its members, padded with NaN.
- Any other is one object: an `SkproReference` that points into an skpro distribution.

The module `marginals` evaluates them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sktime_ssre._core.common import Array

if TYPE_CHECKING:
    from skpro.distributions.base import BaseDistribution

#: Ensembles are padded to this size, so that two members are not taken for a normal.
_MIN_ENSEMBLE_SIZE = 3


class SkproReference:
    """A reference to one row and column of an skpro distribution, by position."""

    __slots__ = ("column", "distribution", "row")

    def __init__(self, distribution: BaseDistribution, row: int, column: int) -> None:
        self.distribution = distribution
        self.row = row
        self.column = column


def encode_distribution(distribution: BaseDistribution) -> Array:
    """Return a distribution of skpro or sktime as an array.

    A normal one becomes floats of shape (n_rows, n_columns, 2). Any other becomes
    references, of shape (n_rows, n_columns, 1).
    """
    # The class is known by its name, because skpro is optional and sktime has a copy.
    distribution_class = type(distribution)
    is_from_library = distribution_class.__module__.startswith(("skpro.", "sktime."))
    if is_from_library and distribution_class.__name__ == "Normal":
        shape = distribution.shape
        mean = np.asarray(distribution.mean(), dtype=float).reshape(shape)
        variance = np.asarray(distribution.var(), dtype=float).reshape(shape)
        with np.errstate(invalid="ignore"):
            return np.stack([mean, np.sqrt(variance)], axis=-1)

    n_rows, n_columns = distribution.shape
    references = np.empty((n_rows, n_columns, 1), dtype=object)
    for row, column in np.ndindex(n_rows, n_columns):
        references[row, column, 0] = SkproReference(distribution, row, column)
    return references


def encode_ensemble(members: Array) -> Array:
    """Return (..., n_members) ensembles, padded with NaN to at least three members."""
    n_lacking = max(_MIN_ENSEMBLE_SIZE - members.shape[-1], 0)
    no_padding = [(0, 0)] * (members.ndim - 1)
    return np.pad(members, [*no_padding, (0, n_lacking)], constant_values=np.nan)


def is_normal(forecast: Array) -> bool:
    """Tell whether an array of encoded distributions holds normal ones."""
    return forecast.dtype != object and forecast.shape[-1] == 2
