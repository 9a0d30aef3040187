"""The final test: one verdict on the whole window, given where a race ends.

A sequential test keeps part of its risk for steps that are still to come. A finished
backtest has none, so all of the risk can go to one test of each pair's mean difference.
`series.window` and `table.window` add up what that test needs. The rest is here, and is
the same for every entry point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.options.groups import (
    EARLY_BOUNDARY_FACTOR,
    DecisionOptions,
)
from sktime_ssre._core.decision.race.lead import SharedGaps
from sktime_ssre._core.evidence.base import cap_on_difference
from sktime_ssre._core.evidence.batch_means import BatchMeans, Blocks, count_blocks
from sktime_ssre._core.evidence.merging import holm, simes

#: A block holds a crisis if its total is more than this many times the median size of
#: all, and there are enough blocks to tell.
_CRISIS_BLOCK = 8
_FEWEST_BLOCKS = 5
#: The blocks are then capped at this many times that median.
_BLOCK_CAP = 2


class WindowSums(NamedTuple):
    """What some pairs forecast in common, summed over all folds and series.

    Arrays without a stated shape are (n_groups, n_pairs). An axis of pairs may have the
    length 1, if all pairs agree. Groups with fewer times are padded with zeros.
    """

    #: The weighted scores of each pair's first and second candidate at each target
    #: time, and the weight of those forecasts, (n_groups, n_pairs, n_times).
    first_scores: Array
    second_scores: Array
    weights: Array
    #: For each time, how many times were known at the earliest origin from which it
    #: was forecast, (n_groups, 1, n_times).
    n_known: Array
    #: The number of series that were forecast, summed over the times.
    n_series_times: Array
    #: The weighted stakes at each time, (n_groups, n_pairs, n_times): of the forecasts
    #: that come after any warm-up, and of all. They are 0 if only scores are known.
    warm_stakes: Array
    all_stakes: Array
    #: The weights of the forecasts that come after any warm-up.
    warm_weights: Array


class PairTests(NamedTuple):
    """The test of each pair. Each field is (n_groups, n_pairs)."""

    #: The p-value against the pair's first candidate; 1 without a test.
    p_values: Array
    #: The lower end of the interval for the first's mean score less the second's.
    lowest_gaps: Array
    #: The number of target times that both forecast, and of blocks that those make.
    n_times: Array
    n_blocks: Array
    #: What the p-value would be without the cap on the blocks of a crisis.
    p_values_with_crisis: Array


def pair_tests(
    sums: WindowSums, tolerance: Array | float, *, times_are_series: bool = False
) -> PairTests:
    """Test whether each pair's first candidate is worse than its second.

    With a tolerance, the test is whether it fails to beat the second by that share. The
    tolerance may be (n_pairs,). If the times are really series, each is its own block.
    """
    is_shared = sums.weights > 0
    n_times = is_shared.sum(axis=-1)
    n_blocks = n_times
    if not times_are_series:
        n_blocks = count_blocks(n_times, _overlap(is_shared, sums.n_known))
    total_weights = sums.weights.sum(axis=-1)

    differences = sums.first_scores - sums.second_scores
    allowance = np.asarray(tolerance)[..., None] * sums.second_scores
    blocks = Blocks.of(is_shared, n_blocks)

    def test(counted: Array, shares: Array) -> Array:
        """Return the p-values of some differences, with those shares of the stakes."""
        reserve = _reserve(sums, differences * shares, shares, n_times, total_weights)
        return BatchMeans.of(blocks.totals(counted), blocks).p_values(reserve)

    reserve = _reserve(sums, differences, 1.0, n_times, total_weights)
    gap_totals = tested_totals = blocks.totals(differences)
    if np.any(tolerance):
        tested_totals = blocks.totals(differences + allowance)
    p_values = BatchMeans.of(tested_totals, blocks).p_values(reserve)

    # Each cap can only flatter the first candidate, so the smallest p-value counts.
    shares = _shares_under_cap(differences, sums.second_scores, is_shared)
    if (shares < 1).any():
        p_values = np.minimum(p_values, test(differences * shares + allowance, shares))
    p_values_with_crisis = p_values
    block_shares = _shares_under_block_cap(tested_totals, blocks)
    if (block_shares < 1).any() and not times_are_series:
        shares = np.take_along_axis(block_shares, blocks.of_time, axis=-1)
        p_values = np.minimum(
            p_values, test((differences + allowance) * shares, shares)
        )

    # A tolerance shrinks the stakes, but the interval is for the plain gap.
    of_gap = BatchMeans.of(gap_totals, blocks)
    lowest_totals = of_gap.lowest_totals(reserve / (1 - tolerance))
    return PairTests(
        p_values=p_values,
        lowest_gaps=_ratio(lowest_totals, total_weights, np.nan),
        n_times=np.broadcast_to(n_times, reserve.shape),
        n_blocks=np.broadcast_to(n_blocks, reserve.shape),
        p_values_with_crisis=p_values_with_crisis,
    )


def _shares_under_cap(
    differences: Array, rival_scores: Array, is_shared: Array
) -> Array:
    """Return what each time's difference and stake are multiplied by, to cap them."""
    cap = cap_on_difference(
        np.where(is_shared, rival_scores, -np.inf).max(axis=-1, keepdims=True),
        rival_scores.min(axis=-1, keepdims=True),
    )
    return np.where(differences > cap, _ratio(cap, differences, 1.0), 1.0)


