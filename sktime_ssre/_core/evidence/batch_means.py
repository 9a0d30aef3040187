"""The test of a whole window's mean score difference, for one pair of candidates.

It is the batch-means t-test of Ibragimov and Müller (2010). The target times are cut
into a few long blocks, whose totals are nearly independent even where neighbouring
times are not. With the total S, and block totals S_k of n_k among the n times::

    V = q / (q - 1) * sum((S_k - S * n_k / n) ** 2)
    t = (S - b) / sqrt(V + b ** 2)

and t is referred to Student's distribution with q - 1 degrees of freedom. The *reserve*
b stands for one worst loss that the window happens not to hold. Without it, a forecast
that wins a little on most days and loses much on a few would win most ties.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from sktime_ssre._core.common import Array

#: The chance that the interval for a mean difference covers it.
COVERAGE = 0.9
#: The number of blocks in a window of moderate length.
USUAL_BLOCKS = 6


def count_blocks(n_times: Array, overlap: Array) -> Array:
    """Return q, the number of blocks. No block is shorter than the overlap.

    A long window gets more than six, in proportion to the cube root of its length.
    """
    most_blocks = n_times // np.maximum(overlap, 1)
    # The margin keeps the root of a perfect cube from being rounded down.
    growing = np.floor(1.5 * np.cbrt(most_blocks) + 1e-9).astype(int)
    return np.minimum(most_blocks, np.maximum(USUAL_BLOCKS, growing))


class Blocks(NamedTuple):
    """The target times of any number of pairs, cut into blocks."""

    #: The block of each time, (..., n_times).
    of_time: Array
    #: The share of the times that is in each block, (..., most_blocks).
    shares: Array
    #: q, (...).
    n_blocks: Array

    @classmethod
    def of(cls, is_shared: Array, n_blocks: Array) -> Blocks:
        """Cut the (..., n_times) that both candidates forecast into blocks."""
        n_so_far = is_shared.cumsum(axis=-1)
        n = np.maximum(n_so_far[..., -1:], 1)
        q = np.maximum(n_blocks[..., None], 1)
        # Block k begins with the shared time number k * n // q, both counted from 0.
        of_time = np.maximum(n_so_far * q - 1, 0) // n
        starts = np.minimum(np.arange(q.max() + 1) * n // q, n)
        return cls(of_time, np.diff(starts, axis=-1) / n, n_blocks)

    def totals(self, values: Array) -> Array:
        """Sum (..., n_times) values, which are 0 at the unshared times, by block."""
        leading_shape, most_blocks = values.shape[:-1], self.shares.shape[-1]
        n_rows = int(np.prod(leading_shape))
        first_bins = most_blocks * np.arange(n_rows).reshape(*leading_shape, 1)
        bins = (first_bins + self.of_time).ravel()
        sums = np.bincount(bins, values.ravel(), minlength=n_rows * most_blocks)
        return sums.reshape(*leading_shape, most_blocks)

    def median_sizes(self, totals: Array) -> Array:
        """Return the median of the blocks' absolute totals, (..., 1)."""
        q = np.maximum(self.n_blocks[..., None], 1)
        is_block = np.arange(totals.shape[-1]) < q
        sizes = np.sort(np.where(is_block, np.abs(totals), np.inf), axis=-1)
        middle = np.concatenate([(q - 1) // 2, q // 2], axis=-1)
        return np.take_along_axis(sizes, middle, axis=-1).mean(axis=-1, keepdims=True)


class BatchMeans(NamedTuple):
    """The statistics of the test, for any number of pairs. The arrays broadcast."""

    #: S, the sum of the differences.
    total: Array
    #: sqrt(V), the standard error of that sum.
    standard_error: Array
    #: q. There is no test with fewer than two.
    n_blocks: Array

    @classmethod
    def of(cls, block_totals: Array, blocks: Blocks) -> BatchMeans:
        """Return the statistics, given the `Blocks.totals` of the differences."""
        q = np.maximum(blocks.n_blocks, 1)
        total = block_totals.sum(axis=-1)
        deviations = block_totals - total[..., None] * blocks.shares
        # `hypot` adds squares without overflow, whatever the units of the scores.
        spread = np.abs(np.hypot.reduce(deviations, axis=-1))
        return cls(total, spread * np.sqrt(q / np.maximum(q - 1, 1)), blocks.n_blocks)

    def p_values(self, reserve: Array) -> Array:
        """Return the one-sided p-value against a mean of 0; it is 1 without a test."""
        scale = np.hypot(self.standard_error, reserve)
        has_test = (self.n_blocks >= 2) & (scale > 0)
        t = (self.total - reserve) / np.where(has_test, scale, 1)
        return np.where(has_test, stdtr(np.maximum(self.n_blocks - 1, 1), -t), 1.0)

    def lowest_totals(self, reserve: Array) -> Array:
        """Return the lower end of the interval for S; it is NaN without a test."""
        # Few counts of blocks are different, and the quantile is slow to find.
        counts, places = np.unique(self.n_blocks, return_inverse=True)
        quantiles = stdtrit(np.maximum(counts - 1, 1), (1 + COVERAGE) / 2)
        quantile = quantiles[places].reshape(self.n_blocks.shape)
        radius = reserve + quantile * np.hypot(self.standard_error, reserve)
        return np.where(self.n_blocks >= 2, self.total - radius, np.nan)
