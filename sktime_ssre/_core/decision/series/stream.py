"""The state of a comparison that takes one row at a time."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

from sktime_ssre._core.common import show_time
from sktime_ssre._core.decision.series.comparison import Comparison
from sktime_ssre._core.decision.series.race import SeriesRace
from sktime_ssre._core.decision.steps.scorer import Scorer
from sktime_ssre._core.scores.distribution import LogScore
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.point import BinaryLogLoss
from sktime_ssre._core.scores.report import Report


@dataclass(frozen=True)
class StreamState:
    """All that a `SequentialComparison` holds."""

    comparison: Comparison
    #: The label of each step so far.
    times: list[Hashable]
    #: The names of the variables, once y has had any.
    columns: list[Hashable] | None
    #: Whether the first outcome may still set the number of variables.
    any_width: bool
    #: Whether an update has warned of the learning rate.
    warned: bool = False
    #: The times of the few rows of y_train that may come to date a crisis, by row.
    train_times: Mapping[int, str] = field(default_factory=dict)

    def name_of_row(self, row: int) -> str:
        """Return the time of a row of the history, which begins with any y_train."""
        assert self.comparison.history is not None
        n_train = self.comparison.history.n_rows - len(self.times)
        if row < n_train:
            return self.train_times.get(row, "a time of y_train")
        return show_time(self.times[row - n_train])

    @property
    def omega_check_is_due(self) -> bool:
        """Whether to check the learning rate, which reads every step.

        That is done when the race ends, at each of the first 256 steps, and then 128
        times for each doubling, so that the mean cost per step stays constant.
        """
        race = self.comparison.race
        if race.finished:
            return True
        steps_between_checks = 2 ** max(race.n_steps.bit_length() - 8, 0)
        return not self.warned and race.n_steps % steps_between_checks == 0

    def for_events(self) -> StreamState:
        """Return the state for a first step that has the probabilities of an event.

        Until then, nothing showed whether a log score would be of distributions.
        """
        race, scorer = self.comparison.race, self.comparison.scorer
        if race.n_steps > 0 or not isinstance(scorer.score, LogScore):
            return self
        of_events = Scorer(BinaryLogLoss(), race.options, scorer.part_weights, 1)
        race = SeriesRace(race.names, race.options, race.schedule, of_events.score.root)
        return replace(self, comparison=Comparison(of_events, race, caveat=None))

    def comparison_for(self, n_variables: int) -> Comparison:
        """Return a copy of the comparison, to take an outcome of `n_variables`.

        An update works on this copy, so that one that fails changes nothing.
        """
        scorer, race = self.comparison.scorer, self.comparison.race
        n_expected = len(scorer.part_weights)
        if n_variables == n_expected:
            return self.comparison.copy()
        if not self.any_width or n_variables == 0:
            raise ValueError(
                f"y has {n_variables} values, but this comparison takes {n_expected} a "
                "step. Pass one step at a time, and y_train for several variables."
            )
        return Comparison.of_rows(
            race.names,
            Metric(Report("", scorer.score), self.comparison.caveat),
            race.options,
            train=None,
            n_variables=n_variables,
            horizon=race.schedule.horizons[0],
        )
