"""Parallel work through sktime's own layer, and the progress bar."""

from __future__ import annotations

import math
import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any
from uuid import uuid4

from joblib import wrap_non_picklable_objects
from sktime.utils.parallel import parallelize

from sktime_ssre._core.common import require, warn

#: In a worker, the last `Shared` value that arrived, by its token.
_ARRIVED: dict[str, Any] = {}


class Shared:
    """An argument of many calls. It is pickled once, and unpickled once per worker."""

    def __init__(self, value: Any) -> None:
        self.value, self.token = value, uuid4().hex

    @cached_property
    def _bytes(self) -> bytes:
        return _pickled(self.value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.token, self._bytes)


def _arrived(token: str, pickled: bytes) -> Shared:
    shared = _ARRIVED.get(token)
    if shared is None:
        shared = Shared(pickle.loads(pickled))
        _ARRIVED.clear()
        _ARRIVED[token] = shared
    return shared


def _pickled(value: Any) -> bytes:
    # A value may be of a class from the user's script, which workers cannot import.
    return pickle.dumps(wrap_non_picklable_objects(value, keep_wrapper=False))


class _Parcel:
    """A call or its result, which travels as plain bytes.

    joblib and ray would make its arrays read-only, and statsmodels' state-space results
    cannot be unpickled from those. dask would look inside tuples and dataclasses.
    """

    def __init__(self, content: Any) -> None:
        self.content = content

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (_pickled((self.content,)),)


def _unpacked(pickled: bytes) -> _Parcel:
    return _Parcel(*pickle.loads(pickled))


def _make(call: _Parcel, meta: Any) -> _Parcel:
    function, arguments = call.content
    with without_clone_notices():
        return _Parcel(function(*arguments))


def _unless_a_clone_notice(show: Any, message: Any, *more: Any, **options: Any) -> None:
    if not str(message).startswith("The default of config ``remember_data``"):
        show(message, *more, **options)


@contextmanager
def without_clone_notices() -> Iterator[None]:
    """Silence what sktime 1.2 says at every clone, and has said of the original.

    A filter would not do, since sktime's `fit` puts one of its own in front. Only the
    outermost use acts, or threads that end out of turn would pile up wrappers.
    """
    show = warnings.showwarning
    if getattr(show, "func", None) is _unless_a_clone_notice:
        yield
        return
    warnings.showwarning = partial(_unless_a_clone_notice, show)
    try:
        yield
    finally:
        warnings.showwarning = show


class Workers:
    """Runs calls on a backend for the length of one `fit` or `update`."""

    def __init__(
        self, backend: Any = None, params: Any = None, verbose: int = 0
    ) -> None:
        self.backend = None if backend == "None" else backend
        self.params, self.verbose = dict(params or {}), verbose
        self.bar: Any = None
        if backend in ("dask", "ray"):
            self.library = require(backend, f"backend={backend!r}")
        # sktime would start and stop ray around every round of fits.
        self.stop_ray = backend == "ray" and self.params.get("shutdown_ray", True)
        if backend == "ray":
            self.params["shutdown_ray"] = False

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *error: Any) -> None:
        if self.bar is not None:
            self.bar.close()
        if self.stop_ray:
            self.library.shutdown()

    def map(self, function: Callable[..., Any], calls: Sequence[tuple]) -> list[Any]:
        """Return the function's result for each tuple of arguments, in order."""
        if self.backend is None or len(calls) < 2:
            return [function(*arguments) for arguments in calls]
        work = [_Parcel((function, arguments)) for arguments in calls]
        done = parallelize(_make, work, None, self.backend, self.params)
        return [result.content for result in done]

    def map_shown(
        self, function: Callable[..., Any], calls: Sequence[tuple], unit: str
    ) -> list[Any]:
        """Like `map`, with progress. sktime reports none, so work goes in waves."""
        if not self.verbose:
            return self.map(function, calls)
        self.begin(len(calls), unit)
        size = 1 if self.backend is None else max(math.ceil(len(calls) / 20), 16)
        results = []
        for start in range(0, len(calls), size):
            results += self.map(function, calls[start : start + size])
            self.advance(len(calls[start : start + size]))
        return results

    def begin(self, total: int, unit: str) -> None:
        """Open the progress bar, if one is wanted."""
        if self.verbose and total and self.bar is None:
            try:
                progress = require("tqdm.auto", "The progress bar")
            except ImportError as error:
                warn(str(error))
            else:
                self.bar = progress.tqdm(total=total, unit=unit, desc="Backtest")

    def advance(self, count: int, remark: str = "") -> None:
        """Move the progress bar on."""
        if self.bar is not None:
            self.bar.set_postfix_str(remark, refresh=False)
            self.bar.update(count)
