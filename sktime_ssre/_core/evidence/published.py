"""The two rules of Frazier and Poskitt, as published."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import (
    WARM_UP,
    Bets,
    Growth,
    Rule,
    log_sum,
    running_sum,
)
from sktime_ssre._core.evidence.root import safe_omega

#: Steps compared with each other directly; the cost of a block is its square.
_BLOCK = 48

#: Earlier values of Delta in order, with the log sum of C over each of their tails.
Run = tuple[Array, Array]


class ScoreRatio(Rule):
    """C_n = exp(omega * Delta_n), averaged over omega (sections 3.1 and 4.1)."""

    default_omega: tuple[float, ...] = (1.0,)

    def __init__(
        self, n_pairs: int, *, omega: Any, dependence: bool, root: int | None = None
    ) -> None:
        automatic = isinstance(omega, str)
        rates = self.default_omega if automatic or omega is None else omega
        self.omega = np.tile(np.asarray(rates, dtype=float), (n_pairs, 1))
        self.pilot = np.empty((n_pairs, 0)) if automatic else None
        self.delta = np.zeros(n_pairs)

    def tune(self, pilot: Iterable[Array]) -> None:
        """Scale each pair's rates to differences from before the test."""
        self.omega = self.omega * np.array([[safe_omega(row)] for row in pilot])
        self.pilot = None

    def advance(self, bets: Bets, overlap: float) -> Array:
        """Return the log e-value of each pair after each step of the chunk."""
        difference = bets.difference
        trace = np.zeros(difference.shape)
        start = 0
        if self.pilot is not None:
            start = WARM_UP - self.pilot.shape[1]
            self.pilot = np.concatenate([self.pilot, difference[:, :start]], axis=1)
            if self.pilot.shape[1] == WARM_UP:
                self.tune(self.pilot)
        if start < difference.shape[1]:
            delta = running_sum(difference[:, start:], self.delta)
            self.delta = delta[:, -1].copy()
            logs = self._log_statistic(delta)
            trace[:, start:] = log_sum(logs, axis=1) - np.log(logs.shape[1])
        return trace

    def growth(self) -> Growth:
        """Return the pace at which the evidence has grown."""
        n_rates = self.omega.shape[1]
        return Growth(self.omega * self.delta[:, None], np.full(n_rates, 1 / n_rates))

    def rates(self) -> tuple[float, ...] | None:
        """Return the most cautious pair's learning rates, once they are set."""
        return tuple(self.omega.min(axis=0).tolist()) if self.pilot is None else None

    def _log_statistic(self, delta: Array) -> Array:
        """Return the log statistic for each (pair, omega, step)."""
        return self.omega[:, :, None] * delta[:, None, :]


class RankAverage(ScoreRatio):
    """(1/n) sum_j (j/n) C_(j), averaged over omega (sections 4.2 and 5.1).

    The sum of j C_(j) is the sum of max(C_i, C_k) over i <= k, so step k adds C_k
    for each earlier value up to it, and every earlier value above it. Earlier values
    sit in sorted runs that merge like the digits of a binary counter, which makes the
    whole trace cost O(n log^2 n).
    """

    default_omega = (0.25, 0.5, 1.0)

    def __init__(
        self, n_pairs: int, *, omega: Any, dependence: bool, root: int | None = None
    ) -> None:
        super().__init__(n_pairs, omega=omega, dependence=dependence)
        self.count = 0
        self.log_total = np.full(self.omega.shape, -np.inf)
        self.runs: list[tuple[Run, ...]] = [()] * n_pairs

    def _log_statistic(self, delta: Array) -> Array:
        n = delta.shape[1]
        added = np.empty((*self.omega.shape, n))
        for pair in range(len(self.runs)):
            for start in range(0, n, _BLOCK):
                block = slice(start, start + _BLOCK)
                values, omega = delta[pair, block], self.omega[pair, :, None]
                added[pair, :, block] = _log_added(values, omega, self.runs[pair])
                self.runs[pair] = _inserted(values, omega, self.runs[pair])
        added[..., 0] = np.logaddexp(added[..., 0], self.log_total)
        totals = np.logaddexp.accumulate(added, axis=-1)
        self.log_total = totals[..., -1].copy()
        self.count += n
        return totals - 2 * np.log(np.arange(self.count - n + 1, self.count + 1))


def _log_added(values: Array, omega: Array, runs: tuple[Run, ...]) -> Array:
    """Return the log of what each value of a block adds to the sum of maxima."""
    maxima = np.maximum.outer(values, values)
    maxima[~np.tri(len(values), dtype=bool)] = -np.inf
    added = log_sum(omega[..., None] * maxima, axis=-1)
    below = np.zeros(len(values))
    for ordered, log_tails in runs:
        rank = np.searchsorted(ordered, values, side="right")
        below += rank
        added = np.logaddexp(added, log_tails[:, rank])
    with np.errstate(divide="ignore"):
        return np.logaddexp(added, omega * values + np.log(below))


def _inserted(values: Array, omega: Array, runs: tuple[Run, ...]) -> tuple[Run, ...]:
    """Return the runs with new values, which absorb those that are not much longer."""
    while runs and len(runs[-1][0]) < 2 * len(values):
        values, runs = np.concatenate([runs[-1][0], values]), runs[:-1]
    return (*runs, sorted_run(values, omega))


def sorted_run(values: Array, omega: Array) -> Run:
    """Return values as a run, for learning rates of shape (rates, 1)."""
    ordered = np.sort(values, kind="stable")
    log_tails = np.full((len(omega), len(ordered) + 1), -np.inf)
    log_tails[:, -2::-1] = np.logaddexp.accumulate(omega * ordered[::-1], axis=1)
    return ordered, log_tails
