"""The sequential loop: scores in, evidence gathered, candidates dropped."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import lru_cache
from typing import Any

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.growing import GrowingArray
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.decision.weights import Steps
from sktime_ssre._core.evidence.base import WARM_UP, Rule, log_sum, running_sum
from sktime_ssre._core.evidence.merging import closure, mean_over_rivals


@lru_cache(maxsize=8)
def ordered_pairs(size: int) -> tuple[Array, ...]:
    """Return each i with each j != i, ordered by i."""
    return np.nonzero(~np.eye(size, dtype=bool))


class Race:
    """The evidence against each candidate, and who is still in.

    A pair is the case of two candidates, and a stream is the case of one-step chunks.
    The outcome does not depend on how the steps are cut into chunks.
    """

    def __init__(
        self,
        names: Sequence[Any],
        options: Options,
        overlap: int = 1,
        rule: Rule | None = None,
    ) -> None:
        k, options = len(names), options.for_candidates(names)
        self.names, self.options, self.overlap = tuple(names), options, overlap
        self.rule = rule or options.rule(k * (k - 1))
        self.log_levels = np.log(options.levels(k))
        #: The candidates still racing, and the last log e-value of each pair of them.
        self.racing: Array = np.arange(k)
        self.pair_logs = np.zeros(k * (k - 1))
        #: Per candidate: the log sum of its e-values against those that have left,
        self.frozen = np.full(k, -np.inf)
        #: its evidence before and after the simultaneous adjustment,
        self.merged, self.shown = np.zeros(k), np.zeros(k)
        #: its weighted total score, and the number of steps after which it left.
        self.totals = np.zeros(k)
        self.exits: dict[int, int] = {}
        #: Why each failed candidate did, and who led when each other one was dropped.
        self.failures: dict[int, str] = {}
        self.beaten_by: dict[int, int] = {}
        #: The largest stake of each pair during the warm-up, for the interval.
        self.early_stakes = np.zeros((k, k))
        self.n_bets = 0
        #: The learning rates of the most cautious pair, for the paper's rules.
        self.omega: tuple[float, ...] | None = None
        self.log_e_values = self.scores = GrowingArray.empty(k)
        self.weights = GrowingArray.empty(1)

    @property
    def n_steps(self) -> int:
        """The number of steps so far."""
        return len(self.scores)

    @property
    def finished(self) -> bool:
        """Whether there is nobody left to score."""
        racing_on = self.options.stop_early and len(self.names) > 1
        return len(self.racing) <= int(racing_on)

    @property
    def pairs(self) -> tuple[Array, ...]:
        """The first and second of each ordered pair, as places in `racing`."""
        return ordered_pairs(len(self.racing))

    @property
    def tolerance(self) -> float:
        """The share by which a candidate must beat the others to stay in."""
        return self.options.tolerance

    def copy(self) -> Race:
        """Return a twin that goes on apart, in time that the steps do not lengthen."""
        twin = copy(self)
        twin.rule, twin.beaten_by = self.rule.of_pairs(), dict(self.beaten_by)
        twin.exits, twin.failures = dict(self.exits), dict(self.failures)
        twin.totals, twin.frozen = self.totals.copy(), self.frozen.copy()
        return twin

    def tune(self, scores: Array) -> None:
        """Set the learning rates from (steps, candidates) scores before the race."""
        first, second = self.pairs
        differences = (scores[:, first] - (1 - self.tolerance) * scores[:, second]).T
        self.rule.tune([row[~np.isnan(row)] for row in differences])

    def advance(self, steps: Steps) -> int:
        """Take a chunk of steps; return how many were used before the race ended."""
        trace = self._pair_trace(steps)
        scores, weights = steps.scores, steps.weights
        totals = running_sum(steps.weighted, self.totals[self.racing])
        start = self.n_steps
        while len(weights) and not self.finished:
            merged, shown = self._evidence(trace)
            used, leaving = self._first_drop(shown, totals)
            self._record(scores[:, :used], weights[:used], shown[:, :used])
            self.merged, self.pair_logs = merged[:, used - 1], trace[:, used - 1]
            self.totals[self.racing] = totals[:, used - 1]
            if leaving is None:
                break
            leader = int(self.racing[totals[:, used - 1].argmin()])
            self.beaten_by.update({int(i): leader for i in self.racing[leaving]})
            pairs_kept = self._remove(leaving)
            scores, totals = scores[~leaving, used:], totals[~leaving, used:]
            trace, weights = trace[pairs_kept, used:], weights[used:]
        self.merged, self.pair_logs = self.merged.copy(), self.pair_logs.copy()
        return self.n_steps - start

    def withdraw(self, candidate: int, reason: str) -> None:
        """Take out a candidate that failed. Losing to it then counts against nobody."""
        self.failures[candidate] = reason
        if candidate in self.racing:
            leaving = self.racing == candidate
            capped = np.minimum(self.pair_logs, 0)
            self.pair_logs = np.where(leaving[self.pairs[1]], capped, self.pair_logs)
            self._remove(leaving)

    def beaten(self, log_e: Array, totals: Array) -> Array:
        """Mark where a racing candidate's evidence and total let it be dropped."""
        over = log_e >= self.log_levels[self.racing, None]
        if not over.any():
            return over
        if self.tolerance:
            return over & (np.arange(len(totals))[:, None] != totals.argmin(axis=0))
        return over & (totals > totals.min(axis=0))

    def _pair_trace(self, steps: Steps) -> Array:
        """Return each pair's log e-value at each step; without a bet it holds."""
        first, second = self.pairs
        bets = steps.bets(first, second, self.tolerance)
        n_live = bets.difference.shape[1]
        if n_live == 0 or len(first) == 0:
            return np.repeat(self.pair_logs[:, None], len(steps.weights), axis=1)
        if self.n_bets < WARM_UP and bets.stake is not None:
            at = self.racing[first], self.racing[second]
            largest = bets.stake[:, : WARM_UP - self.n_bets].max(axis=1)
            self.early_stakes = self.early_stakes.copy()
            self.early_stakes[at] = np.maximum(self.early_stakes[at], largest)
        self.n_bets += n_live
        trace = self.rule.advance(bets, self.overlap)
        self.omega = self.rule.rates()
        held = np.concatenate([self.pair_logs[:, None], trace], axis=1)
        return held[:, np.cumsum(steps.weights > 0)]

    def _evidence(self, trace: Array) -> tuple[Array, Array]:
        """Return the evidence against every candidate, plain and as it is acted on."""
        racing, k, n = self.racing, len(self.names), trace.shape[1]
        pairs = trace.reshape(len(racing), len(racing) - 1, n)
        merged = self._with_leavers(
            mean_over_rivals(pairs, self.frozen[racing], k), self.merged
        )
        if not self.options.simultaneous:
            return merged, merged
        return merged, self._with_leavers(closure(merged)[racing], self.shown)

    def _with_leavers(self, rows: Array, held: Any) -> Array:
        """Spread the racing candidates' rows among held values for all the others."""
        if len(rows) == len(self.names):
            return rows
        full = np.empty((len(self.names), rows.shape[1]))
        full[:] = np.reshape(held, (-1, 1))
        full[self.racing] = rows
        return full

    def _first_drop(self, shown: Array, totals: Array) -> tuple[int, Array | None]:
        """Return the steps up to the first drop and who leaves, or all and None."""
        if self.options.stop_early:
            out = self.beaten(shown[self.racing], totals)
            out[:, : max(self.options.min_steps - self.n_steps - 1, 0)] = False
            if out.any():
                step = int(out.any(axis=0).argmax())
                return step + 1, out[:, step]
        return shown.shape[1], None

    def _record(self, scores: Array, weights: Array, shown: Array) -> None:
        self.scores = self.scores.appended(self._with_leavers(scores, np.nan).T)
        self.weights = self.weights.appended(weights[:, None])
        self.log_e_values = self.log_e_values.appended(shown.T)
        self.shown = shown[:, -1].copy()

    def _remove(self, leaving: Array) -> Array:
        """Freeze the pairs of the leaving candidates; return which pairs go on."""
        first, second = self.pairs
        kept = ~(leaving[first] | leaving[second])
        staying = self.racing[~leaving]
        if len(staying):
            ended = self.pair_logs[~leaving[first] & leaving[second]]
            total = log_sum(ended.reshape(len(staying), -1), axis=1)
            self.frozen[staying] = np.logaddexp(self.frozen[staying], total)
        self.exits.update({int(i): self.n_steps for i in self.racing[leaving]})
        self.racing, self.pair_logs = staying, self.pair_logs[kept]
        self.rule = self.rule.of_pairs(kept)
        return kept
