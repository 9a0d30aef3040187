"""Monitoring a champion after the decision."""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.weights import Steps
from sktime_ssre._core.evidence.change import ChangeDetector


class Switch(NamedTuple):
    """A change of champion."""

    #: The number of monitored steps that had passed.
    step: int
    old: int
    new: int
    #: The detector's statistic; NaN if the champion failed.
    statistic: float


class Monitor:
    """Takes steps as a race does, and switches when the champion has become worse."""

    tolerance = 0.0
    finished = False

    def __init__(
        self, ranking: list[int], level: float, overlap: int, dependence: bool
    ) -> None:
        #: The champion, then the challengers.
        self.racing: Array = np.array(ranking)
        self.level, self.overlap, self.dependence = level, overlap, dependence
        self.n_steps = 0
        self.switches: list[Switch] = []
        self.failures: dict[int, str] = {}
        self.detector = ChangeDetector(len(ranking) - 1, dependence)

    @property
    def champion(self) -> int:
        """The candidate that is in use."""
        return int(self.racing[0])

    @property
    def pairs(self) -> tuple[Array, ...]:
        """The champion with each challenger, as places in `racing`."""
        challengers = np.arange(1, len(self.racing))
        return np.zeros_like(challengers), challengers

    def copy(self) -> Monitor:
        """Return a twin that goes on apart."""
        twin = copy(self)
        twin.switches, twin.failures = list(self.switches), dict(self.failures)
        twin.detector = self.detector.of_pairs()
        return twin

    def advance(self, steps: Steps) -> int:
        """Take a chunk of steps; return how many were used before any switch."""
        live = np.flatnonzero(steps.weights)
        first, second = self.pairs
        alarm = None
        if len(live) and len(first):
            bets = steps.bets(first, second, self.tolerance)
            alarm = self.detector.advance(bets, self.overlap, self.level)
        used = len(steps.weights) if alarm is None else int(live[alarm[0]]) + 1
        self.n_steps += used
        if alarm is not None:
            old, place = self.champion, 1 + int(alarm[1].argmax())
            self.racing = np.r_[self.racing[place], np.delete(self.racing, place)]
            self._switched(old, float(alarm[1].mean()))
        return used

    def withdraw(self, candidate: int, reason: str) -> None:
        """Take out a candidate that failed."""
        self.failures[candidate] = reason
        old, staying = self.champion, self.racing != candidate
        self.racing = self.racing[staying]
        if candidate != old:
            self.detector = self.detector.of_pairs(staying[1:])
        elif len(self.racing):
            self._switched(old, np.nan)

    def _switched(self, old: int, statistic: float) -> None:
        self.switches.append(Switch(self.n_steps, old, self.champion, statistic))
        self.detector = ChangeDetector(len(self.racing) - 1, self.dependence)
