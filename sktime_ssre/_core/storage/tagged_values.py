"""Plain data to and from what JSON can hold, exact to the last bit.

Mappings, text, whole numbers, booleans and None stay as they are. Anything else becomes
a list that starts with a tag, such as ["float", "0.1"] or ["tuple", 1, 2].
"""

from __future__ import annotations

import base64
import datetime
import reprlib
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.storage.damage import Damaged

#: For each tag, the function that builds a value from what follows the tag.
Builders: TypeAlias = Mapping[str, Callable[..., object]]

#: Far more levels than a comparison has, and far fewer than exhaust the stack.
DEEPEST = 40


def encode(value: object) -> object:
    """Return plain data as JSON can hold them, or raise TypeError."""
    if isinstance(value, np.datetime64 | datetime.datetime):
        timestamp = pd.Timestamp(value)
        return ["timestamp", timestamp.isoformat(), _zone_name(timestamp)]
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
    # Subclasses, such as named tuples, would come back as something else.
    if type(value) is dict:
        return {key: encode(entry) for key, entry in value.items()}
    if type(value) is list:
        return ["list", *map(encode, value)]
    if type(value) is tuple:
        return ["tuple", *map(encode, value)]
    raise TypeError(
        f"{value!r} cannot be written as JSON. Use strings or numbers as names, "
        "and numbers, strings, dates or periods as times."
    )


def _zone_name(timestamp: pd.Timestamp) -> str | None:
    """Return the name that zoneinfo or pytz gives the time zone, if it has one."""
    zone = timestamp.tz
    if hasattr(zone, "key"):
        return zone.key
    return getattr(zone, "zone", None)


def decode(value: object, containers: Builders, depth: int = 0) -> object:
    """Return what `encode` was given, or raise `Damaged`.

    `containers` has the tags whose contents are decoded before the value is built.
    They are an argument because format version 1 has more of them than `CONTAINERS`.
    """
    if depth > DEEPEST:
        raise Damaged("it is nested too deeply")
    if isinstance(value, dict):
        return {
            key: decode(entry, containers, depth + 1) for key, entry in value.items()
        }
    if not isinstance(value, list):
        return value

    tag = value[0] if value else None
    contents = value[1:]
    if isinstance(tag, str) and tag in containers:
        build = containers[tag]
        contents = [decode(entry, containers, depth + 1) for entry in contents]
    elif isinstance(tag, str) and tag in _LEAVES:
        build = _LEAVES[tag]
    else:
        raise Damaged(f"it has a value of the unknown kind {reprlib.repr(tag)}")
    try:
        return build(*contents)
    except Exception:  # pandas and the time zone libraries raise many kinds.
        raise Damaged(f"it has an unreadable {tag}, {reprlib.repr(contents)}") from None


def _build_float(digits: str) -> float:
    """Return the float. Unlike `float` itself, this refuses a tag without digits."""
    return float(digits)


def _build_array(dtype: str, shape: list[int], data: str) -> Array:
    """Return a view of the decoded bytes, so that a false shape takes no memory."""
    if dtype not in ("<f8", "<i8") or min(shape) < 0:
        raise ValueError("not a type or shape that is ever written")
    return np.frombuffer(base64.b64decode(data, validate=True), dtype).reshape(shape)


def _build_timestamp(text: str, zone: str | None) -> pd.Timestamp:
    # pandas would also read "now" as a time, and a number as a zone.
    is_a_fixed_time = text == "NaT" or text.lstrip("-")[0].isdigit()
    if not (is_a_fixed_time and isinstance(zone, str | None)):
        raise ValueError("not a time or zone that is ever written")
    timestamp = pd.Timestamp(text)
    return timestamp.tz_convert(zone) if zone else timestamp


def _build_period(ordinal: int, freq: str) -> pd.Period:
    period = pd.Period(ordinal=ordinal, freq=freq)
    str(period)  # An ordinal that is out of range fails only when it is shown.
    return period


_LEAVES: Builders = {
    "float": _build_float,
    "array": _build_array,
    "timestamp": _build_timestamp,
    "period": _build_period,
    "date": datetime.date.fromisoformat,
}
CONTAINERS: Builders = {
    "list": lambda *entries: list(entries),
    "tuple": lambda *entries: entries,
}
