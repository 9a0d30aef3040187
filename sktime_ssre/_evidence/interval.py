"""A time-uniform interval for a running mean."""

from __future__ import annotations

import numpy as np

from sktime_ssre._common import Array
from sktime_ssre._evidence.base import WARM_UP
from sktime_ssre._evidence.calibrated import Dependence

#: The mixing variance, per step, that makes the interval tightest near step 100.
_TUNING = 0.07


def confidence_sequence(
    differences: Array, weights: Array, stake: float, overlap: int, coverage: float
) -> tuple[Array, Array]:
    """Return the running weighted mean and the radius of an interval around it.

    This is the asymptotic confidence sequence of Waudby-Smith, Arbour, Sinha, Kennedy
    and Ramdas, with three safeguards for short samples. It opens after the warm-up.
    The variance is widened for dependence. And it counts one extra loss of the size
    of `stake`, since a rare large loss may not have been seen yet.
    """
    count = np.arange(1, len(differences) + 1)
    mass = np.cumsum(weights)
    mean = np.cumsum(weights * differences) / mass
    surprise = weights * (differences - np.concatenate([differences[:1], mean[:-1]]))
    tau = Dependence(1).advance((weights * differences)[None])[0]
    variation = (np.cumsum(surprise**2) + stake**2) * np.maximum(tau, overlap)
    time = _TUNING * count
    spread = (1 + 1 / time) * np.log((1 + time) / (1 - coverage) ** 2)
    radius = np.sqrt(variation * spread) / mass
    radius[: WARM_UP - 1] = np.inf
    return mean, radius
