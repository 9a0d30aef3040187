"""The race over cells in random order, for the winner of the full backtest.

It asks who has the lowest total on a finite set of cells, and not who is better in
expectation. That is another statistic than `Race` has, so the two share no rule.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.record import Draws
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.steps.chunks import Steps
from sktime_ssre._core.decision.steps.pairs import Pairs
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.evidence.merging import closure
from sktime_ssre._core.evidence.random_order import PILOT_DRAWS, RandomOrderBets


class RandomRace:
    """A `Procedure` that drops a candidate once its full total is shown not to be best.

    Parameters
    ----------
    names : sequence
        The candidates.
    options : DecisionOptions
        When a candidate is dropped.
    sizes, weights : arrays of shape (n_cells,)
        Those of all cells, in the order in which they are drawn. Each draw's chance
        was in proportion to its size.
    pilot : int
        The number of draws that only set the scale of the bets.
    """

    #: No pair needs stakes: the scale of the bets is learnt from the draws.
    pairs = Pairs(np.empty(0, dtype=int), np.empty(0, dtype=int))
    tolerances = np.empty(0)

    def __init__(
        self,
        names: Sequence[Hashable],
        options: DecisionOptions,
        sizes: Array,
        weights: Array,
        pilot: int = PILOT_DRAWS,
    ) -> None:
        self.names = tuple(names)
        self.options = options.checked_for(names)
        #: The share by which a candidate must beat the others to stay in.
        self.tolerance = options.tolerance
        self.sizes = sizes
        self.weights = weights
        self.pilot = pilot
        #: The size that is left before each draw, and after the last, (n_cells + 1,).
        self.remaining = np.append(np.cumsum(sizes[::-1])[::-1], 0)
        self.log_boundaries = np.log(options.boundaries(len(names)))
        self.failures: dict[int, str] = {}
        #: The number of cells that each failed candidate had been scored on.
        self.failure_steps: dict[int, int] = {}
        self._start()

    @property
    def n_steps(self) -> int:
        """The number of cells so far."""
        return len(self.values)

    @property
    def finished(self) -> bool:
        """Whether the cells have run out, or one candidate has beaten the others."""
        is_won = len(self.racing) == 1 and bool(self.exit_steps)
        return is_won or self.n_steps == len(self.sizes)

    def advance(self, steps: Steps) -> int:
        """Take the next cells, up to any drop, and return how many were used."""
        steps_before = self.n_steps
        by_cell = zip(steps.scores.T, steps.weighted_scores.T, strict=True)
        for scores, weighted_scores in by_cell:
            self._take_cell(scores, weighted_scores)
            # After the last cell the totals are known, and no evidence is needed.
            is_due = self.options.fewest_steps <= self.n_steps < len(self.sizes)
            if self.options.stop_early and is_due and self._drop_any():
                break
        return self.n_steps - steps_before

    def withdraw(self, candidate: int, reason: str) -> None:
        """Take out a candidate that failed, and start again as if it had never run.

        So nobody stays dropped for having lost to it.
        """
        self.failures[candidate] = reason
        self.failure_steps[candidate] = self.exit_steps.get(candidate, self.n_steps)
        self._start()

    def draws(self) -> Draws:
        """Return the sample so far, with projections that compare across candidates.

        A dropped candidate's is that of the one that led then, plus its gap to that one
        on the cells that they shared.
        """
        n_drawn, n_candidates = self.n_steps, len(self.names)
        totals = np.full(n_candidates, np.nan)
        if n_drawn:
            totals[self.racing] = self._projected_totals()
        # The last to be dropped comes first, since an earlier one may have lost to it.
        for candidate, (leader, gap) in reversed(self.gaps_at_exit.items()):
            totals[candidate] = totals[leader] + gap
        last_steps = self.exit_steps | self.failure_steps
        total_weight = float(self.weights.sum())
        return Draws(
            n_cells=len(self.sizes),
            total_weight=total_weight,
            sizes=self.sizes[:n_drawn].copy(),
            remaining=self.remaining[1 : n_drawn + 1].copy(),
            values=np.reshape(self.values, (n_drawn, n_candidates)),
            projected=totals / total_weight,
            n_scored=np.array(
                [last_steps.get(i, n_drawn) for i in range(n_candidates)]
            ),
        )

    def standing(self, scores: Array, schedule: Schedule) -> Standing:
        """Return the decision of the race, which may have been cut short.

        `scores` are the (n_drawn, n_candidates) proper scores. When the cells run out,
        the lowest total wins outright.
        """
        n_drawn, n_candidates = self.n_steps, len(self.names)
        draws = self.draws()
        means = np.nan_to_num(draws.projected, nan=np.inf)
        everyone = range(n_candidates)
        ranking = sorted(everyone, key=lambda i: (i not in self.racing, means[i]))
        best = ranking[0]
        winners = [best]
        if not self.finished:
            winners = self.racing.tolist()
        elif not self.tolerance:
            winners = [int(i) for i in self.racing if means[i] == means[best]]
        # Outlasting rivals that failed is not beating them.
        had_a_rival = n_candidates - len(self.failures) > 1
        return Standing(
            schedule=schedule,
            log_e_values=np.reshape(self.log_e_values, (n_drawn, n_candidates)),
            scores=scores,
            weights=self.weights[:n_drawn].copy(),
            sizes=self.weights[:n_drawn].copy(),
            time_scores=np.empty((0, n_candidates)),
            n_bets=n_drawn,
            early_stakes=np.zeros((n_candidates, n_candidates)),
            draws=draws,
            names=self.names,
            options=self.options,
            ranking=ranking,
            confidence_set=winners,
            decided=len(winners) == 1 and had_a_rival,
            leader=best,
            exit_steps={
                i: min(int(draws.n_scored[i]), n_drawn)
                for i in everyone
                if i not in winners
            },
            failures=dict(self.failures),
            racing=np.array([best]),
            frozen_log_e=np.zeros(1),
            merged_log_e=self.unadjusted_log_e,
        )

    def _start(self) -> None:
        """Go back to the first cell, with the candidates that have not failed."""
        n_candidates = len(self.names)
        self.racing: Array = np.array(
            [i for i in range(n_candidates) if i not in self.failures]
        )
        self.bets = RandomOrderBets(len(self.racing), self.tolerance, self.pilot)
        #: The evidence against each, before and after any simultaneous adjustment.
        self.unadjusted_log_e = np.zeros(n_candidates)
        self.log_e = np.zeros(n_candidates)
        #: For each cell so far: what each candidate raced on, and `log_e` after it.
        self.values: list[Array] = []
        self.log_e_values: list[Array] = []
        #: After how many cells each one was dropped, who led then, and by how much.
        self.exit_steps: dict[int, int] = {}
        self.gaps_at_exit: dict[int, tuple[int, float]] = {}

    def _take_cell(self, scores: Array, weighted_scores: Array) -> None:
        """Take the (n_racing,) scores of the next cell, and record it."""
        self._bet(weighted_scores)
        values = np.full(len(self.names), np.nan)
        values[self.racing] = scores
        self.values.append(values)
        self.log_e_values.append(self.log_e.copy())

    def _bet(self, weighted_scores: Array) -> None:
        cell, racing = self.n_steps, self.racing
        self.unadjusted_log_e[racing] = self.bets.draw(
            weighted_scores, self.sizes[cell], self.remaining[cell]
        )
        log_e = self.unadjusted_log_e
        if self.options.simultaneous:
            log_e = closure(log_e[:, None])[:, 0]
        self.log_e[racing] = log_e[racing]

    def _projected_totals(self) -> Array:
        """Return each racing candidate's total over all cells, as projected."""
        return self.bets.projected(self.remaining[self.n_steps])

    def _are_behind(self, leader: int) -> Array:
        """Mark the racing candidates to drop. `leader` is a place among them."""
        return self.log_e[self.racing] >= self.log_boundaries[self.racing]

    def _drop_any(self) -> bool:
        """Drop those that are behind, except the leader, and tell if there were any."""
        racing = self.racing
        totals = self._projected_totals()
        leader = int(totals.argmin())
        is_leaving = self._are_behind(leader)
        is_leaving[leader] = False
        if not is_leaving.any():
            return False
        for place in np.flatnonzero(is_leaving):
            candidate = int(racing[place])
            gap = totals[place] - totals[leader]
            self.exit_steps[candidate] = self.n_steps
            self.gaps_at_exit[candidate] = int(racing[leader]), gap
        self.racing = racing[~is_leaving]
        self.bets.keep(~is_leaving)
        return True
