"""The layout of a `SeriesRace`. It needs "candidates", "options" and "root"."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.race.race import NOBODY
from sktime_ssre._core.decision.series.race import SeriesRace
from sktime_ssre._core.decision.steps.sums import weigh
from sktime_ssre._core.decision.steps.target_times import OpenTimes
from sktime_ssre._core.growing_array import GrowingArray
from sktime_ssre._core.storage.evidence import RULE
from sktime_ssre._core.storage.fields import (
    Attributes,
    Check,
    Computed,
    Field,
    Kind,
    Layout,
    Scope,
    by_keywords,
    set_attributes,
)
from sktime_ssre._core.storage.kinds import (
    ByCandidate,
    Converted,
    DistinctPlaces,
    Floats,
    OrNone,
    Place,
)
from sktime_ssre._core.storage.shared import (
    BY_CANDIDATE,
    EXIT_STEPS,
    RECORD,
    STEP_LOG_E_VALUES,
    STEP_SCORES,
    STEP_WEIGHTS,
    TIME_SCORES,
)

#: How far a total may be from the sum of its terms, as a share of their absolute sum.
_ROUNDING = 1e-6


def growing(kind: Floats) -> Kind:
    """Return the kind of a `GrowingArray`, which is saved as the array of its rows."""
    return Converted(kind, to_saved=GrowingArray.view, from_saved=GrowingArray)


def of_one_group(kind: Floats) -> Kind:
    """Return the kind of an array that is saved without its first axis, of groups."""
    return Converted(
        kind, to_saved=lambda held: held[0], from_saved=lambda saved: saved[None]
    )


def _every_bet_has_scores(scope: Scope) -> bool:
    """Tell whether each racing candidate has a score at each step with a weight."""
    scores, weights = scope["scores"].view(), scope["weights"].view()
    return not np.isnan(scores[weights > 0][:, scope["racing"]]).any()


def _exits_agree(scope: Scope) -> bool:
    """Tell whether just those who left have an exit, and were beaten or failed."""
    departed = set(range(scope.sizes["candidates"])) - set(scope["racing"].tolist())
    beaten_or_failed = set(scope["beaten_by"]) | set(scope["failures"])
    return set(scope["exits"]) == departed == beaten_or_failed


def _omega_suits_the_rule(scope: Scope) -> bool:
    """Tell whether learning rates are absent, or else belong to a rule of the paper."""
    return scope["omega"] is None or not scope["rule"].uses_stakes


def _totals_add_up(scope: Scope) -> bool:
    """Tell whether each candidate's total is the sum of its weighted scores."""
    scores, weights = scope["scores"].view(), scope["sizes"].view()
    with np.errstate(all="ignore"):
        weighted_scores = np.nan_to_num(weigh(scores.T, weights))
        errors = np.abs(weighted_scores.sum(axis=1) - scope["totals"][0])
        allowed_errors = _ROUNDING * np.abs(weighted_scores).sum(axis=1)
        return not (errors > allowed_errors).any()


def _benchmark_log_e(race: SeriesRace) -> Array | None:
    return None if race.options.benchmark is None else race.benchmark_log_e[0]


def _exit_steps(race: SeriesRace) -> dict[int, int]:
    departed = np.flatnonzero(~race.is_racing[0]).tolist()
    return {i: int(race.candidate_steps[0, i]) for i in departed}


def _beaten_by(race: SeriesRace) -> dict[int, int]:
    leaders = enumerate(race.beaten_by[0].tolist())
    return {i: leader for i, leader in leaders if leader != NOBODY}


def _make_race(attributes: Attributes, scope: Scope) -> SeriesRace:
    race = SeriesRace(
        scope["candidates"],
        scope["options"],
        scope["schedule"],
        scope["root"],
        scope["rule"],
    )
    # A new race knows whether its rule and its schedule call for open times.
    as_called_for = (scope["open_times"] is None) == (race.open_times is None)
    scope.require(as_called_for, "open_times", "do not suit the rule and the horizons")

    set_attributes(race, attributes)
    race.window = None  # A final test is made, or given up, before any saving.
    if scope["against_benchmark"] is not None:
        race.benchmark_log_e[0] = scope["against_benchmark"]
    if race.n_steps > 0:
        race.log_e[0] = race.log_e_values.view()[-1]
    race.group_steps[:] = race.candidate_steps[:] = race.n_steps
    for candidate, n_steps in scope["exits"].items():
        race.is_racing[0, candidate] = False
        race.candidate_steps[0, candidate] = n_steps
    for candidate, leader in scope["beaten_by"].items():
        race.beaten_by[0, candidate] = leader
    race.note_who_is_left()
    return race


OPEN_TIMES = Layout(
    Field("times", DistinctPlaces(length="open_times", ascending=True)),
    Field("scores", Floats(("racing", "open_times"))),
    Field("stakes", Floats(("pairs", "open_times"))),
    Field("counts", Floats((2, "open_times"), least=0)),
    make=by_keywords(OpenTimes),
)

RACE = Layout(
    Field("weights", growing(STEP_WEIGHTS)),
    Field(
        "sizes", growing(STEP_WEIGHTS), default=lambda scope: scope["weights"].view()
    ),
    Field("log_e_values", growing(STEP_LOG_E_VALUES)),
    Field("scores", growing(STEP_SCORES)),
    Field("time_scores", growing(TIME_SCORES)),
    *RECORD,
    Field("merged_log_e", of_one_group(BY_CANDIDATE)),
    Computed("against_benchmark", OrNone(BY_CANDIDATE), _benchmark_log_e),
    Computed("exits", EXIT_STEPS, _exit_steps),
    Field("rule", RULE),
    Field("open_times", OrNone(OPEN_TIMES)),
    Field("pair_log_e", of_one_group(Floats(("pairs",)))),
    Field("frozen_log_e", of_one_group(BY_CANDIDATE)),
    Field("totals", of_one_group(BY_CANDIDATE), "losses"),
    Computed("beaten_by", ByCandidate(Place("candidates")), _beaten_by),
    Check("scores", "lack one that was bet on", _every_bet_has_scores),
    Check("exits", "disagree with who is racing, beaten or failed", _exits_agree),
    Check("omega", "has no place", _omega_suits_the_rule),
    Check("totals", "are not those of the scores", _totals_add_up),
    make=_make_race,
)
