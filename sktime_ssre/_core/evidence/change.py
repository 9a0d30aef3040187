"""Detection of the moment at which a champion becomes worse than a challenger."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import Bets, PairState
from sktime_ssre._core.evidence.calibrated import RATES, WEIGHTS
from sktime_ssre._core.evidence.dependence import LocalDependence
from sktime_ssre._core.evidence.scale import Scale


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
