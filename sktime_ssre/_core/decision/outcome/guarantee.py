"""What backs the risk that a comparison states, and the past crises that weaken it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from sktime_ssre._core.common import Array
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


#: For each crisis, how many forecasts had their stakes found without it. A crisis is
#: known by the two rows between which y had its largest change.
CrisisCounts: TypeAlias = Mapping[tuple[int, int], int]


def count_crises(peak_rows: Array, horizons: Array) -> Counter[tuple[int, int]]:
    """Count some forecasts by their `Extremes.peak_row`. The horizons broadcast."""
    has_crisis = peak_rows >= 0
    if not has_crisis.any():
        return Counter()
    changes = np.stack([peak_rows - horizons, peak_rows])[:, has_crisis].astype(int)
    # One number for each change, since rows of numbers sort slowly.
    n_rows = int(changes.max()) + 1
    keys, counts = np.unique(changes[0] * n_rows + changes[1], return_counts=True)
    by_key = zip(keys.tolist(), counts.tolist(), strict=True)
    return Counter({divmod(key, n_rows): count for key, count in by_key})


def dates_of_crises(
    counts: CrisisCounts, name_of_row: Callable[[int], str]
) -> tuple[str, ...]:
    """Return each crisis as "2020Q1 to 2020Q2", with the most often counted first.

    Several horizons see one crisis, so changes that meet are named by the shortest.
    """
    totals: Counter[tuple[int, int]] = Counter()
    named_at: dict[int, tuple[int, int]] = {}
    for change in sorted(counts, key=lambda c: (c[1] - c[0], -counts[c], c)):
        rows = range(change[0], change[1] + 1)
        named = next((named_at[row] for row in rows if row in named_at), change)
        if named == change:
            named_at.update(dict.fromkeys(rows, change))
        totals[named] += counts[change]
    return tuple(
        f"{name_of_row(start)} to {name_of_row(peak)}"
        for (start, peak), _ in totals.most_common()
    )
