"""The two rules of Frazier and Poskitt, as published.

Both build on the score ratio C_n = exp(omega Delta_n), where Delta_n = D_1 + ... + D_n
and omega is a learning rate. They use no stakes. Their bound on the risk holds only if
omega is at most |h|, the root that `find_root` estimates. Section numbers are those of
the paper.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import (
    WARM_UP,
    Bets,
    Omega,
    Projection,
    Rule,
    log_sum,
    running_sum,
)
from sktime_ssre._core.evidence.omega_limit import safe_omega

#: The rank average compares this many steps with each other directly, at a cost that
#: grows with the square of the number.
_BLOCK_SIZE = 48

#: Some earlier values of Delta in ascending order, with their tail sums. See
#: `sorted_run`.
Run: TypeAlias = tuple[Array, Array]


class ScoreRatio(Rule):
    """The e-value C_n, averaged over the learning rates (sections 3.1 and 4.1).

    With `omega="auto"`, the default rates are scaled to a pilot sample. Unless `tune`
    supplies one, the first `WARM_UP` steps are the pilot, and give no evidence.
    """

    default_omega: tuple[float, ...] = (1.0,)

    def __init__(
        self, n_pairs: int, *, omega: Omega, dependence: bool, root: int | None = None
    ) -> None:
        is_automatic = isinstance(omega, str)
        rates = self.default_omega if is_automatic or omega is None else omega
        #: Each pair's learning rates, (n_pairs, n_rates).
        self.omega = np.tile(np.asarray(rates, dtype=float), (n_pairs, 1))
        #: The pilot's differences so far, (n_pairs, n_steps). None once omega is set.
        self.pilot = np.empty((n_pairs, 0)) if is_automatic else None
        #: Delta after the latest step, (n_pairs,).
        self.delta = np.zeros(n_pairs)

    def tune(self, pilot: Iterable[Array]) -> None:
        """Scale each pair's learning rates to its differences from before the test."""
        factors = np.array([[safe_omega(differences)] for differences in pilot])
        self.omega = self.omega * factors
        self.pilot = None

    def advance(self, bets: Bets, overlap: float) -> Array:
        """Take a chunk of steps, and return the log e-values, (n_pairs, n_steps)."""
        D = bets.difference
        log_e = np.zeros(D.shape)
        test_start = 0
        if self.pilot is not None:
            test_start = WARM_UP - self.pilot.shape[1]
            self.pilot = np.concatenate([self.pilot, D[:, :test_start]], axis=1)
            if self.pilot.shape[1] == WARM_UP:
                self.tune(self.pilot)

        if test_start < D.shape[1]:
            delta = running_sum(D[:, test_start:], self.delta)
            self.delta = delta[:, -1].copy()
            log_e_by_rate = self._advance_each_rate(delta)
            n_rates = log_e_by_rate.shape[1]
            log_e[:, test_start:] = log_sum(log_e_by_rate, axis=1) - np.log(n_rates)
        return log_e

    def projection(self) -> Projection:
        """Return a projection of the score ratio."""
        n_rates = self.omega.shape[1]
        return Projection(
            exponents=self.omega * self.delta[:, None],
            weights=np.full(n_rates, 1 / n_rates),
        )

    def learning_rates(self) -> tuple[float, ...] | None:
        """Return the most cautious pair's learning rates; None during the pilot."""
        if self.pilot is not None:
            return None
        return tuple(self.omega.min(axis=0).tolist())

    def _advance_each_rate(self, delta: Array) -> Array:
        """Take (n_pairs, n_steps) Delta; return log C, (n_pairs, n_rates, n_steps)."""
        return self.omega[:, :, None] * delta[:, None, :]


