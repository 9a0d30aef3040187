"""A comparison that takes one row at a time, with the labels of its rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sktime_ssre._core.decision.comparison import Comparison
from sktime_ssre._core.scores.metric import Metric


@dataclass(frozen=True)
class Stream:
    """All that a `SequentialComparison` holds."""

    comparison: Comparison
    times: list[Any]
    #: The names of the variables, once y has had any.
    columns: list[Any] | None
    #: Whether the first outcome may still set the number of variables.
    any_width: bool
    #: Whether an update has warned of the learning rate.
    warned: bool = False

    @property
    def omega_is_due(self) -> bool:
        """Whether to check the learning rate, which reads every step.

        That is done when the race ends, at each of the first 256 steps, and then 128
        times for each doubling, so that the mean cost per step stays constant.
        """
        race = self.comparison.race
        stride = 2 ** max(race.n_steps.bit_length() - 8, 0)
        return race.finished or (not self.warned and race.n_steps % stride == 0)

    def fork(self, n_variables: int) -> Comparison:
        """Return a copy of the comparison for the next outcome, if its size fits."""
        old = self.comparison
        width = len(old.scorer.part_weights)
        if n_variables == width:
            return old.copy()
        if not self.any_width or n_variables == 0:
            raise ValueError(
                f"y has {n_variables} values, but this comparison takes {width} a "
                "step. Pass one step at a time, and y_train for several variables."
            )
        race, metric = old.race, Metric(old.scorer.score, "", old.caveat)
        return Comparison.of_rows(
            race.names, metric, race.options, None, n_variables, race.schedule.overlap
        )
