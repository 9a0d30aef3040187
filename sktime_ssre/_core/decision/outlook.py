"""What it would take to settle an undecided race, if anything can."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.evidence.merging import closure, mean_over_rivals

#: The lengths that are tried for the whole race, as multiples of the steps so far.
_MULTIPLES = np.geomspace(1, 1000, 140)


def steps_to_settle(standing: Standing) -> int | None:
    """Return the further steps needed if the evidence goes on growing as it has.

    None if there is no pace to go by, or a thousand times the steps would not do.
    """
    racing, options = standing.racing, standing.options
    n_racing, n_candidates = len(racing), len(standing.names)
    if standing.projection is None or n_racing < 2 or standing.n_bets == 0:
        return None
    rivals = racing[racing != standing.leader]
    log_boundaries = np.log(options.boundaries(n_candidates))[rivals]
    for multiple in _MULTIPLES:
        pair_log_e = standing.projection.after(multiple).reshape(
            n_racing, n_racing - 1, 1
        )
        log_e = standing.merged_log_e[:, None].copy()
        log_e[racing] = mean_over_rivals(
            pair_log_e, standing.frozen_log_e, n_candidates
        )
        if options.simultaneous:
            log_e = closure(log_e)
        if (log_e[rivals, 0] >= log_boundaries).all():
            n_steps = max(multiple * standing.n_steps, options.min_steps)
            return max(int(np.ceil(n_steps)) - standing.n_steps, 1)
    return None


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
