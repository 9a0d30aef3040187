"""The Diebold-Mariano test, which a summary can show beside the sequential result."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtr

from sktime_ssre._core.common import Array


def diebold_mariano(differences: Array, overlap: int = 1) -> tuple[float, float]:
    """Test, on a sample of fixed size, whether the mean score difference is zero.

    The statistic has the correction of Harvey, Leybourne and Newbold (1997) for short
    samples, as in R's `dm.test`. Its variance takes the autocovariances of the steps
    that overlap. Negative ones can cancel it by chance, which makes any gap look
    certain. So if it is under half the variance with Bartlett's weights, that is used.

    Parameters
    ----------
    differences : ndarray of shape (n_steps,)
        The score differences, in time order. Steps with NaN are left out.
    overlap : int, default=1
        How many consecutive steps have forecasts that overlap.

    Returns
    -------
    statistic, p_value : float
        The p-value is two-sided, from Student's t. Both are NaN if there are fewer than
        three differences or no more than `overlap`, or if they are all equal.
    """
    differences = differences[~np.isnan(differences)]
    n = len(differences)
    if n < max(3, overlap + 1) or np.ptp(differences) == 0:
        return np.nan, np.nan
    scaled = differences / np.abs(differences).max()  # so that squares cannot overflow
    centred, lags = scaled - scaled.mean(), np.arange(1, overlap)
    covariances = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    variance = centred @ centred + 2 * covariances.sum()
    bartlett_variance = centred @ centred + 2 * covariances @ (1 - lags / overlap)
    if variance < bartlett_variance / 2:
        variance = bartlett_variance
    correction = (n + 1 - 2 * overlap + overlap * (overlap - 1) / n) / n
    statistic = scaled.sum() * np.sqrt(correction / variance)
    return float(statistic), float(2 * stdtr(n - 1, -abs(statistic)))
