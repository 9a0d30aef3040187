"""Confidence intervals for a running mean that hold at all steps at once."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.evidence.dependence import Dependence

#: Two values of the mixing variance m. They make the interval tightest near 14 and
#: near 100 independent steps.
_EARLY_MIXING_VARIANCE = 0.5
_LATE_MIXING_VARIANCE = 0.07


def confidence_sequence(
    weighted_differences: Array,
    weights: Array,
    stake: float,
    overlap: int,
    coverage: float,
    narrow: bool,
) -> tuple[Array, Array]:
    """Return the running weighted mean of the differences, and an interval's radius.

    This is the asymptotic confidence sequence of Waudby-Smith, Arbour, Sinha, Kennedy
    and Ramdas, with safeguards for short samples. After n steps::

        radius = (sqrt(V g) + s g) / sum(weights)
        g = (1 + 1 / u) log((1 + u) / (1 - coverage)^2),    u = m n / tau

    V is tau times the sum of the squared surprises, a surprise being a step's distance
    from the mean before it. A rare large loss may not have been seen yet, so V gains a
    term for one of the size b of the stake, and s is Bernstein's term for skew:

    ==========  ================  ==========================  ========================
    `narrow`    added to V        s                           m
    ==========  ================  ==========================  ========================
    False       tau b^2           b / 6                       0.07
    True        overlap b^2       b min(overlap / 24, 1 / 6)  max(0.5 / overlap, 0.07)
    ==========  ================  ==========================  ========================

    Parameters
    ----------
    weighted_differences : ndarray of shape (n_steps,)
        The score differences, already multiplied by their weights.
    weights : ndarray of shape (n_steps,)
        The positive weights of the steps.
    stake : float
        b, the size of a loss that may not have been seen yet.
    overlap : int
        How many consecutive steps overlap. It is a lower limit on tau.
    coverage : float
        The chance that the intervals of all steps hold the mean.
    narrow : bool
        Whether to use the smallest safeguards that kept the coverage in simulations.

    Returns
    -------
    mean, radius : ndarray of shape (n_steps,)
        The radius is infinite until there are `WARM_UP` steps.
    """
    n = np.arange(1, len(weighted_differences) + 1)
    total_weight = np.cumsum(weights)
    mean = np.cumsum(weighted_differences) / total_weight
    previous_mean = np.concatenate([mean[:1], mean[:-1]])
    surprises = weighted_differences - weights * previous_mean
    estimated_tau = Dependence(n_pairs=1).advance(weighted_differences[None])[0]
    tau = np.maximum(estimated_tau, overlap)

    unseen_variation: Array | float
    if narrow:
        unseen_variation = stake**2 * overlap
        s = stake * min(overlap / 24, 1 / 6)
        m = max(_EARLY_MIXING_VARIANCE / overlap, _LATE_MIXING_VARIANCE)
    else:
        unseen_variation = stake**2 * tau
        s = stake / 6
        m = _LATE_MIXING_VARIANCE

    V = np.cumsum(surprises**2) * tau + unseen_variation
    u = m * n / tau
    g = (1 + 1 / u) * np.log((1 + u) / (1 - coverage) ** 2)
    radius = (np.sqrt(V * g) + s * g) / total_weight
    radius[: WARM_UP - 1] = np.inf
    return mean, radius


def random_order_interval(
    estimates: Array, n_cells: int, coverage: float
) -> tuple[Array, Array]:
    """Return the running mean and an interval's radius for a search in random order.

    Parameters
    ----------
    estimates : ndarray of shape (n_draws,)
        From each draw, an unbiased estimate of the mean difference over all cells. The
        range of the first few stands in for a large cell that is not yet drawn.
    n_cells : int
        The number of cells in the backtest. If all were drawn, the last estimate is the
        exact mean, and its radius is zero.
    coverage : float
        The chance that the intervals of all draws hold the mean.

    Returns
    -------
    mean, radius : ndarray of shape (n_draws,)
    """
    mean, radius = confidence_sequence(
        estimates,
        weights=np.ones(len(estimates)),
        stake=np.ptp(estimates[:WARM_UP]),
        overlap=1,
        coverage=coverage,
        narrow=True,
    )
    if len(estimates) == n_cells:
        mean[-1] = estimates[-1]
        radius[-1] = 0
    return mean, radius
