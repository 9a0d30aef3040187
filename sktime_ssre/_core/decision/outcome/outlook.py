"""Why a race is undecided, and what it would take to settle it."""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.outcome.dominant_times import dominant_times
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.evidence.base import WARM_UP, Projection
from sktime_ssre._core.evidence.batch_means import USUAL_BLOCKS
from sktime_ssre._core.evidence.merging import closure, mean_over_rivals

#: The lengths that are tried for the whole race, as multiples of the steps so far.
_MULTIPLES = np.geomspace(1, 1000, 140)
#: With fewer folds than this that do not overlap, even a clear lead is often undecided.
_FEW_FOLDS = 10
#: With fewer than this, the evidence could hardly have grown, guard or no guard.
_VERY_FEW_FOLDS = 5
#: A lead is not small if the rival's errors are this many times the leader's.
_LARGE_LEAD = 1.5

Cause: TypeAlias = Literal[
    "nothing shared",
    "little shared",
    "rival ahead",
    "no test",
    "min_steps",
    "wait",
    "few folds",
    "few times",
    "guard",
    "uneven lead",
    "small lead",
]


class Obstacle(NamedTuple):
    """What keeps the leader's closest rival in the confidence set."""

    cause: Cause
    rival: int


def obstacle(labelled: LabelledStanding) -> Obstacle | None:
    """Return what held a race back, or None if the leader has no racing rival left."""
    standing, leader = labelled.standing, labelled.standing.leader
    rivals = [
        i for i in standing.confidence_set if i in standing.racing and i != leader
    ]
    if leader is None or not rivals:
        return None
    if standing.p_values is not None:
        rival = rivals[standing.p_values[rivals].argmax()]
        cause = _cause_in_final_test(standing, rival, leader)
    else:
        rival = rivals[standing.last_log_e[rivals].argmin()]
        cause = _cause_in_race(standing, rival, leader, labelled.is_scale_learnt)
    if cause != "nothing shared" and standing.shared_differences is not None:
        if standing.gaps_to(leader)[rival] < 0:
            return Obstacle("rival ahead", rival)
        if standing.is_pair_waiting[rival, leader]:
            return Obstacle("little shared", rival)
    if cause in ("guard", "small lead") and (findings := dominant_times(labelled)):
        return Obstacle("few times", findings[0].rival)
    if cause == "small lead" and _is_large(standing, rival, leader):
        return Obstacle("uneven lead", rival)
    return Obstacle(cause, rival)


def _is_large(standing: Standing, rival: int, leader: int) -> bool:
    """Tell whether a rival's errors are far larger than the leader's."""
    leader_score = standing.mean_scores()[leader]
    if standing.root is None or leader_score < 0:
        return False
    least_gap = (_LARGE_LEAD**standing.root - 1) * leader_score
    return bool(standing.gaps_to(leader)[rival] > least_gap)


def _cause_in_final_test(standing: Standing, rival: int, leader: int) -> Cause:
    final, options = standing.final, standing.options
    assert final is not None and standing.p_values is not None
    level = options.final_levels(len(standing.names))[rival]
    if standing.p_values[rival] <= level and standing.n_steps < options.fewest_steps:
        return "min_steps"
    if final.n_times[0, rival, leader] == 0:
        return "nothing shared"
    n_blocks = final.n_blocks[0, rival, leader]
    if n_blocks < 2:
        return "no test"
    return "few folds" if n_blocks < USUAL_BLOCKS else "small lead"


def _cause_in_race(
    standing: Standing, rival: int, leader: int, warmed_up: bool
) -> Cause:
    options, schedule = standing.options, standing.schedule
    log_boundary = np.log(options.boundaries(len(standing.names)))[rival]
    if standing.last_log_e[rival] >= log_boundary:
        if standing.n_steps < options.fewest_steps:
            return "min_steps"
        if standing.n_steps < standing.fewest_steps:
            return "wait"
    n_folds: float = len(standing.differences(rival, leader).steps)
    if n_folds == 0:
        return "nothing shared"
    if warmed_up:
        n_folds -= WARM_UP / (schedule.stride or 1)
    n_folds /= schedule.overlap

    has_guard = options.evidence == "guarded" and options.dependence == "auto"
    if has_guard and standing.projection is not None and n_folds >= _VERY_FEW_FOLDS:
        unguarded = standing.projection._replace(limit=None)
        if _projected_log_e(standing, unguarded, 1.0)[rival] >= log_boundary:
            return "guard"
    return "few folds" if n_folds < _FEW_FOLDS else "small lead"


def can_project(standing: Standing) -> bool:
    """Tell whether a race could go on, at a pace that is known."""
    has_pace = standing.projection is not None and standing.shared_differences is None
    return has_pace and standing.final is None and len(standing.racing) > 1


def steps_to_settle(standing: Standing) -> int | None:
    """Return the further steps needed if the evidence goes on growing as it has.

    None if there is no pace to go by, or a thousand times the steps would not do.
    """
    if not can_project(standing) or standing.n_bets == 0:
        return None
    assert standing.projection is not None
    options = standing.options
    rivals = standing.racing[standing.racing != standing.leader]
    log_boundaries = np.log(options.boundaries(len(standing.names)))[rivals]
    for multiple in _MULTIPLES:
        log_e = _projected_log_e(standing, standing.projection, multiple)
        if (log_e[rivals] >= log_boundaries).all():
            n_steps = max(multiple * standing.n_steps, options.fewest_steps)
            return max(int(np.ceil(n_steps)) - standing.n_steps, 1)
    return None


def _projected_log_e(
    standing: Standing, projection: Projection, multiple: float
) -> Array:
    """Return the evidence against each candidate after a multiple of the steps."""
    racing, n_candidates = standing.racing, len(standing.names)
    pair_log_e = projection.after(multiple).reshape(len(racing), len(racing) - 1, 1)
    log_e = standing.merged_log_e[:, None].copy()
    log_e[racing] = mean_over_rivals(pair_log_e, standing.frozen_log_e, n_candidates)
    if standing.options.simultaneous:
        log_e = closure(log_e)
    return log_e[:, 0]


def identical_sets(standing: Standing, by_scores: bool) -> list[list[int]]:
    """Return each set of two or more candidates that have forecast alike throughout.

    Equal forecasts have equal scores and nothing at stake. With `by_scores`, equal
    scores are enough, as they must be when the forecasts are not known.
    """
    if standing.n_bets == 0:
        return []

    def forecast_alike(first: int, second: int) -> bool:
        if by_scores:
            return True
        return standing.stake(first, second) == 0 == standing.stake(second, first)

    sets_by_scores: dict[bytes, list[list[int]]] = {}
    for candidate in standing.ranking:
        scores = standing.scores_of(candidate).values
        if len(scores) == 0 or candidate in standing.failures:
            continue
        sets = sets_by_scores.setdefault(scores.tobytes(), [])
        for members in sets:
            if forecast_alike(candidate, members[0]):
                members.append(candidate)
                break
        else:
            sets.append([candidate])
    all_sets = (members for sets in sets_by_scores.values() for members in sets)
    return [members for members in all_sets if len(members) > 1]
