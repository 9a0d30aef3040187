"""Finds the few target times that hold most of a gap, as those of a crisis do."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding, TargetGaps

#: Up to one time in this many is a few, and so are two. The rest are ordinary.
_ONE_IN = 8
#: A dominant time has a gap of more than this many times the largest ordinary one.
_FAR_OUT = 5
#: Among fewer times than this, any one may stand out by chance.
_FEWEST_TIMES = 12


class DominantTimes(NamedTuple):
    """A few times that hold most of a rival's gap to the leader, or of its variance."""

    rival: int
    #: Their places among the times of `gaps_by_time`, in order.
    places: Array
    #: The number of times at which the two were compared.
    n_times: int
    #: The first may be above 1, or below 0 if the rival won those times.
    share_of_gap: float
    share_of_variance: float
    #: Whether the rival is ahead of the leader at the other times.
    is_reversed_without: bool


def gaps_by_time(labelled: LabelledStanding) -> TargetGaps:
    """Return the gaps to the leader by target time, or by step if those are alike."""
    if labelled.target_gaps is not None:
        return labelled.target_gaps
    standing = labelled.standing
    assert standing.leader is not None
    gaps = [standing.gap_totals(i, standing.leader) for i in range(len(standing.names))]
    return TargetGaps(labelled.times, np.array(gaps))


def dominant_times(labelled: LabelledStanding) -> list[DominantTimes]:
    """Return the finding for each rival that has one, among those that matter.

    Those are the rivals that are still in, or else the runner-up, and then any that
    were dropped only once a crisis was capped.
    """
    standing = labelled.standing
    others = [
        candidate
        for candidate in standing.ranking
        if candidate != standing.leader and candidate not in standing.failures
    ]
    if standing.leader is None or not others:
        return []
    rivals = [i for i in others if i in standing.confidence_set] or others[:1]
    rivals += [i for i in standing.out_by_block_cap if i not in rivals]
    gaps = gaps_by_time(labelled).gaps
    findings = (_finding(rival, gaps[rival]) for rival in rivals)
    return [finding for finding in findings if finding is not None]


def _finding(rival: int, gaps: Array) -> DominantTimes | None:
    """Return one rival's dominant times, given its (n_times,) gaps to the leader."""
    shared = np.flatnonzero(~np.isnan(gaps))
    # Times at which the two forecast alike say nothing of the size of an ordinary gap.
    sizes = np.sort(np.abs(gaps[shared]))
    sizes = sizes[sizes > 0]
    if len(sizes) < _FEWEST_TIMES:
        return None
    n_few = max(len(sizes) // _ONE_IN, 2)
    D = gaps[shared] / sizes[-1]  # whose squares cannot overflow
    is_far_out = np.abs(D) > _FAR_OUT * (sizes[-n_few - 1] / sizes[-1])
    if not is_far_out.any():
        return None

    squares = (D - D[~is_far_out].mean()) ** 2
    share_of_variance = float(squares[is_far_out].sum() / squares.sum())
    share_of_gap = float(D[is_far_out].sum() / D.sum()) if D.sum() > 0 else np.nan
    if not (share_of_variance > 1 / 2 or share_of_gap > 1 / 2):
        return None
    return DominantTimes(
        rival=rival,
        places=shared[is_far_out],
        n_times=len(shared),
        share_of_gap=share_of_gap,
        share_of_variance=share_of_variance,
        is_reversed_without=bool(D[~is_far_out].sum() < 0),
    )
