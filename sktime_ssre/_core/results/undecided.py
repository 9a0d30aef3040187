"""What held an undecided race back, and what would settle it, in words."""

from __future__ import annotations

from collections.abc import Iterator

from sktime_ssre._core.common import counted
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.dominant_times import dominant_times
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.outlook import (
    Cause,
    Obstacle,
    can_project,
    obstacle,
    steps_to_settle,
)
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.results.crisis_summary import unit_of_time
from sktime_ssre._core.results.words import Ground

#: How each cause ends the sentence "'x' leads, but".
_IN_BRIEF: dict[Cause, str] = {
    "nothing shared": "it has no forecast in common with a rival",
    "little shared": "it has too few steps in common with a rival",
    "rival ahead": "a rival scores better on the forecasts that they share",
    "no test": "the window is too short for a test",
    "min_steps": "min_steps has not been reached",
    "wait": "less than a whole day has been tested",
    "few folds": "there are too few folds to be sure",
    "uneven lead": "the lead, though large, is too uneven to rule out chance",
    "guard": "the guard against autocorrelation holds the evidence back",
    "small lead": "the lead is small, and could be chance",
}
_NOT_FOR_LACK_OF_EVIDENCE = (
    "nothing shared",
    "little shared",
    "rival ahead",
    "min_steps",
    "wait",
)


def in_brief(labelled: LabelledStanding) -> str:
    """Return the end of the verdict's sentence, after "leads, but"."""
    if labelled.is_cut_short:
        return "time ran out"
    found = obstacle(labelled)
    if found is None:
        return "those that lost to a failed candidate may be as good"
    if labelled.of_series and found.cause in ("few folds", "no test"):
        return "there are too few series to be sure"
    if found.cause == "few times":
        return f"a few {unit_of_time(labelled)} outweigh all the others"
    return _IN_BRIEF[found.cause]


def may_be_a_tie(labelled: LabelledStanding) -> bool:
    """Tell whether those still in may be about as good as each other."""
    found = obstacle(labelled)
    if found is None or found.cause not in ("small lead", "few folds"):
        return False
    return not dominant_times(labelled)


def grounds(labelled: LabelledStanding) -> Iterator[Ground]:
    """Yield the cause, how much more it would take, and the offer of a final test."""
    if labelled.is_cut_short:
        yield "Held back", "time_limit left folds untested. Fit again with more time."
        return
    standing, found = labelled.standing, obstacle(labelled)
    if found is None:
        return
    yield "Held back", _explanation(labelled, found)
    if found.cause in _NOT_FOR_LACK_OF_EVIDENCE or standing.final is not None:
        return
    if can_project(standing) and set(standing.confidence_set) <= set(standing.racing):
        yield "To settle", _outlook(labelled)
    yield "Read once", offer_of_a_final_test(standing.options)


def offer_of_a_final_test(options: DecisionOptions) -> str:
    """Say that a final test is there to be had."""
    rule = "" if options.rule_type.uses_stakes else ", with the default evidence"
    return (
        "a window that is read only once can have a final test, which decides more "
        f"often. Give a selector or a compare function final_test=True{rule}."
    )


