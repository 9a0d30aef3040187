"""The decision that a race supports at one moment."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktime_ssre._core.common import Array, ratio
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.record import Record
from sktime_ssre._core.decision.race.final_test import group_p_values
from sktime_ssre._core.decision.race.race import Race
from sktime_ssre._core.decision.race.ranking import out_by_block_cap, rank
from sktime_ssre._core.decision.steps.pairs import place_of_pair
from sktime_ssre._core.decision.steps.sums import WeightedValues, weigh
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.evidence.merging import closure, holm
from sktime_ssre._core.evidence.omega_limit import find_root, shows_valid_rate

#: A combination's weights fall with this power of the size of the errors.
_SHARPNESS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Standing(Record):
    """One group's record, with who is best on it. It does not change as a race goes on.

    A candidate is its place in `names`.
    """

    names: tuple[Hashable, ...]
    options: DecisionOptions

    #: The candidates from best to worst.
    ranking: list[int]
    #: The candidates that are not ruled out, in the order of `names`.
    confidence_set: list[int]
    #: Whether the evidence has ruled out all but the best.
    decided: bool
    #: The racing candidate with the lowest loss. A benchmark may rank above it.
    leader: int | None
    #: The number of steps after which each candidate was out, and why any failed.
    exit_steps: dict[int, int]
    failures: dict[int, str]

    #: The candidates that would be scored on a further step.
    racing: Array
    #: As in `Race`, for each of `racing`.
    frozen_log_e: Array
    #: As in `Race`, for each candidate. The second is None without a benchmark.
    merged_log_e: Array
    benchmark_log_e: Array | None = None
    #: Under a final test, the p-value against each candidate; NaN if it failed.
    p_values: Array | None = None
    #: Those that the final test dropped only once it had capped the blocks of a crisis.
    out_by_block_cap: tuple[int, ...] = ()

    @classmethod
    def of(cls, race: Race, record: Record, losses: Array | None = None) -> Standing:
        """Return the standing of a race of one group, without reading its steps.

        Any (n_candidates,) `losses` rank the candidates in place of the race's own.
        """
        ranking = rank(race, None if losses is None else losses[None])
        racing = race.racing
        leader = None
        if len(racing):
            leader = int(racing[ranking.losses[0, racing].argmin()])
        benchmark_log_e = None
        if race.options.benchmark is not None:
            benchmark_log_e = race.benchmark_log_e[0].copy()
        p_values = None
        if ranking.p_values is not None:
            p_values = ranking.p_values[0]
            p_values[list(race.failures)] = np.nan
        candidate_steps = race.candidate_steps[0].tolist()
        out = ranking.is_out[0].nonzero()[0].tolist()
        return cls(
            **vars(record),
            names=race.names,
            options=race.options,
            ranking=ranking.order[0].tolist(),
            confidence_set=ranking.in_set[0].nonzero()[0].tolist(),
            decided=bool(ranking.is_decided[0]),
            leader=leader,
            exit_steps={candidate: candidate_steps[candidate] for candidate in out},
            failures=dict(race.failures),
            racing=racing,
            frozen_log_e=race.frozen_log_e[0, racing],
            merged_log_e=race.merged_log_e[0].copy(),
            benchmark_log_e=benchmark_log_e,
            p_values=p_values,
            out_by_block_cap=tuple(out_by_block_cap(race)[0].nonzero()[0].tolist()),
        )

    @property
    def best(self) -> int:
        """The candidate to use."""
        return self.ranking[0]

    @property
    def benchmark_stands(self) -> bool:
        """Whether there is a benchmark, and it is the candidate to use."""
        benchmark = self.options.benchmark
        return benchmark is not None and self.names[self.best] == benchmark

    @property
    def has_e_values(self) -> bool:
        """Whether the rule has e-values, which that for whole folds has not."""
        return self.draws is None or not self.draws.of_folds

    def mean_scores(self) -> Array:
        """Return each candidate's mean score on its own steps, or as projected."""
        if self.draws is not None:
            return self.draws.projected
        if self._shared_means is not None:
            return self._shared_means.diagonal()
        return np.array([self.scores_of(i).mean for i in range(len(self.names))])

    def gaps_to(self, candidate: int) -> Array:
        """Return each candidate's mean score less one's, on the rows that both have."""
        if self.draws is not None:
            return self.draws.projected - self.draws.projected[candidate]
        if self._shared_means is not None:
            return self._shared_means[:, candidate] - self._shared_means[candidate]
        return np.array([self.mean_gap(i, candidate) for i in range(len(self.names))])

    def gaps_to_best(self) -> Array:
        """Return each candidate's mean score less the best's."""
        return self.gaps_to(self.best)

    @property
    def _shared_means(self) -> Array | None:
        return self.shared_means if self.final is None else self.final.mean_scores[0]

    @property
    def fewest_steps(self) -> int:
        """The steps that `min_steps` and any wait ask for; huge if the wait goes on."""
        return max(self.options.fewest_steps, int(self.wait.n_steps[0]))

    @property
    def dropped_early(self) -> list[int]:
        """The candidates that the e-values dropped before the window had ended."""
        staying = {*self.racing.tolist(), *self.failures}
        return [i for i in self.ranking if i not in staying]

    def gap_intervals(self) -> tuple[Array, Array]:
        """Return the final test's interval for each of `gaps_to_best`, or else NaN."""
        assert self.final is not None
        lowest_gaps = self.final.lowest_gaps[0]
        lower, upper = lowest_gaps[:, self.best].copy(), -lowest_gaps[self.best]
        lower[self.best] = upper[self.best] = 0.0
        return lower, upper

    def relative_scores(self) -> Array:
        """Return each mean score over the benchmark's or the best's, on shared rows."""
        reference, benchmark = self.best, self.options.benchmark
        if benchmark is not None:
            reference = self.names.index(benchmark)
        return self.score_ratios()[:, reference]

    def score_ratios(self) -> Array:
        """Return the mean score of i over that of j on their shared rows, at [i, j].

        A ratio of scores that can be negative means nothing, and is NaN. So is one of a
        table with gaps that was saved without its shared means.
        """
        means, n = self._shared_means, len(self.names)
        if self.draws is not None:
            means = np.repeat(self.draws.projected[:, None], n, axis=1)
        elif means is None and self.shared_differences is None:
            sizes = self.sizes[:, None] * ~np.isnan(self.scores)
            has_score = (sizes > 0).astype(float)
            means = ratio(weigh(self.scores, sizes).T @ has_score, sizes.T @ has_score)
        if means is None or self.root is None or (means < 0).any():
            return np.full((n, n), np.nan)
        return np.where(means == means.T, 1.0, ratio(means, means.T))

    def group_p_value(self) -> float:
        """Return the final test's p-value for "the best is not really the best"."""
        assert self.p_values is not None
        rivals = [i for i in self.ranking[1:] if i not in self.failures]
        if not rivals:
            return 1.0
        is_racing = np.isin(rivals, self.racing)
        return float(group_p_values(self.p_values[rivals], is_racing, self.options))

    def pair(self, first: Hashable = None, second: Hashable = None) -> tuple[int, int]:
        """Return the places of two named candidates.

        A `second` that is not named is the best of the others, and a `first` that is
        not named is the best after that. So the default is the runner-up and the best.
        """
        names = self.names
        for name in (first, second):
            if name is not None and name not in names:
                raise ValueError(
                    f"{name!r} is not one of the candidates {list(names)}."
                )
        others = [names[i] for i in self.ranking if names[i] not in (first, second)]
        if second is None and others:
            second = others.pop(0)
        if first is None and others:
            first = others.pop(0)
        if first is None or first == second:
            raise ValueError("A difference needs two different candidates.")
        return names.index(first), names.index(second)

    def stake(self, first: int, second: int) -> float:
        """Return the stake that sizes bets against `first`, or the largest known."""
        if self.stakes is not None and {first, second} <= set(self.racing):
            i, j = np.searchsorted(self.racing, [first, second])
            return float(self.stakes[place_of_pair(i, j, len(self.racing))])
        largest_seen = np.abs(self.differences(first, second).weighted).max(initial=0)
        return float(max(self.early_stakes[first, second], largest_seen))

    def beating_benchmark(self) -> list[int] | None:
        """Return those shown to beat the benchmark, best first, at one risk for all.

        None if that was not tested: with a tolerance, the bets ask something else.
        """
        if self.benchmark_log_e is None or self.options.tolerance:
            return None
        if self.n_steps < self.fewest_steps:
            return []
        benchmark = self.names.index(self.options.benchmark)
        rivals = np.delete(np.arange(len(self.names)), benchmark)
        adjusted_log_e = closure(self.benchmark_log_e[rivals, None])[:, 0]
        boundary = self.options.boundaries(len(self.names))[benchmark]
        is_shown = adjusted_log_e >= np.log(boundary)
        if self.final is not None and benchmark in self.racing:
            p_values = holm(self.final.p_values[0, benchmark, rivals])
            is_shown = p_values <= self.options.final_levels(len(self.names))[benchmark]
        better = rivals[is_shown & (self.gaps_to(benchmark)[rivals] < 0)]
        return [i for i in self.ranking if i in better and i not in self.failures]

    def combination(self) -> dict[int, float]:
        """Return a weight for each member of the confidence set; they add up to 1.

        A weight is in proportion to the size of the member's errors to the power -8,
        on the steps that all members share.
        """
        members = self.confidence_set
        scores = self.scores[:, members]
        shared_weights = np.where(np.isnan(scores).any(axis=1), 0, self.sizes)
        means = np.nan_to_num(
            [WeightedValues.of(column, shared_weights).mean for column in scores.T]
        )
        return dict(zip(members, self.weights_by_score(means).tolist(), strict=True))

    def weights_by_score(self, means: Array) -> Array:
        """Return the weights in a combination of members with some mean scores."""
        lowest = means.min()
        if self.root is None:
            # A score without a root, such as the log score, is the log of a size.
            size_ratios = np.exp(lowest - means)
        elif lowest < 0 and len(means) > 1:
            raise ValueError(
                "combine=True weighs candidates by the ratios of their mean scores, "
                f"but one is {lowest:g}. Use a score that is never negative."
            )
        else:
            score_ratios = np.ones(len(means))
            np.divide(lowest, means, out=score_ratios, where=means > lowest)
            size_ratios = score_ratios ** (1 / self.root)
        weights = size_ratios**_SHARPNESS
        return weights / weights.sum()

    @cached_property
    def omega_warning(self) -> str | None:
        """Any reason to distrust the paper's rule on these data."""
        if self.omega is None:
            return None
        omega = max(self.omega)
        smallest_root = np.inf
        largest_jump = 0.0
        for rival in self.ranking[1:]:
            differences = self.differences(rival, self.best).weighted
            if differences.any():
                root, _ = find_root(differences)
                smallest_root = min(smallest_root, abs(root))
                largest_jump = max(largest_jump, omega * np.abs(differences).max())
        faults = []
        if self.options.omega == "auto" and not self._pilot_shows_rate():
            faults.append("the pilot is too close to a tie to show any valid omega")
        if omega > smallest_root:
            faults.append(
                f"omega={omega:.3g} exceeds the estimated |h|={smallest_root:.3g}"
            )
        if largest_jump >= np.log(self.options.boundaries(len(self.names)).min()):
            faults.append(f"at omega={omega:.3g} one step alone crosses the boundary")
        if not faults:
            return None
        return (
            f'The stated risk of evidence="{self.options.evidence}" may not hold: '
            f"{', and '.join(faults)}. omega depends on the units of y. Use the "
            'default evidence="guarded", or a smaller omega.'
        )

    def _pilot_shows_rate(self) -> bool:
        """Tell whether the pilot of omega="auto" supports the rates that were used."""
        if self.pilot_shows_rate is not None:
            return self.pilot_shows_rate
        pilots = (self.differences(i, self.best).weighted for i in self.ranking[1:])
        return all(shows_valid_rate(pilot[:WARM_UP]) for pilot in pilots)
