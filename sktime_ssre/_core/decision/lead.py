"""The loss that says who leads a race, and that ranks the candidates. Lower is better.

The evidence says whether a candidate is worse than another. The loss only decides who
is never dropped, and who is used if the race ends undecided.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.pairs import ordered_pairs


class TotalScores(NamedTuple):
    """The loss where all candidates forecast every step: the total score so far."""

    #: The weighted total after each step, (n_groups, n_candidates, n_steps).
    totals: Array

    def losses(self, groups: Array, is_racing: Array, steps: slice) -> Array:
        """Return the losses of some groups, (n_groups, n_candidates, n_steps)."""
        return self.totals[groups, :, steps]


class SharedGaps(NamedTuple):
    """The loss where candidates may lack forecasts: the mean gap to racing rivals.

    A total would reward a candidate for skipping the hard steps. Each gap covers only
    the forecasts that both candidates made. If none is lacking, this loss orders the
    candidates as their totals do.
    """

    #: Each candidate's mean score so far less each rival's; NaN until the two share a
    #: forecast. The shape is (n_groups, n_candidates, n_candidates - 1, n_steps).
    gaps: Array

    def losses(self, groups: Array, is_racing: Array, steps: slice) -> Array:
        """Return the losses of some groups, (n_groups, n_candidates, n_steps).

        `is_racing` has the shape (n_groups, n_candidates). A candidate that shares no
        forecast with a racing rival has an infinite loss.
        """
        n_candidates = is_racing.shape[1]
        rivals = ordered_pairs(n_candidates).second.reshape(n_candidates, -1)
        gaps = self.gaps[groups, :, :, steps]
        counts = is_racing[:, rivals, None] & ~np.isnan(gaps)
        n_counted = counts.sum(axis=2)
        total_gap = np.where(counts, gaps, 0).sum(axis=2)
        return np.where(n_counted > 0, total_gap / np.maximum(n_counted, 1), np.inf)


Lead: TypeAlias = TotalScores | SharedGaps