def _explanation(labelled: LabelledStanding, found: Obstacle) -> str:
    """Explain why the leader's closest rival is still in."""
    standing = labelled.standing
    assert standing.leader is not None
    rival = f"'{standing.names[found.rival]}'"
    leader = f"'{standing.names[standing.leader]}'"
    if found.cause == "nothing shared":
        return (
            f"{leader} and {rival} have no forecast in common that has an outcome. "
            "Backtest them on the same series and cutoffs."
        )
    if found.cause == "little shared":
        n_shared = len(standing.differences(found.rival, standing.leader).steps)
        needed = "min_steps" if standing.options.min_steps else "a whole day's"
        return (
            f"{leader} and {rival} share {counted(n_shared, 'step')}, and their "
            f"evidence counts only after {needed} of those. Backtest both on more."
        )
    if found.cause == "rival ahead":
        return (
            f"{rival} scores better than {leader} on the forecasts that both made, but "
            "the models have not all made the same. Compare them on the same rows."
        )
    if found.cause == "min_steps":
        return (
            f"the evidence against {rival} suffices, but min_steps is "
            f"{standing.options.min_steps:,}. Lengthen the window, or lower min_steps."
        )
    if found.cause == "wait":
        return (
            f"the evidence against {rival} suffices, but it may be better at other "
            "hours. Nobody is dropped before a whole day has been tested, unless you "
            "give min_steps. Hours that have no outcome, or only set the scale, do not "
            "count."
        )
    if found.cause == "guard":
        return (
            f"{rival} would be dropped if the steps were independent. But its gap to "
            f"{leader} is autocorrelated, and one long run of luck would look the same."
        )
    if found.cause == "few times":
        text = (
            f"a few {unit_of_time(labelled)} outweigh all the others in the gap from "
            f"{rival} to {leader}, and so few could have gone either way."
        )
        if standing.options.evidence == "calibrated" and standing.final is None:
            text += (
                " This rule sizes all later bets to survive another such step, which "
                "the default evidence does not."
            )
        return text
    if found.cause == "uneven lead":
        return (
            f"{rival} scores far worse than {leader} on average, but the gap varies "
            "too much from period to period."
        )
    if found.cause == "small lead":
        return f"the gap from {rival} to {leader} is small beside how much it varies."
    if labelled.of_series:
        return f"{leader} and {rival} have too few series in common. Add more."
    if standing.final is not None:
        return _too_few_blocks(standing, found, f"{leader} and {rival}")
    return _too_few_folds(labelled, found, f"{leader} and {rival}")


def _too_few_blocks(standing: Standing, found: Obstacle, pair: str) -> str:
    assert standing.final is not None
    of_pair = 0, found.rival, standing.leader
    times = counted(int(standing.final.n_times[of_pair]), "target time")
    periods = counted(int(standing.final.n_blocks[of_pair]), "independent period")
    shared = (
        f"{pair} share {times}. Those count as only {periods}, since the forecasts of "
        "one cutoff may share their luck"
    )
    if found.cause == "no test":
        return f"{shared}, and the test needs two. Add folds, or shorten the horizon."
    return f"{shared}. So few can show only a large lead; more folds would help."


def _too_few_folds(labelled: LabelledStanding, found: Obstacle, pair: str) -> str:
    standing = labelled.standing
    assert standing.leader is not None
    n_folds = len(standing.differences(found.rival, standing.leader).steps)
    text = f"{pair} share {counted(n_folds, 'fold')}"
    if labelled.is_scale_learnt:
        text += f", and the first {WARM_UP} observations only set the scale"
    elif standing.schedule.overlap > 1:
        text += f", and {standing.schedule.overlap} that overlap count as one"
    return f"{text}. The evidence can grow only so much with each."


def _outlook(labelled: LabelledStanding) -> str:
    standing = labelled.standing
    n_more, stride = steps_to_settle(standing), standing.schedule.stride
    if n_more is not None:
        n_more = int(float(f"{n_more:.2g}"))
        if stride is None:
            needed = counted(n_more, "more step")
        else:
            needed = counted(n_more * stride, "more observation")
            if stride > 1:
                needed += f" ({counted(n_more, 'fold')} of {stride})"
        return f"roughly {needed}, if the pace so far holds."
    n_warm_up = WARM_UP if labelled.is_scale_learnt else 0
    if standing.n_bets < n_warm_up + WARM_UP // 2:
        return "too few steps so far to say how many more observations are needed."
    could_help = may_be_a_tie(labelled) and not standing.options.tolerance
    cure = " A tolerance can end a near tie." if could_help else ""
    return f"at the pace so far, more observations would not settle it.{cure}"
