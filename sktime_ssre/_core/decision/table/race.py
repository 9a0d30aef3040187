"""The races of a finished table: many groups at once, and gaps in any of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sktime_ssre._core.common import Array, batches
from sktime_ssre._core.decision.outcome.guarantee import guarantee_of
from sktime_ssre._core.decision.outcome.record import Record
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.race.lead import SharedGaps, has_enough_to_lead
from sktime_ssre._core.decision.race.race import Race
from sktime_ssre._core.decision.steps.pairs import ordered_pairs, reversed_pairs
from sktime_ssre._core.decision.steps.seasons import DAY, Wait, clock_seconds, stretches
from sktime_ssre._core.decision.steps.weights import weigh
from sktime_ssre._core.decision.table.bets import TableBets
from sktime_ssre._core.decision.table.forecasts import ForecastTable
from sktime_ssre._core.decision.table.sums import score_groups, sum_into_steps
from sktime_ssre._core.decision.table.window import final_test_of
from sktime_ssre._core.evidence.base import WARM_UP

#: The most pairs times rows that are raced together, which bounds the memory.
_BATCH_SIZE = 2**20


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


class TableRace(Race):
    """A race over some groups of a table, which is run to its end when it is made.

    Its steps are the folds. Where a candidate lacks forecasts, each pair bets on those
    that both have.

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
        super().__init__(names, options, len(groups))
        self.table = table
        self.groups = groups
        self.entrants = entrants
        self.may_lead = has_enough_to_lead(table.n_scored[np.ix_(groups, entrants)])
        forecasts = score_groups(table, groups, entrants, self.tolerances)
        self.sums = sum_into_steps(table, forecasts)
        if self.wait.goes_on:
            self.wait = self._whole_wait()
        if options.final_test:
            final = final_test_of(table, groups, entrants, forecasts, self.tolerances)
            self.conclude(final)
        del forecasts  # The bets need the memory.
        self.bets = TableBets(
            self.sums, options, table.score.root, self.tolerances, table.has_stakes
        )

        by_rule_step, self.omega = self.bets.of_all_pairs()
        by_fold = np.take_along_axis(by_rule_step, self.sums.n_settled[:, None], axis=2)
        #: The evidence after each fold, (n_groups, n_candidates, n_folds).
        self.log_e_values = self.run(by_fold, self._lead(), self.sums.n_folds)

    def guarantees(self) -> list[str]:
        """Return what backs the risk in each group."""
        is_warm_up = (self.sums.by_fold.warm_up > 0).any(axis=1)
        warmed_up = np.count_nonzero(is_warm_up & self._is_used(), axis=1) > 0
        options, exact = self.options, self.table.scorer.exact
        return [
            guarantee_of(
                options,
                schedule,
                exact_stakes=exact,
                warmed_up=had_warm_up,
                has_stakes=self.table.has_stakes,
            )
            for schedule, had_warm_up in zip(
                self.sums.schedules, warmed_up, strict=True
            )
        ]

    def mean_scores(self, candidates: Array) -> Array:
        """Return the mean score of one candidate in each group, on the folds used."""
        groups = np.arange(len(self.groups))
        if self.final is not None:
            return self.final.mean_scores[groups, candidates, candidates]
        scores = self.sums.scores[groups, candidates]
        weights = self.sums.weights * (self._is_used() & ~np.isnan(scores))
        with np.errstate(invalid="ignore"):
            return weigh(scores, weights).sum(axis=1) / weights.sum(axis=1)

    def gaps_on_all_folds(self, candidate: int) -> Array:
        """Return a candidate's mean score less each one's, in a race of one group."""
        to_rivals = self._lead().gaps[0, candidate, :, -1]
        return np.where(self.may_lead[0], np.insert(to_rivals, candidate, 0), np.nan)

    def last_targets(self) -> Array:
        """Return the last target of the last fold that each group used."""
        return self.sums.last_targets[np.arange(len(self.groups)), self.group_steps - 1]

    def standing(self) -> Standing:
        """Return the decision of a race that has one group."""
        (n_folds,) = self.group_steps
        used = slice(n_folds)
        pairs = ordered_pairs(len(self.names))
        took_part = np.arange(n_folds) < self.candidate_steps[0, :, None]
        has_bet = self.sums.by_fold.weights[0, :, used] > 0
        has_bet &= took_part[pairs.first] & took_part[pairs.second]

        coverage = self._coverage()
        shared_differences = projection = stakes = None
        time_scores = np.empty((0, len(self.names)))
        racing_pairs = np.flatnonzero(pairs.within(self.is_racing[0]))
        n_rule_steps = self.sums.n_settled[0, n_folds - 1]
        if coverage.min() < 1:
            shared_differences = self._shared_differences(has_bet)
            if self.options.evidence == "guarded" and self.final is None:
                projection = self.bets.unguarded_after(racing_pairs, n_rule_steps)
        else:
            rule = self.bets.rule_after(racing_pairs, n_rule_steps)
            projection, stakes = rule.projection(), rule.typical_stakes()
            if self.sums.by_time is not None:
                time_scores = self._time_scores()

        record = Record(
            schedule=self.sums.schedules[0],
            root=self.table.score.root,
            log_e_values=self.log_e_values[0, :, used].T,
            scores=np.where(took_part, self.sums.scores[0, :, used], np.nan).T,
            weights=self.sums.weights[0, used],
            time_scores=time_scores,
            n_bets=int(has_bet.any(axis=0).sum()),
            early_stakes=self._early_stakes(has_bet),
            omega=self.omega,
            projection=projection,
            stakes=stakes,
            wait=self.wait,
            final=self.final,
            coverage=coverage,
            shared_differences=shared_differences,
        )
        return Standing.of(self, record)

    def _whole_wait(self) -> Wait:
        """Return each group's wait for a whole day, after all its folds."""
        seconds = None if self.table.of_series else clock_seconds(self.table.labels)
        folds = None
        if seconds is not None:
            folds = stretches(seconds[self.sums.first_targets], DAY)
        by_fold = self.sums.by_fold
        has_bet = ((by_fold.weights > 0) & (by_fold.warm_up == 0)).any(axis=1)
        return self.wait.after(folds, has_bet, self.group_steps)

    def _differences(self) -> Array:
        """Return the weighted score differences, (n_groups, n_pairs, n_folds)."""
        scores = self.sums.by_fold.scores
        return scores - scores[:, reversed_pairs(len(self.names))]

    def _lead(self) -> SharedGaps:
        """Return each pair's mean score difference after each fold."""
        total_weights = self.sums.by_fold.weights.cumsum(axis=2)
        with np.errstate(invalid="ignore", divide="ignore"):
            gaps = self._differences().cumsum(axis=2) / total_weights
        n_candidates = len(self.names)
        by_rival = gaps.reshape(len(gaps), n_candidates, n_candidates - 1, -1)
        return SharedGaps(by_rival, self.may_lead, self.table.lacks_forecasts)

    def _is_used(self) -> Array:
        """Mark the (n_groups, n_folds) that were taken before the race ended."""
        return np.arange(self.sums.weights.shape[1]) < self.group_steps[:, None]

    # The rest make fields of the `Record` of a race that has one group. `has_bet` marks
    # the (n_pairs, n_folds) at which a pair shared a forecast and was racing.

    def _coverage(self) -> Array:
        rows = self.table.rows_of(self.groups[0])
        is_scored = self.table.is_scored[self.entrants, rows]
        return is_scored.sum(axis=1) / is_scored.any(axis=0).sum()

    def _early_stakes(self, has_bet: Array) -> Array:
        is_early = has_bet & (has_bet.cumsum(axis=1) <= WARM_UP)
        stakes = self.sums.by_fold.stakes[0, :, : has_bet.shape[1]]
        largest = np.zeros((len(self.names), len(self.names)))
        largest[ordered_pairs(len(self.names))] = (stakes * is_early).max(axis=1)
        return largest

    def _shared_differences(self, has_bet: Array) -> Array:
        n_candidates, n_folds = len(self.names), has_bet.shape[1]
        weighted = self._differences()[0, :, :n_folds]
        with np.errstate(invalid="ignore", divide="ignore"):
            differences = weighted / self.sums.weights[0, :n_folds]
        shared = np.full((n_candidates, n_candidates, n_folds), np.nan)
        shared[ordered_pairs(n_candidates)] = np.where(has_bet, differences, np.nan)
        return shared

    def _time_scores(self) -> Array:
        n_times = self.sums.n_settled[0, self.candidate_steps[0] - 1]
        # No forecast is lacking, so a candidate has the same scores in all its pairs.
        first_pairs = slice(None, None, len(self.names) - 1)
        scores = self.sums.rule_steps.scores[0, first_pairs, : n_times.max()]
        took_part = np.arange(n_times.max()) < n_times[:, None]
        return np.where(took_part, scores, np.nan).T
