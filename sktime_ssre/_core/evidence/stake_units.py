"""Score differences in units of the largest stake, so that a bet has no units."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import HUGE, Bets, PairState, lagged, running_max

_LARGEST_FLOAT = np.finfo(float).max


class StakeUnits(PairState):
    """Divides each difference D_t by c_t, the largest stake so far.

    A stake that was only an estimate can be exceeded, so b_t is taken as the larger of
    the stake and -D_t. Then Z_t = D_t / c_t is never below -1, and no bet can lose more
    than it has. If only the scores are known, the largest earlier |D| is the stake.
    """

    def __init__(self, n_pairs: int) -> None:
        #: c after the latest step, (n_pairs,).
        self.largest_stake = np.zeros(n_pairs)
        #: If only scores are known, the latest |D|, which is not yet in c; (n_pairs,).
        self.last_magnitude = np.zeros(n_pairs)

    def advance(self, bets: Bets) -> tuple[Array, Array]:
        """Take a chunk of steps, and return it in units of c.

        Returns
        -------
        Z : ndarray of shape (n_pairs, n_steps)
            D / c. It is 0 at a warm-up step and, without a tolerance, while c is 0.
        relative_stake : ndarray of shape (n_pairs, n_steps)
            b / c, which is from 0 to 1. Z is never below minus this.
        """
        D = bets.difference
        stake = bets.stake
        if stake is None:
            # The running maximum below turns the previous |D| into the largest earlier.
            magnitude = np.abs(D)
            stake = lagged(magnitude, self.last_magnitude)
            self.last_magnitude = magnitude[:, -1].copy()
        b = np.maximum(stake, -D)
        c = running_max(b, self.largest_stake)
        self.largest_stake = c[:, -1].copy()

        nothing_at_stake = c == 0
        c = np.where(nothing_at_stake, np.inf, c)  # dividing by this gives 0
        # Z is capped at HUGE before the division, which could otherwise overflow.
        Z = np.minimum(D, HUGE * np.minimum(c, HUGE)) / c

        if bets.plain_difference is not None:
            # A tolerance may add at most 1 to Z. Otherwise one step on which two
            # forecasts happen to agree, so that c is tiny, would end the race. Equal
            # forecasts earn exactly 1, so that a race between them ends too.
            largest_Z = 1 + np.maximum(bets.plain_difference, 0) / c
            tolerant_Z = np.where(nothing_at_stake, 1.0, np.minimum(Z, largest_Z))
            Z = np.where(bets.is_tolerant, tolerant_Z, Z)
        if bets.warm_up is not None:
            Z[:, bets.warm_up] = 0

        if bets.stake is None:  # any step may lose as much as the largest so far
            return Z, np.ones(Z.shape)
        # The cap keeps an infinite stake from giving inf / inf.
        return Z, np.minimum(b, _LARGEST_FLOAT) / c
