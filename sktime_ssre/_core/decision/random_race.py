"""The race over cells in random order, for the winner of the full backtest."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.decision.weights import Steps, weigh
from sktime_ssre._core.evidence.merging import closure
from sktime_ssre._core.evidence.sampling import PILOT_DRAWS, SampleBets


class Draws(NamedTuple):
    """What a race in random order has seen of the full backtest."""

    n_cells: int
    #: The sum of all cells' weights.
    total_weight: float
    #: Of each drawn cell: its size, and the size that was left after it.
    sizes: Array
    remaining: Array
    #: (drawn cells, candidates): what was raced on; NaN once a candidate had left.
    values: Array
    #: Each candidate's mean over all cells, as projected; NaN if it failed.
    projected: Array
    #: The number of cells that each was scored on.
    n_scored: Array

    @property
    def is_complete(self) -> bool:
        """Whether every candidate that did not fail was scored on every cell."""
        return bool(((self.n_scored == self.n_cells) | np.isnan(self.projected)).all())

    def estimates(self, values: Array, weights: Array) -> Array:
        """Return an unbiased estimate of the full mean from each of the first draws."""
        n, weighted = len(values), weigh(values, weights[: len(values)])
        rest = self.remaining[:n] * weighted / self.sizes[:n]
        return (np.cumsum(weighted) + rest) / self.total_weight

    def importance(self) -> Array:
        """Return how many cells each drawn one stands for, in a projection."""
        return 1 + self.remaining[-1] / (len(self.sizes) * self.sizes)


class RandomRace:
    """Drops a candidate once the draws show that its full total is not the lowest.

    `sizes` and `weights` are those of all cells, in the order in which they are drawn.
    """

    #: No pair needs stakes: the scale of the bets is learnt from the draws.
    pairs: tuple[Array, ...] = (np.empty(0, dtype=int),) * 2

    def __init__(
        self,
        names: Sequence[Any],
        options: Options,
        sizes: Array,
        weights: Array,
        pilot: int = PILOT_DRAWS,
    ) -> None:
        self.names, self.options = tuple(names), options.for_candidates(names)
        self.sizes, self.weights, self.pilot = sizes, weights, pilot
        #: The size that is left before each draw, and after the last.
        self.remaining = np.append(np.cumsum(sizes[::-1])[::-1], 0)
        self.log_levels = np.log(options.levels(len(names)))
        self.failures: dict[int, str] = {}
        #: The cells that each failed candidate had been scored on.
        self.failed_after: dict[int, int] = {}
        self._start()

    @property
    def n_steps(self) -> int:
        """The number of cells so far."""
        return len(self.values)

    @property
    def finished(self) -> bool:
        """Whether the cells have run out, or one candidate has outlasted the others."""
        won = len(self.racing) == 1 and bool(self.exits)
        return won or self.n_steps == len(self.sizes)

    @property
    def tolerance(self) -> float:
        """The share by which a candidate must beat the others to stay in."""
        return self.options.tolerance

    def advance(self, steps: Steps) -> int:
        """Take the next cells, up to any drop; return how many were used."""
        options, begun = self.options, self.n_steps
        for scores, weighted in zip(steps.scores.T, steps.weighted.T, strict=True):
            t, racing = self.n_steps, self.racing
            self.log_e[racing] = self.bets.draw(
                weighted, self.sizes[t], self.remaining[t]
            )
            shown = (
                closure(self.log_e[:, None])[:, 0]
                if options.simultaneous
                else self.log_e
            )
            self.shown[racing] = shown[racing]
            self.values.append(np.full(len(self.names), np.nan))
            self.values[-1][racing] = scores
            self.log_e_values.append(self.shown.copy())
            may_drop = options.stop_early and options.min_steps <= t + 1 < len(
                self.sizes
            )
            if may_drop and self._drop():
                break
        return self.n_steps - begun

    def withdraw(self, candidate: int, reason: str) -> None:
        """Take out a candidate that failed, and start again as if it had never run.

        So nobody stays dropped for having lost to it.
        """
        self.failures[candidate] = reason
        self.failed_after[candidate] = self.exits.get(candidate, self.n_steps)
        self._start()

    def copy(self) -> RandomRace:
        """Return a twin that goes on apart."""
        return deepcopy(self)

    def draws(self) -> Draws:
        """Return the sample so far, with projections that compare across candidates.

        A dropped candidate's is that of the one that led then, plus its gap to that one
        on the cells that they shared.
        """
        n, k, total = self.n_steps, len(self.names), float(self.weights.sum())
        projected = np.full(k, np.nan)
        projected[self.racing] = self.bets.projected(self.remaining[n])
        for i, (leader, gap) in reversed(self.gaps.items()):
            projected[i] = projected[leader] + gap
        left = self.exits | self.failed_after
        return Draws(
            len(self.sizes),
            total,
            self.sizes[:n].copy(),
            self.remaining[1 : n + 1].copy(),
            np.reshape(self.values, (n, k)),
            projected / total,
            np.array([left.get(i, n) for i in range(k)]),
        )

    def _start(self) -> None:
        k = len(self.names)
        self.racing: Array = np.array([i for i in range(k) if i not in self.failures])
        self.bets = SampleBets(len(self.racing), self.tolerance, self.pilot)
        #: The log evidence, before and after the simultaneous adjustment.
        self.log_e, self.shown = np.zeros(k), np.zeros(k)
        self.values: list[Array] = []
        self.log_e_values: list[Array] = []
        #: After how many cells each one was dropped, who led then, and by how much.
        self.exits: dict[int, int] = {}
        self.gaps: dict[int, tuple[int, float]] = {}

    def _drop(self) -> bool:
        """Drop those at the boundary, except the leader; tell if there were any."""
        racing = self.racing
        projected = self.bets.projected(self.remaining[self.n_steps])
        leaving = self.shown[racing] >= self.log_levels[racing]
        leader = projected.argmin()
        leaving[leader] = False
        for place in np.flatnonzero(leaving):
            self.exits[int(racing[place])] = self.n_steps
            self.gaps[int(racing[place])] = (
                int(racing[leader]),
                projected[place] - projected[leader],
            )
        if leaving.any():
            self.racing = racing[~leaving]
            self.bets.keep(~leaving)
        return bool(leaving.any())
