"""How many autocorrelated steps count as one: tau, from running sums."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import (
    HUGE,
    PairState,
    lagged,
    running_sum,
)

#: Variation below this share of a difference's squared size is rounding.
_ROUNDING = 1e-20
_LAG = 5


class Dependence(PairState):
    """Estimates (1 + rho) / (1 - rho) of the differences, from running sums."""

    def __init__(self, n_pairs: int) -> None:
        self.count = 0
        self.first = np.zeros(n_pairs)
        self.last = np.zeros(n_pairs)
        self.total = np.zeros(n_pairs)
        self.squares = np.zeros(n_pairs)
        self.jumps = np.zeros(n_pairs)

    def advance(self, difference: Array) -> Array:
        """Return max(1, 4 v / q - 1) after each step."""
        n, difference = difference.shape[1], np.clip(difference, -HUGE, HUGE)
        if self.count == 0:
            self.first = self.last = difference[:, 0].copy()
        counts = self.count + np.arange(1.0, n + 1)
        jumps = running_sum(
            (difference - lagged(difference, self.last)) ** 2, self.jumps
        )
        # Measuring from the first value keeps the variance free of cancellation.
        shifted = difference - self.first[:, None]
        total = running_sum(shifted, self.total)
        squares = running_sum(shifted**2, self.squares)
        self.count += n
        self.last, self.jumps = difference[:, -1].copy(), jumps[:, -1].copy()
        self.total, self.squares = total[:, -1].copy(), squares[:, -1].copy()

        variation = squares - total**2 / counts
        steady = jumps <= _ROUNDING * self.first[:, None] ** 2 * counts
        return np.maximum(4 * variation / np.where(steady, np.inf, jumps) - 1, 1.0)


class LocalDependence(PairState):
    """Estimates tau from the squared changes over `_LAG` steps and over one.

    For an autoregression, twice their ratio less one tends to (1 + rho) / (1 - rho) as
    the lag grows. The race's estimate uses the variance, so it would take the very
    shift that is being looked for as dependence, and hold the alarm back.
    """

    def __init__(self, n_pairs: int) -> None:
        self.recent = np.full((n_pairs, _LAG), np.nan)
        self.near, self.far = np.zeros(n_pairs), np.zeros(n_pairs)

    def advance(self, difference: Array) -> Array:
        """Return the estimate, at least 1, after each step."""
        joined = np.concatenate([self.recent, difference], axis=1)
        far = (difference - joined[:, :-_LAG]) ** 2
        near = np.where(np.isnan(far), 0, np.diff(joined[:, _LAG - 1 :]) ** 2)
        near = running_sum(near, self.near)
        far = running_sum(np.nan_to_num(far), self.far)
        self.recent, self.near, self.far = joined[:, -_LAG:], near[:, -1], far[:, -1]
        ratio = np.divide(far, near, out=np.ones_like(far), where=near > 0)
        return np.clip(2 * ratio - 1, 1, 2 * _LAG**2)
