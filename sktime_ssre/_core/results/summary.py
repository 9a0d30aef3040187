"""A result in words, as text or HTML."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from sktime_ssre._core.common import is_number, show
from sktime_ssre._core.decision.labelled_standing import LabelledStanding
from sktime_ssre._core.decision.options import DecisionOptions
from sktime_ssre._core.decision.outlook import identical_sets, steps_to_settle
from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.evidence.diebold_mariano import diebold_mariano
from sktime_ssre._core.results import random_order_summary, words
from sktime_ssre._core.results.words import MOST_ROWS, counted, listed, percent

GUARANTEES = {
    "exact": "the bound on the risk is proven, at any sample size and stopping time.",
    "measured": (
        "the bound on the risk held in simulations, but is not proven, because the "
        "score is unbounded, or the horizons are several or overlap."
    ),
    "approximate": (
        f"no bet was made until {WARM_UP} observations had set the scale, and a rare "
        "large loss may not have been among them. The true risk can be higher."
    ),
    "conditional": (
        "the paper's bound holds only if omega is at most |h|, which depends on the "
        "units of y and is zero at a tie. The true risk can be much higher."
    ),
}
_COMBINE = (
    "a weighted mean of those still in usually forecasts better than the leader. The "
    "selectors give it with combine=True."
)
_COVERAGE = (
    "some candidates lack forecasts, so each pair is compared on those that both have. "
    "Mean scores cover a candidate's own, and do not compare; the gaps do."
)


def as_text(
    labelled: LabelledStanding, candidates: pd.DataFrame, with_test: bool
) -> str:
    """Return the verdict, its grounds and the table of candidates."""
    grounds, table = _grounds(labelled, with_test), _table(candidates, labelled)
    return words.as_text(verdict(labelled), grounds, table, ".candidates")


def as_html(labelled: LabelledStanding, candidates: pd.DataFrame) -> str:
    """Return the same as `as_text` for a notebook."""
    return words.as_html(
        verdict(labelled), _grounds(labelled, False), _table(candidates, labelled)
    )


def verdict(labelled: LabelledStanding) -> str:
    """Return the outcome in one sentence."""
    standing = labelled.standing
    if standing.draws:
        return random_order_summary.verdict(standing, standing.draws)
    best = f"'{standing.names[standing.best]}'"
    options, steps = standing.options, counted(standing.n_steps, "step")
    steps = f"{standing.n_steps:,} series" if labelled.of_series else steps
    if standing.decided:
        when = f"{steps}, at {_time(labelled.last_times[standing.n_steps - 1])}"
        when = steps if labelled.of_series else when
        if options.tolerance:
            return (
                f"Decided after {when}: {best} is within tolerance. The evidence is "
                f"that no rival beats all the others by {percent(options.tolerance)}."
            )
        return f"Decided after {when}: {best} is the better forecast."
    if len(standing.racing) <= 1 and standing.failures:
        return f"Undecided after {steps}: {best} is used because its last rival failed."
    if standing.n_bets == 0:
        return f"Undecided after {steps}: there is no evidence; {best} is the default."
    if standing.names[standing.best] == options.benchmark:
        return f"Undecided after {steps}: {best} stays, as the benchmark is not beaten."
    if standing.leader is not None and standing.leader != standing.best:
        return (
            f"Undecided after {steps}: {best} is used because it is best by your "
            "metric, but the evidence below favours "
            f"'{standing.names[standing.leader]}'."
        )
    if _all_identical(labelled):
        return f"Undecided after {steps}: those left are identical; {best} comes first."
    return f"Undecided after {steps}: {best} leads, but that could be chance."


def _grounds(labelled: LabelledStanding, with_test: bool) -> Iterator[tuple[str, str]]:
    standing = labelled.standing
    if standing.draws:
        yield from random_order_summary.grounds(labelled, standing.draws)
    else:
        yield from _grounds_in_time_order(labelled)
    if standing.schedule.horizons:
        yield "Tested", _horizons(standing.schedule.horizons)
    weights = standing.weights[~np.isnan(standing.scores).all(axis=1)]
    if (weights != 1).any():
        which = f"{np.count_nonzero(weights):,} of the {len(weights):,} observed steps"
        yield "Weights", f"this holds under the weights given, which count {which}."
    for i in sorted(standing.failures, key=lambda i: (standing.exit_steps[i], i)):
        yield "Failed", f"'{standing.names[i]}' {standing.failures[i]}"
    for note in filter(None, (*labelled.notes, standing.omega_warning)):
        yield "Note", note
    if with_test:
        yield "DM test", _classical_test(standing)


def _grounds_in_time_order(labelled: LabelledStanding) -> Iterator[tuple[str, str]]:
    standing, score, functional = (
        labelled.standing,
        labelled.score_name,
        labelled.functional,
    )
    if not standing.decided and len(standing.confidence_set) > 1:
        yield "Still in", listed([standing.names[i] for i in standing.confidence_set])
        if set(standing.confidence_set) <= set(standing.racing) and standing.projection:
            yield "To settle", _outlook(labelled)
        if labelled.combined:
            yield "Combined", _combination(standing)
        elif not _all_identical(labelled):
            yield "Meanwhile", _COMBINE
    for group in identical_sets(standing, by_scores=functional is None):
        alike = (
            "have forecast identically" if functional else "have had identical scores"
        )
        yield (
            "Identical",
            f"{listed([standing.names[i] for i in group])} {alike} throughout.",
        )
    if (better := standing.beating_benchmark()) is not None:
        name = standing.options.benchmark
        if better:
            who = listed([standing.names[i] for i in better])
            yield "Benchmark", f"shown to beat '{name}': {who}."
        else:
            yield "Benchmark", f"nobody is shown to beat '{name}'."
    if standing.shared_differences is not None:
        yield "Coverage", _COVERAGE
    yield "Risk", _risk(standing) + whom_it_covers(standing.options, labelled.of_series)
    yield "Guarantee", f"{labelled.guarantee}: {GUARANTEES[labelled.guarantee]}"
    text = score + (f", which rewards the {functional}" if functional else "")
    text += "; lower is better."
    if standing.n_steps and not labelled.of_series:
        first, last = labelled.times[0], labelled.last_times[standing.n_steps - 1]
        text += (
            f" The evidence is about {_time(first)} to {show(last)}, not the future."
        )
    yield "Score", text


def whom_it_covers(options: DecisionOptions, of_series: bool) -> str:
    """Return a sentence on what "best" means, where early stopping makes it matter."""
    if of_series or not options.stop_early:
        return ""
    how = "on running average" if options.evidence == "calibrated" else "at each step"
    return (
        f" Best means expected to be no worse {how}. One that is better only later, "
        "as in another season, is not protected; min_steps can cover a whole season."
    )


def _time(label: Hashable) -> str:
    """Write a step's label so that a number is not taken for an amount."""
    return f"time {label}" if is_number(label) else show(label)


