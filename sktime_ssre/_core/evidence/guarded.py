"""The guarded rule: a bet gives the proof, and a guard and a pace can only lower it."""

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
    running_sum,
)
from sktime_ssre._core.evidence.scale import Scale

RATES = np.array([8, 4, 2, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 64])
WEIGHTS = np.array([0.15, 0.15, 0.2, 0.2, 0.15, 0.08, 0.04, 0.02, 0.01])
#: The largest share of its wealth that a bet may lose in one step.
MOST_AT_RISK = 0.95

#: The autocorrelations that the guard allows luck, and the factor on its odds.
CORRELATIONS = np.array([0, 0.3, 0.55, 0.75, 0.87, 0.94])
ODDS = 3.5
#: The log evidence per step that a landslide adds at most, and that the pace allows.
LANDSLIDE, PACE = 0.2, 0.8


class Guarded(Rule):
    """E = min(W, G, pace), where W = sum_f w prod(1 + min(f, 0.95 c / b) Z)."""

    uses_stakes = by_target_time = True

    def __init__(
        self, n_pairs: int, *, omega: Any, dependence: bool, root: int | None = None
    ) -> None:
        self.scale, self.guard = Scale(n_pairs), Guard(n_pairs, dependence, root)
        self.log_wealth = np.zeros((n_pairs, len(RATES)))
        #: The steps so far, idle ones too, and the sum of their stakes.
        self.count, self.staked = 0, np.zeros(n_pairs)

    def advance(self, bets: Bets, overlap: float) -> Array:
        """Return the log e-value of each pair after each step of the chunk."""
        units, share = self.scale.units(bets)
        f = RATES[:, None, None]
        rates = f / np.maximum(1, f * share / MOST_AT_RISK)
        log_wealth = running_sum(np.log1p(rates * units), self.log_wealth.T)
        self.log_wealth = log_wealth[..., -1].T.copy()
        if bets.stake is not None:
            self.count += units.shape[1]
            self.staked = self.staked + np.minimum(bets.stake, HUGE).sum(axis=1)
        limit = self.guard.advance(bets, overlap)
        return np.minimum(log_mixture(log_wealth, WEIGHTS), limit)

    def stakes(self) -> Array:
        """Return each pair's mean stake; for scores alone, its largest difference."""
        return self.staked / self.count if self.count else self.scale.level

    def growth(self) -> Growth:
        """Return the pace at which the evidence has grown."""
        return Growth(self.log_wealth, WEIGHTS, self.guard.of_pairs())


class Guard(PairState):
    """The limits on the wealth: whether luck could explain the lead, and the pace."""

    def __init__(self, n_pairs: int, dependence: bool, root: int | None) -> None:
        self.dependence, self.root = dependence, root
        #: The steps with a bet, and how many of them count as one.
        self.count, self.overlap = 0, 1.0
        self.first, self.last = np.zeros(n_pairs), np.zeros(n_pairs)
        #: The sums of D, D^2 and D_t D_(t-1), of either side's scores, and the number
        #: of negative scores.
        self.sums = np.zeros((n_pairs, 6))

    def advance(self, bets: Bets, overlap: float) -> Array:
        """Return the log of the limit after each step; at an idle one it holds."""
        betting = (
            np.ones(bets.difference.shape[1], bool) if bets.idle is None else ~bets.idle
        )
        D = np.clip(bets.difference[:, betting], -HUGE, HUGE)
        sides = (
            np.zeros((2, *D.shape)) if bets.sides is None else bets.sides[..., betting]
        )
        if self.count == 0 and D.size:
            self.first = D[:, 0].copy()
        terms = [
            D,
            D**2,
            D * lagged(D, self.last),
            *np.minimum(sides, HUGE),
            (sides < 0).sum(0),
        ]
        # Column 0 is the state before the chunk.
        sums = np.concatenate([self.sums.T[..., None], terms], axis=-1).cumsum(axis=-1)
        last = np.column_stack([self.last, D])
        counts = self.count + np.arange(last.shape[1])
        self.count, self.overlap = int(counts[-1]), overlap
        self.sums, self.last = sums[..., -1].T.copy(), last[:, -1].copy()
        at = np.cumsum(betting)
        return self._log_limit(counts[at], sums[..., at], last[:, at])

    def after(self, factor: float) -> Array:
        """Return the log of the limit after `factor` times as many such steps."""
        n, sums = np.array([factor * self.count]), factor * self.sums.T[..., None]
        return self._log_limit(n, sums, self.last[:, None])[:, 0]

    def _log_limit(self, n: Array, sums: Array, last: Array) -> Array:
        total, squares, products, own, rival, negatives = sums
        pace = np.broadcast_to(PACE * n / self.overlap, total.shape)
        if not self.dependence:
            return pace
        with np.errstate(all="ignore"):
            first, H = self.first[:, None], self.overlap
            log_g = log_bayes_factor(n, total, squares, products, first, last, H)
            log_g = np.where(np.isfinite(log_g), log_g, 0)  # as when every D is 0
            log_g = np.where(total > 0, log_g, np.minimum(log_g, 0))
            if self.root is not None:
                ratio = (own / rival) ** (1 / self.root)
                excess = np.where(negatives > 0, 0, np.fmax(np.log(ratio / 2), 0))
                log_g += LANDSLIDE * n / np.sqrt(H) * np.minimum(excess, 1)
        return np.minimum(log_g, pace)


def log_bayes_factor(
    n: Array,
    total: Array,
    squares: Array,
    products: Array,
    first: Array,
    last: Array,
    H: float,
) -> Array:
    """Return the log odds of "D has a mean" against "D is zero-mean AR(1) noise".

    For each correlation r, e_1 = D_1 and e_t = (D_t - r D_(t-1)) / k are white, and a
    mean enters them through x_1 = 1 and x_t = (1 - r) / k, where k^2 = 1 - r^2.
    """
    r = CORRELATIONS[:, None, None]
    k2 = 1 - r**2
    later_e2 = squares - first**2 - 2 * r * products + r**2 * (squares - last**2)
    A = first**2 + later_e2 / k2 + squares / n  # sum e^2 + mean D^2
    B = first + (total - first - r * (total - last)) * (1 - r) / k2  # sum e x
    C = 2 + (n - 1) * (1 - r) ** 2 / k2  # 1 + sum x^2
    prior = np.minimum(1, (1 + r) / ((1 - r) * H)).ravel()
    noise = -(n - 1) / 2 * np.log(k2) - n / 2 * np.log(A / squares)
    mean = noise - n / 2 * np.log1p(-(B**2) / (C * A)) - np.log(C) / 2
    return np.log(ODDS) + log_mixture(mean, prior) - log_mixture(noise, prior)
