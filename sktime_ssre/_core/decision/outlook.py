"""What it would take to settle an undecided race, if anything can."""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.evidence.merging import closure, mean_over_rivals


def steps_to_settle(standing: Standing) -> int | None:
    """Return the further steps needed if the evidence goes on growing as it has."""
    size, k = len(standing.racing), len(standing.names)
    if standing.growth is None or size < 2 or standing.n_bets == 0:
        return None
    rivals = standing.racing[standing.racing != standing.leader]
    log_levels = np.log(standing.options.levels(k))[rivals]
    for factor in np.geomspace(1, 1000, 140):
        pairs = standing.growth.after(factor)
        log_e = standing.merged[:, None].copy()
        log_e[standing.racing] = mean_over_rivals(
            pairs.reshape(size, size - 1, 1), standing.frozen, k
        )
        log_e = closure(log_e) if standing.options.simultaneous else log_e
        if (log_e[rivals, 0] >= log_levels).all():
            steps = max(factor * standing.n_steps, standing.options.min_steps)
            return max(int(np.ceil(steps)) - standing.n_steps, 1)
    return None


def identical(standing: Standing, by_scores: bool) -> list[list[int]]:
    """Return the groups of candidates that have forecast alike throughout.

    Equal forecasts have equal scores and nothing at stake. `by_scores` asks only
    for the first.
    """
    groups: dict[Any, list[list[int]]] = {}
    for i in standing.order if standing.n_bets else ():
        own = standing.scores_of(i)
        if len(own.steps) and i not in standing.failures:
            alike = groups.setdefault(own.values.tobytes(), [])
            for group in alike:
                j = group[0]
                if by_scores or standing.stake(i, j) == 0 == standing.stake(j, i):
                    group.append(i)
                    break
            else:
                alike.append([i])
    return [group for alike in groups.values() for group in alike if len(group) > 1]
