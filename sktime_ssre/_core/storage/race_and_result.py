"""The fields that a race and a result both save, which docs/format.md calls a record.

The layouts that use them must have read "candidates".
"""

from __future__ import annotations

import math

from sktime_ssre._core.decision.race.final_test import FinalTest
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.seasons import ENDLESS, Wait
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
    LARGEST_FLOAT,
    AsIs,
    ByCandidate,
    DistinctPlaces,
    Flag,
    Floats,
    Integers,
    Number,
    OnlyIf,
    OrNone,
    Whole,
    held_as,
)

SCHEDULE = Layout(
    Field("horizons", held_as(tuple, DistinctPlaces(ascending=True)), "horizons"),
    Check("horizons", "must lie ahead", lambda scope: 0 not in scope["horizons"]),
    Field("step", OnlyIf(lambda scope: scope["horizons"], Whole(least=1)), "stride"),
    Field("overlap", Whole(least=1), "overlap"),
    Field("target_overlap", Number(least=1), "target_overlap"),
    Field("times_per_fold", Number(least=1), "times_per_fold"),
    make=by_keywords(Schedule),
)

# A race and a result hold these in different forms, so each declares its own fields.
STEP_WEIGHTS = Floats(("steps",), least=0, most=LARGEST_FLOAT)
STEP_LOG_E_VALUES = Floats(("steps", "candidates"))
STEP_SCORES = Floats(("steps", "candidates"), -LARGEST_FLOAT, LARGEST_FLOAT, nan=True)
TIME_SCORES = Floats((None, "candidates"), nan=True)
BY_CANDIDATE = Floats(("candidates",))
EXIT_STEPS = ByCandidate(Whole(most="steps"))

_ONE_GROUP_OF_PAIRS = (1, "candidates", "candidates")

FINAL_TEST = Layout(
    Field("mean_scores", Floats(_ONE_GROUP_OF_PAIRS, nan=True), "mean_scores"),
    Field("p_values", Floats(_ONE_GROUP_OF_PAIRS, least=0, most=1), "p_values"),
    Field("lowest_gaps", Floats(_ONE_GROUP_OF_PAIRS, nan=True), "lowest_gaps"),
    Field("n_times", Integers(_ONE_GROUP_OF_PAIRS, least=0), "n_times"),
    Field("n_blocks", Integers(_ONE_GROUP_OF_PAIRS, least=0), "n_blocks"),
    Field(
        "p_values_with_crisis",
        Floats(_ONE_GROUP_OF_PAIRS, least=0, most=1),
        "p_values_with_crisis",
        default=lambda scope: scope["p_values"],
    ),
    make=by_keywords(FinalTest),
)

WAIT = Layout(
    Field("ends", Floats((1,)), "ends"),
    Field("n_steps", Integers((1,), least=0, most=ENDLESS), "n_steps"),
    make=by_keywords(Wait),
)
_NO_WAIT = WAIT.write(Wait.of(1, waits=False), {})


def _had_a_final_test(scope: Scope) -> bool:
    return scope["options"].final_test


#: The rows that both share. They need the size "steps", and set "racing" and "pairs".
RECORD = (
    Inline("schedule", SCHEDULE, "schedule"),
    Field("n_bets", Whole(), "n_bets"),
    Field("omega", OrNone(held_as(tuple, Floats((None,), least=0))), "omega"),
    Check("omega", "is empty", lambda scope: scope["omega"] != ()),
    Field("pilot_shows_rate", OrNone(Flag()), "pilot_shows_rate", default=None),
    Field("racing", DistinctPlaces("candidates", "racing", ascending=True), "racing"),
    Size("pairs", lambda scope: math.perm(scope.sizes["racing"], 2)),
    Field("early_stakes", Floats(("candidates", "candidates"), 0), "early_stakes"),
    Field("failures", ByCandidate(AsIs(str)), "failures"),
    Field("wait", WAIT, "wait", default=_NO_WAIT),
    Field(
        "final", OnlyIf(_had_a_final_test, OrNone(FINAL_TEST)), "final", default=None
    ),
)
