"""The loss that says who leads a race, and that ranks the candidates. Lower is better.

The evidence says whether a candidate is worse than another. The loss only decides who
is never dropped, and who is used if the race ends undecided.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.pairs import ordered_pairs

#: To lead, a candidate needs this many forecasts, and this share of the most that any
#: has. Half of that most is always enough.
_HANDFUL = 20
_LEAST_SHARE = 0.05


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
    #: Who has enough forecasts to lead, (n_groups, n_candidates).
    may_lead: Array

    def losses(self, groups: Array, is_racing: Array, steps: slice) -> Array:
        """Return the losses of some groups, (n_groups, n_candidates, n_steps).

        `is_racing` has the shape (n_groups, n_candidates). A candidate that shares no
        forecast with a racing rival comes after all that do.
        """
        n_candidates = is_racing.shape[1]
        rivals = ordered_pairs(n_candidates).second.reshape(n_candidates, -1)
        gaps = self.gaps[groups, :, :, steps]
        may_lead = self.may_lead[groups]
        counts = (is_racing & may_lead)[:, rivals, None] & ~np.isnan(gaps)
        n_counted = counts.sum(axis=2)
        total_gap = np.where(counts, gaps, 0).sum(axis=2)
        losses = np.where(n_counted > 0, total_gap / np.maximum(n_counted, 1), np.inf)
        return with_sparse_last(losses, may_lead[..., None])


def has_enough_to_lead(n_forecasts: Array) -> Array:
    """Mark the (n_groups, n_candidates) that have more than a handful of forecasts.

    A mean gap over a few forecasts is mostly luck, and says nothing of all the others.
    """
    most = n_forecasts.max(axis=1, keepdims=True)
    enough = np.minimum(most / 2, np.maximum(_HANDFUL, _LEAST_SHARE * most))
    return n_forecasts >= enough


def with_sparse_last(losses: Array, may_lead: Array) -> Array:
    """Return losses that are infinite for just those candidates that may not lead."""
    if may_lead.all():
        return losses
    return np.where(may_lead, np.minimum(losses, np.finfo(float).max), np.inf)


Lead: TypeAlias = TotalScores | SharedGaps
