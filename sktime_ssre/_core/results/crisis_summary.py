"""What a crisis, in the window or before it, has done to a verdict, in words."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from sktime_ssre._core.common import Array, first_few, is_number, show, show_time
from sktime_ssre._core.decision.outcome.dominant_times import (
    DominantTimes,
    dominant_times,
    gaps_by_time,
)
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding, Times
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.results.words import Ground, listed

#: The most dates, or stretches of them, that a sentence names.
_MOST_DATES = 8


def grounds(labelled: LabelledStanding) -> Iterator[Ground]:
    """Yield the times that dominate the window, what a cap did, and past crises."""
    standing = labelled.standing
    findings = dominant_times(labelled)
    if findings:
        yield "Extremes", _dominant(labelled, findings)
        yield "Leave out", _how_to_set_aside(labelled, findings[0])
    if standing.out_by_block_cap:
        yield (
            "Capped",
            "the worst periods of "
            f"{listed([standing.names[i] for i in standing.out_by_block_cap])} are far "
            "larger than the rest, as in a crisis, and would hide what those show. So "
            "the p-value counts them only as ordinary bad periods. The means and the "
            "interval count them in full.",
        )
    if seem_close := _dropped_though_interval_has_zero(standing):
        yield (
            "Interval",
            f"that of {listed(seem_close)} includes 0, as it is two-sided and counts "
            "every forecast in full. The p-value that drops a candidate is one-sided, "
            "weighs all its rivals, and caps its wildest forecasts.",
        )
    yield from past_crisis_grounds(labelled.past_crises)


def unit_of_time(labelled: LabelledStanding) -> str:
    """Return what `dominant_times` has looked at, in the plural."""
    if labelled.of_series:
        return "series"
    has_one_target = len(labelled.standing.schedule.horizons) == 1
    return "target times" if has_one_target or labelled.target_gaps else "folds"


def _dropped_though_interval_has_zero(standing: Standing) -> list[Hashable]:
    """Return those whom the table shows as dropped, beside a gap that may be zero."""
    if standing.final is None or standing.options.tolerance:
        return []
    lower_ends, _ = standing.gap_intervals()
    explained = {*standing.confidence_set, *standing.out_by_block_cap}
    return [
        standing.names[candidate]
        for candidate in standing.ranking
        if candidate not in explained and lower_ends[candidate] <= 0
    ]


def _dominant(labelled: LabelledStanding, findings: list[DominantTimes]) -> str:
    standing, (found, *further) = labelled.standing, findings
    assert standing.leader is not None
    times, n_found = gaps_by_time(labelled).times, len(found.places)
    name_of = repr if labelled.of_series else show_time
    dates = first_few([times[place] for place in found.places], _MOST_DATES, name_of)
    leader = f"'{standing.names[standing.leader]}'"
    rival = f"'{standing.names[found.rival]}'"
    gap = f"the gap from {rival} to {leader}"
    variance = _share(found.share_of_variance)
    if found.share_of_gap > 1:
        shares = f"more than all of {gap}, and {variance} of its variance"
    elif found.share_of_gap > 0:
        shares = (
            f"{_share(found.share_of_gap)} of {gap}, and {variance} of its variance"
        )
    else:
        shares = f"{variance} of the variance of {gap}"
    without = f"{leader} still leads {rival}"
    if found.is_reversed_without:
        without = f"{rival} leads {leader} instead"
    text = (
        f"{n_found} of the {found.n_times:,} {unit_of_time(labelled)} ({dates}) "
        f"{'holds' if n_found == 1 else 'hold'} {shares}. Without "
        f"{'it' if n_found == 1 else 'them'}, {without}."
    )
    if further:
        names = listed([standing.names[each.rival] for each in further])
        text += f" A few also dominate the gap from {names}."
    return text


def _how_to_set_aside(labelled: LabelledStanding, found: DominantTimes) -> str:
    caution = "The stated risk assumes that weights are not chosen by the scores."
    if labelled.of_series:
        return f"give those series the weight 0, or use a scaled metric. {caution}"
    if labelled.reading is not None:
        return (
            "add a column 'w' that is 0 at those target times and 1 elsewhere, and "
            f"pass weights='w'. {caution}"
        )
    steps = _steps_that_forecast(labelled, found.places)
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    assignments = [_weights_of(run, labelled.times) for run in runs[:_MOST_DATES]]
    more = " and so on" if len(runs) > _MOST_DATES else ""
    text = (
        f"let w = pd.Series(1.0, times), set {' = '.join(assignments)} = 0{more}, and "
        "pass weights=w."
    )
    if len(labelled.standing.schedule.horizons) > 1:
        text += " A fold has the weight of its first target time."
    return f"{text} {caution}"


def _steps_that_forecast(labelled: LabelledStanding, places: Array) -> Array:
    """Return the steps whose targets span any of some of `gaps_by_time`."""
    if labelled.target_gaps is None:
        return places
    n_steps = labelled.standing.n_steps
    firsts, lasts = labelled.times[:n_steps], labelled.last_times[:n_steps]
    times = [labelled.target_gaps.times[place] for place in places]
    spans_a_time = [(firsts <= time) & (time <= lasts) for time in times]
    return np.flatnonzero(np.any(spans_a_time, axis=0))


def past_crisis_grounds(dates: Sequence[str]) -> Iterator[Ground]:
    """Yield the past crises that were set aside, if there are any."""
    if not dates:
        return
    which = f"the change of y from {dates[0]} was far larger than any other"
    if len(dates) > 1:
        changes = first_few(dates, write=str)
        which = f"the changes of y from {changes} were each far larger than any other"
    yield (
        "Past",
        f"{which}, as seen from some later cutoffs. There, such a crisis and the times "
        "around it are set aside in judging how large an error can be. That changes no "
        "score.",
    )


def _share(share: float) -> str:
    return "over 99%" if share > 0.99 else f"{share:.0%}"


def _weights_of(steps: Array, times: Times) -> str:
    """Return the code that picks some consecutive steps from the weights `w`."""
    ends = (times[step] for step in np.unique(steps[[0, -1]]))
    labels = (str(time) if is_number(time) else repr(show(time)) for time in ends)
    return f"w.loc[{':'.join(labels)}]"