class RankAverage(ScoreRatio):
    """The rank-weighted mean of all score ratios so far (sections 4.2 and 5.1).

    With C_(1) <= ... <= C_(n) the sorted ratios, the e-value is
    (1 / n^2) sum_j j C_(j), averaged over the learning rates.

    Sorting afresh at each step would be too slow. But sum_j j C_(j) equals the sum of
    max(C_i, C_k) over all i <= k. So step k adds C_k once for each ratio up to it that
    is no larger, and adds every earlier ratio that is larger. The earlier values are
    held in a few sorted runs, in which a binary search finds both parts. The runs merge
    like the digits of a binary counter, so n steps cost O(n log^2 n).
    """

    default_omega = (0.25, 0.5, 1.0)

    def __init__(
        self, n_pairs: int, *, omega: Omega, dependence: bool, root: int | None = None
    ) -> None:
        super().__init__(n_pairs, omega=omega, dependence=dependence)
        #: n, the number of steps since the pilot.
        self.count = 0
        #: The log of sum_j j C_(j), (n_pairs, n_rates).
        self.log_total = np.full(self.omega.shape, -np.inf)
        #: Each pair's runs. A run is at least twice as long as the next.
        self.runs: list[tuple[Run, ...]] = [()] * n_pairs

    def _advance_each_rate(self, delta: Array) -> Array:
        """Take (n_pairs, n_steps) Delta; return log E, (n_pairs, n_rates, n_steps)."""
        n_steps = delta.shape[1]
        log_increments = np.empty((*self.omega.shape, n_steps))
        for pair in range(len(self.runs)):
            omega = self.omega[pair, :, None]
            for start in range(0, n_steps, _BLOCK_SIZE):
                block = slice(start, start + _BLOCK_SIZE)
                new_delta = delta[pair, block]
                runs = self.runs[pair]
                log_increments[pair, :, block] = _log_increments(new_delta, omega, runs)
                self.runs[pair] = _merge_into_runs(new_delta, omega, runs)

        log_increments[..., 0] = np.logaddexp(log_increments[..., 0], self.log_total)
        log_totals = np.logaddexp.accumulate(log_increments, axis=-1)
        n = np.arange(self.count + 1, self.count + n_steps + 1)
        self.log_total = log_totals[..., -1].copy()
        self.count += n_steps
        return log_totals - 2 * np.log(n)


def _log_increments(delta: Array, omega: Array, runs: tuple[Run, ...]) -> Array:
    """Return the log of sum_(i <= k) max(C_i, C_k) for each step k of one pair's block.

    `delta` is (n_steps,), `omega` is (n_rates, 1), and `runs` hold the steps before the
    block. The result is (n_rates, n_steps). C rises with Delta, so one ordering serves
    all the rates.
    """
    # The terms whose step i is inside the block.
    maxima = np.maximum.outer(delta, delta)
    maxima[~np.tri(len(delta), dtype=bool)] = -np.inf
    log_increments = log_sum(omega[..., None] * maxima, axis=-1)

    # The earlier steps whose C_i is larger add C_i, and the others add C_k.
    n_not_larger = np.zeros(len(delta))
    for ascending, log_tail_sums in runs:
        rank = np.searchsorted(ascending, delta, side="right")
        n_not_larger += rank
        log_increments = np.logaddexp(log_increments, log_tail_sums[:, rank])
    with np.errstate(divide="ignore"):
        return np.logaddexp(log_increments, omega * delta + np.log(n_not_larger))


def _merge_into_runs(
    delta: Array, omega: Array, runs: tuple[Run, ...]
) -> tuple[Run, ...]:
    """Return the runs with a new one, which absorbs those under twice its length."""
    while runs:
        shortest_run, _ = runs[-1]
        if len(shortest_run) >= 2 * len(delta):
            break
        delta = np.concatenate([shortest_run, delta])
        runs = runs[:-1]
    return (*runs, sorted_run(delta, omega))


def sorted_run(delta: Array, omega: Array) -> Run:
    """Return values of Delta as a run.

    Parameters
    ----------
    delta : ndarray of shape (n_values,)
        One pair's values, in any order.
    omega : ndarray of shape (n_rates, 1)
        The pair's learning rates.

    Returns
    -------
    ascending : ndarray of shape (n_values,)
        The sorted values.
    log_tail_sums : ndarray of shape (n_rates, n_values + 1)
        Column i is the log of the sum of C over `ascending[i:]`. The last is -inf.
    """
    ascending = np.sort(delta, kind="stable")
    log_tail_sums = np.full((len(omega), len(ascending) + 1), -np.inf)
    from_the_largest = np.logaddexp.accumulate(omega * ascending[::-1], axis=1)
    log_tail_sums[:, :-1] = from_the_largest[:, ::-1]
    return ascending, log_tail_sums
