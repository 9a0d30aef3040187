"""Score differences in units of the stakes, so that a bet has no units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import (
    HUGE,
    Bets,
    PairState,
    lagged,
    running_max,
    running_sum,
)

#: The largest share of its wealth that a bet may lose in one step.
MOST_AT_RISK = 0.95
#: A pair is wild while its largest stake is more than this many times its usual one.
WILD_RATIO = 30
#: The scale of a wild pair, as a multiple of its usual stake.
WILD_SCALE = 8


class ScaledBets(NamedTuple):
    """A chunk of steps in units of the scale c. Each field is (n_pairs, n_steps)."""

    #: D / c. It is 0 at a warm-up step and, without a tolerance, while c is 0.
    Z: Array
    #: b / c. Z is never below minus this, which is at most 1 unless the pair is wild.
    relative_stake: Array
    is_wild: Array

    def gains(self, rates: Array) -> Array:
        """Return min(f, 0.95 c / b) Z for each rate f, (n_rates, n_pairs, n_steps).

        That is what a bet adds to each unit of its wealth, and is at least -0.95.
        """
        f = rates[:, None, None]
        # The minimum is written so that a stake of zero is no divisor.
        return f / np.maximum(1, f * self.relative_stake / MOST_AT_RISK) * self.Z


class StakeUnits(PairState):
    """Divides each difference D_t by c_t, the largest stake so far.

    A stake that was only an estimate can be exceeded, so b_t is taken as the larger of
    the stake and -D_t. Then Z_t = D_t / c_t is never below -1, and no bet can lose more
    than it has. If only the scores are known, the largest earlier |D| is the stake.
    """

    def __init__(self, n_pairs: int) -> None:
        #: The largest b so far, (n_pairs,).
        self.largest_stake = np.zeros(n_pairs)
        #: If only scores are known, the latest |D|, which is not yet in c; (n_pairs,).
        self.last_magnitude = np.zeros(n_pairs)

    def advance(self, bets: Bets) -> ScaledBets:
        """Take a chunk of steps, and return it in units of c."""
        D = bets.difference
        stake = bets.stake
        if stake is None:
            # The running maximum below turns the previous |D| into the largest earlier.
            magnitude = np.abs(D)
            stake = lagged(magnitude, self.last_magnitude)
            self.last_magnitude = magnitude[:, -1].copy()
        b = np.maximum(stake, -D)
        largest = running_max(b, self.largest_stake)
        self.largest_stake = largest[:, -1].copy()
        c = self._advance_scale(bets, b, largest)
        is_wild = c < largest

        nothing_at_stake = c == 0
        c = np.where(nothing_at_stake, np.inf, c)  # dividing by this gives 0
        # Ratios are capped at HUGE before the division, which could otherwise overflow.
        limit = HUGE * np.minimum(c, HUGE)
        Z = np.clip(D, -limit, limit) / c

        if bets.plain_difference is not None:
            # A tolerance may add at most 1 to Z. Otherwise one step on which two
            # forecasts happen to agree, so that c is tiny, would end the race. Equal
            # forecasts earn exactly 1, so that a race between them ends too.
            largest_Z = 1 + np.clip(bets.plain_difference, 0, limit) / c
            tolerant_Z = np.where(nothing_at_stake, 1.0, np.minimum(Z, largest_Z))
            Z = np.where(bets.is_tolerant, tolerant_Z, Z)
        if bets.warm_up is not None:
            Z[:, bets.warm_up] = 0

        if bets.stake is None:  # any step may lose as much as the scale
            return ScaledBets(Z, np.ones(Z.shape), is_wild)
        return ScaledBets(Z, np.minimum(b, limit) / c, is_wild)

    def _advance_scale(self, bets: Bets, b: Array, largest: Array) -> Array:
        """Return c, given the (n_pairs, n_steps) stakes and their running maximum."""
        return largest


class UsualStakeUnits(StakeUnits):
    """Stake units that one wild forecast does not set for good.

    The usual stake g_t is the geometric mean of the positive b so far. A pair is *wild*
    while its largest b is above 30 g_t, and its scale is then c_t = 8 g_t. Z_t can then
    be below -1, so a bet must cap its rate as `ScaledBets.gains` does.

    If only the scores are known, nothing tells of a large loss before it comes. So g_t
    is then at least an eighth of the largest loss so far, which keeps that loss within
    the scale. A blow-up is thus passed over only in the bet against its own candidate.
    """

    def __init__(self, n_pairs: int) -> None:
        super().__init__(n_pairs)
        #: The number of positive b so far, and the sum of their logs, each (n_pairs,).
        self.n_positive = np.zeros(n_pairs)
        self.log_total = np.zeros(n_pairs)
        #: If only scores are known, the largest -D so far, (n_pairs,).
        self.largest_loss = np.zeros(n_pairs)

    @property
    def is_wild(self) -> Array:
        """Mark the (n_pairs,) that were wild at the latest step."""
        sums = self.log_total, self.n_positive, self.largest_loss
        return usual_scale(self.largest_stake, *sums) < self.largest_stake

    def _advance_scale(self, bets: Bets, b: Array, largest: Array) -> Array:
        counts = running_sum((b > 0).astype(float), self.n_positive)
        log_totals = running_sum(log_if_positive(b), self.log_total)
        self.n_positive = counts[:, -1].copy()
        self.log_total = log_totals[:, -1].copy()
        largest_loss = self.largest_loss[:, None]
        if bets.stake is None:
            largest_loss = running_max(-bets.difference, self.largest_loss)
            self.largest_loss = largest_loss[:, -1].copy()
        return usual_scale(largest, log_totals, counts, largest_loss)


def usual_scale(
    largest: Array, log_total: Array, n_positive: Array, largest_loss: Array
) -> Array:
    """Return the scale c of `UsualStakeUnits`, from its attributes of these names."""
    geometric_mean = np.exp(log_total / np.maximum(n_positive, 1))
    usual = np.maximum(geometric_mean, largest_loss / WILD_SCALE)
    is_wild = largest / WILD_RATIO > usual
    return np.multiply(WILD_SCALE, usual, out=largest.copy(), where=is_wild)


def log_if_positive(stakes: Array) -> Array:
    """Return the logs of some stakes, with 0 for a stake of 0. All are finite."""
    return np.log(np.where(stakes > 0, np.minimum(stakes, np.finfo(float).max), 1))
