"""The values that JSON lacks, exact to the last bit, as [tag, contents...]."""

from __future__ import annotations

import base64
import datetime
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.storage.reader import Damaged

#: Far more levels than a comparison has, and far fewer than exhaust the stack.
DEEPEST = 40


def encode(value: Any) -> Any:
    """Return plain data as JSON can hold them."""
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
    if type(value) is dict:
        return {key: encode(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return [type(value).__name__, *map(encode, value)]
    raise TypeError(
        f"{value!r} cannot be written as JSON. Use strings or numbers as names, "
        "and numbers, strings, dates or periods as times."
    )


def decode(
    value: Any, containers: Mapping[str, Callable[..., Any]], depth: int = 0
) -> Any:
    """Return what `encode` was given. `containers` build values from decoded parts."""
    if depth > DEEPEST:
        raise Damaged("it is nested too deeply")
    if isinstance(value, dict):
        return {key: decode(each, containers, depth + 1) for key, each in value.items()}
    if not isinstance(value, list):
        return value
    tag, *parts = value or [None]
    if not (isinstance(tag, str) and (tag in _LEAVES or tag in containers)):
        raise Damaged(f"it has a value of the unknown kind {reprlib.repr(tag)}")
    if tag in containers:
        parts = [decode(part, containers, depth + 1) for part in parts]
    try:
        return (containers.get(tag) or _LEAVES[tag])(*parts)
    except Exception:  # pandas and the time zone libraries raise many kinds
        raise Damaged(f"it has an unreadable {tag}, {reprlib.repr(parts)}") from None


def _array(dtype: str, shape: list[int], data: str) -> Array:
    if dtype not in ("<f8", "<i8") or min(shape) < 0:
        raise ValueError
    return np.frombuffer(base64.b64decode(data, validate=True), dtype).reshape(shape)


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    # pandas also reads "now", and a number as a zone.
    if not (text == "NaT" or text.lstrip("-")[0].isdigit()) or not isinstance(
        zone, str | None
    ):
        raise ValueError
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


def _period(ordinal: int, freq: str) -> pd.Period:
    period = pd.Period(ordinal=ordinal, freq=freq)
    str(period)  # some ordinals fail only here
    return period


_LEAVES: dict[str, Callable[..., Any]] = {
    "float": lambda text: float(text),
    "array": _array,
    "timestamp": _timestamp,
    "period": _period,
    "date": datetime.date.fromisoformat,
}
CONTAINERS: dict[str, Callable[..., Any]] = {
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
}
