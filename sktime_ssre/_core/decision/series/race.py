"""The race of one series or one pool, fed with steps as they arrive."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.record import Record
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.race.lead import TotalScores
from sktime_ssre._core.decision.race.race import Race
from sktime_ssre._core.decision.series.window import SeriesWindow
from sktime_ssre._core.decision.steps.chunks import Steps
from sktime_ssre._core.decision.steps.pairs import ordered_pairs
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.sums import weigh
from sktime_ssre._core.decision.steps.target_times import OpenTimes
from sktime_ssre._core.evidence.base import WARM_UP, Rule, running_sum
from sktime_ssre._core.evidence.omega_limit import shows_valid_rate
from sktime_ssre._core.growing_array import GrowingArray


class SeriesRace(Race):
    """A race of one group that places its own bets, and keeps a record of its steps.

    It is a `Procedure`. The work of a step does not grow with the steps before it.

    Parameters
    ----------
    names, options
        As in `Race`.
    schedule : Schedule
        The horizons of the folds, and how much they overlap.
    root : int or None
        The root that turns a mean score into the units of y, as the score gives it.
    rule : Rule, optional
        The state of the bets, if the race is resumed from a file.
    """

    def __init__(
        self,
        names: Sequence[Hashable],
        options: DecisionOptions,
        schedule: Schedule,
        root: int | None,
        rule: Rule | None = None,
    ) -> None:
        super().__init__(names, options, n_groups=1)
        n_candidates = len(names)
        self.schedule = schedule
        self.root = root
        #: The share by which a candidate must beat the others to stay in.
        self.tolerance = options.tolerance
        self.rule = rule or options.new_rule(len(self.pairs.first), root)
        #: The target times that are not settled; None if the rule's steps are folds.
        self.open_times: OpenTimes | None = None
        if self.rule.by_target_time and len(schedule.horizons) > 1:
            self.open_times = OpenTimes.none(n_candidates)
        #: What a final test will need, until it has been made.
        self.window = SeriesWindow(n_candidates) if options.final_test else None

        # The rest become the fields of the same names in `Record`.
        self.log_e_values = GrowingArray.empty(n_candidates)
        self.scores = GrowingArray.empty(n_candidates)
        self.weights = GrowingArray.empty()
        self.sizes = GrowingArray.empty()
        self.time_scores = GrowingArray.empty(n_candidates)
        self.n_bets = 0
        self.early_stakes = np.zeros((n_candidates, n_candidates))
        self.omega: tuple[float, ...] | None = None
        self.pilot_shows_rate: bool | None = None

    @property
    def n_steps(self) -> int:
        """The number of steps so far."""
        return len(self.scores)

    @property
    def finished(self) -> bool:
        """Whether nobody is left to score."""
        return bool(self.is_over[0]) or self.final is not None

    def copy(self) -> SeriesRace:
        """Return a race that can go on without changing this one.

        The two share their record so far, which is only ever appended to.
        """
        duplicate = super().copy()
        duplicate.rule = self.rule.select_pairs()
        return duplicate

    def tune(self, pilot_scores: Array) -> None:
        """Set the learning rates from earlier (n_steps, n_candidates) scores."""
        first_scores = pilot_scores[:, self.pairs.first]
        second_scores = pilot_scores[:, self.pairs.second]
        differences = (first_scores - (1 - self.tolerances) * second_scores).T
        pilots = [of_pair[~np.isnan(of_pair)] for of_pair in differences]
        self.rule.tune(pilots)
        self.pilot_shows_rate = all(map(shows_valid_rate, pilots))

    def advance(self, steps: Steps) -> int:
        """Take a chunk of steps, and return how many the race used."""
        if self.finished or len(steps.weights) == 0:
            return 0
        racing_before, steps_before = self.racing, self.n_steps
        self._note_stakes(steps)
        if self.wait.goes_on:
            self._wait_through(steps)

        rule_steps = steps
        n_settled = np.arange(1, len(steps.weights) + 1)
        if self.open_times is not None:
            assert steps.by_horizon is not None
            rule_steps, n_settled, self.open_times = self.open_times.with_folds(
                steps.by_horizon, np.array(self.schedule.horizons)
            )
        pair_log_e = self._bet(rule_steps)[:, n_settled]

        sizes = steps.weights if steps.sizes is None else steps.sizes
        totals = np.zeros((1, len(self.names), len(steps.weights)))
        totals[0, self.racing] = running_sum(
            weigh(steps.scores, sizes), self.losses[0, self.racing]
        )
        n_offered = np.array([len(steps.weights)])
        log_e = self.run(pair_log_e[None], TotalScores(totals), n_offered)[0]

        # How many steps of the chunk each candidate took part in, and the race used.
        n_taken = self.candidate_steps[0, racing_before] - steps_before
        n_used = int(n_taken.max())
        self.log_e_values = self.log_e_values.appended(log_e[:, :n_used].T)
        self.weights = self.weights.appended(steps.weights[:n_used])
        self.sizes = self.sizes.appended(sizes[:n_used])
        self.scores = self.scores.appended(
            self._record_rows(steps.scores, racing_before, n_taken)
        )
        if self.open_times is not None:
            n_times = n_settled[n_taken - 1]
            self.time_scores = self.time_scores.appended(
                self._record_rows(rule_steps.scores, racing_before, n_times)
            )
        if self.window is not None:
            assert steps.by_horizon is not None
            # Of folds with no known horizons, only the overlap is known.
            horizons = np.array(self.schedule.horizons or [self.schedule.overlap])
            self.window.add(steps.by_horizon, horizons, racing_before, n_taken)
        self._end_bets_of_leavers(racing_before)
        return n_used

    def end_window(self, n_series: int = 1) -> None:
        """Make the final test, if one is due. A pool says how many series it holds."""
        if self.window is not None:
            self.conclude(
                self.window.final_test(self.racing, self.tolerances, n_series)
            )
            self.window = None

    def withdraw(self, candidate: int, reason: str) -> None:
        """Take out a candidate that failed. Losing to it then counts against nobody."""
        racing_before = self.racing
        super().withdraw(candidate, reason)
        self._end_bets_of_leavers(racing_before)

    def standing(self, losses: Array | None = None) -> Standing:
        """Return the decision so far, without copying the steps.

        Any (n_candidates,) `losses` set the ranks.
        """
        record = Record(
            schedule=self.schedule,
            root=self.root,
            log_e_values=self.log_e_values.view(),
            scores=self.scores.view(),
            weights=self.weights.view(),
            sizes=self.sizes.view(),
            time_scores=self.time_scores.view(),
            n_bets=self.n_bets,
            early_stakes=self.early_stakes.copy(),
            omega=self.omega,
            pilot_shows_rate=self.pilot_shows_rate,
            projection=self.rule.projection(),
            stakes=self.rule.typical_stakes(),
            wait=self.wait,
            final=self.final,
        )
        return Standing.of(self, record, losses)

    def scores_by_target_time(self) -> Array:
        """Return `time_scores` as (n_candidates, n_times), with any open times too."""
        assert self.open_times is not None
        settled = self.time_scores.view().T
        if self.is_over[0]:  # The open times then lie beyond the last step.
            return settled
        still_open = np.full((len(self.names), len(self.open_times.times)), np.nan)
        still_open[self.racing] = self.open_times.scores
        return np.hstack([settled, still_open])

    def _bet(self, steps: Steps) -> Array:
        """Return each pair's log e-value before some steps, and after each of them.

        The shape is (n_pairs, 1 + n_steps). At a step without a bet the value holds.
        """
        log_e_before = self.pair_log_e[0, :, None]
        has_bet = steps.weights > 0
        if len(log_e_before) == 0 or not has_bet.any():
            return np.repeat(log_e_before, 1 + len(has_bet), axis=1)
        bets = steps.bets(self.pairs, self.tolerances)
        overlap = self.schedule.overlap_of_steps(self.rule.by_target_time)
        # Once the rates are set they stand, though the rule forgets a dropped pair's.
        is_unset = self.omega is None or getattr(self.rule, "pilot", None) is not None
        after_bets = np.hstack([log_e_before, self.rule.advance(bets, overlap)])
        if is_unset:
            self.omega = self.rule.learning_rates()
        if has_bet.all():
            return after_bets
        return after_bets[:, np.append(0, has_bet.cumsum())]

    def _wait_through(self, steps: Steps) -> None:
        has_bet = steps.weights > 0
        if steps.warm_up is not None:
            has_bet &= ~steps.warm_up
        stretches = None if steps.stretches is None else steps.stretches[None]
        self.wait = self.wait.after(stretches, has_bet[None], self.group_steps)

    def _note_stakes(self, steps: Steps) -> None:
        """Count the steps with a bet, and keep the largest stakes of the first ones."""
        bet_steps = np.flatnonzero(steps.weights)
        if len(bet_steps) == 0 or len(self.racing) < 2:
            return
        if self.n_bets < WARM_UP and steps.stakes is not None:
            early = bet_steps[: WARM_UP - self.n_bets]
            largest = weigh(steps.stakes[:, early], steps.weights[early]).max(axis=1)
            pairs = self.racing[self.pairs.first], self.racing[self.pairs.second]
            self.early_stakes[pairs] = np.maximum(self.early_stakes[pairs], largest)
        self.n_bets += len(bet_steps)

    def _record_rows(self, scores: Array, candidates: Array, n_taken: Array) -> Array:
        """Turn some candidates' (n_scored, n_steps) scores into rows of the record.

        The rows have a column for every candidate. Each of `candidates` has its first
        `n_taken` scores there, and all other entries are NaN.
        """
        n_rows = n_taken.max()
        took_part = np.arange(n_rows) < n_taken[:, None]
        columns = np.full((len(self.names), n_rows), np.nan)
        columns[candidates] = np.where(took_part, scores[:, :n_rows], np.nan)
        return columns.T

    def _end_bets_of_leavers(self, racing_before: Array) -> None:
        """Cut the state of the bets down to the pairs that are still racing."""
        if len(self.racing) == len(racing_before):
            return
        stays = self.is_racing[0, racing_before]
        pair_stays = ordered_pairs(len(racing_before)).within(stays)
        self.rule = self.rule.select_pairs(pair_stays)
        if self.open_times is not None:
            self.open_times = self.open_times.only(stays, pair_stays)
