"""The bets of every pair in many groups of a table, where each may skip other steps.

A rule takes many pairs at once, but they must have their bets at the same places. So
each pair's own bets are moved to the front, and pairs that are alike go together.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sktime_ssre._core.common import Array, batches
from sktime_ssre._core.decision.steps.sums import run_starts
from sktime_ssre._core.decision.table.forecasts import ForecastTable
from sktime_ssre._core.decision.table.sums import Field, TableSums
from sktime_ssre._core.evidence.base import Bets, Rule

#: The pairs times steps that a rule takes in one call, and the fewest steps.
_CHUNK_SIZE = 2**14
_FEWEST_STEPS = 64


class TableBets:
    """Runs the evidence rule on the sums of some groups.

    The pairs of all groups are numbered in one sequence, group after group.

    Parameters
    ----------
    table : ForecastTable
        It gives the rule and its settings, and says whether the stakes are known.
    field : Field
        The pairs of each group, and their tolerances.
    sums : TableSums
        What the pairs bet on.
    """

    def __init__(self, table: ForecastTable, field: Field, sums: TableSums) -> None:
        self.table = table
        self.field = field
        self.sums = sums
        self.steps = sums.rule_steps
        by_target_time = table.options.rule_type.by_target_time
        #: How many of its steps count as one, for each group.
        self.overlaps = np.array(
            [schedule.overlap_of_steps(by_target_time) for schedule in sums.schedules],
            dtype=float,
        )

    def of_all_pairs(self, n_steps: int) -> tuple[Array, tuple[float, ...] | None]:
        """Let every pair bet on its first steps.

        Returns
        -------
        log_e : array of shape (n_groups, n_pairs, 1 + n_steps)
            Each pair's log e-value before the steps, and after each of them.
        omega : tuple of float or None
            The most cautious pair's learning rates, under the paper's rules.
        """
        n_groups, n_pairs, _ = self.steps.weights.shape
        has_bet = self.steps.weights[..., :n_steps].reshape(-1, n_steps) > 0
        is_warm_up = self.steps.warm_up[..., :n_steps].reshape(-1, n_steps) > 0
        is_warm_up &= has_bet
        bets_so_far = has_bet.cumsum(axis=1)
        # The steps with a bet come first. What a rule makes of the rest is never read.
        bet_steps = np.argsort(~has_bet, axis=1, kind="stable")
        bet_is_warm_up = np.take_along_axis(is_warm_up, bet_steps, axis=1)
        overlaps = np.repeat(self.overlaps, n_pairs)

        log_e = np.zeros((n_groups * n_pairs, 1 + n_steps))
        learning_rates = []
        for pairs in _batches_of_like_pairs(
            bet_is_warm_up, overlaps, bets_so_far[:, -1]
        ):
            most_bets = bets_so_far[pairs, -1].max()
            rule = self.new_rule(len(pairs))
            after_bets = self._run_rule(
                rule,
                pairs,
                bet_steps[pairs, :most_bets],
                bet_is_warm_up[pairs[0], :most_bets],
                overlaps[pairs[0]],
            )
            log_e[pairs, 1:] = np.take_along_axis(after_bets, bets_so_far[pairs], 1)
            learning_rates.append(rule.learning_rates())
        omega = min(filter(None, learning_rates), default=None)
        return log_e.reshape(n_groups, n_pairs, -1), omega

    def in_step(self, rule: Rule, pairs: Array, steps: range) -> Array:
        """Take a rule for some pairs of the first group through some of its steps.

        No candidate of that group may lack a forecast, so all pairs bet alike. Returns
        the log e-values, (n_pairs, 1 + n_steps), which are NaN before the first bet.
        """
        has_bet = self.steps.weights[0, 0, steps] > 0
        bet_steps = np.array(steps, dtype=int)[has_bet]
        is_warm_up = self.steps.warm_up[0, 0, bet_steps] > 0
        steps_by_pair = np.tile(bet_steps, (len(pairs), 1))
        log_e = self._run_rule(rule, pairs, steps_by_pair, is_warm_up, self.overlaps[0])
        log_e[:, 0] = np.nan
        return log_e[:, np.append(0, has_bet.cumsum())]

    def new_rule(self, n_pairs: int) -> Rule:
        """Return the rule for some pairs, before any bet."""
        return self.table.options.new_rule(n_pairs, self.table.score.root)

    def unguarded_after(self, pairs: Array, n_steps: int) -> Rule:
        """Return a rule with the wealth of some pairs of the first group.

        The pairs may skip different steps. A skipped step is taken as one without a
        difference, which would mislead the guard, but leaves the wealth as it is.
        """
        rule = self.new_rule(len(pairs))
        if len(pairs) and n_steps:
            steps = np.tile(np.arange(n_steps), (len(pairs), 1))
            bets = self._bets(pairs, steps, np.zeros(n_steps, dtype=bool))
            has_bet = self.steps.warm_up[0, pairs, :n_steps] == 0
            differences = np.where(has_bet, bets.difference, 0)
            rule.advance(bets._replace(difference=differences), self.overlaps[0])
        return rule

    def _run_rule(
        self, rule: Rule, pairs: Array, steps: Array, is_warm_up: Array, overlap: float
    ) -> Array:
        """Let each pair of a rule bet on its row of `steps`.

        `steps` is (n_pairs, n_bets) and `is_warm_up` is (n_bets,). Returns a zero
        and the log e-value after each bet, (n_pairs, 1 + n_bets).
        """
        if len(pairs) == 0:
            return np.zeros((0, 1 + steps.shape[1]))
        log_e = [np.zeros((len(pairs), 1))]
        size = max(_CHUNK_SIZE // len(pairs), _FEWEST_STEPS)
        for start in range(0, steps.shape[1], size):
            chunk = slice(start, start + size)
            bets = self._bets(pairs, steps[:, chunk], is_warm_up[chunk])
            log_e.append(rule.advance(bets, overlap))
        return np.hstack(log_e)

    def _bets(self, pairs: Array, steps: Array, is_warm_up: Array) -> Bets:
        """Return the bets of some pairs, each on its own row of `steps`."""
        tolerances, has_stakes = self.field.tolerances, self.table.score.has_stakes
        groups, places = np.divmod(pairs[:, None], len(tolerances))
        first_scores = self.steps.scores[groups, places, steps]
        second_scores = self.steps.rival_scores[groups, places, steps]
        stakes = self.steps.stakes[groups, places, steps] if has_stakes else None
        sides = np.stack([first_scores, second_scores])
        return Bets.from_scores(sides, stakes, is_warm_up, tolerances[places])


def _batches_of_like_pairs(
    bet_is_warm_up: Array, overlaps: Array, n_bets: Array
) -> Iterator[Array]:
    """Yield batches of pairs that have the same overlap and the same warm-up bets.

    `bet_is_warm_up` is (n_pairs, n_steps), and the other two are (n_pairs,).
    """
    # Each pair's settings become one string of bytes, which sorts much faster than
    # a row of numbers does.
    settings = np.hstack(
        [np.packbits(bet_is_warm_up, axis=1), overlaps[:, None].view(np.uint8)]
    )
    as_strings = settings.view(f"V{settings.shape[1]}").ravel()
    _, kinds = np.unique(as_strings, return_inverse=True)
    by_kind = np.argsort(kinds, kind="stable")
    for alike in np.split(by_kind, run_starts(kinds[by_kind])[1:]):
        for batch in batches(np.maximum(n_bets[alike], 1), _CHUNK_SIZE):
            yield alike[batch]
