"""Sums the pairs of a table's race a batch at a time, so that memory stays bounded."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.race.final_test import FinalTest
from sktime_ssre._core.decision.steps.pairs import Pairs, ordered_pairs
from sktime_ssre._core.decision.table.bets import TableBets
from sktime_ssre._core.decision.table.forecasts import ForecastTable
from sktime_ssre._core.decision.table.sums import (
    Field,
    TableSums,
    score_groups,
    sum_into_steps,
)
from sktime_ssre._core.decision.table.window import final_test_of
from sktime_ssre._core.evidence.base import Rule

#: Up to this many pairs times forecasts are summed once, and kept.
_MOST_KEPT = 2**21
#: More are summed again whenever they are needed, this many at a time.
_BATCH_SIZE = 2**19


class _Pause(NamedTuple):
    """Where the bets of some pairs stand, between two stretches of a race."""

    rule: Rule
    #: The places of the rule's pairs, and the steps that they have taken.
    places: Array
    n_steps: int
    #: The log e-value of every pair, by its place.
    log_e: Array


class PairBatches:
    """The pairs of some groups. All that needs no race is found when this is made.

    The parameters are those of `TableRace`, with the (n_pairs,) tolerances of all its
    pairs.
    """

    def __init__(
        self, table: ForecastTable, groups: Array, entrants: Array, tolerances: Array
    ) -> None:
        self.table = table
        self.groups = groups
        self.entrants = entrants
        self.tolerances = tolerances
        n_pairs, n_forecasts = len(tolerances), table.n_forecasts[groups].sum()
        self.size = n_pairs
        if n_pairs * n_forecasts > _MOST_KEPT:
            self.size = max(_BATCH_SIZE // n_forecasts, 1)

        #: Whether any pair has a bet after its warm-up, and whether any is warming up,
        #: (n_groups, n_folds).
        self.has_warm_bet = self.has_warm_up = np.array(False)
        #: Each pair's mean score difference on all folds, (n_groups, n_pairs).
        self.last_gaps = np.zeros((len(groups), n_pairs))
        self.final: FinalTest | None = None
        #: The learning rates of the most cautious pair, under the paper's rules.
        self.omega: tuple[float, ...] | None = None
        self._pause: _Pause | None = None
        for field in self._fields(np.arange(n_pairs)):
            #: The sums of the last batch, which may be the only one.
            self.sums = self._survey(field)

    def of(self, is_wanted: Array) -> Iterator[TableBets]:
        """Yield batches that hold the marked pairs, and perhaps others."""
        is_kept = self.size >= len(is_wanted)
        for field in self._fields(np.flatnonzero(is_wanted | is_kept)):
            table, sums = self.table, self.sums
            if not is_kept:
                sums = sum_into_steps(table, score_groups(table, self.groups, field))
            yield TableBets(table, field, sums)

    def evidence(
        self, is_wanted: Array, n_steps: int
    ) -> Iterator[tuple[TableBets, Array]]:
        """Yield the batches of `of`, each with its `TableBets.of_all_pairs`.

        A later call may ask for more steps of fewer pairs. It must not read the steps
        before the last of the call before.
        """
        can_pause = self.size < len(is_wanted) and len(self.groups) == 1
        if self.table.lacks_forecasts or not can_pause:
            # Pairs with different gaps cannot share a rule, so they start again.
            for batch in self.of(is_wanted):
                log_e, omega = batch.of_all_pairs(n_steps)
                self.omega = min(filter(None, [self.omega, omega]), default=None)
                yield batch, log_e
            return

        rules, last_log_e = [], np.zeros(len(is_wanted))
        for batch in self.of(is_wanted):
            places = batch.field.places
            rule, log_e = self.resumed(batch, np.arange(len(places)), n_steps)
            rules.append(rule)
            last_log_e[places] = log_e[:, -1]
            yield batch, log_e[None]
        whole = rules[0].joined(rules[1:])
        omega = whole.learning_rates()
        self.omega = min(filter(None, [self.omega, omega]), default=None)
        self._pause = _Pause(whole, np.flatnonzero(is_wanted), n_steps, last_log_e)

    def resumed(
        self, batch: TableBets, pairs: Array, n_steps: int
    ) -> tuple[Rule, Array]:
        """Return the rule of some of a batch's pairs, in a lone group without gaps.

        Their log e-values come with it, (n_pairs, 1 + n_steps).
        """
        rule, start = batch.new_rule(len(pairs)), 0
        log_e = np.zeros((len(pairs), 1 + n_steps))
        pause, places = self._pause, batch.field.places[pairs]
        if pause is not None and pause.n_steps <= n_steps:
            rule = pause.rule.select_pairs(np.searchsorted(pause.places, places))
            start = pause.n_steps
            log_e[:] = pause.log_e[places, None]
        later = batch.in_step(rule, pairs, range(start, n_steps))
        np.copyto(log_e[:, start:], later, where=~np.isnan(later))
        return rule, log_e

    def _fields(self, wanted: Array) -> Iterator[Field]:
        """Yield the field of each batch of some pairs."""
        first, second = ordered_pairs(len(self.entrants))
        for start in range(0, len(wanted), self.size):
            places = wanted[start : start + self.size]
            pairs = Pairs(first[places], second[places])
            yield Field(self.entrants, places, pairs, self.tolerances[places])

    def _survey(self, field: Field) -> TableSums:
        """Add what one batch shows to the attributes, and return its sums."""
        forecasts = score_groups(self.table, self.groups, field)
        sums = sum_into_steps(self.table, forecasts)
        is_warm_up = sums.by_fold.warm_up > 0
        has_warm_bet = (sums.by_fold.weights > 0) & ~is_warm_up
        self.has_warm_bet = self.has_warm_bet | has_warm_bet.any(axis=1)
        self.has_warm_up = self.has_warm_up | is_warm_up.any(axis=1)
        self.last_gaps[:, field.places] = sums.totals.gaps()[..., -1]
        if self.table.options.final_test:
            final = final_test_of(self.table, self.groups, field, forecasts)
            self.final = self.final or final
            first, second = field.pairs
            for of_all, of_batch in zip(self.final, final, strict=True):
                of_all[:, first, second] = of_batch[:, first, second]
        return sums
