"""A race on scores whose forecasts and outcomes are not known."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.series_race import SeriesRace
from sktime_ssre._core.decision.steps import Steps, chunk_size
from sktime_ssre._core.evidence.base import WARM_UP


def race_on_scores(
    race: SeriesRace, scores: Array, weights: Array, bounds: Array | None
) -> None:
    """Feed a new race with scores until they, or the race, end.

    Parameters
    ----------
    race : SeriesRace
        The race, before its first step.
    scores : array of shape (n_candidates, n_steps)
        The scores; lower is better.
    weights : array of shape (n_steps,)
        The weight of each step; 0 where it has no scores.
    bounds : array of shape (n_steps,), or None
        The most by which two scores of a step could have differed. Without it the
        stakes are not known, so the first bets only set the scale.
    """
    is_warming_up = np.cumsum(weights > 0) <= WARM_UP
    while race.n_steps < len(weights) and not race.finished:
        n_pairs = len(race.pairs.first)
        chunk = slice(race.n_steps, race.n_steps + chunk_size(n_pairs))
        chunk_scores = scores[race.racing, chunk]
        if bounds is None:
            steps = Steps(chunk_scores, weights[chunk], idle=is_warming_up[chunk])
        else:
            stakes = np.tile((1 - race.tolerance) * bounds[chunk], (n_pairs, 1))
            steps = Steps(chunk_scores, weights[chunk], stakes)
        race.advance(steps)
