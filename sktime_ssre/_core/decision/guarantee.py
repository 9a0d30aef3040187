"""What backs the risk that a comparison states."""

from __future__ import annotations

from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.evidence.base import Rule

#: From the strongest to the weakest. `SelectionResult` says what each means.
GUARANTEES = ("exact", "measured", "approximate", "conditional")


def guarantee_of(
    rule: type[Rule], schedule: Schedule, *, exact_stakes: bool, warmed_up: bool
) -> str:
    """Name what backs the risk.

    `exact_stakes` says that every stake was a true bound, and `warmed_up` that the
    first steps had to set the scale of the bets.
    """
    if not rule.uses_stakes:
        return "conditional"
    if warmed_up:
        return "approximate"
    summed_by_time = rule.by_target_time and len(schedule.horizons) > 1
    # The proof needs each bet to be settled before the next forecast is made.
    one_bet_at_a_time = schedule.overlap == 1 and not summed_by_time
    return "exact" if exact_stakes and one_bet_at_a_time else "measured"
