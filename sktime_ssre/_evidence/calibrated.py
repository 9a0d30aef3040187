"""The default rule: a mixture of bets, each sized by what is at stake."""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._common import Array
from sktime_ssre._evidence.base import (
    Bets,
    PairState,
    Rule,
    quick_running_sum,
    running_max,
)

RATES = np.array([0.95, *(0.5**power for power in range(1, 9))])
WEIGHTS = np.array([0.3, 0.3, 0.2, 0.1, 0.05, 0.025, 0.0125, 0.00625, 0.00625])

#: Variation below this share of a difference's squared size is rounding.
_ROUNDING = 1e-20
#: Differences and gains are capped here, so that their squares stay finite.
_HUGE = 1e140
#: Pairs times steps whose wealth at every rate still fits the processor's cache.
_BLOCK = 16384


class Scale(PairState):
    """Expresses differences in units of the largest stake so far."""

    def __init__(self, n_pairs: int) -> None:
        self.level = np.zeros(n_pairs)
        self.last_size = np.zeros(n_pairs)

    def units(self, bets: Bets) -> Array:
        """Return Z = D / c, which is never below -1."""
        difference, stake = bets.difference, bets.stake
        if stake is None:
            # The running maximum makes this the largest earlier |D|.
            size = np.abs(difference)
            stake = np.concatenate([self.last_size[:, None], size[:, :-1]], axis=1)
            self.last_size = size[:, -1].copy()
        level = running_max(np.maximum(stake, -difference), self.level)
        self.level = level[:, -1].copy()
        empty = level == 0
        level = np.where(empty, np.inf, level)
        units = np.minimum(difference, _HUGE * np.minimum(level, _HUGE)) / level
        if bets.plain is not None:
            # A tolerance earns at most one stake a step, or one chance agreement of
            # two forecasts would end the race. Equal forecasts earn exactly that.
            most = 1 + np.maximum(bets.plain, 0) / level
            units = np.where(empty, 1.0, np.minimum(units, most))
        if bets.idle is not None:
            units[:, bets.idle] = 0
        return units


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
        n, difference = difference.shape[1], np.clip(difference, -_HUGE, _HUGE)
        if self.count == 0:
            self.first = self.last = difference[:, 0].copy()
        counts = np.arange(self.count + 1.0, self.count + n + 1.0)
        jumps = np.empty_like(difference)
        jumps[:, 0] = difference[:, 0] - self.last
        np.subtract(difference[:, 1:], difference[:, :-1], out=jumps[:, 1:])
        jumps = quick_running_sum(np.square(jumps, out=jumps), self.jumps)
        # Measuring from the first value keeps the variance free of cancellation.
        shifted = difference - self.first[:, None]
        squares = quick_running_sum(shifted * shifted, self.squares)
        total = quick_running_sum(shifted, self.total)
        self.count += n
        self.last, self.jumps = difference[:, -1].copy(), jumps[:, -1].copy()
        self.total, self.squares = total[:, -1].copy(), squares[:, -1].copy()

        variation = squares - total * total / counts
        noise = _ROUNDING * self.first**2
        if (jumps[:, 0] <= noise * self.count).any():
            jumps[jumps <= noise[:, None] * counts] = np.inf
        return np.maximum(4 * variation / jumps - 1, 1.0)


class Calibrated(Rule):
    """The mixture over rates f of prod(1 + f Z), tempered for dependence."""

    uses_stakes = True

    def __init__(self, n_pairs: int, *, omega: Any, dependence: bool) -> None:
        self.scale = Scale(n_pairs)
        self.dependence = Dependence(n_pairs) if dependence else None
        self.log_wealth = np.zeros((n_pairs, len(RATES)))
        self.tau = np.ones(n_pairs)

    def advance(self, bets: Bets, overlap: int) -> Array:
        """Return the log e-value of each pair after each step of the chunk."""
        units = self.scale.units(bets)
        if self.dependence is None:
            tau = np.full(units.shape, float(overlap))
        else:
            tau = np.maximum(self.dependence.advance(bets.difference), overlap)
        self.tau = tau[:, -1].copy()

        size = max(_BLOCK // units.shape[1], 1)
        blocks = (slice(start, start + size) for start in range(0, len(units), size))
        return np.concatenate(
            [_mixture(units[b], tau[b], self.log_wealth[b]) for b in blocks]
        )

    def stakes(self) -> Array:
        """Return each pair's largest stake so far."""
        return self.scale.level

    def growth(self) -> tuple[Array, Array]:
        """Return the mixture's exponents, (pairs, rates), and its weights."""
        return self.log_wealth / self.tau[:, None], WEIGHTS


def _mixture(units: Array, tau: Array, log_wealth: Array) -> Array:
    """Return some pairs' log e-values, and move their `log_wealth` on in place."""
    wealth = RATES[:, None, None] * units
    wealth = quick_running_sum(np.log1p(wealth, out=wealth), log_wealth.T)
    log_wealth[:] = wealth[..., -1].T
    top = wealth.max(axis=0)
    wealth -= top

    # The lower of the two mixtures is the plain one if no rate has gained, and by
    # Jensen's inequality the tempered one if that is above 1. Most rows need one.
    trace = np.full(units.shape, np.inf)
    rows = _which((top > 0) & (tau > 1))
    if rows is not None:
        power = 1 / tau[rows]
        trace[rows] = top[rows] * power + _log_mix(wealth[:, rows] * power)
    rows = _which((trace < 0) | np.isinf(trace))
    if rows is not None:
        trace[rows] = np.minimum(trace[rows], top[rows] + _log_mix(wealth[:, rows]))
    return trace


def _which(marks: Array) -> slice | Array | None:
    """Return the rows that have a mark, if possible as a slice, to save a copy."""
    rows = np.flatnonzero(marks.any(axis=1))
    if len(rows) and rows[-1] - rows[0] < len(rows):
        return slice(rows[0], rows[-1] + 1)
    return rows if len(rows) else None


def _log_mix(exponents: Array) -> Array:
    """Return the log of the mixture, overwriting exponents whose largest is zero."""
    np.maximum(exponents, -700, out=exponents)  # underflow is slow
    terms = np.exp(exponents, out=exponents)
    return np.log(np.matmul(WEIGHTS, terms.transpose(1, 0, 2)))
