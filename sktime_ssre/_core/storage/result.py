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
    Place,
    Whole,
    held_as,
    tuple_of,
)
from sktime_ssre._core.storage.shared import (
    BY_CANDIDATE,
    EXIT_STEPS,
    RECORD,
    STEP_LOG_E_VALUES,
    STEP_SCORES,
    STEP_WEIGHTS,
    TIME_SCORES,
    CandidateNames,
    OptionsOfCandidates,
)

#: In random order, each step is a cell that was drawn.
DRAWS = Layout(
    Field("n_cells", Whole(least="steps")),
    Field("total_weight", Number(least=0)),
    Field("sizes", Floats(("steps",), least=0)),
    Field("remaining", Floats(("steps",), least=0)),
    Field("values", Floats(("steps", "candidates"), nan=True)),
    Field("projected", Floats(("candidates",), nan=True)),
    Size("cells", lambda scope: scope["n_cells"]),
    Field("n_scored", Integers(("candidates",), least=0, most="cells")),
    Field("of_folds", Flag(), default=False),
    Field("fits", OrNone(held_as(tuple, Integers((3,), least=0))), default=None),
    make=by_keywords(Draws),
)


_CONFIDENCE_SET = held_as(list, DistinctPlaces("candidates", ascending=True))
_SHARED_DIFFERENCES = Floats(("candidates", "candidates", "steps"), nan=True)
_BY_PAIR = Floats(("candidates", "candidates"), nan=True)
_PAIR_WAITS = Integers(("candidates", "candidates"), least=0)
_P_VALUES = OnlyIf(
    lambda scope: scope["final"] is not None, Floats(("candidates",), 0, 1, nan=True)
)

STANDING = Layout(
    Field("candidates", CandidateNames(), "names"),
    Field("options", OptionsOfCandidates()),
    Field("weights", STEP_WEIGHTS),
    Field("sizes", STEP_WEIGHTS, default=lambda scope: scope["weights"]),
    Field("log_e_values", STEP_LOG_E_VALUES),
    Field("scores", STEP_SCORES),
    Field("time_scores", TIME_SCORES),
    *RECORD,
    Field("merged_log_e", BY_CANDIDATE),
    Field("against_benchmark", OrNone(BY_CANDIDATE), "benchmark_log_e"),
    Field("exits", EXIT_STEPS, "exit_steps"),
    Field("root", OrNone(Whole(least=1, most=2))),
    Field("coverage", OrNone(Floats(("candidates",), least=0, most=1))),
    Field("shared", OrNone(_SHARED_DIFFERENCES), "shared_differences"),
    Field("shared_totals", OrNone(_SHARED_DIFFERENCES), default=None),
    Field("pair_waits", OrNone(_PAIR_WAITS), default=None),
    Field("shared_means", OrNone(_BY_PAIR), default=None),
    Field("draws", OrNone(DRAWS)),
    Field("frozen_log_e", Floats(("racing",))),
    Field("growth", OrNone(PROJECTION), "projection"),
    Field("stakes", OrNone(Floats(("pairs",), least=0))),
    Field("leader", OrNone(Place("candidates"))),
    Field("ranking", held_as(list, DistinctPlaces("candidates", "candidates"))),
    Field("confidence_set", _CONFIDENCE_SET),
    Field("decided", Flag()),
    Field("p_values", _P_VALUES, default=None),
    Field(
        "out_by_block_cap",
        held_as(tuple, DistinctPlaces("candidates")),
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
    Field("used", AsIs(str)),
    Field("set_aside", OrNone(AsIs(str))),
    make=by_keywords(TableReading),
)

METRIC_COLUMN = Layout(
    Field("name", AsIs(str)),
    Field("values", Floats(("candidates",), nan=True)),
    Field("by_fold", Flag(), "is_mean_over_folds"),
    Field("error", OrNone(AsIs(str)), "fault"),
    make=by_keywords(MetricColumn),
)

TARGET_GAPS = Layout(
    Field("times", AsIs(pd.Index)),
    Size("target_times", lambda scope: len(scope["times"])),
    Field("gaps", Floats(("candidates", "target_times"), nan=True)),
    make=by_keywords(TargetGaps),
)
_SENTENCES = tuple_of(AsIs(str))

_LABELLED_STANDING = Layout(
    Inline("standing", STANDING),
    Field("combined", Flag()),
    Field("of_series", Flag()),
    Field("cut_short", Flag(), "is_cut_short", default=False),
    Field("guarantee", Choice(GUARANTEES)),
    Field(
        "scale_learnt",
        Flag(),
        "is_scale_learnt",
        default=lambda scope: scope["guarantee"] == "approximate",
    ),
    Field("past_crises", _SENTENCES, default=[]),
    Field("target_gaps", OrNone(TARGET_GAPS), default=None),
    Field("score_name", AsIs(str)),
    Field("functional", OrNone(AsIs(str))),
    Field("times", AsIs(list | pd.Index)),
    Field("last_times", AsIs(list | pd.Index)),
    Check("times", "miss a step", _every_step_has_times),
    Field("notes", _SENTENCES),
    Field("reading", OrNone(READING), default=None),
    Field("metrics", tuple_of(METRIC_COLUMN), default=[]),
    make=by_keywords(LabelledStanding),
)
LABELLED_STANDING = Converted(_LABELLED_STANDING, to_saved=_without_later_times)
