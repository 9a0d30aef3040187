"""Scores that the user has computed, in the form of a score of forecasts."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.base import Prepared, Region, Score


class GivenScore(Score):
    """Lets a table of scores be raced as a table of forecasts is.

    Each "forecast" is two numbers: the candidate's score, and the most by which a
    rival's could have differed from it. The outcome is not looked at.
    """

    name = "the scores given"
    functional = None
    always_exact = True

    def __init__(self, root: int | None, has_bounds: bool) -> None:
        self.root = root
        self.has_stakes = has_bounds

    @staticmethod
    def as_forecasts(scores: Array, bounds: Array) -> Array:
        """Join (n_candidates, n_steps) scores and (n_steps,) bounds on a last axis."""
        return np.stack([scores, np.where(np.isnan(scores), np.nan, bounds)], axis=-1)

    def prepare(self, forecasts: list[Array]) -> Prepared:
        """Join the candidates' scores as they are, however close they may be."""
        return np.stack(forecasts)

    def losses(self, y: Array, forecasts: Prepared) -> Array:
        """Return the scores that were given."""
        return forecasts[..., 0]

    def stakes(
        self, forecasts: Prepared, first: Array, second: Array, region: Region
    ) -> Array:
        """Return the bounds that were given."""
        return forecasts[first, ..., 1]
