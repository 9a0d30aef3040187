"""The race in time order, on whole tables: many groups at once, and gaps in any.

It drops candidates as `Race` does. Where a candidate lacks forecasts, a pair bets on
those that both have, and the lead goes by the mean of a candidate's gaps to the others.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sktime_ssre._core.common import Array, batches
from sktime_ssre._core.decision.findings import Findings, guarantee_of
from sktime_ssre._core.decision.race import ordered_pairs
from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.decision.table import PairSteps, Table
from sktime_ssre._core.decision.weights import weigh
from sktime_ssre._core.evidence import RULES
from sktime_ssre._core.evidence.base import WARM_UP, Bets, Rule, log_sum
from sktime_ssre._core.evidence.merging import closure

#: The pairs times rows that are raced together, and that a rule takes in one call.
_BLOCK, _CHUNK = 2**20, 2**14


def entrants(table: Table) -> Array:
    """Mark the (groups, candidates) that have any scored forecast."""
    return np.logical_or.reduceat(table.present, table.bounds[:-1], axis=1).T


def races_of(table: Table) -> Iterator[TableRace]:
    """Yield the races of all groups that have two candidates, a block at a time."""
    patterns, which = np.unique(entrants(table), axis=0, return_inverse=True)
    for place, pattern in enumerate(patterns):
        groups, k = np.flatnonzero(which.ravel() == place), pattern.sum()
        for own in (
            batches(np.diff(table.bounds)[groups], _BLOCK // k**2) if k > 1 else ()
        ):
            yield TableRace(table, groups[own], np.flatnonzero(pattern))


class TableRace:
    """The finished races of some groups among the same candidates."""

    def __init__(self, table: Table, groups: Array, entered: Array) -> None:
        self.table, self.groups, self.entered = table, groups, entered
        self.names, options = tuple(table.names[i] for i in entered), table.options
        absent = options.benchmark not in self.names
        self.options = replace(options, benchmark=None) if absent else options
        self.sums = sums = table.sums(groups, entered)
        size, k = len(groups), len(entered)
        first, second = ordered_pairs(k)
        #: The place of each pair's reverse.
        self.reverse = second * (k - 1) + first - (first > second)
        by_time = RULES[options.evidence].by_target_time
        self.overlaps = np.array(
            [s.target_overlap if by_time else s.overlap for s in sums.schedules]
        )
        #: The most cautious pair's learning rates, under the paper's rules.
        self.omega: tuple[float, ...] | None = None
        trace = self._pair_traces()
        #: (groups, k, k - 1, folds): each pair's log e-value; it holds after a drop.
        self.trace = np.take_along_axis(trace, sums.ends[:, None], axis=2).reshape(
            size, k, k - 1, -1
        )
        #: (groups, candidates): whether each is out, its folds, and its merit then.
        self.out = np.zeros((size, k), dtype=bool)
        self.exits = np.repeat(sums.n_folds[:, None], k, axis=1)
        self.merit = np.zeros((size, k))
        self.log_e = np.zeros((size, k, self.trace.shape[-1]))
        self._run()
        self.n_steps = self.exits.max(axis=1)
        protected = (
            np.array([name == options.benchmark for name in self.names]) & ~self.out
        )
        gone = self.out & options.stop_early
        self.order = np.lexsort((self.merit, gone, -self.exits, ~protected), axis=1)
        self.kept = ~self.out | (np.arange(k) == self.order[:, :1])
        self.decided = self.kept.sum(axis=1) == 1

    def guarantees(self) -> list[str]:
        """Return each group's kind of guarantee."""
        used = np.arange(self.log_e.shape[-1]) < self.n_steps[:, None]
        early = ((self.sums.folds.idle > 0).any(axis=1) & used).any(axis=1).tolist()
        rule, exact = RULES[self.options.evidence], self.table.scorer.exact
        return [
            guarantee_of(rule, s, exact, w)
            for s, w in zip(self.sums.schedules, early, strict=True)
        ]

    def best_scores(self) -> Array:
        """Return the mean score of each group's best candidate."""
        scores = self.sums.scores[np.arange(len(self.groups)), self.order[:, 0]]
        used = np.arange(scores.shape[1]) < self.n_steps[:, None]
        weights = self.sums.weights * (used & ~np.isnan(scores))
        with np.errstate(invalid="ignore"):
            return weigh(scores, weights).sum(axis=1) / weights.sum(axis=1)

    def weakest_evidence(self) -> Array:
        """Return each group's log e-value against the best one's closest rival."""
        last = self.log_e[np.arange(len(self.groups)), :, self.n_steps - 1]
        return np.take_along_axis(last, self.order[:, 1:], axis=1).min(axis=1)

    def findings(self, score_name: str) -> Findings:
        """Return the standing of a race of one group, with what it is about."""
        table = self.table
        sums = self.sums
        options = self.options
        (n,) = self.n_steps
        k = len(self.names)
        first, second = ordered_pairs(k)
        exits, out, weights = self.exits[0], self.out[0], sums.weights[0, :n]
        folds = PairSteps(*(field[0, :, :n] for field in sums.folds))
        stayed = np.arange(n) < exits[:, None]
        live = (folds.weights > 0) & stayed[first] & stayed[second]
        racing = np.flatnonzero(~(out & options.stop_early))
        going = np.isin(first, racing) & np.isin(second, racing)
        early, pairs = np.zeros((k, k)), self.trace[0, ..., n - 1].ravel()
        early[first, second] = (
            folds.stakes * (live & (live.cumsum(axis=1) <= WARM_UP))
        ).max(axis=1)
        frozen = np.where(np.isin(second, racing), -np.inf, pairs).reshape(k, -1)
        present = table.present[
            self.entered, slice(*table.bounds[self.groups[0] :][:2])
        ]
        coverage = present.sum(axis=1) / present.any(axis=0).sum()
        shared = rule = None
        time_scores = np.empty((0, k))
        if coverage.min() < 1:
            shared = np.full((k, k, n), np.nan)
            with np.errstate(invalid="ignore", divide="ignore"):
                gaps = (folds.scores - folds.scores[self.reverse]) / weights
            shared[first, second] = np.where(live, gaps, np.nan)
        else:
            rule = self._rule_after(going, sums.ends[0, n - 1])
            if sums.steps is not sums.folds:
                time_scores = self._time_scores()
        benchmark = np.array([name == options.benchmark for name in self.names])
        standing = Standing(
            names=self.names,
            options=options,
            schedule=sums.schedules[0],
            root=table.score.root,
            n_bets=int(live.any(axis=0).sum()),
            omega=self.omega,
            log_e_values=self.log_e[0, :, :n].T,
            scores=np.where(stayed, sums.scores[0, :, :n], np.nan).T,
            weights=weights,
            time_scores=time_scores,
            early_stakes=early,
            exits={int(i): int(exits[i]) for i in np.flatnonzero(out)},
            failures={},
            racing=racing,
            frozen=np.logaddexp.reduce(frozen, axis=1)[racing],
            merged=log_sum(pairs.reshape(k, -1), axis=1) - np.log(k - 1),
            growth=rule.growth() if rule else None,
            stakes=rule.stakes() if rule else None,
            leader=int(racing[self.merit[0, racing].argmin()]),
            order=self.order[0].tolist(),
            kept=np.flatnonzero(self.kept[0]).tolist(),
            decided=bool(self.decided[0]),
            against_benchmark=np.insert(pairs[benchmark[first]], benchmark.argmax(), 0)
            if benchmark.any()
            else None,
            coverage=coverage,
            shared=shared,
        )
        times, last = (table.labels[rows[0, :n]] for rows in (sums.first, sums.last))
        return Findings(
            standing,
            self.guarantees()[0],
            score_name,
            table.score.functional,
            times,
            last,
            (),
        )

    def _bets(self, pairs: Array, steps: Array, idle: Array) -> Bets:
        """Return bets at (pairs, steps) places; pairs count on through the groups."""
        own = self.sums.steps
        group, pair = np.divmod(pairs[:, None], len(self.reverse))
        sides = np.stack(
            [own.scores[group, p, steps] for p in (pair, self.reverse[pair])]
        )
        return Bets.on(
            sides, own.stakes[group, pair, steps], idle, self.options.tolerance
        )

    def _advanced(
        self, pairs: Array, steps: Array, idle: Array, overlap: float
    ) -> tuple[Rule, Array]:
        """Return a rule after some steps of some pairs, and its trace."""
        rule = self.options.rule(len(pairs), self.table.score.root)
        size = max(_CHUNK // max(len(pairs), 1), 64)
        chunks = [
            slice(start, start + size) for start in range(0, steps.shape[1], size)
        ]
        traces = [
            rule.advance(self._bets(pairs, steps[:, own], idle[own]), overlap)
            for own in chunks
            if len(pairs)
        ]
        return rule, np.hstack([np.zeros((len(pairs), 1)), *traces])

    def _pair_traces(self) -> Array:
        """Return each pair's log e-value before the rule's steps, and after each.

        A pair's own steps are moved to the front. What then follows them is never read.
        """
        size, n_pairs, n = self.sums.steps.weights.shape
        live = self.sums.steps.weights.reshape(-1, n) > 0
        steps = np.argsort(~live, axis=1, kind="stable")
        idle = np.take_along_axis(
            live & (self.sums.steps.idle.reshape(-1, n) > 0), steps, axis=1
        )
        overlaps, counts = np.repeat(self.overlaps, n_pairs), live.cumsum(axis=1)
        # Pairs go through a rule together if they have one overlap and one warm-up.
        marks = np.hstack(
            [np.packbits(idle, axis=1), overlaps.astype(float)[:, None].view("uint8")]
        )
        kinds = np.unique(
            marks.view(f"V{marks.shape[1]}").ravel(), return_inverse=True
        )[1]
        order, trace = np.argsort(kinds, kind="stable"), np.zeros((len(live), n + 1))
        for alike in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
            for own in batches(np.maximum(counts[alike, -1], 1), _CHUNK):
                pairs = alike[own]
                taken = steps[pairs, : counts[pairs, -1].max()]
                rule, found = self._advanced(
                    pairs, taken, idle[pairs[0], : taken.shape[1]], overlaps[pairs[0]]
                )
                trace[pairs, 1:] = np.take_along_axis(found, counts[pairs], axis=1)
                self.omega = min(filter(None, (self.omega, rule.rates())), default=None)
        return trace.reshape(size, n_pairs, -1)

    def _run(self) -> None:
        """Find each group's next drop, freeze the pairs that it ends, and repeat."""
        options = self.options
        folds = self.sums.folds
        size, k, _, n = self.trace.shape
        rival, step = ordered_pairs(k)[1].reshape(k, -1), np.arange(n)
        with np.errstate(invalid="ignore", divide="ignore"):
            gaps = (folds.scores - folds.scores[:, self.reverse]).cumsum(
                axis=2
            ) / folds.weights.cumsum(axis=2)
        gaps = gaps.reshape(self.trace.shape)
        levels = np.log(options.levels(k))[:, None]
        active, begun = np.arange(size), np.zeros(size, dtype=int)
        while len(active):
            racing = ~self.out[active]
            last = self.sums.n_folds[active] - 1
            each = np.arange(len(active))
            log_e = log_sum(self.trace[active], axis=2) - np.log(k - 1)
            if options.simultaneous:
                log_e = closure(log_e.swapaxes(0, 1)).swapaxes(0, 1)
            later = step >= begun[active, None]
            held = np.where(
                racing[..., None] & later[:, None], log_e, self.log_e[active]
            )
            counted = racing[:, rival, None] & ~np.isnan(gaps[active])
            with np.errstate(invalid="ignore"):
                merit = np.where(counted, gaps[active], 0).sum(axis=2) / counted.sum(
                    axis=2
                )
            merit = np.where(racing[..., None] & ~np.isnan(merit), merit, np.inf)
            behind = merit > merit.min(axis=1, keepdims=True)
            if options.tolerance:
                behind = np.arange(k)[:, None] != merit.argmin(axis=1, keepdims=True)
            due = later & (step + 1 >= options.min_steps) & (step <= last[:, None])
            due &= options.stop_early | (step == last[:, None])
            over = (log_e >= levels) & behind & racing[..., None] & due[:, None]
            any_over = over.any(axis=1)
            at = np.where(any_over.any(axis=1), any_over.argmax(axis=1), last)
            leaving, after = over[each, :, at], step > at[:, None]

            self.merit[active] = np.where(
                racing, merit[each, :, at], self.merit[active]
            )
            self.exits[active] = np.where(racing, at[:, None] + 1, self.exits[active])
            self.out[active] |= leaving
            self.log_e[active] = np.where(
                leaving[..., None] & after[:, None], held[each, :, at, None], held
            )
            ended = (leaving[..., None] | leaving[:, rival])[..., None] & after[
                :, None, None
            ]
            self.trace[active] = np.where(
                ended, self.trace[active, ..., at][..., None], self.trace[active]
            )
            begun[active] = at + 1
            active = active[(at < last) & ((racing & ~leaving).sum(axis=1) > 1)]

    def _rule_after(self, pairs: Array, n_steps: int) -> Rule:
        """Return the rule of one complete group's pairs, after some of its steps."""
        own = self.sums.steps
        steps = np.flatnonzero(own.weights[0, 0, :n_steps])
        idle, pairs = own.idle[0, 0, steps] > 0, np.flatnonzero(pairs)
        return self._advanced(
            pairs, np.tile(steps, (len(pairs), 1)), idle, self.overlaps[0]
        )[0]

    def _time_scores(self) -> Array:
        """Return one complete group's weighted scores by target time."""
        ends, k = self.sums.ends[0, self.exits[0] - 1], len(self.names)
        scores = self.sums.steps.scores[0, :: k - 1, : ends.max()]
        return np.where(np.arange(ends.max()) < ends[:, None], scores, np.nan).T
