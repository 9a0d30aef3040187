"""The layout of a `StreamState`, which is all that a `SequentialComparison` holds."""

from __future__ import annotations

from operator import attrgetter

from sktime_ssre._core.decision.series.stream import StreamState
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.storage.comparison import COMPARISON
from sktime_ssre._core.storage.fields import (
    Check,
    Computed,
    Field,
    Layout,
    Scope,
    Size,
    by_keywords,
)
from sktime_ssre._core.storage.kinds import (
    AsIs,
    Converted,
    Flag,
    Item,
    Labels,
    OrNone,
    Whole,
    dict_of,
)
from sktime_ssre._core.storage.scores import AnyScore
from sktime_ssre._core.storage.terms import CandidateNames, OptionsOfCandidates


def _suits_a_stream(scope: Scope) -> bool:
    """Tell whether a stream could have reached the state of the comparison.

    A selector's comparison has the same layout, but may have several horizons, a lone
    candidate, failures and a monitor.
    """
    comparison = scope["comparison"]
    race = comparison.race
    width_is_open_too_long = scope["any_width"] and race.n_steps > 0
    return (
        race.schedule == Schedule.of_rows(race.schedule.overlap)
        and comparison.scorer.needs_history == (comparison.history is not None)
        and (comparison.history is not None or not comparison.crisis_counts)
        and len(race.names) > 1
        and len(race.racing) > 0
        and comparison.monitor is None
        and not race.failures
        and race.final is None
        and not width_is_open_too_long
    )


_TRAIN_TIME = Layout(
    Field("row", Whole(), "key"),
    Field("time", AsIs(str), "value"),
    make=by_keywords(Item),
)


def stream_layout(score_kind: AnyScore) -> Layout:
    """Return the layout, for the way in which a pickle or JSON saves the score."""
    return Layout(
        Computed("candidates", CandidateNames(), attrgetter("comparison.race.names")),
        Computed(
            "options", OptionsOfCandidates(), attrgetter("comparison.race.options")
        ),
        Computed("score", score_kind, attrgetter("comparison.scorer.score")),
        Computed("caveat", OrNone(AsIs(str)), attrgetter("comparison.caveat")),
        Field("comparison", COMPARISON, "comparison"),
        Field("any_width", Flag(), "any_width"),
        Check("comparison", "is not that of a stream", _suits_a_stream),
        Size("steps", lambda scope: scope["comparison"].race.n_steps),
        Field("times", Converted(Labels("steps"), to_saved=list), "times"),
        Size("variables", lambda scope: len(scope["comparison"].scorer.part_weights)),
        Field("variables", OrNone(Labels("variables")), "columns"),
        Field("warned", Flag(), "warned"),
        Field("train_times", dict_of(_TRAIN_TIME), "train_times", default=[]),
        make=by_keywords(StreamState),
    )
