"""A stream's state as JSON text, free of code, with its version and a checksum."""

from __future__ import annotations

import hashlib
import json

from sktime_ssre._core.decision.series.stream import StreamState
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.storage import tagged_values, v1, versions
from sktime_ssre._core.storage.damage import Damaged, opening
from sktime_ssre._core.storage.fields import Data, Scope
from sktime_ssre._core.storage.scores import AnyScore
from sktime_ssre._core.storage.stream import stream_layout

_FORMAT = "sktime_ssre.SequentialComparison"
_NOT_OURS = "This JSON is damaged, or is not from SequentialComparison."
_BYTE_ORDER_MARK = "\ufeff"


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
