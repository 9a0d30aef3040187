"""A chunk of scored steps, and the procedures that take such: races and monitors."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.steps.pairs import Pairs
from sktime_ssre._core.decision.steps.sums import weigh
from sktime_ssre._core.evidence.base import Bets

#: The values in an array that fits the processor's cache, and in the largest allowed.
_CACHE_SIZE = 2**15
_MEMORY_SIZE = 2**19
#: With fewer steps than this, NumPy's calls cost more than missing the cache does.
_FEWEST_STEPS = 32


class ByHorizon(NamedTuple):
    """The folds of some `Steps`, before their horizons are averaged."""

    #: (n_racing, n_folds, n_horizons).
    scores: Array
    #: (n_folds, n_horizons).
    weights: Array
    #: (n_pairs, n_folds, n_horizons).
    stakes: Array
    #: (n_folds, n_horizons).
    warm_up: Array
    #: The origin of each fold, and that of the fold after it, (n_folds,).
    origins: Array
    next_origins: Array
    #: Which columns of y count, (n_folds, n_horizons, n_columns), and the total of
    #: their weights, (n_folds, n_horizons).
    is_observed: Array
    sizes: Array


class Steps(NamedTuple):
    """The scores of the racing candidates on some consecutive steps."""

    #: (n_racing, n_steps); NaN where the outcome is missing.
    scores: Array
    #: (n_steps,); zero where there is no bet.
    weights: Array
    #: (n_pairs, n_steps); None if only scores are known.
    stakes: Array | None = None
    #: (n_steps,); True where a step only sets the scale of later bets.
    warm_up: Array | None = None
    #: The same steps in detail, if they are to be summed by target time.
    by_horizon: ByHorizon | None = None
    #: (n_steps, 2); the steps' `seasons.stretches`, while a race waits for a season.
    stretches: Array | None = None
    #: (n_steps,); what each step weighs in a mean, if that is not its weight in a bet.
    sizes: Array | None = None

    @property
    def weighted_scores(self) -> Array:
        """The scores times the weights, (n_racing, n_steps)."""
        return weigh(self.scores, self.weights)

    def bets(self, pairs: Pairs, tolerance: Array | float) -> Bets:
        """Return the weighted bets of some pairs, on the steps that have a weight."""
        has_bet = self.weights > 0
        sides = self.weighted_scores[:, has_bet][np.stack(pairs)]
        stakes = warm_up = None
        if self.stakes is not None:
            stakes = weigh(self.stakes, self.weights)[:, has_bet]
        if self.warm_up is not None:
            warm_up = self.warm_up[has_bet]
        return Bets.from_scores(sides, stakes, warm_up, tolerance)

    def as_folds(self, origins: Array) -> Steps:
        """Return the steps as folds of one forecast each, as a final test takes them.

        `origins` holds each fold's origin and that of the fold after it, (n_steps, 2).
        """
        n_racing, n_steps = self.scores.shape
        stakes = self.stakes
        if stakes is None:
            stakes = np.zeros((n_racing * (n_racing - 1), n_steps))
        by_horizon = ByHorizon(
            scores=self.scores[..., None],
            weights=self.weights[:, None],
            stakes=stakes[..., None],
            warm_up=np.full((n_steps, 1), self.stakes is None),
            origins=origins[:, 0],
            next_origins=origins[:, 1],
            is_observed=np.ones((n_steps, 1, 1), dtype=bool),
            sizes=self.weights[:, None],
        )
        return self._replace(by_horizon=by_horizon)


def chunk_size(n_pairs: int, values_per_step: int = 1) -> int:
    """Return how many steps to take at once, so that memory does not grow with them.

    `values_per_step` is the number of values that one pair needs to score one step.
    """
    n_pairs = max(n_pairs, 1)
    fastest = max(_CACHE_SIZE // n_pairs, _FEWEST_STEPS)
    most = _MEMORY_SIZE // (n_pairs * values_per_step)
    return max(min(fastest, most), 1)


class Procedure(Protocol):
    """A sequential procedure: it says which scores it needs, and acts on them.

    `SeriesRace`, `RandomRace` and `Monitor` are such procedures.
    """

    #: The candidates that are to be scored, as places among all of them.
    racing: Array
    #: Why each failed candidate did.
    failures: dict[int, str]
    #: The share by which a candidate must beat the others to stay in.
    tolerance: float

    @property
    def n_steps(self) -> int:
        """The number of steps so far."""

    @property
    def finished(self) -> bool:
        """Whether there is nobody left to score."""

    @property
    def pairs(self) -> Pairs:
        """The pairs that need stakes, as places in `racing`."""

    @property
    def tolerances(self) -> Array:
        """The `tolerance`, or else 0, for each of `pairs`."""

    def advance(self, steps: Steps) -> int:
        """Take a chunk of steps, and return how many were used."""

    def withdraw(self, candidate: int, reason: str) -> None:
        """Take out a candidate that failed."""
