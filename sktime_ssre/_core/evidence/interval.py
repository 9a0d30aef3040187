"""A time-uniform interval for a running mean."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.evidence.dependence import Dependence

#: The mixing variance per step. These make the interval tightest near 14 and near 100
#: independent steps.
_EARLY, _LATE = 0.5, 0.07


def confidence_sequence(
    weighted: Array,
    weights: Array,
    stake: float,
    overlap: int,
    coverage: float,
    narrow: bool,
) -> tuple[Array, Array]:
    """Return the running mean of weighted differences, and an interval's radius.

    This is the asymptotic confidence sequence of Waudby-Smith, Arbour, Sinha, Kennedy
    and Ramdas, with safeguards for short samples. It opens after the warm-up. It counts
    tau dependent steps as one. And since a rare large loss may not have been seen yet,
    it adds one of the size of `stake` to the variance, and Bernstein's term for skew.
    `narrow` makes those safeguards as small as the calibration battery allows.
    """
    count = np.arange(1, len(weighted) + 1)
    mass = np.cumsum(weights)
    mean = np.cumsum(weighted) / mass
    surprise = weighted - weights * np.concatenate([mean[:1], mean[:-1]])
    tau = np.maximum(Dependence(1).advance(weighted[None])[0], overlap)
    unseen, skew, tuning = stake**2 * tau, stake / 6, _LATE
    if narrow:
        unseen, skew = stake**2 * overlap, stake * min(overlap / 24, 1 / 6)
        tuning = max(_EARLY / overlap, _LATE)
    variation, time = np.cumsum(surprise**2) * tau + unseen, tuning * count / tau
    spread = (1 + 1 / time) * np.log((1 + time) / (1 - coverage) ** 2)
    radius = (np.sqrt(variation * spread) + skew * spread) / mass
    radius[: WARM_UP - 1] = np.inf
    return mean, radius


def sample_interval(
    estimates: Array, n_cells: int, coverage: float
) -> tuple[Array, Array]:
    """Return the running mean of unbiased estimates, and an interval's radius.

    The range of the first estimates stands in for a large cell not yet drawn. The
    estimate from the last of all cells is exact.
    """
    stake, ones = np.ptp(estimates[:WARM_UP]), np.ones(len(estimates))
    mean, radius = confidence_sequence(estimates, ones, stake, 1, coverage, narrow=True)
    if len(estimates) == n_cells:
        mean[-1], radius[-1] = estimates[-1], 0
    return mean, radius
