"""The race in time order: the evidence of pairs is merged, and candidates are dropped.

This is the only place where that happens. A stream, a selector and the `compare_*`
functions run it on one group, and a long table runs it on many groups at once.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.race.final_test import FinalTest
from sktime_ssre._core.decision.race.lead import Lead
from sktime_ssre._core.decision.steps.pairs import Pairs, ordered_pairs
from sktime_ssre._core.decision.steps.seasons import Wait
from sktime_ssre._core.evidence.base import log_sum
from sktime_ssre._core.evidence.merging import closure, mean_over_rivals

if TYPE_CHECKING:
    from typing_extensions import Self

#: In `Race.beaten_by`, a candidate that has not been dropped.
NOBODY = -1


class _Course(NamedTuple):
    """How some groups would go on if nobody were dropped, with a last axis of steps.

    The fields are those of `Race`.
    """

    pair_log_e: Array
    merged_log_e: Array
    log_e: Array
    losses: Array


class Race:
    """The evidence against each candidate in each group, and who is still in.

    The groups are separate races among the same candidates. They are run together only
    because NumPy is faster on large arrays. The race can be resumed, and its outcome
    does not depend on how the steps are cut into chunks.

    A pair's e-value holds its last value once either candidate has left. The evidence
    against a candidate is the mean of its e-values against all others.

    Parameters
    ----------
    names : sequence
        The candidates. Everywhere else a candidate is its place in this list.
    options : DecisionOptions
        When a candidate is dropped.
    n_groups : int
        The number of separate races.

    Notes
    -----
    Arrays without a stated shape are (n_groups, n_candidates). E-values are in logs.
    """

    def __init__(
        self, names: Sequence[Hashable], options: DecisionOptions, n_groups: int
    ) -> None:
        n_candidates = len(names)
        shape = n_groups, n_candidates
        self.names = tuple(names)
        self.options = options.checked_for(names)
        #: The benchmark's place, if there is one.
        self.benchmark: int | None = None
        if options.benchmark is not None:
            self.benchmark = self.names.index(options.benchmark)
        #: The evidence at which each candidate is dropped, (n_candidates,).
        self.log_boundaries = np.log(options.boundaries(n_candidates))

        #: The steps that each group has taken, and whether it is over, (n_groups,).
        self.group_steps = np.zeros(n_groups, dtype=int)
        self.is_over = np.zeros(n_groups, dtype=bool)
        #: Whether each candidate is still in, and the steps that it took part in.
        self.is_racing = np.ones(shape, dtype=bool)
        self.candidate_steps = np.zeros(shape, dtype=int)
        #: Who led when each candidate was dropped.
        self.beaten_by = np.full(shape, NOBODY)
        #: Why each failed candidate did. A failure holds for all groups.
        self.failures: dict[int, str] = {}

        #: The candidates that are racing in any group. Only their pairs are kept, so
        #: a race gets cheaper as it drops candidates.
        self.racing: Array = np.arange(n_candidates)
        #: The e-value of each pair of them, (n_groups, n_pairs).
        self.pair_log_e = np.zeros((n_groups, len(self.pairs.first)))
        #: The sum of each candidate's last e-values against those not in `racing`.
        self.frozen_log_e = np.full(shape, -np.inf)
        #: The mean of each candidate's e-values against all others.
        self.merged_log_e = np.zeros(shape)
        #: The evidence that is acted on: that mean, after any simultaneous adjustment.
        self.log_e = np.zeros(shape)
        #: The e-value against any benchmark, in its pair with each candidate.
        self.benchmark_log_e = np.zeros(shape)
        #: Each candidate's loss at its last step, as `lead.py` defines it.
        self.losses = np.zeros(shape)
        #: Who has enough forecasts to lead. Only in a table may some lack them.
        self.may_lead = np.ones(shape, dtype=bool)

        waits = options.waits_for_a_day or options.waits_for_a_season
        #: The wait for a whole day or season, which a subclass takes through its steps.
        self.wait = Wait.of(n_groups, waits=waits)
        #: The final test, once the window has ended with one.
        self.final: FinalTest | None = None

    @property
    def pairs(self) -> Pairs:
        """The pairs that are kept, as places in `racing`."""
        return ordered_pairs(len(self.racing))

    @property
    def tolerances(self) -> Array:
        """The share by which each pair's first must beat its second, (n_pairs,).

        A benchmark need not beat anyone. It leaves only when it is shown to be worse.
        """
        tolerances = np.full(len(self.pairs.first), self.options.tolerance)
        if self.benchmark is not None:
            tolerances[self.racing[self.pairs.first] == self.benchmark] = 0
        return tolerances

    def copy(self) -> Self:
        """Return a race that can go on without changing this one."""
        duplicate = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray | dict):
                setattr(duplicate, name, value.copy())
        return duplicate

    def run(self, pair_log_e: Array, lead: Lead, n_steps: Array) -> Array:
        """Take a chunk of steps in each group, until they or the group's race end.

        Parameters
        ----------
        pair_log_e : array of shape (n_groups, n_pairs, n_steps)
            The e-value of each of `pairs` after each step, if nobody were dropped.
        lead : TotalScores or SharedGaps
            Who leads after each step.
        n_steps : array of shape (n_groups,)
            How many of the steps each group has. The rest are padding.

        Returns
        -------
        array of shape (n_groups, n_candidates, n_steps)
            The evidence after each step. `group_steps` tells how many steps a group
            took, and the values beyond those mean nothing.
        """
        chunk_size = pair_log_e.shape[2]
        log_e = np.zeros((*self.log_e.shape, chunk_size))
        steps_before = self.group_steps.copy()
        # Each pass takes every group to its next drop, which changes what follows.
        while True:
            n_taken = self.group_steps - steps_before
            groups = np.flatnonzero((n_taken < n_steps) & ~self.is_over)
            if len(groups) == 0:
                return log_e
            ahead = slice(n_taken[groups].min(), chunk_size)
            course = self._course(groups, pair_log_e, lead, ahead)

            # The number that each step has in its group's whole race, from 1.
            numbers = steps_before[groups, None] + np.arange(chunk_size)[ahead] + 1
            last_numbers = (steps_before + n_steps)[groups, None]
            is_new = numbers > self.group_steps[groups, None]
            is_new &= numbers <= last_numbers
            earlier = log_e[groups, :, ahead]
            log_e[groups, :, ahead] = np.where(is_new[:, None], course.log_e, earlier)

            may_drop = np.zeros(course.log_e.shape, dtype=bool)
            if self.options.stop_early:
                is_refuted = course.log_e >= self.log_boundaries[:, None]
                by_benchmark = self.refuted_by_benchmark(course.pair_log_e)
                may_drop = self.may_be_dropped(
                    groups, is_refuted, by_benchmark, course.losses, numbers
                )
                may_drop &= is_new[:, None]
            is_stop = may_drop.any(axis=1) | (numbers == last_numbers)
            stops = is_stop.argmax(axis=1)
            rows = np.arange(len(groups))
            self._move_on(groups, course, stops, numbers[rows, stops])

            is_leaving = may_drop[rows, :, stops]
            if is_leaving.any():
                self._drop(groups, is_leaving)
                pair_log_e = pair_log_e[:, self._shed_leavers()]

    def may_be_dropped(
        self,
        groups: Array,
        is_refuted: Array,
        by_benchmark: Array | None,
        losses: Array,
        n_steps: Array,
    ) -> Array:
        """Mark where a candidate may be dropped. This is the whole rule for that.

        A racing candidate may be dropped once `min_steps` and any wait have passed, if
        the evidence against it suffices and it does not lead. Under a tolerance, even
        the leader gives way to a benchmark that it is shown not to beat by so much.

        Parameters
        ----------
        groups : array of shape (n_groups,)
            The groups that the other arguments are about.
        is_refuted : array of shape (n_groups, n_candidates, n_steps)
            Whether, after some steps, each candidate's e-value has reached its
            boundary, or its p-value the level of a final test.
        by_benchmark : array of the same shape, or None
            The same for its pair with the benchmark alone, if there is a tolerance.
        losses : array of the same shape
            Each candidate's loss.
        n_steps : array of shape (n_groups, n_steps)
            How many steps the group has taken by then.

        Returns
        -------
        array of bool, of the shape of `is_refuted`
        """
        is_racing = self.is_racing[groups, :, None]
        at_boundary = is_refuted & is_racing & self.is_due(groups, n_steps)[:, None]
        if not at_boundary.any():
            return at_boundary
        losses = np.where(is_racing, losses, np.inf)
        if not self.options.tolerance:
            return at_boundary & (losses > losses.min(axis=1, keepdims=True))

        # A tolerance is there to end ties, so only one candidate is sure to stay.
        staying = losses.argmin(axis=1, keepdims=True)
        if self.benchmark is not None and by_benchmark is not None:
            gives_way = np.take_along_axis(at_boundary & by_benchmark, staying, axis=1)
            gives_way &= is_racing[:, [self.benchmark]]
            staying = np.where(gives_way, self.benchmark, staying)
        return at_boundary & (np.arange(len(self.names))[:, None] != staying)

    def is_due(self, groups: Array | slice, n_steps: Array) -> Array:
        """Mark the (n_groups, n_steps) by which `min_steps` and any wait are over."""
        has_waited = n_steps >= self.wait.n_steps[groups, None]
        return has_waited & (n_steps >= self.options.fewest_steps)

    def refuted_by_benchmark(self, pair_log_e: Array) -> Array | None:
        """Mark who is shown not to beat the benchmark by the tolerance, given both.

        `pair_log_e` is (n_groups, n_pairs, n_steps). The result has candidates in place
        of the pairs.
        """
        if self.benchmark is None or not self.options.tolerance:
            return None
        n_groups, _, n_steps = pair_log_e.shape
        with_benchmark = self.racing[self.pairs.second] == self.benchmark
        challengers = self.racing[self.pairs.first[with_benchmark]]
        log_e = np.zeros((n_groups, len(self.names), n_steps))
        log_e[:, challengers] = pair_log_e[:, with_benchmark]
        return log_e >= self.log_boundaries[:, None]

    def conclude(self, final: FinalTest) -> None:
        """End the race with a final test, for which there is nothing to wait."""
        self.final = final
        self.wait = Wait.of(len(self.group_steps), waits=False)

    def withdraw(self, candidate: int, reason: str) -> None:
        """Take out a candidate that failed. Losing to it then counts against nobody."""
        self.failures[candidate] = reason
        if candidate not in self.racing:
            return
        against_it = self.racing[self.pairs.second] == candidate
        self.pair_log_e[:, against_it] = np.minimum(self.pair_log_e[:, against_it], 0)
        self.is_racing[:, candidate] = False
        self._shed_leavers()
        self.note_who_is_left()

    def note_who_is_left(self) -> None:
        """Set `is_over`, after any change in who is racing.

        A race is over when one candidate has beaten the last of its rivals. One whose
        last rival failed has won nothing, and is still scored on the rest of the steps.
        """
        n_racing = self.is_racing.sum(axis=1)
        exit_steps = np.where(self.is_racing, 0, self.candidate_steps)
        left_last = exit_steps == exit_steps.max(axis=1, keepdims=True)
        last_was_beaten = (left_last & (self.beaten_by != NOBODY)).any(axis=1)
        self.is_over = (n_racing == 0) | ((n_racing == 1) & last_was_beaten)

    def _course(
        self, groups: Array, pair_log_e: Array, lead: Lead, steps: slice
    ) -> _Course:
        """Return how some groups would go on over some steps of a chunk."""
        is_racing = self.is_racing[groups]
        pair_log_e = pair_log_e[groups, :, steps]
        if is_racing.sum() < len(groups) * len(self.racing):
            # Some candidate has left one of these groups, but races on in another.
            pair_goes_on = self.pairs.within(is_racing[:, self.racing])
            pair_log_e = _held(pair_log_e, self.pair_log_e[groups], pair_goes_on)

        merged = self._mean_over_rivals(groups, pair_log_e)
        log_e = merged = _held(merged, self.merged_log_e[groups], is_racing)
        if self.options.simultaneous:
            adjusted = closure(merged.swapaxes(0, 1)).swapaxes(0, 1)
            log_e = _held(adjusted, self.log_e[groups], is_racing)
        return _Course(pair_log_e, merged, log_e, lead.losses(groups, is_racing, steps))

    def _mean_over_rivals(self, groups: Array, pair_log_e: Array) -> Array:
        """Merge (n_groups, n_pairs, n_steps) into (n_groups, n_candidates, n_steps).

        The result is 0 for the candidates that are not in `racing`.
        """
        n_groups, _, n_steps = pair_log_e.shape
        n_candidates, n_racing = len(self.names), len(self.racing)
        by_first = pair_log_e.reshape(n_groups * n_racing, n_racing - 1, n_steps)
        frozen = self.frozen_log_e[groups[:, None], self.racing].ravel()
        means = mean_over_rivals(by_first, frozen, n_candidates)
        merged = np.zeros((n_groups, n_candidates, n_steps))
        merged[:, self.racing] = means.reshape(n_groups, n_racing, n_steps)
        return merged

    def _move_on(
        self, groups: Array, course: _Course, stops: Array, n_steps: Array
    ) -> None:
        """Take each group to one step of its course, where it has taken `n_steps`."""
        at_stops = np.arange(len(groups)), slice(None), stops
        self.group_steps[groups] = n_steps
        self.pair_log_e[groups] = course.pair_log_e[at_stops]
        self.merged_log_e[groups] = course.merged_log_e[at_stops]
        self.log_e[groups] = course.log_e[at_stops]
        self.losses[groups] = np.where(
            self.is_racing[groups], course.losses[at_stops], self.losses[groups]
        )
        np.copyto(self.candidate_steps, self.group_steps[:, None], where=self.is_racing)
        if self.benchmark is not None:
            of_benchmark = self.racing[self.pairs.first] == self.benchmark
            rivals = self.racing[self.pairs.second[of_benchmark]]
            self.benchmark_log_e[:, rivals] = self.pair_log_e[:, of_benchmark]

    def _drop(self, groups: Array, is_leaving: Array) -> None:
        """Drop the marked (n_groups, n_candidates) from some groups."""
        stays = self.is_racing[groups] & ~is_leaving
        leaders = np.where(stays, self.losses[groups], np.inf).argmin(
            axis=1, keepdims=True
        )
        self.beaten_by[groups] = np.where(is_leaving, leaders, self.beaten_by[groups])
        self.is_racing[groups] &= ~is_leaving
        self.note_who_is_left()

    def _shed_leavers(self) -> Array | slice:
        """Stop keeping the pairs of any candidate that has left every group.

        Their last e-values go into `frozen_log_e`. Returns which pairs are still kept.
        """
        pairs = self.pairs
        stays = np.asarray(self.is_racing[:, self.racing].any(axis=0))
        if stays.all():
            return slice(None)
        self.racing = self.racing[stays]
        if stays.any():
            has_ended = stays[pairs.first] & ~stays[pairs.second]
            shape = len(self.pair_log_e), len(self.racing), -1
            ended = log_sum(self.pair_log_e[:, has_ended].reshape(shape), axis=2)
            before = self.frozen_log_e[:, self.racing]
            self.frozen_log_e[:, self.racing] = np.logaddexp(before, ended)
        pair_stays = pairs.within(stays)
        self.pair_log_e = self.pair_log_e[:, pair_stays]
        return pair_stays


def _held(values: Array, last_values: Array, goes_on: Array) -> Array:
    """Return (..., n_steps) values, with the last value where one does not go on."""
    if goes_on.all():
        return values
    return np.where(goes_on[..., None], values, last_values[..., None])
