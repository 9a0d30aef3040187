"""Detection of the moment at which a champion becomes worse than a challenger."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import Bets, PairState
from sktime_ssre._core.evidence.calibrated import RATES, WEIGHTS
from sktime_ssre._core.evidence.dependence import LocalDependence
from sktime_ssre._core.evidence.stake_units import StakeUnits


class ChangeDetector(PairState):
    """A Shiryaev-Roberts detector, whose pairs are the champion and each challenger.

    For each challenger and each rate f of the calibrated rule, it keeps::

        M_t = (M_(t-1) + 1) (1 + f Z_t)^(1 / tau),    M_0 = 0

    This is the total wealth of bettors of whom one starts with 1 at every step, so a
    change is seen however long the champion did well before it. A challenger's
    statistic is the weighted mean of M over the rates.

    While the champion is no worse, M_t - t is a supermartingale, so a false alarm at a
    given level takes at least that many steps on average. For this the exponent must be
    known in advance, so each step uses the tau that was estimated one step earlier.
    """

    def __init__(self, n_challengers: int, dependence: bool) -> None:
        self.scale = StakeUnits(n_challengers)
        self.dependence = LocalDependence(n_challengers) if dependence else None
        #: The estimate of tau that the next step will use, (n_challengers,).
        self.tau = np.ones(n_challengers)
        #: M after the latest step, (n_challengers, n_rates).
        self.wealth = np.zeros((n_challengers, len(RATES)))

    def advance(
        self, bets: Bets, overlap: int, level: float
    ) -> tuple[int, Array] | None:
        """Take a chunk of steps, and stop at the first alarm.

        A detector that has raised an alarm cannot go on; start a new one.

        Parameters
        ----------
        bets : Bets
            The bets against the champion, with a row for each challenger.
        overlap : int
            How many consecutive steps overlap. It is a lower limit on tau.
        level : float
            The alarm is raised when the mean of the statistics reaches this.

        Returns
        -------
        tuple of (int, ndarray of shape (n_challengers,)), or None
            The alarm's place in the chunk and the challengers' statistics there.
            None if there is no alarm.
        """
        Z, _ = self.scale.advance(bets)
        tau = np.ones(Z.shape)
        if self.dependence is not None:
            tau_after_step = self.dependence.advance(bets.difference)
            tau[:, 0] = self.tau
            tau[:, 1:] = tau_after_step[:, :-1]
            self.tau = tau_after_step[:, -1]
        exponent = 1 / np.maximum(tau, overlap)

        # (n_steps, n_challengers, n_rates)
        factors = (1 + Z.T[..., None] * RATES) ** exponent.T[..., None]
        for step, factor in enumerate(factors):
            self.wealth = (self.wealth + 1) * factor
            statistics = self.wealth @ WEIGHTS
            if statistics.mean() >= level:
                return step, statistics
        return None
