"""A race in random order, in words."""

from __future__ import annotations

from collections.abc import Iterator

from sktime_ssre._core.common import counted
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.record import Draws
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.results.words import Ground, listed, percent


def verdict(standing: Standing, draws: Draws) -> str:
    """Return the outcome in one sentence."""
    best = f"'{standing.names[standing.best]}'"
    tolerance = standing.options.tolerance
    cells = f"{standing.n_steps:,} of {counted(draws.n_cells, draws.unit)}"
    if draws.n_cells == 0:
        return f"Undecided: no outcome has a weight, so {best} only comes first."
    if len(standing.confidence_set) > 1:
        left = listed([standing.names[i] for i in standing.confidence_set])
        if standing.n_steps < draws.n_cells:
            return f"Undecided after {cells}: time ran out on {left}; {best} leads."
        return f"Undecided after {cells}: {left} tie exactly; {best} comes first."
    if not standing.decided:
        return f"Undecided after {cells}: {best} is used because no rival is left."
    if draws.is_complete:
        return f"Decided after {cells}: {best} wins the full backtest."
    if tolerance:
        within = f"would be within {percent(tolerance)} of the best"
        return f"Decided after {cells}: in the full backtest, {best} {within}."
    return f"Decided after {cells}: {best} would win the full backtest."


def grounds(labelled: LabelledStanding, draws: Draws) -> Iterator[Ground]:
    """Yield what was settled, at what cost, and how surely."""
    standing = labelled.standing
    nearly = ", up to the tolerance" if standing.options.tolerance else ""
    cell = draws.unit
    is_cut_short = not standing.decided and standing.n_steps < draws.n_cells
    yield (
        "Unsettled" if is_cut_short else "Settled",
        f"who has the best mean score over all {cell}s{nearly}. That does not show "
        'that its lead is significant, or that it will last; order="time" tests the '
        "lead.",
    )
    used, full = int(draws.n_scored.sum()), draws.n_cells * len(standing.names)
    share = percent(used / max(full, 1))
    yield (
        "Scored",
        f"{share} of the full backtest: {used:,} of {full:,}, counting "
        f"one for each candidate and {cell}."
        + ("" if draws.of_folds else " A cell is one fold of one series."),
    )
    if draws.fits is not None:
        yield "Fits", _fits(*draws.fits)
    yield "Guarantee", _guarantee(standing, draws)
    yield (
        "Score",
        f"{labelled.score_name}; lower is better. Means are projected to all {cell}s"
        + ("." if draws.is_complete else ", and are rough for those with few."),
    )


def _fits(n_made: int, n_full: int, n_final: int) -> str:
    if n_made == 0:
        return "none in the backtest, since closed forms gave its forecasts."
    made, full = n_made + n_final, n_full + n_final
    ending = ", counting the final fit." if n_final else "."
    return (
        f"{percent(made / full)} of the full backtest's: {made:,} of {full:,}{ending}"
    )


def _guarantee(standing: Standing, draws: Draws) -> str:
    if draws.is_complete:
        return f"exact: nobody was dropped before the last {draws.unit}."
    if draws.of_folds:
        return (
            "measured, and not proved: on two real panels, at tolerance=0.01, the "
            "winner was within 1% of the full backtest's best in at least 95% of runs. "
            "A sample can miss a fold in which a few series have extreme scores."
        )
    level = standing.options.boundaries(len(standing.names)).min()
    whom = "the full backtest's winner"
    if standing.options.tolerance:
        whom = f"one that beats all others by {percent(standing.options.tolerance)}"
    return (
        f"approximate: the chance of dropping {whom} is meant to be at most "
        f"{percent(1 / level)}. It is higher if the outcome turns on a few extreme "
        "cells, which a sample can miss."
    )
