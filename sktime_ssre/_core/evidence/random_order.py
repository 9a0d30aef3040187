"""The evidence of a search in random order.

The backtest is a finite list of cells, and the question is which candidate has the
lowest total score over all of them. Cells are drawn without replacement, in proportion
to a size that is known before any fit. The draws supply the randomness, so the
dependence between cells does not matter.
"""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import log_mixture
from sktime_ssre._core.evidence.calibrated import RATES, WEIGHTS
from sktime_ssre._core.evidence.stake_units import log_if_positive, usual_scale

#: The number of first draws that only set the scale of the bets.
PILOT_DRAWS = 16
#: No cell's size is below this share of the mean size.
_SMALLEST_SIZE = 0.01


def cell_sizes(guesses: Array, series: Array) -> Array:
    """Return the sizes in proportion to which the cells are drawn.

    A cell's size is the mean of its own guess and its series' average guess, because
    a single guess is noisy.

    Parameters
    ----------
    guesses : ndarray of shape (n_cells,)
        A guess at each cell's score. One that is not finite takes the mean of the rest.
    series : ndarray of int, of shape (n_cells,)
        The number of each cell's series.

    Returns
    -------
    ndarray of shape (n_cells,)
        Positive sizes, whose mean is about 1.
    """
    is_known = np.isfinite(guesses)
    mean_guess = guesses[is_known].mean() if is_known.any() else 0
    guesses = np.where(is_known, guesses, mean_guess)
    cells_per_series = np.maximum(np.bincount(series), 1)
    series_means = np.bincount(series, weights=guesses) / cells_per_series
    sizes = (guesses + series_means[series]) / 2
    if not sizes.any():
        return np.ones(len(sizes))
    return np.maximum(sizes / sizes.mean(), _SMALLEST_SIZE)


def draw_order(sizes: Array, generator: np.random.Generator) -> Array:
    """Return the cells' places, drawn in proportion to size without replacement.

    Each cell waits an exponential time whose rate is its size. Of the cells that are
    left, the chance of each to come next is then in proportion to its size.
    """
    waiting_times = generator.exponential(size=len(sizes)) / sizes
    return np.argsort(waiting_times)


class RandomOrderBets:
    """A bet against each candidate, that its total score is above its best rival's.

    Let x be a cell's score over its size, T a candidate's total score before the draw,
    R the size not yet drawn, and a = 1 - tolerance. For a candidate i and its rival j,
    the bet is on::

        Y = x_i - a x_j + (T_i - a T_j) / R

    The mean of Y over the next draw is (i's full total - a times j's full total) / R.
    So it is at most 0 if i is no worse. At each rate f of the calibrated rule, i's
    wealth is multiplied by 1 + f Y / c, where c is the larger of -Y and the earlier
    values of |x_i - a x_j|. As c is learnt from the draws, the bound is approximate.
    A blow-up of i itself is passed over in c, as it is in a race on scores alone.

    Parameters
    ----------
    n_candidates : int
        The number of candidates.
    tolerance : float
        The share by which a candidate must beat its rival to count as better.
    pilot : int
        The number of first draws that only set c.
    """

    def __init__(self, n_candidates: int, tolerance: float, pilot: int) -> None:
        self.a = 1 - tolerance
        self.n_pilot_draws = pilot
        self.n_draws = 0
        #: The sums of the scores and of x so far, each (n_candidates,).
        self.score_totals = np.zeros(n_candidates)
        self.x_totals = np.zeros(n_candidates)
        #: What `usual_scale` needs of the gaps x_i - a x_j so far, each (n_candidates,
        #: n_candidates): the largest size, the sum of the logs of the sizes above 0 and
        #: their number, and the largest size of a negative gap.
        self.gap_sums = np.zeros((4, n_candidates, n_candidates))
        #: The log wealth of the bets against each candidate, (n_candidates, n_rates).
        self.log_wealth = np.zeros((n_candidates, len(RATES)))

    def projected(self, remaining_size: float) -> Array:
        """Return T + R mean(x), an estimate of each candidate's full total."""
        return self.score_totals + remaining_size * self.x_totals / max(self.n_draws, 1)

    def draw(self, scores: Array, size: float, remaining_size: float) -> Array:
        """Take the next cell, and return the log e-values, (n_candidates,).

        Parameters
        ----------
        scores : ndarray of shape (n_candidates,)
            The candidates' scores on the cell.
        size : float
            The cell's size.
        remaining_size : float
            R, the size that was left before this draw. It includes this cell's.
        """
        x = scores / size
        if self.n_draws >= self.n_pilot_draws and len(scores) > 1:
            self._bet(x, remaining_size)

        gaps = x[:, None] - self.a * x
        sizes = np.abs(gaps)
        largest, log_total, n_positive, largest_loss = self.gap_sums
        np.maximum(largest, sizes, out=largest)
        log_total += log_if_positive(sizes)
        n_positive += sizes > 0
        np.maximum(largest_loss, -gaps, out=largest_loss)
        self.score_totals = self.score_totals + scores
        self.x_totals = self.x_totals + x
        self.n_draws += 1
        return log_mixture(self.log_wealth.T, WEIGHTS)

    def keep(self, staying: Array) -> None:
        """Forget the candidates at which the mask `staying` is False."""
        self.score_totals = self.score_totals[staying]
        self.x_totals = self.x_totals[staying]
        self.gap_sums = self.gap_sums[:, staying][:, :, staying]
        self.log_wealth = self.log_wealth[staying]

    def _bet(self, x: Array, R: float) -> None:
        """Update the wealths. Each rival is chosen from the earlier draws alone."""
        leader, runner_up = np.argsort(self.projected(R), kind="stable")[:2]
        i = np.arange(len(x))
        j = np.where(i == leader, runner_up, leader)

        T = self.score_totals
        Y = x - self.a * x[j] + (T - self.a * T[j]) / R
        c = np.maximum(usual_scale(*self.gap_sums[:, i, j]), -Y)
        Z = np.divide(Y, c, out=np.zeros(len(x)), where=c > 0)
        self.log_wealth = self.log_wealth + np.log1p(np.outer(Z, RATES))
