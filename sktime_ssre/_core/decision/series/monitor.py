"""Monitoring a champion after the decision."""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.steps.chunks import Steps
from sktime_ssre._core.decision.steps.pairs import Pairs
from sktime_ssre._core.evidence.change import Change, ChangeDetector


class Switch(NamedTuple):
    """A change of champion."""

    #: The number of monitored steps that had passed.
    step: int
    #: The champion before the switch, and after it.
    old: int
    new: int
    #: The detector's statistic; NaN if the champion failed.
    statistic: float
    #: None if the champion failed, or if an earlier release made the switch.
    change: Change | None = None


class Monitor:
    """A `Procedure` that switches to a challenger when the champion has become worse.

    Parameters
    ----------
    ranking : list of int
        The champion, and then the challengers.
    level : float
        The statistic at which to switch. False switches are at least this many steps
        apart, on average.
    overlap : int
        How many steps count as one.
    dependence : bool
        Whether to hold the evidence back when score differences are autocorrelated.
    """

    tolerance = 0.0
    finished = False

    def __init__(
        self, ranking: list[int], level: float, overlap: int, dependence: bool
    ) -> None:
        #: The champion, and then the challengers.
        self.racing: Array = np.array(ranking)
        self.level = level
        self.overlap = overlap
        self.dependence = dependence
        self.n_steps = 0
        self.switches: list[Switch] = []
        self.failures: dict[int, str] = {}
        self.detector = ChangeDetector(len(ranking) - 1, dependence)

    @property
    def champion(self) -> int:
        """The candidate that is in use."""
        return int(self.racing[0])

    @property
    def pairs(self) -> Pairs:
        """The champion with each challenger, as places in `racing`."""
        challengers = np.arange(1, len(self.racing))
        return Pairs(np.zeros_like(challengers), challengers)

    @property
    def tolerances(self) -> Array:
        """Zero for each pair: a champion is replaced as soon as it is shown worse."""
        return np.zeros(len(self.racing) - 1)

    def copy(self) -> Monitor:
        """Return a monitor that can go on without changing this one."""
        duplicate = copy(self)
        duplicate.switches = list(self.switches)
        duplicate.failures = dict(self.failures)
        duplicate.detector = self.detector.select_pairs()
        return duplicate

    def advance(self, steps: Steps) -> int:
        """Take a chunk of steps, up to any switch, and return how many were used."""
        bet_steps = np.flatnonzero(steps.weights)
        alarm = None
        if len(bet_steps) and len(self.racing) > 1:
            bets = steps.bets(self.pairs, self.tolerance)
            weights = steps.weights[bet_steps]
            alarm = self.detector.advance(bets, weights, self.overlap, self.level)
        if alarm is None:
            self.n_steps += len(steps.weights)
            return len(steps.weights)

        n_used = int(bet_steps[alarm.step]) + 1
        self.n_steps += n_used
        old_champion = self.champion
        strongest = 1 + alarm.challenger
        others = np.delete(self.racing, strongest)
        self.racing = np.append(self.racing[strongest], others)
        self._note_switch(old_champion, alarm.statistic, alarm.change)
        return n_used

    def withdraw(self, candidate: int, reason: str) -> None:
        """Take out a candidate that failed. If it was the champion, the next one is."""
        self.failures[candidate] = reason
        old_champion = self.champion
        stays = self.racing != candidate
        self.racing = self.racing[stays]
        if candidate != old_champion:
            self.detector = self.detector.select_pairs(stays[1:])
        elif len(self.racing):
            self._note_switch(old_champion, np.nan, None)

    def _note_switch(
        self, old_champion: int, statistic: float, change: Change | None
    ) -> None:
        """Record a switch, and start to watch the new champion afresh."""
        switch = Switch(self.n_steps, old_champion, self.champion, statistic, change)
        self.switches.append(switch)
        self.detector = ChangeDetector(len(self.racing) - 1, self.dependence)
