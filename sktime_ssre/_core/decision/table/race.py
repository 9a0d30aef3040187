"""The races of a finished table: many groups at once, and gaps in any of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sktime_ssre._core.common import Array, batches, ratio, spans
from sktime_ssre._core.decision.outcome.guarantee import guarantee_of, learns_scale
from sktime_ssre._core.decision.outcome.record import Record
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.race.lead import SharedGaps, has_enough_to_lead
from sktime_ssre._core.decision.race.race import Race
from sktime_ssre._core.decision.race.ranking import out_by_block_cap
from sktime_ssre._core.decision.steps.pairs import ordered_pairs
from sktime_ssre._core.decision.steps.seasons import DAY, Wait, clock_seconds, stretches
from sktime_ssre._core.decision.steps.sums import run_starts, weigh
from sktime_ssre._core.decision.table.forecasts import ForecastTable
from sktime_ssre._core.decision.table.pair_batches import PairBatches
from sktime_ssre._core.decision.table.sums import PairSteps, TableSums
from sktime_ssre._core.evidence.base import WARM_UP, Projection, Rule
from sktime_ssre._core.scores.history import NO_CRISIS

#: The most pairs times rows that are raced together, which bounds the memory.
_BATCH_SIZE = 2**20
#: The most pairs times folds whose evidence is held at once, and that a race takes in
#: one call.
_STRETCH_SIZE = 2**24
_CHUNK_SIZE = 2**20
#: The most pairs times folds in a table's group, which take minutes to race.
MOST_BETS = 250_000_000


def races_of(table: ForecastTable) -> Iterator[TableRace]:
    """Yield the races of all groups that have two candidates, a batch at a time."""
    group_sizes = np.diff(table.bounds)
    fields, field_of_group = np.unique(table.entrants(), axis=0, return_inverse=True)
    for field, has_entered in enumerate(fields):
        entrants = np.flatnonzero(has_entered)
        if len(entrants) < 2:
            continue
        groups = np.flatnonzero(field_of_group.ravel() == field)
        most_rows = _BATCH_SIZE // len(entrants) ** 2
        for batch in batches(group_sizes[groups], most_rows):
            yield TableRace(table, groups[batch], entrants)


def _check_bet_count(n_candidates: int, n_folds: int) -> None:
    """Refuse a table whose race would run for hours."""
    n_bets = n_candidates * (n_candidates - 1) * n_folds
    if n_bets > MOST_BETS:
        raise ValueError(
            f"{n_candidates:,} models on {n_folds:,} steps make {n_bets:,} comparisons "
            f"of a pair, and the limit is {MOST_BETS:,}. Leave out the hopeless "
            "models, or compare on fewer steps."
        )


def fold_numbers(groups: Array, origins: Array) -> Array:
    """Return the number of each sorted row's fold within its group, from 0."""
    starts_a_fold = np.zeros(len(groups), dtype=int)
    starts_a_fold[run_starts(groups, origins)] = 1
    folds = starts_a_fold.cumsum()
    return folds - folds[run_starts(groups)][groups]


