"""A standing with what it is about, and what backs its risk."""

from __future__ import annotations

from typing import Any, NamedTuple

from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.evidence.base import Rule

GUARANTEES = ("exact", "measured", "approximate", "conditional")


class Findings(NamedTuple):
    """A standing with what it is about: all that a result is made from."""

    standing: Standing
    guarantee: str
    #: The score's name, and the feature of the distribution that it rewards.
    score: str
    functional: str | None
    #: Each step's first and last target time. Both may run on past the steps taken.
    times: Any
    last_times: Any
    notes: tuple[str, ...]
    #: Whether forecasts come from the combination, and not the winner alone.
    combined: bool = False
    #: Whether the steps are series, and not times.
    of_series: bool = False

    def noting(self, *notes: str | None) -> Findings:
        """Return the findings with those of the notes that are not None."""
        return self._replace(notes=(*self.notes, *filter(None, notes)))


def guarantee_of(
    rule: type[Rule], schedule: Schedule, exact: bool, warmed_up: bool
) -> str:
    """Name what backs the risk, given whether the stakes are exact or had a warm-up."""
    if not rule.uses_stakes:
        return "conditional"
    if warmed_up:
        return "approximate"
    regrouped = rule.by_target_time and len(schedule.horizons) > 1
    return "exact" if exact and schedule.overlap == 1 and not regrouped else "measured"
