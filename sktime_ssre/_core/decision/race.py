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
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.decision.target_times import OpenTimes
from sktime_ssre._core.decision.weights import Steps, weigh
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
        schedule: Schedule,
        root: int | None,
        rule: Rule | None = None,
    ) -> None:
        k, self.options = len(names), options.for_candidates(names)
        self.names, self.schedule, self.root = tuple(names), schedule, root
        self.rule = rule or options.rule(k * (k - 1), root)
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
        #: The log e-value of any benchmark's pair with each candidate.
        self.against_benchmark = np.zeros(k)
        #: The learning rates of the most cautious pair, for the paper's rules.
        self.omega: tuple[float, ...] | None = None
        self.log_e_values = self.scores = GrowingArray.empty(k)
        self.weights = GrowingArray.empty(1)
        #: Where the rule's steps are target times and folds have several: the times
        #: that are not settled yet, and the weighted scores of those that are.
        regrouped = self.rule.by_target_time and len(schedule.horizons) > 1
        self.open_times = OpenTimes.none(k) if regrouped else None
        self.time_scores = GrowingArray.empty(k)

    @property
    def n_steps(self) -> int:
        """The number of steps so far."""
        return len(self.scores)

    @property
    def finished(self) -> bool:
        """Whether nobody is left to score. Outlasting a failure does not end a race."""
        racing_on = self.options.stop_early and len(self.names) > 1
        if self.failures and self.racing.size == 1:
            last = max(self.exits.values())
            racing_on &= any(self.exits[i] == last for i in self.beaten_by)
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
        self._note_stakes(steps)
        betting, ends = steps, np.arange(1, len(steps.weights) + 1)
        if self.open_times is not None:
            assert steps.by_horizon is not None
            horizons = np.array(self.schedule.horizons)
            self.open_times, betting, ends = self.open_times.after(
                steps.by_horizon, horizons
            )
        trace, racing = self._pair_trace(betting)[:, ends], self.racing
        scores, weights = steps.scores, steps.weights
        totals = running_sum(steps.weighted, self.totals[self.racing])
        start = self.n_steps
        while len(weights) and not self.finished:
            merged, shown = self._evidence(trace)
            used, leaving = self._first_drop(shown, totals)
            self._record(scores[:, :used], weights[:used], shown[:, :used])
            self.merged, self.pair_logs = merged[:, used - 1], trace[:, used - 1]
            self.totals[self.racing] = totals[:, used - 1]
            self._note_benchmark()
            if leaving is None:
                break
            leader = int(self.racing[totals[:, used - 1].argmin()])
            self.beaten_by.update({int(i): leader for i in self.racing[leaving]})
            pairs_kept = self._remove(leaving)
            scores, totals = scores[~leaving, used:], totals[~leaving, used:]
            trace, weights = trace[pairs_kept, used:], weights[used:]
        self.merged, self.pair_logs = self.merged.copy(), self.pair_logs.copy()
        if self.open_times is not None and self.n_steps > start:
            self._record_times(betting, racing, ends[: self.n_steps - start])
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

    def _note_benchmark(self) -> None:
        if self.options.benchmark is not None:
            first, second = (self.racing[places] for places in self.pairs)
            own = first == self.names.index(self.options.benchmark)
            self.against_benchmark = self.against_benchmark.copy()
            self.against_benchmark[second[own]] = self.pair_logs[own]

    def _note_stakes(self, steps: Steps) -> None:
        """Count the steps with a bet, and keep the largest stakes of the first ones."""
        live, (first, second) = np.flatnonzero(steps.weights), self.pairs
        if len(live) and len(first):
            if self.n_bets < WARM_UP and steps.stakes is not None:
                early = live[: WARM_UP - self.n_bets]
                at = (self.racing[first], self.racing[second])
                largest = weigh(steps.stakes[:, early], steps.weights[early]).max(
                    axis=1
                )
                self.early_stakes = self.early_stakes.copy()
                self.early_stakes[at] = np.maximum(self.early_stakes[at], largest)
            self.n_bets += len(live)

    def _pair_trace(self, steps: Steps) -> Array:
        """Return each pair's log e-value before the steps, and after each of them."""
        trace = self.pair_logs[:, None]
        live = steps.weights > 0
        schedule = self.schedule
        if live.any() and len(trace):
            by_time = self.rule.by_target_time
            overlap = schedule.target_overlap if by_time else schedule.overlap
            first, second = self.pairs
            bets = steps.bets(first, second, self.tolerance)
            trace = np.hstack([trace, self.rule.advance(bets, overlap)])
            self.omega = self.rule.rates()
        # Without a bet the value holds.
        return trace[:, np.minimum(np.r_[0, np.cumsum(live)], trace.shape[1] - 1)]

    def _record_times(self, times: Steps, racing: Array, ends: Array) -> None:
        """Keep the scores of the times that the last `len(ends)` folds settled."""
        scores = np.full((ends[-1], len(self.names)), np.nan)
        for own, i in zip(times.scores, racing, strict=True):
            stayed = len(ends) - (self.n_steps - self.exits.get(i, self.n_steps))
            scores[: ends[stayed - 1], i] = own[: ends[stayed - 1]]
        self.time_scores = self.time_scores.appended(scores)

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
        if self.open_times is not None:
            self.open_times = self.open_times.without(leaving, kept)
        return kept
