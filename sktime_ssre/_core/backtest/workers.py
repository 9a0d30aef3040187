"""Runs calls in parallel through sktime's backends, and shows their progress."""

from __future__ import annotations

import math
import multiprocessing
import os
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import chain, starmap
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar
from uuid import uuid4

import sklearn
from joblib import wrap_non_picklable_objects
from sktime.utils.parallel import parallelize

from sktime_ssre._core.backtest.running.work_log import WorkLog
from sktime_ssre._core.common import require, warn

if TYPE_CHECKING:
    from tqdm import tqdm

Value = TypeVar("Value")

#: Under a progress bar, a backend gets its calls in this many waves, unless they would
#: be too small to keep it busy.
_N_WAVES = 20
_MIN_CALLS_PER_WAVE = 16
#: Calls are sent in batches, if there are enough of them for this many batches.
_FEWEST_BATCHES = 64
_MAX_CALLS_PER_BATCH = 16

#: The environment variable that limits joblib's count of the cores.
_CORE_COUNT = "LOKY_MAX_CPU_COUNT"

#: In a worker, the last `SharedArgument` value that arrived, by its token.
_LAST_SHARED: dict[str, SharedArgument] = {}


class SharedArgument(Generic[Value]):
    """An argument of many calls, which get its `value`.

    It is pickled once, and unpickled once per worker.
    """

    def __init__(self, value: Value) -> None:
        self.value = value
        self._token = uuid4().hex

    @cached_property
    def _pickled_value(self) -> bytes:
        return pickled(self.value)

    def __reduce__(self) -> tuple[Callable[..., SharedArgument], tuple[str, bytes]]:
        return _unpickle_shared, (self._token, self._pickled_value)


def _unpickle_shared(token: str, pickled_value: bytes) -> SharedArgument:
    """Return a shared value, unpickling it only if it is not the one that came last."""
    shared = _LAST_SHARED.get(token)
    if shared is None:
        shared = SharedArgument(pickle.loads(pickled_value))
        _LAST_SHARED.clear()
        _LAST_SHARED[token] = shared
    return shared


def pickled(value: object) -> bytes:
    """Pickle a value, even if its class is in a script that workers cannot import."""
    return pickle.dumps(wrap_non_picklable_objects(value, keep_wrapper=False))


class _Parcel(Generic[Value]):
    """A call or its result, which travels to or from a worker as plain bytes.

    joblib and ray would make its arrays read-only, and statsmodels' state-space results
    cannot be unpickled from those. dask would look inside tuples and dataclasses.
    """

    def __init__(self, content: Value) -> None:
        self.content = content

    def __reduce__(self) -> tuple[Callable[..., _Parcel], tuple[bytes]]:
        # joblib wraps classes and callables differently, so it always gets a tuple.
        return _unpickle_parcel, (pickled((self.content,)),)


def _unpickle_parcel(parcel: bytes) -> _Parcel:
    (content,) = pickle.loads(parcel)
    return _Parcel(content)


class _Surroundings(NamedTuple):
    """The caller's settings, which a call must also have in a worker."""

    process: int
    sklearn_config: dict[str, Any]
    warning_filters: list[Any]


def _run_call(call: _Parcel, meta: object) -> _Parcel:
    """Run one call in a worker. sktime passes `meta` by name to every such function."""
    place, function, arguments, surroundings = call.content
    with ExitStack() as stack:
        stack.enter_context(_own_share_of_cores())
        stack.enter_context(sklearn.config_context(**surroundings.sklearn_config))
        if surroundings.process != os.getpid():  # A thread shares the caller's filters.
            stack.enter_context(warnings.catch_warnings())
            warnings.filters = surroundings.warning_filters
        return _Parcel((place, function(*_unshared(arguments))))


@contextmanager
def _own_share_of_cores() -> Iterator[None]:
    """Have a worker process count only its own share of the cores.

    joblib and dask give a worker its share in OMP_NUM_THREADS. LightGBM overrides that
    with joblib's count of all cores, and its threads then stall those of other workers.
    """
    share = os.environ.get("OMP_NUM_THREADS", "")
    is_worker = multiprocessing.parent_process() is not None
    if not (is_worker and share.isdigit()) or _CORE_COUNT in os.environ:
        yield
        return
    os.environ[_CORE_COUNT] = share
    try:
        yield
    finally:
        os.environ.pop(_CORE_COUNT, None)


def _run_batch(function: Callable[..., Value], calls: Sequence[tuple]) -> list[Value]:
    return list(starmap(function, map(_unshared, calls)))


def _unshared(arguments: tuple) -> tuple:
    """Return the arguments of a call, with the value of each `SharedArgument`."""
    return tuple(
        each.value if isinstance(each, SharedArgument) else each for each in arguments
    )


