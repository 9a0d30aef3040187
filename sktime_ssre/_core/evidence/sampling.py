"""Evidence about a finite total, from cells that are drawn in proportion to size."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import log_mixture
from sktime_ssre._core.evidence.calibrated import RATES, WEIGHTS

#: The draws that only set the scale of the bets.
PILOT_DRAWS = 16
#: No cell's size is below this share of the mean size.
_SMALLEST = 0.01


def cell_sizes(guesses: Array, series: Array) -> Array:
    """Return sizes from a guess at each cell's score, and the series that it is in."""
    known = np.isfinite(guesses)
    guesses = np.where(known, guesses, guesses[known].mean() if known.any() else 0)
    usual = np.bincount(series, guesses) / np.maximum(np.bincount(series), 1)
    sizes = (guesses + usual[series]) / 2
    if not sizes.any():
        return np.ones(len(sizes))
    return np.maximum(sizes / sizes.mean(), _SMALLEST)


def draw_order(sizes: Array, generator: np.random.Generator) -> Array:
    """Return the cells as drawn in proportion to size, without replacement."""
    return np.argsort(generator.exponential(size=len(sizes)) / sizes)


class SampleBets:
    """One wealth per candidate, always staked against its best rival.

    With x = score / size, totals T so far and a size R still to draw, the bet is on
    Y = x_i - a x_j + (T_i - a T_j) / R. If i's full total is at most a times j's, the
    mean of Y over the next draw is at most 0.
    """

    def __init__(self, n_candidates: int, tolerance: float, pilot: int) -> None:
        self.a, self.pilot, self.count = 1 - tolerance, pilot, 0
        self.totals, self.x_totals = np.zeros(n_candidates), np.zeros(n_candidates)
        #: The largest |x_i - a x_j| so far.
        self.spread = np.zeros((n_candidates, n_candidates))
        self.log_wealth = np.zeros((n_candidates, len(RATES)))

    def projected(self, remaining: float) -> Array:
        """Return each total, if the size that remains scores as the draws have."""
        return self.totals + remaining * self.x_totals / max(self.count, 1)

    def draw(self, scores: Array, size: float, remaining: float) -> Array:
        """Take a cell's scores; return the log e-values. `remaining` includes it."""
        x, a, k = scores / size, self.a, len(scores)
        if self.count >= self.pilot and k > 1:
            best, second = np.argsort(self.projected(remaining), kind="stable")[:2]
            i = np.arange(k)
            j = np.where(i == best, second, best)
            Y = x - a * x[j] + (self.totals - a * self.totals[j]) / remaining
            c = np.maximum(self.spread[i, j], -Y)
            Z = np.divide(Y, c, out=np.zeros(k), where=c > 0)
            self.log_wealth = self.log_wealth + np.log1p(np.outer(Z, RATES))
        self.spread = np.maximum(self.spread, np.abs(x[:, None] - a * x))
        self.totals, self.x_totals = self.totals + scores, self.x_totals + x
        self.count += 1
        return log_mixture(self.log_wealth.T, WEIGHTS)

    def keep(self, staying: Array) -> None:
        """Forget the candidates where `staying` is False."""
        self.totals, self.x_totals = self.totals[staying], self.x_totals[staying]
        self.spread = self.spread[np.ix_(staying, staying)]
        self.log_wealth = self.log_wealth[staying]
