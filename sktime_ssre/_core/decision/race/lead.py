"""The loss that says who leads a race, and that ranks the candidates. Lower is better.

The evidence says whether a candidate is worse than another. The loss only decides who
is never dropped, and who is used if the race ends undecided.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.stats import rankdata

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.steps.pairs import ordered_pairs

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
    """The loss where candidates may lack forecasts, from their gaps to racing rivals.

    A total would reward a candidate for skipping the hard steps. Each gap covers only
    the forecasts that both candidates made. If none is lacking, this loss orders the
    candidates as their totals do.
    """

    #: Each candidate's mean score so far less each rival's; NaN until the two share a
    #: forecast. The shape is (n_groups, n_candidates, n_candidates - 1, n_steps).
    gaps: Array
    #: Who has enough forecasts to lead, (n_groups, n_candidates).
    may_lead: Array
    #: Whether any candidate lacks a forecast that another has.
    lacks_forecasts: bool = True

    def losses(self, groups: Array, is_racing: Array, steps: slice) -> Array:
        """Return the losses of some groups, (n_groups, n_candidates, n_steps).

        `is_racing` has the shape (n_groups, n_candidates). Candidates are ordered by
        how many rivals they beat, less how many beat them, and then by their mean gap.
        The mean gap alone would not do: one rival's huge score on one row weighs more
        for a candidate that has fewer rows, which could then lead all that beat it.
        A huge enough score would also round away all the differences between the rest.

        A candidate that shares no forecast with a racing rival comes after those that
        do, and one that may not lead comes last.
        """
        n_candidates = is_racing.shape[1]
        rivals = ordered_pairs(n_candidates).second.reshape(
            n_candidates, n_candidates - 1
        )
        may_lead = self.may_lead[groups]
        gaps = self.gaps[groups, :, :, steps]
        counts = (is_racing & may_lead)[:, rivals, None] & ~np.isnan(gaps)
        gaps = np.where(counts, gaps, 0)
        n_counted = counts.sum(axis=2)
        net_defeats = np.sign(gaps).sum(axis=2)
        if not self.lacks_forecasts:
            return np.where(n_counted > 0, net_defeats, np.inf)

        # Ties are settled among the tied, unless one shares no forecast with the
        # others.
        is_tied = counts & (net_defeats[:, rivals] == net_defeats[:, :, None])
        settles = np.where(is_tied.any(axis=2, keepdims=True), is_tied, counts)
        mean_gaps = np.where(settles, gaps, 0).sum(axis=2)
        mean_gaps /= np.maximum(settles.sum(axis=2), 1)
        # As ranks below a half, they cannot be rounded away, nor outweigh a defeat.
        tie_breakers = rankdata(mean_gaps, "min", axis=1) / (3 * n_candidates)
        losses = np.where(n_counted > 0, net_defeats + tie_breakers, n_candidates)
        return np.where(may_lead[..., None], losses, np.inf)


def has_enough_to_lead(n_forecasts: Array) -> Array:
    """Mark the (n_groups, n_candidates) that have more than a handful of forecasts.

    A mean gap over a few forecasts is mostly luck, and says nothing of all the others.
    """
    most = n_forecasts.max(axis=1, keepdims=True)
    enough = np.minimum(most / 2, np.maximum(_HANDFUL, _LEAST_SHARE * most))
    return n_forecasts >= enough


Lead: TypeAlias = TotalScores | SharedGaps