def _risk(standing: Standing) -> str:
    options, levels = standing.options, standing.options.boundaries(len(standing.names))
    if np.ptp(levels):
        return " ".join(
            f"'{name}' is dropped at an e-value of {level:.3g}; if it is truly best, "
            f"the chance of that is at most {percent(1 / level)}."
            for name, level in zip(standing.names, levels, strict=True)
        )
    whom = "any of the truly best" if options.simultaneous else "a truly best one"
    if options.tolerance:
        whom = f"one that beats all others by {percent(options.tolerance)}"
    return (
        f"A candidate is dropped when the evidence against it (its e-value) reaches "
        f"{levels[0]:.3g}. The chance of dropping {whom} is at most "
        f"{percent(1 / levels[0])}."
    )


def _outlook(labelled: LabelledStanding) -> str:
    standing = labelled.standing
    if _all_identical(labelled):
        return "nothing can while they forecast alike. Remove the copies."
    more, step = steps_to_settle(standing), standing.schedule.stride
    if more is not None:
        more = int(float(f"{more:.2g}"))
        needed = counted(
            more * (step or 1), "more observation" if step else "more step"
        )
        folds = f" ({counted(more, 'fold')} of {step})" if (step or 1) > 1 else ""
        return f"roughly {needed}{folds}, if the pace so far holds."
    idle = WARM_UP if labelled.guarantee == "approximate" else 0
    if standing.n_bets < idle + WARM_UP // 2:
        return "too few bets so far to say how many more observations are needed."
    cure = "" if standing.options.tolerance else " A tolerance can end a near tie."
    return f"at the pace so far, more observations would not settle it.{cure}"


def _all_identical(labelled: LabelledStanding) -> bool:
    """Tell whether the confidence set holds copies of the leader, and nothing else."""
    standing = labelled.standing
    groups = identical_sets(standing, by_scores=labelled.functional is None)
    return len(standing.confidence_set) > 1 and any(
        set(standing.confidence_set) <= set(g) for g in groups
    )


def _combination(standing: Standing) -> str:
    members = sorted(standing.combination().items(), key=lambda member: -member[1])
    shown = [f"'{standing.names[i]}' ({percent(w)})" for i, w in members[:MOST_ROWS]]
    hidden = (
        f" and {len(members) - len(shown)} more" if len(members) > len(shown) else ""
    )
    return f"forecasts are the weighted mean of {', '.join(shown)}{hidden}."


def _horizons(horizons: tuple[int, ...]) -> str:
    if len(horizons) == 1:
        return f"horizon {horizons[0]} only."
    if horizons[-1] - horizons[0] + 1 == len(horizons):
        return f"horizons {horizons[0]} to {horizons[-1]}, weighted equally."
    return f"horizons {', '.join(map(str, horizons))}, weighted equally."


def _classical_test(standing: Standing) -> str:
    if standing.draws:
        return "Diebold-Mariano needs the steps in time order."
    first, second = standing.pair()
    differences = standing.differences(first, second).weighted
    statistic, p = diebold_mariano(differences, standing.schedule.overlap)
    if np.isnan(statistic):
        return "Diebold-Mariano needs score differences that vary."
    return (
        f"Diebold-Mariano statistic {statistic:.2f}, two-sided p = "
        f"{2 * min(p, 1 - p):.2g}, for '{standing.names[first]}' against "
        f"'{standing.names[second]}'. It assumes a window fixed in advance, so it is "
        "not valid after early stopping, which ends the window when one side is ahead."
    )


def _table(candidates: pd.DataFrame, labelled: LabelledStanding) -> pd.DataFrame:
    table, drawn = candidates.sort_values("rank"), labelled.standing.draws
    # A benchmark that stays need not have the best score.
    stays = table.index[0] == labelled.standing.options.benchmark
    against = "benchmark" if stays else "best"
    return pd.DataFrame(
        {
            "candidate": [str(name) for name in table.index],
            "status": table["status"].to_numpy(),
            "cells" if drawn else "steps": table["n_steps"].to_numpy(),
            "projected" if drawn else "mean score": [
                f"{value:.5g}" for value in table["mean_score"]
            ],
            f"gap to {against}": [f"{value:.4g}" for value in table["gap_to_best"]],
            "e-value": [f"{value:.3g}" for value in table["e_value"]],
            **(
                {"coverage": list(map(percent, table["coverage"]))}
                if labelled.standing.shared_differences is not None
                else {}
            ),
        }
    )