class Workers:
    """Runs calls on a backend for the length of one `fit` or `update`.

    Use it as a context manager, which closes the progress bar and stops ray at the end.

    Parameters
    ----------
    backend : str, optional
        A backend of sktime's `parallelize`. None or "None" runs calls in this process.
    params : dict, optional
        The backend's parameters.
    verbose : int
        Whether to show a progress bar.

    Raises
    ------
    ImportError
        If the backend is dask or ray, and is not installed.
    """

    def __init__(
        self,
        backend: str | None = None,
        params: Mapping[str, object] | None = None,
        verbose: int = 0,
    ) -> None:
        self.backend = None if backend == "None" else backend
        self.params = dict(params or {})
        self.verbose = verbose
        self._bar: tqdm | None = None
        self._stops_ray = False
        if backend in ("dask", "ray"):
            self._library = require(backend, f"backend={backend!r}")
        if backend == "ray":
            # sktime would start and stop ray around every round of fits.
            self._stops_ray = bool(self.params.get("shutdown_ray", True))
            self.params["shutdown_ray"] = False

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *exception_info: object) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._stops_ray:
            self._library.shutdown()

    def map(
        self, function: Callable[..., Value], calls: Sequence[tuple]
    ) -> Iterable[Value]:
        """Return the function's result for each tuple of arguments, in order.

        In this process, each call is made only when its result is read.
        """
        if self.backend is None or len(calls) < 2:
            return starmap(function, map(_unshared, calls))
        here = _Surroundings(os.getpid(), sklearn.get_config(), [*warnings.filters])
        parcels = [_Parcel((i, function, each, here)) for i, each in enumerate(calls)]
        results = parallelize(_run_call, parcels, None, self.backend, self.params)
        by_place = dict(result.content for result in results)  # They come in any order.
        return [by_place[place] for place in range(len(calls))]

    def map_in_batches(
        self,
        function: Callable[..., Value],
        calls: Sequence[tuple],
        batch_size: int | None = None,
    ) -> Iterable[Value]:
        """Do what `map` does, but send a worker several calls at a time.

        What the calls of a batch share is sent only once. By default the batches are
        small enough to keep a large cluster busy.
        """
        if self.backend is None:
            return self.map(function, calls)
        if batch_size is None:
            batch_size = max(len(calls) // _FEWEST_BATCHES, 1)
        batch_size = min(batch_size, _MAX_CALLS_PER_BATCH)
        batches = [
            (function, calls[start : start + batch_size])
            for start in range(0, len(calls), batch_size)
        ]
        return chain.from_iterable(self.map(_run_batch, batches))

    def map_with_progress(
        self,
        function: Callable[..., Value],
        calls: Sequence[tuple],
        unit: str,
        work_logs_of: Callable[[Value], Iterable[WorkLog]],
    ) -> Iterable[Value]:
        """Do what `map_in_batches` does, with a bar that counts calls as `unit`.

        sktime reports no progress, so the calls go to it in waves.
        """
        if not self.verbose:
            return self.map_in_batches(function, calls)
        self.open_progress(len(calls), unit)
        if self.backend is None:
            wave_size = 1
        else:
            wave_size = max(math.ceil(len(calls) / _N_WAVES), _MIN_CALLS_PER_WAVE)
        results: list[Value] = []
        work = WorkLog()
        for start in range(0, len(calls), wave_size):
            wave = calls[start : start + wave_size]
            results += self.map_in_batches(function, wave)
            for log in chain.from_iterable(map(work_logs_of, results[start:])):
                work.add_cache_use(log)
            self.advance_progress(len(wave), [work])
        return results

    def open_progress(self, total: int, unit: str) -> None:
        """Open the progress bar, if one is wanted and none is open yet."""
        if not self.verbose or total == 0 or self._bar is not None:
            return
        try:
            progress = require("tqdm.auto", "The progress bar")
        except ImportError as error:
            warn(str(error))
        else:
            self._bar = progress.tqdm(total=total, unit=unit, desc="Backtest")

    def advance_progress(
        self, count: int, work_logs: Sequence[WorkLog], remark: str = ""
    ) -> None:
        """Move the progress bar on, with a remark and any share of the cache."""
        if self._bar is None:
            return
        remarks = [remark] if remark else []
        n_looked_up = sum(log.n_looked_up for log in work_logs)
        if n_looked_up:
            n_found = sum(log.n_found for log in work_logs)
            remarks.append(f"from the cache: {n_found:,} of {n_looked_up:,} fits")
        self._bar.set_postfix_str(", ".join(remarks), refresh=False)
        self._bar.update(count)
