"""Knowing a user's loss function again, since JSON cannot hold its code.

The file has the loss's values at some fixed trial points. The user passes the function
again on loading, and it must give the same values.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, warn
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.point import CustomScore
from sktime_ssre._core.scores.trials import quietly

#: The (outcome, forecast) pairs at which a loss is tried. They are part of the format.
TRIAL_POINTS = [
    (y, y * ratio)
    for y in (-50.0, -0.7, 0.004, 0.2, 0.6, 3.0, 40.0, 700.0, 2e4, 5e6)
    for ratio in (0.1, 0.9, 1.2, 1.6, 5.0)
]

_CURE = "Pass the same function as from_json(text, scoring=...)"


class AbsentLoss(NamedTuple):
    """What a JSON file knows of a user's loss."""

    name: str
    #: The loss at each trial point. Files of version 1 have None, and only the name.
    trials: Array | None

    @classmethod
    def of(cls, score: CustomScore) -> AbsentLoss:
        """Return what is saved in place of a function."""
        return cls(score.name, _trial_losses(score))

    def recognise(self, passed_score: Score | None) -> CustomScore:
        """Return the score that the user passed, or raise ValueError if it differs."""
        if not isinstance(passed_score, CustomScore):
            raise ValueError(
                f"This comparison is scored by {self.name}, which JSON cannot hold. "
                f"{_CURE}."
            )
        # Two functions that fail at every trial point need not be the same.
        if self.trials is None or not np.isfinite(self.trials).any():
            if passed_score.name != self.name:
                raise ValueError(
                    f"This comparison is scored by {self.name}, not "
                    f"{passed_score.name}, and its file knows the loss by name alone. "
                    f"{_CURE}, under that name."
                )
            if self.trials is None:
                return passed_score
            warn(
                f"{self.name} has no value at any trial point, so only its name shows "
                "that it is the loss that was saved. Make sure that it is."
            )
        losses = _trial_losses(passed_score)
        if not np.allclose(losses, self.trials, rtol=1e-9, atol=0, equal_nan=True):
            raise ValueError(
                f"This comparison is scored by {self.name}, but the function given has "
                f"other losses, so the evidence would mix two scores. {_CURE}."
            )
        return passed_score


def _trial_losses(score: CustomScore) -> Array:
    """Return the loss at each trial point, with NaN wherever the function fails."""
    losses = np.full(len(TRIAL_POINTS), np.nan)
    with quietly():
        for place, (y, forecast) in enumerate(TRIAL_POINTS):
            try:
                losses[place] = score.loss(np.array([y]), np.array([forecast]))[0]
            except Exception:  # The point lies outside the function's domain.
                continue
    return losses