class TableRace(Race):
    """A race over some groups of a table, which is run to its end when it is made.

    Its steps are the folds. Where a candidate lacks forecasts, each pair bets on those
    that both have.

    The race needs all pairs at each fold. If they do not fit into memory for all the
    folds, it goes a stretch of folds at a time.

    Parameters
    ----------
    table : ForecastTable
        The forecasts of all groups.
    groups : array of shape (n_groups,)
        The groups to race.
    entrants : array of shape (n_candidates,)
        The table's candidates that have forecasts in those groups.
    """

    def __init__(self, table: ForecastTable, groups: Array, entrants: Array) -> None:
        names = [table.names[candidate] for candidate in entrants]
        options = table.options
        if options.benchmark not in names:
            options = replace(options, benchmark=None)
        n_folds = len(run_starts(table.origins[table.rows_of(groups[0])]))
        _check_bet_count(len(entrants), n_folds)  # A large group is raced alone.
        super().__init__(names, options, len(groups))
        self.table = table
        self.groups = groups
        self.entrants = entrants
        self.may_lead = has_enough_to_lead(table.n_scored[np.ix_(groups, entrants)])
        self.batches = PairBatches(table, groups, entrants, self.tolerances)
        #: What holds for the groups and the candidates, whatever the pair.
        self.sums = self.batches.sums
        if self.wait.goes_on:
            self.wait = self._whole_wait()
        if self.batches.final is not None:
            self.conclude(self.batches.final)
        #: The evidence after each fold, (n_groups, n_candidates, n_folds).
        self.log_e_values = np.zeros(self.sums.scores.shape)
        #: The steps after which each pair's evidence counts, as `_waits_of` has them,
        #: (n_groups, n_candidates, n_candidates).
        self.pair_waits = np.zeros((*self.may_lead.shape, len(names)), dtype=int)
        n_folds = self.sums.n_folds.max()
        size = max(_STRETCH_SIZE // self.pair_log_e.size, 1)
        for start in range(0, n_folds, size):
            if not self.is_over.all():
                self._run_stretch(start, min(start + size, n_folds))
        if self.final is not None:
            is_waiting = self.pair_waits > self.group_steps[:, None, None]
            self.final.p_values[is_waiting] = 1
            self.final.p_values_with_crisis[is_waiting] = 1

    def guarantees(self) -> list[str]:
        """Return what backs the risk in each group."""
        is_approximate = self.learn_scale() | self.set_crisis_aside()
        exact = self.table.scorer.exact
        by_group = zip(self.sums.schedules, is_approximate.tolist(), strict=True)
        return [
            guarantee_of(
                self.options, schedule, exact_stakes=exact, is_approximate=is_so
            )
            for schedule, is_so in by_group
        ]

    def learn_scale(self) -> Array:
        """Mark the groups whose first steps had to set the scale of the bets."""
        is_taken = np.arange(self.sums.weights.shape[1]) < self.group_steps[:, None]
        is_warm_up = self.batches.has_warm_up & is_taken
        if_warmed_up, otherwise = (
            learns_scale(
                self.options, warmed_up=was, has_stakes=self.table.score.has_stakes
            )
            for was in (True, False)
        )
        return np.where(is_warm_up.any(axis=1), if_warmed_up, otherwise)

    def set_crisis_aside(self) -> Array:
        """Mark the groups whose stakes leave out a crisis, or whose test caps one."""
        is_so = np.asarray(out_by_block_cap(self).any(axis=1))
        if self.table.crises is not None:
            rows, groups, _ = self.used_rows()
            is_so[groups[self.table.crises.peak_rows[rows] != NO_CRISIS]] = True
        return is_so

    def used_rows(self) -> tuple[Array, Array, Array]:
        """Return the table's scored rows in the folds that were taken.

        With them come each one's place among the groups, and its fold there, from 0.
        """
        table = self.table
        rows, groups = spans(table.bounds[self.groups], table.bounds[self.groups + 1])
        folds = fold_numbers(groups, table.origins[rows])
        is_used = folds < self.group_steps[groups]
        is_used &= table.is_scored[:, rows].any(axis=0)
        return rows[is_used], groups[is_used], folds[is_used]

    def mean_scores(self) -> Array:
        """Return the (n_groups, n_candidates) mean scores on each one's used rows."""
        sums = self.sums
        took_part = np.arange(sums.sizes.shape[2]) < self.candidate_steps[..., None]
        sizes = sums.sizes * took_part
        return ratio(weigh(sums.scores, sizes).sum(axis=2), sizes.sum(axis=2))

    def gaps_on_all_folds(self, candidates: Array) -> Array:
        """Return the mean score of one candidate in each group, less each one's.

        `candidates` is (n_groups,), and the result (n_groups, n_candidates).
        """
        n_groups, n_candidates = self.may_lead.shape
        gaps = np.zeros((n_groups, n_candidates, n_candidates))
        first, second = ordered_pairs(n_candidates)
        gaps[:, first, second] = self.batches.last_gaps
        return np.where(self.may_lead, gaps[np.arange(n_groups), candidates], np.nan)

    def last_targets(self) -> Array:
        """Return the last target of the last fold that each group used."""
        return self.sums.last_targets[np.arange(len(self.groups)), self.group_steps - 1]

    def standing(self) -> Standing:
        """Return the decision of a race that has one group."""
        (n_folds,) = self.group_steps
        used = slice(n_folds)
        n_candidates = len(self.names)
        took_part = np.arange(n_folds) < self.candidate_steps[0, :, None]
        coverage = self._coverage()
        has_gaps = coverage.min() < 1
        is_racing = ordered_pairs(n_candidates).within(self.is_racing[0])
        n_rule_steps = self.sums.n_settled[0, n_folds - 1]

        any_has_bet = np.zeros(n_folds, dtype=bool)
        early_stakes = np.zeros((n_candidates, n_candidates))
        shared_differences = shared_totals = None
        if has_gaps:
            shared_differences = np.full((*early_stakes.shape, n_folds), np.nan)
            shared_totals = shared_differences.copy()
        time_scores = np.zeros((n_candidates, self.sums.rule_steps.scores.shape[2]))
        shared_means = np.diag(self.mean_scores()[0])
        rules = []
        for bets in self.batches.of(np.ones_like(is_racing)):
            places, pairs = bets.field.places, bets.field.pairs
            by_fold = PairSteps(*(field[0, :, used] for field in bets.sums.by_fold))
            both_took_part = took_part[pairs.first] & took_part[pairs.second]
            has_bet = (by_fold.weights > 0) & both_took_part
            any_has_bet |= has_bet.any(axis=0)
            n_shared = np.minimum(*(self.candidate_steps[0, side] for side in pairs))
            ends = 0, np.arange(len(places)), n_shared - 1
            totals = bets.sums.totals
            shared_means[pairs] = ratio(totals.scores[ends], totals.weights[ends])
            is_early = has_bet & (has_bet.cumsum(axis=1) <= WARM_UP)
            early_stakes[pairs] = (by_fold.stakes * is_early).max(axis=1)
            racing_pairs = np.flatnonzero(is_racing[places])
            if shared_differences is None or shared_totals is None:
                # A candidate then has the same scores in all its pairs.
                time_scores[pairs.first] = bets.steps.scores[0]
                rules.append(self.batches.resumed(bets, racing_pairs, n_rule_steps)[0])
                continue
            shared_differences[pairs], shared_totals[pairs] = np.where(
                both_took_part, self._shared_steps(bets.sums, by_fold), np.nan
            )
            if self.options.evidence == "guarded" and self.final is None:
                rules.append(bets.unguarded_after(racing_pairs, n_rule_steps))

        projection, stakes = _pace_of(rules, has_gaps)
        record = Record(
            schedule=self.sums.schedules[0],
            root=self.table.score.root,
            log_e_values=self.log_e_values[0, :, used].T,
            scores=np.where(took_part, self.sums.scores[0, :, used], np.nan).T,
            weights=self.sums.weights[0, used],
            sizes=self.sums.sizes[0, :, used].max(axis=0),
            time_scores=self._on_settled_times(time_scores, has_gaps),
            n_bets=int(any_has_bet.sum()),
            early_stakes=early_stakes,
            omega=self.batches.omega,
            projection=projection,
            stakes=stakes,
            wait=self.wait,
            final=self.final,
            coverage=coverage,
            shared_differences=shared_differences,
            shared_totals=shared_totals,
            pair_waits=self.pair_waits[0] if has_gaps else None,
            shared_means=shared_means,
        )
        return Standing.of(self, record)

    def _whole_wait(self) -> Wait:
        """Return each group's wait for a whole day, after all its folds."""
        seconds = None if self.table.of_series else clock_seconds(self.table.labels)
        folds = None
        if seconds is not None:
            folds = stretches(seconds[self.sums.first_targets], DAY)
        return self.wait.after(folds, self.batches.has_warm_bet, self.group_steps)

    def _waits_of(self, by_fold: PairSteps) -> Array:
        """Return the (n_groups, n_pairs) steps after which a pair's evidence counts.

        A pair counts `min_steps` from its own beginning, and needs as many bets as its
        group had in any wait. The result is 0 for a pair that has lacked none of those,
        since the race itself holds it back.
        """
        has_bet = by_fold.weights > 0
        n_before = has_bet.argmax(axis=2)
        is_late = n_before > (self.sums.weights > 0).argmax(axis=1)[:, None]
        for_min_steps = np.where(is_late, n_before + self.options.fewest_steps, 0)

        has_warm_bet = has_bet & (by_fold.warm_up == 0)
        is_in_wait = np.arange(has_bet.shape[2]) < self.wait.n_steps[:, None]
        is_asked = (self.batches.has_warm_bet & is_in_wait)[:, None]
        has_too_few = has_warm_bet.cumsum(axis=2) < is_asked.sum(axis=2, keepdims=True)
        has_missed = (is_asked & ~has_warm_bet).any(axis=2)
        for_wait = np.where(has_missed, has_too_few.sum(axis=2) + 1, 0)
        return np.maximum(for_min_steps, for_wait)

    def _run_stretch(self, start: int, stop: int) -> None:
        """Take the folds from `start` up to `stop`, or those before the race ends."""
        n_groups, n_candidates = self.is_racing.shape
        all_pairs = ordered_pairs(n_candidates)
        log_e = np.zeros((n_groups, len(all_pairs.first), stop - start))
        gaps = np.zeros_like(log_e)
        n_settled = self.sums.n_settled[:, None, start:stop]
        n_steps = max(n_settled.max(), 1)
        numbers = np.arange(start, stop) + 1
        is_due = self.is_due(slice(None), numbers)
        evidence = self.batches.evidence(self._is_kept(), n_steps)
        for bets, by_rule_step in evidence:
            places = bets.field.places
            by_fold = np.take_along_axis(by_rule_step, n_settled, axis=2)
            if self.table.lacks_forecasts:
                pairs = bets.field.pairs
                n_waiting = self._waits_of(bets.sums.by_fold)
                self.pair_waits[:, pairs.first, pairs.second] = n_waiting
                is_waiting = is_due[:, None] & (numbers < n_waiting[..., None])
                by_fold = np.where(is_waiting, np.minimum(by_fold, 0), by_fold)
            log_e[:, places] = by_fold
            gaps[:, places] = bets.sums.totals.gaps()[..., start:stop]

        by_rival = gaps.reshape(n_groups, n_candidates, n_candidates - 1, -1)
        size = max(_CHUNK_SIZE // log_e[..., 0].size, 1)
        for first in range(start, stop, size):
            n_chunk_steps = min(size, stop - first)
            chunk = slice(first - start, first - start + n_chunk_steps)
            lead = SharedGaps(
                by_rival[..., chunk], self.may_lead, self.table.lacks_forecasts
            )
            self.log_e_values[..., first : first + n_chunk_steps] = self.run(
                log_e[:, self._is_kept(), chunk],
                lead,
                np.clip(self.sums.n_folds - first, 0, n_chunk_steps),
            )

    def _is_kept(self) -> Array:
        """Mark, among all pairs, those that still race in any group."""
        is_racing = np.isin(np.arange(len(self.names)), self.racing)
        return ordered_pairs(len(self.names)).within(is_racing)

    # The rest make fields of the `Record` of a race that has one group.

    def _coverage(self) -> Array:
        rows = self.table.rows_of(self.groups[0])
        is_scored = self.table.is_scored[self.entrants, rows]
        return is_scored.sum(axis=1) / is_scored.any(axis=0).sum()

    def _shared_steps(self, sums: TableSums, by_fold: PairSteps) -> tuple[Array, Array]:
        """Return some pairs' `shared_differences` and `shared_totals`."""
        assert sums.fold_totals is not None
        used = slice(by_fold.weights.shape[1])
        in_all = PairSteps(*(field[0, :, used] for field in sums.fold_totals))
        totals = in_all.scores - in_all.rival_scores
        bet_on = ratio(by_fold.scores - by_fold.rival_scores, sums.weights[0, used])
        return (
            np.where(by_fold.weights > 0, bet_on, ratio(totals, in_all.weights)),
            np.where(in_all.weights > 0, totals, np.nan),
        )

    def _on_settled_times(self, scores: Array, has_gaps: bool) -> Array:
        """Turn (n_candidates, n_times) scores into the record's `time_scores`."""
        if has_gaps or self.sums.by_time is None:
            return np.empty((0, len(self.names)))
        n_times = self.sums.n_settled[0, self.candidate_steps[0] - 1]
        took_part = np.arange(n_times.max()) < n_times[:, None]
        return np.where(took_part, scores[:, : n_times.max()], np.nan).T


def _pace_of(
    rules: list[Rule], has_gaps: bool
) -> tuple[Projection | None, Array | None]:
    """Return the record's `projection` and `stakes`, from each batch's rule."""
    if not rules:
        return None, None
    rule = rules[0].joined(rules[1:])
    if has_gaps:
        return rule.projection()._replace(limit=None), None
    return rule.projection(), rule.typical_stakes()
