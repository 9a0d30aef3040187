"""A stream's state as JSON, free of code, with its version and a checksum."""

from __future__ import annotations

import hashlib
import json
from typing import Any

from sktime_ssre._core.decision.stream import Stream
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.storage import tags, v1, versions
from sktime_ssre._core.storage.decision import read_stream, write_stream
from sktime_ssre._core.storage.reader import Damaged, Reader, opening

_FORMAT = "sktime_ssre.SequentialComparison"
_NOT_OURS = "This JSON is damaged, or is not from SequentialComparison."


def stream_to_json(stream: Stream) -> str:
    """Return the state in its envelope."""
    state = tags.encode(write_stream(stream, with_code=False))
    envelope = {
        "format": _FORMAT,
        "format_version": versions.FORMAT_VERSION,
        "sha256": _checksum(state),
        "state": state,
    }
    return json.dumps(envelope, allow_nan=False)


def stream_from_json(text: str | bytes, given: Score | None) -> Stream:
    """Return the stream in `stream_to_json`'s text, or say what is wrong with it."""
    if not isinstance(text, str | bytes):
        raise TypeError("from_json takes the JSON text, such as path.read_text().")
    with opening("comparison"):
        try:
            envelope = _envelope(text)
            version = versions.check_version(
                envelope.get("format_version"), "comparison"
            )
            state = envelope.get("state")
            if envelope.get("sha256") != _checksum(state):
                raise Damaged("its checksum does not match")
        except RecursionError:
            raise Damaged("it is nested too deeply") from None
        state = (
            v1.from_json(state) if version == 1 else tags.decode(state, tags.CONTAINERS)
        )
        return Reader(state, "state").whole_with(read_stream, given)


def _envelope(text: str | bytes) -> dict[str, Any]:
    try:
        if isinstance(text, bytes):
            text = text.decode(json.detect_encoding(text), "surrogatepass")
        # A search is quick, however large a file of something else may be.
        envelope = json.loads(text.lstrip("\ufeff")) if _FORMAT in text else None
    except ValueError as error:
        raise Damaged(f"it is not valid JSON ({error})") from None
    if not isinstance(envelope, dict) or envelope.get("format") != _FORMAT:
        raise ValueError(_NOT_OURS)
    return envelope


def _checksum(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()