def _shares_under_block_cap(totals: Array, blocks: Blocks) -> Array:
    """Return what each block is multiplied by, if one of them holds a crisis.

    Such a block has nearly all of the total and of its standard error, however badly
    the candidate lost in the others. The cap on a time does not help, since the rival's
    score is large there too. The blocks that the candidate won are left alone.
    """
    median = blocks.median_sizes(totals)
    has_crisis = totals.max(axis=-1, keepdims=True) > _CRISIS_BLOCK * median
    has_crisis &= (median > 0) & (blocks.n_blocks[..., None] >= _FEWEST_BLOCKS)
    cap = _BLOCK_CAP * median
    return np.where(has_crisis & (totals > cap), _ratio(cap, totals, 1.0), 1.0)


def _overlap(is_shared: Array, n_known: Array) -> Array:
    """Return the most shared times from just after any origin up to its last target."""
    n_so_far = is_shared.cumsum(axis=-1)
    n_before = np.concatenate([np.zeros_like(n_so_far[..., :1]), n_so_far], axis=-1)
    n_at_origin = np.take_along_axis(n_before, n_known, axis=-1)
    return np.where(is_shared, n_so_far - n_at_origin, 0).max(axis=-1)


def _reserve(
    sums: WindowSums,
    differences: Array,
    shares: Array | float,
    n_times: Array,
    total_weights: Array,
) -> Array:
    """Return the mean stake of a time, over the root of its mean number of series.

    Several series rarely all have their worst loss at once, which is why it shrinks.
    Only the `shares` of the stakes count.
    """
    warm_stakes = (sums.warm_stakes * shares).sum(axis=-1)
    total_stakes = total_weights * _ratio(warm_stakes, sums.warm_weights, 0.0)
    never_warm = sums.warm_weights == 0
    if never_warm.any():
        all_stakes = (sums.all_stakes * shares).sum(axis=-1)
        largest_known = np.maximum(all_stakes, np.abs(differences).sum(axis=-1))
        total_stakes = np.where(never_warm, largest_known, total_stakes)
    series_per_time = _ratio(sums.n_series_times, n_times, 1.0)
    return _ratio(total_stakes, n_times, 0.0) / np.sqrt(series_per_time)


def _ratio(numerators: Array, denominators: Array, otherwise: float) -> Array:
    is_defined = denominators > 0
    ratios = numerators / np.where(is_defined, denominators, 1)
    return np.where(is_defined, ratios, otherwise)


class FinalTest(NamedTuple):
    """The final test of some groups.

    Each field is (n_groups, n_candidates, n_candidates). Entry [group, i, j] is about
    candidate i, on the forecasts that it shares with j. The last five fields are those
    of `PairTests`.
    """

    #: The mean score of i; NaN if the two share nothing.
    mean_scores: Array
    p_values: Array
    lowest_gaps: Array
    n_times: Array
    n_blocks: Array
    p_values_with_crisis: Array

    @classmethod
    def of(
        cls, mean_scores: Array, first: Array, second: Array, tests: PairTests
    ) -> FinalTest:
        """Gather the tests of the pairs (`first`, `second`). The others have none."""
        shape = mean_scores.shape
        matrices = PairTests(
            p_values=np.ones(shape),
            lowest_gaps=np.full(shape, np.nan),
            n_times=np.zeros(shape, dtype=int),
            n_blocks=np.zeros(shape, dtype=int),
            p_values_with_crisis=np.ones(shape),
        )
        for matrix, by_pair in zip(matrices, tests, strict=True):
            matrix[:, first, second] = by_pair
        return cls(mean_scores, *matrices)

    @property
    def gaps(self) -> Array:
        """The mean score of i less that of j."""
        return self.mean_scores - self.mean_scores.swapaxes(1, 2)

    def losses(self, is_racing: Array, may_lead: Array) -> Array:
        """Return the losses of `SharedGaps` over the whole window.

        The arguments and the result are (n_groups, n_candidates).
        """
        n_groups, n_candidates = is_racing.shape
        is_rival = ~np.eye(n_candidates, dtype=bool)
        shape = n_groups, n_candidates, n_candidates - 1, 1
        lead = SharedGaps(self.gaps[:, is_rival].reshape(shape), may_lead)
        return lead.losses(np.arange(n_groups), is_racing, slice(None))[..., 0]

    def candidate_p_values(
        self, is_racing: Array, log_e: Array, simultaneous: bool
    ) -> Array:
        """Return the p-value against each candidate, (n_groups, n_candidates).

        It is Simes's over the candidate's rivals, where one that has left counts as 1.
        A candidate that was dropped on the way had no final test, so four over its
        e-value stands in.
        """
        n_groups, n_candidates = is_racing.shape
        both_race = is_racing[:, :, None] & is_racing[:, None]
        is_rival = ~np.eye(n_candidates, dtype=bool)
        by_rival = np.where(both_race, self.p_values, 1.0)[:, is_rival]
        p_values = simes(by_rival.reshape(n_groups, n_candidates, n_candidates - 1))
        if simultaneous:
            p_values = holm(p_values)
        stand_ins = np.exp(np.minimum(np.log(EARLY_BOUNDARY_FACTOR) - log_e, 0))
        return np.where(is_racing, p_values, stand_ins)


def group_p_values(
    rival_p_values: Array, rival_is_racing: Array, options: DecisionOptions
) -> Array:
    """Return the p-value for "the winner is not the best" in each group.

    Both arrays are (..., n_rivals). The closest rival's p-value is doubled, because the
    data have chosen which side is tested.
    """
    tested = rival_p_values / options.final_share_of_risk
    p_values = np.where(rival_is_racing, tested, rival_p_values)
    return np.minimum(2 * p_values.max(axis=-1), 1)
