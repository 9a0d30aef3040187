"""Running estimates of tau, the number of autocorrelated steps that count as one.

If the differences are an AR(1) process with correlation rho, the variance of their mean
is tau = (1 + rho) / (1 - rho) times what it would be if they were independent.
"""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import HUGE, PairState, lagged, running_sum

#: A mean squared change below this share of the first D^2 is only rounding error.
_ROUNDING = 1e-20
#: The longer of the two lags whose changes `LocalDependence` compares.
_LAG = 5


class Dependence(PairState):
    """Estimates tau for a race, from the variance of D and its one-step changes.

    With v = sum_t (D_t - mean D)^2 and q = sum_t (D_t - D_(t-1))^2, the ratio q / v
    estimates 2 (1 - rho). So the estimate of tau is max(1, 4 v / q - 1).

    Every array attribute has the shape (n_pairs,).
    """

    def __init__(self, n_pairs: int) -> None:
        #: The number of steps so far.
        self.n_steps = 0
        #: The first difference D_1, and the latest one.
        self.first_difference = np.zeros(n_pairs)
        self.last_difference = np.zeros(n_pairs)
        #: The sums of D_t - D_1 and of its square. Measuring from D_1 keeps v from
        #: being lost to cancellation when the mean of D is large.
        self.shifted_total = np.zeros(n_pairs)
        self.shifted_squares = np.zeros(n_pairs)
        #: q, the sum of the squared one-step changes.
        self.squared_changes = np.zeros(n_pairs)

    def advance(self, difference: Array) -> Array:
        """Take (n_pairs, n_steps) differences, and return tau after each step."""
        D = np.clip(difference, -HUGE, HUGE)
        n_steps = D.shape[1]
        if self.n_steps == 0:
            self.first_difference = self.last_difference = D[:, 0].copy()

        counts = self.n_steps + np.arange(1.0, n_steps + 1)
        q = running_sum(
            (D - lagged(D, self.last_difference)) ** 2, self.squared_changes
        )
        shifted = D - self.first_difference[:, None]
        total = running_sum(shifted, self.shifted_total)
        squares = running_sum(shifted**2, self.shifted_squares)

        self.n_steps += n_steps
        self.last_difference = D[:, -1].copy()
        self.squared_changes = q[:, -1].copy()
        self.shifted_total = total[:, -1].copy()
        self.shifted_squares = squares[:, -1].copy()

        v = squares - total**2 / counts
        # Constant differences say nothing about dependence. An infinite q gives them 1.
        is_constant = q <= _ROUNDING * self.first_difference[:, None] ** 2 * counts
        return np.maximum(4 * v / np.where(is_constant, np.inf, q) - 1, 1.0)


class LocalDependence(PairState):
    """Estimates tau for the change detector, from changes of D alone.

    With far = sum_t (D_t - D_(t-5))^2 and near = sum_t (D_t - D_(t-1))^2, the estimate
    is 2 far / near - 1, held between 1 and 50. For an AR(1) process, far / near
    estimates (1 - rho^5) / (1 - rho), which is close to 1 / (1 - rho).

    `Dependence` would not do here. A shift in the mean of D raises the variance, so it
    would mistake the very change that is looked for as dependence, and delay the alarm.
    """

    def __init__(self, n_pairs: int) -> None:
        #: The latest differences, oldest first and NaN before any, (n_pairs, _LAG).
        self.recent = np.full((n_pairs, _LAG), np.nan)
        #: The two sums of squared changes so far, each (n_pairs,).
        self.near = np.zeros(n_pairs)
        self.far = np.zeros(n_pairs)

    def advance(self, difference: Array) -> Array:
        """Take (n_pairs, n_steps) differences, and return tau after each step."""
        D = np.clip(difference, -HUGE, HUGE)
        with_recent = np.concatenate([self.recent, D], axis=1)
        far_terms = (D - with_recent[:, :-_LAG]) ** 2
        near_terms = np.diff(with_recent[:, _LAG - 1 :]) ** 2
        # Both sums leave out the first `_LAG` steps, so that they cover the same ones.
        near = running_sum(np.where(np.isnan(far_terms), 0, near_terms), self.near)
        far = running_sum(np.nan_to_num(far_terms), self.far)

        self.recent = with_recent[:, -_LAG:]
        self.near = near[:, -1]
        self.far = far[:, -1]

        ratio = np.divide(far, near, out=np.ones_like(far), where=near > 0)
        return np.clip(2 * ratio - 1, 1, 2 * _LAG**2)
