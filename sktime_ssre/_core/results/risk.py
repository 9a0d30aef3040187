"""The risk of a race in time order, what backs it and what it leaves out, in words."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.seasons import clock_seconds, season_of
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.results.words import Ground, listed, percent

ONE_LOOK = (
    "use this result once. The test has spent the risk, and looking again at a longer "
    "window spends it again."
)


_PERSISTENCE = (
    "If two tied candidates take turns at leading for long stretches, the risk can be "
    "two to four times as high, on a window of any length."
)
_SCORES_ALONE = (
    "scores alone do not tell how large a loss could have been, and a rare large one "
    "may not be among them"
)
_WARM_UP = (
    f"the first {WARM_UP} observations only set the scale of the errors, and a rare "
    "large loss may not have been among them"
)
_CRISIS = (
    "a crisis is set aside or capped, so the risk is for times without another, and an "
    "event that was seen once may be one that recurs"
)


def grounds(labelled: LabelledStanding) -> Iterator[Ground]:
    """Yield any caveat on the season, the risk, and its guarantee."""
    standing = labelled.standing
    yield from _season_caveat(labelled)
    yield "Risk", _risk(standing)
    if standing.final is not None:
        yield "One look", ONE_LOOK
    has_one_horizon = len(standing.schedule.horizons) <= 1
    explanation = explain_guarantee(
        labelled.guarantee,
        standing.options,
        forecasts_overlap=standing.schedule.overlap > 1 or not has_one_horizon,
        knows_forecasts=labelled.functional is not None,
        is_scale_learnt=labelled.is_scale_learnt,
        sets_crisis_aside=bool(labelled.past_crises or standing.out_by_block_cap),
    )
    yield "Guarantee", f"{labelled.guarantee}: {explanation}"


def explain_guarantee(
    guarantee: str,
    options: DecisionOptions,
    *,
    forecasts_overlap: bool,
    is_scale_learnt: bool,
    sets_crisis_aside: bool,
    knows_forecasts: bool = True,
) -> str:
    """Say what one of `GUARANTEES` means here, with its cause."""
    if guarantee == "exact":
        return (
            "the bound on the risk is proven, at any sample size and stopping time, "
            "for a candidate that is expected to be no worse at every step. "
            f"{_PERSISTENCE}"
        )
    if guarantee == "conditional":
        return (
            "the paper's bound holds only if omega is at most |h|, which depends on "
            "the units of y and is zero at a tie. The true risk can be much higher."
        )
    if guarantee == "approximate":
        causes = []
        if is_scale_learnt and options.final_test and not knows_forecasts:
            causes.append(_SCORES_ALONE)
        elif is_scale_learnt:
            causes.append(_WARM_UP)
        if sets_crisis_aside:
            causes.append(_CRISIS)
        return f"{'. Also, '.join(causes)}. The true risk can be higher."
    held = "the bound on the risk held in simulations"
    if options.final_test:
        return (
            f"{held}. {_PERSISTENCE} No test allows for a blow-up that it has not seen."
        )
    if forecasts_overlap:
        unproven = "is not proven for forecasts beyond the next observation"
    else:
        unproven = "is not proven, because the score is unbounded"
    return f"{held}, but {unproven}. {_PERSISTENCE}"


def _risk(standing: Standing) -> str:
    options, n_candidates = standing.options, len(standing.names)
    risks = options.risks(n_candidates)
    if np.ptp(risks):
        return " ".join(
            f"'{name}' is dropped {_when_dropped(standing, candidate)}; if it is truly "
            f"best, the chance of that is at most {percent(risks[candidate])}."
            for candidate, name in enumerate(standing.names)
        )
    whom = "any of the truly best" if options.simultaneous else "a truly best one"
    if options.tolerance:
        whom = f"one that beats all others by {percent(options.tolerance)}"
        if options.benchmark is not None:
            whom += ", or a benchmark that is no worse than any,"
    return (
        f"A candidate is dropped {_when_dropped(standing, 0)}. The chance of dropping "
        f"{whom} is at most {percent(risks[0])}."
    )


def _when_dropped(standing: Standing, candidate: int) -> str:
    options, n_candidates = standing.options, len(standing.names)
    boundary = options.boundaries(n_candidates)[candidate]
    by_bets = f"when the evidence against it (its e-value) reaches {boundary:.3g}"
    if standing.final is None:
        return by_bets
    level = options.final_levels(n_candidates)[candidate]
    by_test = f"when its p-value over the whole window is at most {level:.3g}"
    return f"{by_bets}, or else {by_test}" if options.stop_early else by_test


def _season_caveat(labelled: LabelledStanding) -> Iterator[Ground]:
    """Say so if a candidate was dropped on less than one season."""
    standing = labelled.standing
    dropped = [
        candidate
        for candidate in standing.ranking
        if candidate not in (*standing.confidence_set, *standing.failures)
    ]
    if not dropped or labelled.of_series:
        return
    first_targets = clock_seconds(labelled.times[: standing.n_steps])
    last_targets = clock_seconds(labelled.last_times[: standing.n_steps])
    if first_targets is None or last_targets is None:
        if standing.dropped_early:
            yield "Season", _without_a_calendar(standing.options)
        return

    spacing = _seconds_per_row(standing.schedule, first_targets, last_targets)
    season = season_of(spacing)
    if season is None:
        return
    seconds_per_fold = spacing * (standing.schedule.stride or 1)
    hasty, n_idle = [], 0
    for candidate in dropped:
        steps = _steps_against(standing, candidate)
        span = last_targets[steps[-1]] + spacing - first_targets[steps[0]]
        n_skipped = steps[-1] + 1 - steps[0] - len(steps)
        if span - n_skipped * seconds_per_fold < season.length:
            hasty.append(standing.names[candidate])
            # min_steps counts those too, from step 1 unless the pair began late.
            is_late = standing.weights[: steps[0]].any()
            n_idle = max(n_idle, n_skipped + (0 if is_late else steps[0]))
    if not hasty:
        return
    cure = f"Test on a window of at least a {season.name}."
    if standing.final is None:
        n_folds = math.ceil(season.length / seconds_per_fold - 1e-9)
        cure = f"min_steps={n_idle + n_folds} waits for a whole {season.name}."
    yield (
        "Season",
        f"the decision against {listed(hasty)} rests on less than one "
        f"{season.name}, and the rest of the {season.name} may differ. {cure}",
    )


def _seconds_per_row(
    schedule: Schedule, first_targets: Array, last_targets: Array
) -> float:
    """Return the usual time between two rows, from the folds' targets in seconds."""
    if len(first_targets) == 1:
        n_rows = np.ptp(schedule.horizons or (1,))
        return float(last_targets[0] - first_targets[0]) / max(n_rows, 1)
    # A table's first and last folds may lack horizons, so one of their ends stays put.
    between_folds = np.maximum(np.diff(first_targets), np.diff(last_targets))
    return float(np.median(between_folds)) / (schedule.stride or 1)


def _steps_against(standing: Standing, candidate: int) -> Array:
    """Return the steps on which a dropped candidate was tested against the best."""
    steps = standing.differences(candidate, standing.best).steps
    if standing.final is not None:  # It also counts the steps without a bet.
        steps = np.flatnonzero(~np.isnan(standing.gap_totals(candidate, standing.best)))
    return steps if len(steps) else np.arange(standing.exit_steps[candidate])


def _without_a_calendar(options: DecisionOptions) -> str:
    how = "on running average" if options.evidence == "calibrated" else "at each step"
    return (
        f"best means expected to be no worse {how}, so one that is better only later "
        "is not protected. If these undated steps have a season, set min_steps to it."
    )
