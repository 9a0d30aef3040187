"""The fields that a race and a result both save, which docs/format.md calls a record.

The layouts that use them must have read "candidates".
"""

from __future__ import annotations

from sktime_ssre._core.decision.schedule import Schedule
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
    ByCandidate,
    DistinctPlaces,
    Floats,
    Number,
    OnlyIf,
    OrNone,
    Text,
    Whole,
    held_as,
)


def _n_ordered_pairs(scope: Scope) -> int:
    n_racing = scope.sizes["racing"]
    return n_racing * (n_racing - 1)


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

#: The rows that both share. They need the size "steps", and set "racing" and "pairs".
RECORD = (
    Inline("schedule", SCHEDULE, "schedule"),
    Field("n_bets", Whole(), "n_bets"),
    Field("omega", OrNone(held_as(tuple, Floats((None,), least=0))), "omega"),
    Check("omega", "is empty", lambda scope: scope["omega"] != ()),
    Field("racing", DistinctPlaces("candidates", "racing", ascending=True), "racing"),
    Size("pairs", _n_ordered_pairs),
    Field("early_stakes", Floats(("candidates", "candidates"), 0), "early_stakes"),
    Field("failures", ByCandidate(Text()), "failures"),
)
