"""The past crises that a race's stakes have set aside, counted and dated."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from sktime_ssre._core.common import Array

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
