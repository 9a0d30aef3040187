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
    #: Who leads without them, among the candidates that raced as long as the rival.
    leader_without: int


def gaps_by_time(labelled: LabelledStanding) -> TargetGaps:
    """Return the gaps to the leader by target time, or by step if those are alike."""
    if labelled.target_gaps is not None:
        return labelled.target_gaps
    standing = labelled.standing
    assert standing.leader is not None
    gaps = np.full((len(standing.names), standing.n_steps), np.nan)
    for candidate, row in enumerate(gaps):
        shared = standing.differences(candidate, standing.leader)
        row[shared.steps] = shared.weighted
    return TargetGaps(labelled.times, gaps)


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
    findings = (_finding(labelled, gaps, rival) for rival in rivals)
    return [finding for finding in findings if finding is not None]


def _finding(
    labelled: LabelledStanding, gaps: Array, rival: int
) -> DominantTimes | None:
    """Return one rival's dominant times, given the (n_candidates, n_times) gaps."""
    shared = np.flatnonzero(~np.isnan(gaps[rival]))
    # Times at which the two forecast alike say nothing of the size of an ordinary gap.
    sizes = np.sort(np.abs(gaps[rival, shared]))
    sizes = sizes[sizes > 0]
    if len(sizes) < _FEWEST_TIMES:
        return None
    n_few = max(len(sizes) // _ONE_IN, 2)
    D = gaps[rival, shared] / sizes[-1]  # whose squares cannot overflow
    is_far_out = np.abs(D) > _FAR_OUT * (sizes[-n_few - 1] / sizes[-1])
    if not is_far_out.any():
        return None

    squares = (D - D[~is_far_out].mean()) ** 2
    share_of_variance = float(squares[is_far_out].sum() / squares.sum())
    share_of_gap = float(D[is_far_out].sum() / D.sum()) if D.sum() > 0 else np.nan
    if not (share_of_variance > 1 / 2 or share_of_gap > 1 / 2):
        return None
    places = shared[is_far_out]
    leader = _leader_on(labelled, np.delete(gaps, places, axis=1), rival)
    return DominantTimes(
        rival, places, len(shared), share_of_gap, share_of_variance, leader
    )


def _leader_on(labelled: LabelledStanding, gaps: Array, rival: int) -> int:
    """Return who has the lowest mean of some gaps, of those that raced long enough."""
    standing = labelled.standing
    assert standing.leader is not None
    n_steps = np.full(len(standing.names), standing.n_steps)
    n_steps[list(standing.exit_steps)] = list(standing.exit_steps.values())
    n_times = (~np.isnan(gaps)).sum(axis=1)
    is_comparable = (n_steps >= n_steps[rival]) & (2 * n_times >= n_times[rival])
    is_comparable[list(standing.failures)] = False
    means = np.where(is_comparable, np.nansum(gaps, axis=1) / n_times.clip(1), np.inf)
    return int(means.argmin()) if means.min() < 0 else standing.leader
