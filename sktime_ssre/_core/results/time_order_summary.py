"""The verdict and the grounds of a race in time order."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sktime_ssre._core.common import counted, first_few, show, show_time
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.outlook import identical_sets
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.results import crisis_summary, risk, undecided
from sktime_ssre._core.results.words import MOST_ROWS, Ground, listed, percent

_COMBINE = (
    "a weighted mean of those still in usually forecasts better than the leader. The "
    "selectors give it with combine=True."
)
_GAPS = (
    "some candidates lack forecasts, so each pair is compared on those that both have. "
    "Mean scores cover a candidate's own, and do not compare; the gaps do."
)


def verdict(labelled: LabelledStanding) -> str:
    """Return the outcome in one sentence."""
    standing = labelled.standing
    steps = counted(standing.n_steps, "step")
    if labelled.of_series:
        steps = f"{standing.n_steps:,} series"
    had_final_test = standing.final is not None and len(standing.racing) > 1
    when = f"by the final test of {steps}" if had_final_test else f"after {steps}"
    if not standing.decided:
        when = f"after the final test of {steps}" if had_final_test else when
        return f"Undecided {when}: {_why_it_is_used(labelled)}"

    if not (labelled.of_series or had_final_test):
        when += f", at {show_time(labelled.last_times[standing.n_steps - 1])}"
    best = f"'{standing.names[standing.best]}'"
    if standing.options.tolerance:
        share = percent(standing.options.tolerance)
        return (
            f"Decided {when}: {best} is within tolerance. A rival may be slightly "
            f"better, but the evidence is that none leads by {share}."
        )
    return f"Decided {when}: {best} is the better forecast."


def _why_it_is_used(labelled: LabelledStanding) -> str:
    """Return the rest of an undecided verdict."""
    standing = labelled.standing
    best = f"'{standing.names[standing.best]}'"
    if len(standing.racing) <= 1 and standing.failures:
        return f"{best} is used because its last rival failed."
    if standing.n_bets == 0:
        return f"there is no evidence; {best} is the default."
    if standing.benchmark_stands and standing.beating_benchmark():
        return f"{best} stays as the benchmark, though a rival is shown to beat it."
    if standing.benchmark_stands:
        return f"{best} stays, as the benchmark is not beaten."
    if standing.leader is not None and standing.leader != standing.best:
        return (
            f"{best} is used because it is best by your metric, but the evidence below "
            f"favours '{standing.names[standing.leader]}'."
        )
    if _all_identical(labelled):
        return f"those left are identical; {best} comes first."
    return f"{best} leads, but {undecided.in_brief(labelled)}."


def grounds(labelled: LabelledStanding) -> Iterator[Ground]:
    """Yield what is left open, what could mislead, and what the verdict rests on."""
    standing = labelled.standing
    if not standing.decided and len(standing.confidence_set) > 1:
        yield from _grounds_while_undecided(labelled)
    yield from crisis_summary.grounds(labelled)
    knows_forecasts = labelled.functional is not None
    for members in identical_sets(standing, by_scores=not knows_forecasts):
        alike = "forecast identically" if knows_forecasts else "had identical scores"
        yield "Identical", f"{_listed(standing, members)} have {alike} throughout."
    better = standing.beating_benchmark()
    if better is not None:
        yield "Benchmark", _benchmark(standing, better)
    if standing.shared_differences is not None:
        yield "Gaps", _GAPS
    if standing.final is not None and standing.dropped_early:
        early = _listed(standing, standing.dropped_early)
        yield "Early", f"{early} left before the final test, on the e-value alone."
    yield from risk.grounds(labelled)
    yield "Score", _score(labelled)


def _benchmark(standing: Standing, better: list[int]) -> str:
    """Say who is shown to beat the benchmark, in words that agree with its status."""
    name = standing.options.benchmark
    place = standing.names.index(name)
    if better:
        text = f"shown to beat '{name}': {_listed(standing, better)}."
        if place in standing.confidence_set:
            text += " It stays in the set, which needs stronger evidence to lose it."
        return text
    if place in standing.failures:
        return f"'{name}' failed before anybody was shown to beat it."
    if place in standing.confidence_set:
        return f"nobody is shown to beat '{name}'."
    return (
        f"'{name}' is dropped, since the rivals together show that one of them is "
        "better. The evidence does not yet say which."
    )


def _grounds_while_undecided(labelled: LabelledStanding) -> Iterator[Ground]:
    standing = labelled.standing
    yield "Still in", _listed(standing, standing.confidence_set)
    all_identical = _all_identical(labelled)
    if all_identical:
        yield "To settle", "nothing can while they forecast alike. Remove the copies."
    else:
        yield from undecided.grounds(labelled)
    if labelled.combined:
        yield "Combined", _combination(standing)
    elif not (all_identical or standing.benchmark_stands) and undecided.may_be_a_tie(
        labelled
    ):
        yield "Meanwhile", _COMBINE


def _score(labelled: LabelledStanding) -> str:
    steps, text = np.flatnonzero(labelled.standing.sizes), labelled.score_name
    if labelled.functional:
        text += f", which rewards the {labelled.functional}"
    text += "; lower is better."
    if len(steps) and not labelled.of_series:
        first = show_time(labelled.times[steps[0]])
        last = show(labelled.last_times[steps[-1]])
        text += f" The evidence is about {first} to {last}, not the future."
    return text


def _combination(standing: Standing) -> str:
    weights = standing.combination()
    heaviest_first = sorted(weights, key=lambda member: -weights[member])
    members = [
        f"'{standing.names[member]}' ({percent(weights[member])})"
        for member in heaviest_first
    ]
    return f"forecasts are the weighted mean of {first_few(members, MOST_ROWS, str)}."


def _all_identical(labelled: LabelledStanding) -> bool:
    """Tell whether the confidence set holds copies of the leader, and nothing else."""
    still_in = labelled.standing.confidence_set
    sets = identical_sets(labelled.standing, by_scores=labelled.functional is None)
    return len(still_in) > 1 and any(np.isin(still_in, alike).all() for alike in sets)


def _listed(standing: Standing, candidates: list[int]) -> str:
    return listed([standing.names[candidate] for candidate in candidates])
