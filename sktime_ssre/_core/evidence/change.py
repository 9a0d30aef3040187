"""Detection of the moment at which a champion becomes worse than a challenger."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import Bets, PairState, running_sum
from sktime_ssre._core.evidence.calibrated import RATES, WEIGHTS, Scale

_LAG = 5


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
        near, far = (
            running_sum(near, self.near),
            running_sum(np.nan_to_num(far), self.far),
        )
        self.recent, self.near, self.far = joined[:, -_LAG:], near[:, -1], far[:, -1]
        ratio = np.divide(far, near, out=np.ones_like(far), where=near > 0)
        return np.clip(2 * ratio - 1, 1, 2 * _LAG**2)


class ChangeDetector(PairState):
    """A Shiryaev-Roberts mixture: M = (M + 1) (1 + f Z)^(1 / tau) for each rate f.

    While the champion is no worse, M less the step count is a supermartingale, so
    reaching a level takes at least that many steps on average. Each step is tempered
    by the tau of the step before, which is known in advance.
    """

    def __init__(self, n_challengers: int, dependence: bool) -> None:
        self.scale = Scale(n_challengers)
        self.dependence = LocalDependence(n_challengers) if dependence else None
        self.tau = np.ones(n_challengers)
        self.wealth = np.zeros((n_challengers, len(RATES)))

    def advance(
        self, bets: Bets, overlap: int, level: float
    ) -> tuple[int, Array] | None:
        """Return the first step at which the alarm sounds, with each statistic.

        After an alarm the detector is spent; start a new one.
        """
        units, _ = self.scale.units(bets)
        tau = np.ones(units.shape)
        if self.dependence is not None:
            after = self.dependence.advance(bets.difference)
            tau[:, 0], tau[:, 1:], self.tau = self.tau, after[:, :-1], after[:, -1]
        power = 1 / np.maximum(tau, overlap)
        factors = (1 + units.T[..., None] * RATES) ** power.T[..., None]
        for step, factor in enumerate(factors):
            self.wealth = (self.wealth + 1) * factor
            statistics = self.wealth @ WEIGHTS
            if statistics.mean() >= level:
                return step, statistics
        return None
