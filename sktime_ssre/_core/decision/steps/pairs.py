"""The order of the pairs of candidates, which every array "by pair" follows."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array


class Pairs(NamedTuple):
    """Ordered pairs of candidates. A pair's evidence is against its first."""

    #: The place of each pair's first candidate, (n_pairs,).
    first: Array
    #: The place of each pair's second candidate, (n_pairs,).
    second: Array

    def within(self, is_chosen: Array) -> Array:
        """Mark the pairs whose two candidates are both chosen.

        `is_chosen` has the shape (..., n_candidates), and the result (..., n_pairs).
        """
        return is_chosen[..., self.first] & is_chosen[..., self.second]


@lru_cache(maxsize=8)
def ordered_pairs(n_candidates: int) -> Pairs:
    """Return each candidate with each other one, sorted by the first."""
    first, second = np.nonzero(~np.eye(n_candidates, dtype=bool))
    return Pairs(first, second)


def place_of_pair(first: Array, second: Array, n_candidates: int) -> Array:
    """Return where the pair of `first` and `second` stands in `ordered_pairs`."""
    skipped_itself = second > first
    return first * (n_candidates - 1) + second - skipped_itself
