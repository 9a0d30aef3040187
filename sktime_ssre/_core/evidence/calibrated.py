"""The calibrated rule: a mixture of bets, each sized by what is at stake."""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import (
    HUGE,
    Bets,
    Growth,
    PairState,
    Rule,
    lagged,
    log_mixture,
    running_max,
    running_sum,
)

RATES = np.array([0.95, *(0.5**power for power in range(1, 9))])
WEIGHTS = np.array([0.3, 0.3, 0.2, 0.1, 0.05, 0.025, 0.0125, 0.00625, 0.00625])

#: Variation below this share of a difference's squared size is rounding.
_ROUNDING = 1e-20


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


class Calibrated(Rule):
    """The mixture over rates f of prod(1 + f Z), tempered for dependence."""

    uses_stakes = True

    def __init__(
        self, n_pairs: int, *, omega: Any, dependence: bool, root: int | None = None
    ) -> None:
        self.scale = Scale(n_pairs)
        self.dependence = Dependence(n_pairs) if dependence else None
        self.log_wealth = np.zeros((n_pairs, len(RATES)))
        self.tau = np.ones(n_pairs)

    def advance(self, bets: Bets, overlap: float) -> Array:
        """Return the log e-value of each pair after each step of the chunk."""
        units, _ = self.scale.units(bets)
        if self.dependence is None:
            tau = np.full(units.shape, float(overlap))
        else:
            tau = np.maximum(self.dependence.advance(bets.difference), overlap)
        self.tau = tau[:, -1].copy()

        gains = np.log1p(RATES[:, None, None] * units)
        log_wealth = running_sum(gains, self.log_wealth.T)
        self.log_wealth = log_wealth[..., -1].T.copy()
        return np.minimum(
            log_mixture(log_wealth, WEIGHTS), log_mixture(log_wealth / tau, WEIGHTS)
        )

    def stakes(self) -> Array:
        """Return each pair's largest stake so far."""
        return self.scale.level

    def growth(self) -> Growth:
        """Return the pace at which the evidence has grown."""
        return Growth(self.log_wealth / self.tau[:, None], WEIGHTS)
