"""A comparison's state as JSON, exact to the last bit and free of code."""

from __future__ import annotations

import base64
import datetime
import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._comparison.feed import Feed
from sktime_ssre._comparison.judge import Judge
from sktime_ssre._comparison.options import Options
from sktime_ssre._comparison.race import Race
from sktime_ssre._comparison.tape import Tape
from sktime_ssre._evidence.base import PairState
from sktime_ssre._persistence import FORMAT_VERSION, check_version
from sktime_ssre._scores.base import Score
from sktime_ssre._scores.history import History, Known
from sktime_ssre._scores.point import CustomScore

_FORMAT = "sktime_ssre.SequentialComparison"


def dumps(state: dict[str, Any]) -> str:
    """Return the state in an envelope with its format version and checksum."""
    body = {name: _encode(value) for name, value in state.items()}
    envelope = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "sha256": _checksum(body),
        "state": body,
    }
    return json.dumps(envelope, allow_nan=False)


def loads(text: str | bytes) -> dict[str, Any]:
    """Return the state in `dumps`'s text, or say what is wrong with it."""
    damaged = "The saved comparison is damaged: {}. Restore it from a copy."
    if not isinstance(text, str | bytes):
        raise TypeError("from_json takes the JSON text, such as path.read_text().")
    try:
        envelope = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except ValueError as error:
        raise ValueError(damaged.format(f"it is not valid JSON ({error})")) from None
    if not isinstance(envelope, dict) or envelope.get("format") != _FORMAT:
        raise ValueError("This JSON is damaged, or is not from SequentialComparison.")
    check_version(envelope.get("format_version"), "saved comparison")
    body = envelope.get("state")
    if envelope.get("sha256") != _checksum(body) or not isinstance(body, dict):
        raise ValueError(damaged.format("its checksum does not match"))
    return {name: _decode(value) for name, value in body.items()}


def _checksum(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _classes() -> dict[str, type]:
    """Return the only classes that JSON may hold, by name."""
    found: list[type] = [Feed, Judge, Options, Race, Tape, History, PairState, Score]
    for kind in found:
        found.extend(kind.__subclasses__())
    return {kind.__name__: kind for kind in found}


def _encode(value: Any) -> Any:
    """Return JSON for a value: itself if it is plain, else [tag, contents...]."""
    if isinstance(value, np.datetime64 | datetime.datetime):
        stamp = pd.Timestamp(value)
        zone = stamp.tz and getattr(stamp.tz, "key", getattr(stamp.tz, "zone", None))
        return ["timestamp", stamp.isoformat(), zone]
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return ["float", repr(value)]
    if isinstance(value, np.ndarray):
        dtype = "<f8" if value.dtype.kind == "f" else "<i8"
        data = base64.b64encode(value.astype(dtype).tobytes()).decode()
        return ["array", dtype, list(value.shape), data]
    if isinstance(value, pd.Period):
        return ["period", value.ordinal, value.freqstr]
    if isinstance(value, datetime.date):
        return ["date", value.isoformat()]
    if isinstance(value, dict):
        return ["dict", *([_encode(k), _encode(v)] for k, v in value.items())]
    if type(value) in (list, tuple, Known):
        return [type(value).__name__, *map(_encode, value)]
    if _classes().get(type(value).__name__) is not type(value):
        raise TypeError(
            f"{value!r} cannot be written as JSON. Use strings or numbers as names, "
            "and numbers, strings, dates or periods as times."
        )
    state = value.__getstate__() if isinstance(value, Tape) else vars(value)
    if isinstance(value, CustomScore):
        state = {**state, "function": None}
    return ["object", type(value).__name__, {k: _encode(v) for k, v in state.items()}]


def _decode(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    tag, *parts = value
    return _DECODERS[tag](*parts)


def _array(dtype: str, shape: list[int], data: str) -> Any:
    return np.frombuffer(base64.b64decode(data), dtype=dtype).reshape(shape).copy()


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


def _object(name: str, state: dict[str, Any]) -> Any:
    made: Any = object.__new__(_classes()[name])
    vars(made).update({key: _decode(value) for key, value in state.items()})
    return made


_DECODERS: dict[str, Any] = {
    "float": float,
    "array": _array,
    "timestamp": _timestamp,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "date": datetime.date.fromisoformat,
    "dict": lambda *items: {_decode(key): _decode(value) for key, value in items},
    "list": lambda *items: [_decode(item) for item in items],
    "tuple": lambda *items: tuple(map(_decode, items)),
    "Known": lambda *items: Known(*map(_decode, items)),
    "object": _object,
}
