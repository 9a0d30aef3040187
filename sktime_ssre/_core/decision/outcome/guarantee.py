"""What backs the risk that a comparison states."""

from __future__ import annotations

from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.steps.schedule import Schedule

#: From the strongest to the weakest. `SelectionResult` says what each means.
GUARANTEES = ("exact", "measured", "approximate", "conditional")


def guarantee_of(
    options: DecisionOptions,
    schedule: Schedule,
    *,
    exact_stakes: bool,
    warmed_up: bool,
    has_stakes: bool = True,
) -> str:
    """Name what backs the risk.

    `exact_stakes` says that every stake was a true bound, `warmed_up` that the first
    steps had to set the scale of the bets, and `has_stakes` that more than the scores
    is known.
    """
    rule = options.rule_type
    if not rule.uses_stakes:
        return "conditional"
    bets_can_drop = options.stop_early or not options.final_test
    if not has_stakes or (warmed_up and bets_can_drop):
        return "approximate"
    if options.final_test:
        return "measured"
    summed_by_time = rule.by_target_time and len(schedule.horizons) > 1
    # The proof needs each bet to be settled before the next forecast is made.
    one_bet_at_a_time = schedule.overlap == 1 and not summed_by_time
    return "exact" if exact_stakes and one_bet_at_a_time else "measured"
