"""The layout of `LabelledStanding`, which is all that a `SelectionResult` holds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sktime_ssre._core.decision.outcome.guarantee import GUARANTEES
from sktime_ssre._core.decision.outcome.labelled import (
    LabelledStanding,
    TableReading,
    TargetGaps,
)
from sktime_ssre._core.decision.outcome.record import Draws
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.scores.columns import MetricColumn
from sktime_ssre._core.storage.evidence import PROJECTION
from sktime_ssre._core.storage.fields import (
    Check,
    Field,
    Inline,
    Layout,
    Scope,
    Size,
    by_keywords,
)
from sktime_ssre._core.storage.kinds import (
    AsIs,
    Choice,
    Converted,
    DistinctPlaces,
    Flag,
    Floats,
    Integers,
    Number,
    OnlyIf,
    OrNone,
    Parts,
    Place,
    Whole,
    held_as,
)
from sktime_ssre._core.storage.race_and_result import (
    BY_CANDIDATE,
    EXIT_STEPS,
    RECORD,
    STEP_LOG_E_VALUES,
    STEP_SCORES,
    STEP_WEIGHTS,
    TIME_SCORES,
)
from sktime_ssre._core.storage.terms import CandidateNames, OptionsOfCandidates


def _enough_cells(scope: Scope) -> bool:
    return scope["n_cells"] >= scope.sizes["steps"]


#: In random order, each step is a cell that was drawn.
DRAWS = Layout(
    Field("n_cells", Whole(least=0), "n_cells"),
    Check("n_cells", "is less than the number of cells drawn", _enough_cells),
    Field("total_weight", Number(least=0), "total_weight"),
    Field("sizes", Floats(("steps",), least=0), "sizes"),
    Field("remaining", Floats(("steps",), least=0), "remaining"),
    Field("values", Floats(("steps", "candidates"), nan=True), "values"),
    Field("projected", Floats(("candidates",), nan=True), "projected"),
    Size("cells", lambda scope: scope["n_cells"]),
    Field("n_scored", Integers(("candidates",), least=0, most="cells"), "n_scored"),
    Field("of_folds", Flag(), "of_folds", default=False),
    Field(
        "fits", OrNone(held_as(tuple, Integers((3,), least=0))), "fits", default=None
    ),
    make=by_keywords(Draws),
)


def _ranks_everyone(scope: Scope) -> bool:
    return len(scope["ranking"]) == scope.sizes["candidates"]


_CONFIDENCE_SET = held_as(list, DistinctPlaces("candidates", ascending=True))
_SHARED_DIFFERENCES = Floats(("candidates", "candidates", "steps"), nan=True)
_BY_PAIR = Floats(("candidates", "candidates"), nan=True)
_P_VALUES = OnlyIf(
    lambda scope: scope["final"] is not None, Floats(("candidates",), 0, 1, nan=True)
)

STANDING = Layout(
    Field("candidates", CandidateNames(), "names"),
    Field("options", OptionsOfCandidates(), "options"),
    Field("weights", STEP_WEIGHTS, "weights"),
    Field("sizes", STEP_WEIGHTS, "sizes", default=lambda scope: scope["weights"]),
    Field("log_e_values", STEP_LOG_E_VALUES, "log_e_values"),
    Field("scores", STEP_SCORES, "scores"),
    Field("time_scores", TIME_SCORES, "time_scores"),
    *RECORD,
    Field("merged_log_e", BY_CANDIDATE, "merged_log_e"),
    Field("against_benchmark", OrNone(BY_CANDIDATE), "benchmark_log_e"),
    Field("exits", EXIT_STEPS, "exit_steps"),
    Field("root", OrNone(Whole(least=1, most=2)), "root"),
    Field("coverage", OrNone(Floats(("candidates",), least=0, most=1)), "coverage"),
    Field("shared", OrNone(_SHARED_DIFFERENCES), "shared_differences"),
    Field("shared_means", OrNone(_BY_PAIR), "shared_means", default=None),
    Field("draws", OrNone(DRAWS), "draws"),
    Field("frozen_log_e", Floats(("racing",)), "frozen_log_e"),
    Field("growth", OrNone(PROJECTION), "projection"),
    Field("stakes", OrNone(Floats(("pairs",), least=0)), "stakes"),
    Field("leader", OrNone(Place("candidates")), "leader"),
    Field("ranking", held_as(list, DistinctPlaces("candidates")), "ranking"),
    Check("ranking", "leaves out a candidate", _ranks_everyone),
    Field("confidence_set", _CONFIDENCE_SET, "confidence_set"),
    Field("decided", Flag(), "decided"),
    Field("p_values", _P_VALUES, "p_values", default=None),
    Field(
        "out_by_block_cap",
        held_as(tuple, DistinctPlaces("candidates")),
        "out_by_block_cap",
        default=np.empty(0, dtype=int),
    ),
    make=by_keywords(Standing),
)


def _without_later_times(labelled: LabelledStanding) -> LabelledStanding:
    """Cut off any times that run on past the steps taken. Those are not saved."""
    taken = slice(labelled.standing.n_steps)
    return labelled._replace(
        times=labelled.times[taken], last_times=labelled.last_times[taken]
    )


def _every_step_has_times(scope: Scope) -> bool:
    return len(scope["times"]) == len(scope["last_times"]) == scope.sizes["steps"]


READING = Layout(
    Field("used", AsIs(str), "used"),
    Field("set_aside", OrNone(AsIs(str)), "set_aside"),
    make=by_keywords(TableReading),
)

METRIC_COLUMN = Layout(
    Field("name", AsIs(str), "name"),
    Field("values", Floats(("candidates",), nan=True), "values"),
    Field("by_fold", Flag(), "is_mean_over_folds"),
    Field("error", OrNone(AsIs(str)), "fault"),
    make=by_keywords(MetricColumn),
)
_METRIC_COLUMNS = Converted(Parts(METRIC_COLUMN), from_saved=tuple)

TARGET_GAPS = Layout(
    Field("times", AsIs(pd.Index), "times"),
    Size("target_times", lambda scope: len(scope["times"])),
    Field("gaps", Floats(("candidates", "target_times"), nan=True), "gaps"),
    make=by_keywords(TargetGaps),
)
_SENTENCES = Converted(Parts(AsIs(str)), from_saved=tuple)

_LABELLED_STANDING = Layout(
    Inline("standing", STANDING, "standing"),
    Field("combined", Flag(), "combined"),
    Field("of_series", Flag(), "of_series"),
    Field("cut_short", Flag(), "is_cut_short", default=False),
    Field("guarantee", Choice(GUARANTEES), "guarantee"),
    Field(
        "scale_learnt",
        Converted(Flag(), to_saved=bool),
        "is_scale_learnt",
        default=lambda scope: scope["guarantee"] == "approximate",
    ),
    Field("past_crises", _SENTENCES, "past_crises", default=[]),
    Field("target_gaps", OrNone(TARGET_GAPS), "target_gaps", default=None),
    Field("score_name", AsIs(str), "score_name"),
    Field("functional", OrNone(AsIs(str)), "functional"),
    Field("times", AsIs(list | pd.Index), "times"),
    Field("last_times", AsIs(list | pd.Index), "last_times"),
    Check("times", "miss a step", _every_step_has_times),
    Field("notes", _SENTENCES, "notes"),
    Field("reading", OrNone(READING), "reading", default=None),
    Field("metrics", _METRIC_COLUMNS, "metrics", default=[]),
    make=by_keywords(LabelledStanding),
)
LABELLED_STANDING = Converted(_LABELLED_STANDING, to_saved=_without_later_times)
