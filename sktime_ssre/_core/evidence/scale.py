"""Score differences in units of what was at stake."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import (
    HUGE,
    Bets,
    PairState,
    lagged,
    running_max,
)


class Scale(PairState):
    """Expresses differences in units of the largest stake so far."""

    def __init__(self, n_pairs: int) -> None:
        self.level = np.zeros(n_pairs)
        self.last_size = np.zeros(n_pairs)

    def units(self, bets: Bets) -> tuple[Array, Array]:
        """Return Z = D / c, which is never below -1, and each step's stake b / c."""
        difference, stake = bets.difference, bets.stake
        if stake is None:
            # The running maximum makes this the largest earlier |D|.
            size = np.abs(difference)
            stake, self.last_size = lagged(size, self.last_size), size[:, -1].copy()
        stake = np.maximum(stake, -difference)
        level = running_max(stake, self.level)
        self.level = level[:, -1].copy()
        empty = level == 0
        level = np.where(empty, np.inf, level)
        units = np.minimum(difference, HUGE * np.minimum(level, HUGE)) / level
        if bets.plain is not None:
            # A tolerance earns at most one stake a step, or one chance agreement of
            # two forecasts would end the race. Equal forecasts earn exactly that.
            most = 1 + np.maximum(bets.plain, 0) / level
            units = np.where(empty, 1.0, np.minimum(units, most))
        if bets.idle is not None:
            units[:, bets.idle] = 0
        if bets.stake is None:  # any step may lose the most that one has
            return units, np.ones(units.shape)
        return units, np.minimum(stake, np.finfo(float).max) / level
