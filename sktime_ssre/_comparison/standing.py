"""The decision that a race supports at one moment."""

from __future__ import annotations

import numpy as np

from sktime_ssre._common import Array
from sktime_ssre._comparison.race import Race
from sktime_ssre._evidence.base import log_sum
from sktime_ssre._evidence.merging import closure, mean_over_rivals
from sktime_ssre._evidence.root import find_root


class Standing:
    """A snapshot of a race, taken in time that does not grow with its length.

    `merit` ranks the racing candidates in place of their total scores; lower is better.
    """

    def __init__(self, race: Race, merit: Array | None = None) -> None:
        self.names, self.options, self.overlap = race.names, race.options, race.overlap
        self.n_steps, self.n_bets, self.omega = race.n_steps, race.n_bets, race.omega
        self.log_e_values, self.scores = race.log_e_values.view(), race.scores.view()
        self.weights, self.early_stakes = race.weights.view()[:, 0], race.early_stakes
        self.exits, self.failures = dict(race.exits), dict(race.failures)
        self.racing, self.frozen = race.racing, race.frozen[race.racing]
        self.merged, self.growth = race.merged, race.rule.growth()
        self.stakes = race.rule.stakes()

        racing, totals = race.racing, race.totals
        out = np.zeros(len(racing), dtype=bool)
        if not self.options.stop_early and self.n_steps >= self.options.min_steps:
            out = race.beaten(race.shown[racing, None], totals[racing, None])[:, 0]
        self.exits.update({int(i): self.n_steps for i in racing[out]})
        #: The racing candidate with the lowest total score.
        self.leader = int(racing[totals[racing].argmin()]) if len(racing) else None
        self.order = self._rank(totals if merit is None else merit)
        self.best = self.order[0]
        # Whoever lost to a candidate that then failed may be the best of the rest.
        reprieved = {i for i, j in race.beaten_by.items() if j in self.failures}
        kept = {*map(int, racing[~out]), self.best, *reprieved}
        self.kept = sorted(kept - set(self.failures))
        # Outlasting a rival that failed is not beating it.
        last_exit = max(self.exits.values(), default=0)
        last_beaten = any(
            step == last_exit and i not in self.failures
            for i, step in self.exits.items()
        )
        self.decided = self.kept == [self.best] and last_beaten and self.best in racing

    def _rank(self, merit: Array) -> list[int]:
        """Order by who stayed longest, then by score on the steps that they share."""
        benchmark = self.options.benchmark

        def place(i: int) -> tuple[bool, bool, int, bool, float]:
            protected = self.names[i] == benchmark and i not in self.exits
            left = self.exits.get(i, self.n_steps)
            gone = self.options.stop_early and i in self.exits
            return i in self.failures, not protected, -left, gone, merit[i]

        return sorted(range(len(self.names)), key=place)

    def differences(self, first: int, second: int) -> tuple[Array, Array]:
        """Return the steps on which two candidates bet, and their score differences."""
        difference = self.scores[:, first] - self.scores[:, second]
        shared = np.flatnonzero((self.weights > 0) & ~np.isnan(difference))
        return shared, difference[shared]

    def stake(self, first: int, second: int) -> float:
        """Return the largest stake known of a bet against `first`."""
        if self.stakes is not None and {first, second} <= set(self.racing):
            i, j = np.searchsorted(self.racing, [first, second])
            return float(self.stakes[i * (len(self.racing) - 1) + j - (j > i)])
        shared, difference = self.differences(first, second)
        seen = np.abs(difference * self.weights[shared]).max(initial=0)
        return float(max(self.early_stakes[first, second], seen))

    def steps_to_settle(self) -> int | None:
        """Return the further steps needed if the evidence goes on growing as it has."""
        size, k = len(self.racing), len(self.names)
        if self.leader is None or size < 2 or self.n_bets == 0:
            return None
        exponents, weights = self.growth
        rivals = self.racing[self.racing != self.leader]
        log_levels = np.log(self.options.levels(k))[rivals]
        for factor in np.geomspace(1, 1000, 140):
            pairs = log_sum(factor * exponents + np.log(weights), axis=1)
            log_e = self.merged[:, None].copy()
            log_e[self.racing] = mean_over_rivals(
                pairs.reshape(size, size - 1, 1), self.frozen, k
            )
            log_e = closure(log_e) if self.options.simultaneous else log_e
            if (log_e[rivals, 0] >= log_levels).all():
                steps = max(factor * self.n_steps, self.options.min_steps)
                return max(int(np.ceil(steps)) - self.n_steps, 1)
        return None

    def omega_warning(self) -> str | None:
        """Return any reason to distrust the paper's rule on these data."""
        if self.omega is None:
            return None
        omega, faults = max(self.omega), []
        log_level = np.log(self.options.levels(len(self.names)).min())
        root, jump = np.inf, 0.0
        for rival in self.order[1:]:
            shared, difference = self.differences(rival, self.best)
            difference = difference * self.weights[shared]
            if difference.any():
                root = min(root, abs(find_root(difference)[0]))
                jump = max(jump, omega * np.abs(difference).max())
        if omega > root:
            faults.append(f"omega={omega:.3g} exceeds the estimated |h|={root:.3g}")
        if jump >= log_level:
            faults.append(f"at omega={omega:.3g} one step alone crosses the boundary")
        if not faults:
            return None
        return (
            f'The stated risk of evidence="{self.options.evidence}" may not hold: '
            f"{', and '.join(faults)}. omega depends on the units of y. Use the "
            "default "
            'evidence="calibrated", or a smaller omega.'
        )
