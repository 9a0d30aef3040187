"""The decision that a race supports at one moment."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.decision.race import Race
from sktime_ssre._core.decision.random_race import Draws, RandomRace
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.decision.weights import Sample
from sktime_ssre._core.evidence.base import Growth
from sktime_ssre._core.evidence.merging import closure
from sktime_ssre._core.evidence.root import find_root

#: A combination's weights fall with this power of the size of the errors.
_SHARPNESS = 8


@dataclass(frozen=True, eq=False)
class Standing:
    """A snapshot of a race. Fields without a comment are as in `Race`."""

    names: tuple[Any, ...]
    options: Options
    schedule: Schedule
    root: int | None
    n_bets: int
    omega: tuple[float, ...] | None
    log_e_values: Array
    scores: Array
    weights: Array
    time_scores: Array
    early_stakes: Array
    exits: dict[int, int]
    failures: dict[int, str]
    racing: Array
    #: Of the racing candidates only.
    frozen: Array
    merged: Array
    #: Of each racing pair: its evidence's pace, and the stake that sizes its bets.
    growth: Growth | None
    stakes: Array | None
    #: The racing candidate with the lowest total score.
    leader: int | None
    #: The candidates from best to worst, and those in the confidence set.
    order: list[int]
    kept: list[int]
    decided: bool
    #: In random order, where a step is a cell: the sample.
    draws: Draws | None = None
    against_benchmark: Array | None = None
    #: For a table: the share of the forecasts that each candidate has made and, if any
    #: lacks some, the (first, second, step) differences on those that a pair shares.
    coverage: Array | None = None
    shared: Array | None = None

    @classmethod
    def of(cls, race: Race, merit: Array | None = None) -> Standing:
        """Return a race's standing, in time that does not grow with its length.

        `merit` ranks the racing candidates in place of their totals; lower is better.
        """
        racing, totals, options = race.racing, race.totals, race.options
        out = np.zeros(len(racing), dtype=bool)
        if not options.stop_early and race.n_steps >= options.min_steps:
            out = race.beaten(race.shown[racing, None], totals[racing, None])[:, 0]
        exits = race.exits | {int(i): race.n_steps for i in racing[out]}
        order = _rank(race, exits, totals if merit is None else merit)
        # Whoever lost to a candidate that then failed may be the best of the rest.
        reprieved = {i for i, j in race.beaten_by.items() if j in race.failures}
        kept = {*map(int, racing[~out]), order[0], *reprieved} - set(race.failures)
        # Outlasting a rival that failed is not beating it.
        last_exit = max(exits.values(), default=0)
        last_beaten = any(
            step == last_exit and i not in race.failures for i, step in exits.items()
        )
        tested = options.benchmark is not None
        return cls(
            names=race.names,
            options=options,
            schedule=race.schedule,
            root=race.root,
            n_bets=race.n_bets,
            omega=race.omega,
            log_e_values=race.log_e_values.view(),
            scores=race.scores.view(),
            weights=race.weights.view()[:, 0],
            time_scores=race.time_scores.view(),
            early_stakes=race.early_stakes,
            exits=exits,
            failures=dict(race.failures),
            racing=racing,
            frozen=race.frozen[racing],
            merged=race.merged,
            growth=race.rule.growth(),
            stakes=race.rule.stakes(),
            leader=int(racing[totals[racing].argmin()]) if len(racing) else None,
            order=order,
            kept=sorted(kept),
            decided=bool(kept == {order[0]} and last_beaten and order[0] in racing),
            against_benchmark=race.against_benchmark if tested else None,
        )

    @classmethod
    def of_random(cls, race: RandomRace, scores: Array, schedule: Schedule) -> Standing:
        """Return the standing of a finished race in random order.

        `scores` are the proper scores of its cells. When the cells run out, the lowest
        total wins outright.
        """
        k, n, draws = len(race.names), race.n_steps, race.draws()
        merit = np.nan_to_num(draws.projected, nan=np.inf)
        order = sorted(range(k), key=lambda i: (i not in race.racing, merit[i]))
        tied = [int(i) for i in race.racing if merit[i] == merit[order[0]]]
        kept = order[:1] if race.tolerance else tied
        return cls(
            names=race.names,
            options=race.options,
            schedule=schedule,
            root=None,
            n_bets=n,
            omega=None,
            log_e_values=np.reshape(race.log_e_values, (n, k)),
            scores=scores,
            weights=race.weights[:n].copy(),
            time_scores=np.empty((0, k)),
            early_stakes=np.zeros((k, k)),
            exits={
                i: min(int(draws.n_scored[i]), n) for i in range(k) if i not in kept
            },
            failures=dict(race.failures),
            racing=np.array(order[:1]),
            frozen=np.zeros(1),
            merged=race.log_e,
            growth=None,
            stakes=None,
            leader=order[0],
            order=order,
            kept=kept,
            # Outlasting rivals that failed is not beating them.
            decided=len(kept) == 1 < k - len(race.failures),
            draws=draws,
        )

    @property
    def best(self) -> int:
        """The candidate to use."""
        return self.order[0]

    @property
    def n_steps(self) -> int:
        """The number of steps so far."""
        return len(self.scores)

    @property
    def last_log_e(self) -> Array:
        """The log of the evidence against each candidate, as it stands."""
        return self.log_e_values[-1] if self.n_steps else np.zeros(len(self.names))

    def mean_scores(self) -> tuple[Array, Array]:
        """Return each one's mean score, and its gap to the best on shared steps."""
        if self.draws is not None:
            projected = self.draws.projected
            return projected, projected - projected[self.best]
        everyone = range(len(self.names))
        means = [self.scores_of(i).mean for i in everyone]
        gaps = [self.differences(i, self.best).mean for i in everyone]
        return np.array(means), np.array(gaps)

    def scores_of(self, candidate: int) -> Sample:
        """Return a candidate's scores on the steps that count."""
        return Sample.of(self.scores[:, candidate], self.weights)

    def differences(self, first: int, second: int) -> Sample:
        """Return two candidates' score differences on the steps where they bet."""
        if self.shared is not None and first != second:
            return Sample.of(self.shared[first, second], self.weights)
        scores = self.scores if self.draws is None else self.draws.values
        return Sample.of(scores[:, first] - scores[:, second], self.weights)

    def pair(self, first: Any = None, second: Any = None) -> tuple[int, int]:
        """Return two candidates' places; by default the runner-up and the best."""
        names, order = self.names, self.order
        for name in (first, second):
            if name is not None and name not in names:
                raise ValueError(
                    f"{name!r} is not one of the candidates {list(names)}."
                )
        free = [names[i] for i in order if names[i] not in (first, second)]
        if second is None and free:
            second = free.pop(0)
        if first is None and free:
            first = free.pop(0)
        if first is None or first == second:
            raise ValueError("A difference needs two different candidates.")
        return names.index(first), names.index(second)

    def stake(self, first: int, second: int) -> float:
        """Return the stake that sizes bets against `first`, or the largest known."""
        if self.stakes is not None and {first, second} <= set(self.racing):
            i, j = np.searchsorted(self.racing, [first, second])
            return float(self.stakes[i * (len(self.racing) - 1) + j - (j > i)])
        seen = np.abs(self.differences(first, second).weighted).max(initial=0)
        return float(max(self.early_stakes[first, second], seen))

    def beating_benchmark(self) -> list[int] | None:
        """Return those shown to beat the benchmark, at one risk for all of them.

        None if that was not tested: with a tolerance, the bets ask something else.
        """
        if self.against_benchmark is None or self.options.tolerance:
            return None
        benchmark = self.names.index(self.options.benchmark)
        others = [i for i in self.order if i != benchmark and i not in self.failures]
        log_e = closure(np.delete(self.against_benchmark, benchmark)[:, None])[:, 0]
        level = np.log(self.options.levels(len(self.names))[benchmark])
        return [
            i
            for i in others
            if self.n_steps >= self.options.min_steps
            and log_e[i - (i > benchmark)] >= level
            and self.differences(benchmark, i).mean > 0
        ]

    def combination(self) -> dict[int, float]:
        """Return the confidence set's weights, as size^-8 on the shared steps."""
        scores = self.scores[:, self.kept]
        shared = np.where(np.isnan(scores).any(axis=1), 0, self.weights)
        means = np.nan_to_num([Sample.of(own, shared).mean for own in scores.T])
        if self.root is None:
            ratios = np.exp(means.min() - means)
        elif means.min() < 0 and len(means) > 1:
            raise ValueError(
                "combine=True weighs candidates by the ratios of their mean scores, "
                f"but one is {means.min():g}. Use a score that is never negative."
            )
        else:
            worse = means > means.min()
            ratios = np.divide(means.min(), means, out=np.ones(len(means)), where=worse)
            ratios **= 1 / self.root
        weights = ratios**_SHARPNESS
        return dict(zip(self.kept, (weights / weights.sum()).tolist(), strict=True))

    @cached_property
    def omega_warning(self) -> str | None:
        """Any reason to distrust the paper's rule on these data."""
        if self.omega is None:
            return None
        omega, faults = max(self.omega), []
        log_level = np.log(self.options.levels(len(self.names)).min())
        root, jump = np.inf, 0.0
        for rival in self.order[1:]:
            difference = self.differences(rival, self.best).weighted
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
            'default evidence="guarded", or a smaller omega.'
        )


def _rank(race: Race, exits: dict[int, int], merit: Array) -> list[int]:
    """Order by who stayed longest, then by score on the steps that they share."""

    def place(i: int) -> tuple[bool, bool, int, bool, float]:
        protected = race.names[i] == race.options.benchmark and i not in exits
        left = exits.get(i, race.n_steps)
        gone = race.options.stop_early and i in exits
        return i in race.failures, not protected, -left, gone, merit[i]

    return sorted(range(len(race.names)), key=place)
