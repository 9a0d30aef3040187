"""The layout of a `StreamState`, which is all that a `SequentialComparison` holds.

As JSON it is free of code, and has its version and a checksum.
"""

from __future__ import annotations

import hashlib
import json
from operator import attrgetter

from sktime_ssre._core.decision.series.stream import StreamState
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.storage import tagged_values, v1, versions
from sktime_ssre._core.storage.comparison import COMPARISON
from sktime_ssre._core.storage.damage import Damaged, opening
from sktime_ssre._core.storage.fields import (
    Check,
    Computed,
    Data,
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
    Labels,
    OrNone,
    Whole,
    dict_of,
)
from sktime_ssre._core.storage.scores import AnyScore
from sktime_ssre._core.storage.shared import CandidateNames, OptionsOfCandidates

_FORMAT = "sktime_ssre.SequentialComparison"
_NOT_OURS = "This JSON is damaged, or is not from SequentialComparison."
_BYTE_ORDER_MARK = "\ufeff"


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


_TRAIN_TIMES = dict_of(Field("row", Whole(), "key"), Field("time", AsIs(str), "value"))


def stream_layout(score_kind: AnyScore) -> Layout:
    """Return the layout, for the way in which a pickle or JSON saves the score."""
    return Layout(
        Computed("candidates", CandidateNames(), attrgetter("comparison.race.names")),
        Computed(
            "options", OptionsOfCandidates(), attrgetter("comparison.race.options")
        ),
        Computed("score", score_kind, attrgetter("comparison.scorer.score")),
        Computed("caveat", OrNone(AsIs(str)), attrgetter("comparison.caveat")),
        Field("comparison", COMPARISON),
        Field("any_width", Flag()),
        Check("comparison", "is not that of a stream", _suits_a_stream),
        Size("steps", lambda scope: scope["comparison"].race.n_steps),
        Field("times", Converted(Labels("steps"), to_saved=list)),
        Size("variables", lambda scope: len(scope["comparison"].scorer.part_weights)),
        Field("variables", OrNone(Labels("variables")), "columns"),
        Field("warned", Flag()),
        Field("train_times", _TRAIN_TIMES, default=[]),
        make=by_keywords(StreamState),
    )


def stream_to_json(stream: StreamState) -> str:
    """Return the JSON text of a stream."""
    layout = stream_layout(AnyScore(with_code=False))
    tagged_state = tagged_values.encode(layout.write(stream, {}))
    envelope = {
        "format": _FORMAT,
        "format_version": versions.FORMAT_VERSION,
        "sha256": _checksum(tagged_state),
        "state": tagged_state,
    }
    return json.dumps(envelope, allow_nan=False)


def stream_from_json(text: str | bytes, passed_score: Score | None) -> StreamState:
    """Return the stream in the text that `stream_to_json` wrote.

    `passed_score` is a score that the user passes again, as a loss of their own must
    be. ValueError is raised if it differs, or if the text is damaged or too new.
    """
    if not isinstance(text, str | bytes):
        raise TypeError("from_json takes the JSON text, such as path.read_text().")
    with opening("comparison"):
        version, tagged_state = _open_envelope(text)
        if version == 1:
            state: object = v1.from_json(tagged_state)
        else:
            state = tagged_values.decode(tagged_state, tagged_values.CONTAINERS)
        layout = stream_layout(AnyScore(passed_score=passed_score))
        return layout.read(state, "state", Scope())


def _open_envelope(text: str | bytes) -> tuple[int, object]:
    """Return the version and the still tagged state, once the checksum matches."""
    try:
        envelope = _parse(text)
        version = versions.check_version(envelope.get("format_version"), "comparison")
        tagged_state = envelope.get("state")
        if envelope.get("sha256") != _checksum(tagged_state):
            raise Damaged("its checksum does not match")
    except RecursionError:
        raise Damaged("it is nested too deeply") from None
    return version, tagged_state


def _parse(text: str | bytes) -> Data:
    """Return the envelope, or raise ValueError if the text is something else."""
    envelope = None
    try:
        if isinstance(text, bytes):
            text = text.decode(json.detect_encoding(text), "surrogatepass")
        # A search is quick, so a huge file of something else is never parsed.
        if _FORMAT in text:
            envelope = json.loads(text.lstrip(_BYTE_ORDER_MARK))
    except ValueError as error:
        raise Damaged(f"it is not valid JSON ({error})") from None
    if not isinstance(envelope, dict) or envelope.get("format") != _FORMAT:
        raise ValueError(_NOT_OURS)
    return envelope


def _checksum(tagged_state: object) -> str:
    """Return a hash that the order of the keys and the spacing do not change."""
    canonical_text = json.dumps(tagged_state, sort_keys=True)
    return hashlib.sha256(canonical_text.encode()).hexdigest()
