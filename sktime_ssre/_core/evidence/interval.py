"""A time-uniform interval for a running mean."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.evidence.calibrated import Dependence

#: The mixing variance, per step, that makes the interval tightest near step 100.
_TUNING = 0.07


def confidence_sequence(
    weighted: Array, weights: Array, stake: float, overlap: int, coverage: float
) -> tuple[Array, Array]:
    """Return the running mean of weighted differences, and an interval's radius.

    This is the asymptotic confidence sequence of Waudby-Smith, Arbour, Sinha, Kennedy
    and Ramdas, with safeguards for short samples. It opens after the warm-up. It counts
    tau dependent steps as one. And since a rare large loss may not have been seen yet,
    it adds one of the size of `stake` to the variance, and Bernstein's term for skew.
    """
    count = np.arange(1, len(weighted) + 1)
    mass = np.cumsum(weights)
    mean = np.cumsum(weighted) / mass
    surprise = weighted - weights * np.concatenate([mean[:1], mean[:-1]])
    tau = np.maximum(Dependence(1).advance(weighted[None])[0], overlap)
    variation = (np.cumsum(surprise**2) + stake**2) * tau
    time = _TUNING * count / tau
    spread = (1 + 1 / time) * np.log((1 + time) / (1 - coverage) ** 2)
    radius = (np.sqrt(variation * spread) + stake * spread / 6) / mass
    radius[: WARM_UP - 1] = np.inf
    return mean, radius
