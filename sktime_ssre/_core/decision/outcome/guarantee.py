"""What backs the risk that a comparison states."""

from __future__ import annotations

from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.steps.schedule import Schedule

#: From the strongest to the weakest. `SelectionResult` says what each means.
GUARANTEES = ("exact", "measured", "approximate", "conditional")


def learns_scale(
    options: DecisionOptions, *, warmed_up: bool, has_stakes: bool
) -> bool:
    """Tell whether the verdict rests on a scale that the first steps had to set.

    `warmed_up` says that some steps came too early for their stakes to be known, and
    `has_stakes` that more than the scores is known.
    """
    bets_can_drop = options.stop_early or not options.final_test
    needs_scale = not has_stakes or (warmed_up and bets_can_drop)
    return options.rule_type.uses_stakes and needs_scale


def guarantee_of(
    options: DecisionOptions,
    schedule: Schedule,
    *,
    exact_stakes: bool,
    is_approximate: bool,
) -> str:
    """Name what backs the risk.

    `exact_stakes` says that every stake was a true bound. `is_approximate` says that
    the scale was learnt, that the stakes left out a past crisis, or that a candidate
    was dropped only once the final test had capped a crisis.
    """
    rule = options.rule_type
    if not rule.uses_stakes:
        return "conditional"
    if is_approximate:
        return "approximate"
    if options.final_test:
        return "measured"
    summed_by_time = rule.by_target_time and len(schedule.horizons) > 1
    # The proof needs each bet to be settled before the next forecast is made.
    one_bet_at_a_time = schedule.overlap == 1 and not summed_by_time
    return "exact" if exact_stakes and one_bet_at_a_time else "measured"
