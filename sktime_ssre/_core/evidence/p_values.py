"""How p-values are merged, and adjusted for multiple testing.

Each function works along the last axis, which holds the m p-values of one family.
"""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array


def simes(p_values: Array) -> Array:
    """Return Simes's p-value for all the hypotheses at once: min(m * p_(r) / r)."""
    m = p_values.shape[-1]
    ranks = np.arange(1, m + 1)
    return (np.sort(p_values) * m / ranks).min(axis=-1, initial=1.0)


def holm(p_values: Array) -> Array:
    """Return Holm's p-values, which bound the chance of any false rejection."""
    m = p_values.shape[-1]
    order = np.argsort(p_values, kind="stable")
    ascending = np.take_along_axis(p_values, order, axis=-1)
    adjusted = np.maximum.accumulate(ascending * np.arange(m, 0, -1), axis=-1)
    restored = np.empty_like(adjusted)
    np.put_along_axis(restored, order, np.minimum(adjusted, 1), axis=-1)
    return restored
