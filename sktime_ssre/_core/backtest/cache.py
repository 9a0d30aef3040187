"""Keeps a backtest's forecasts in joblib's store, by all that they depend on.

An entry is what one call of a model gave: a fit and its forecast, or an update and its
forecast. The backtest takes the same course with a cache as without, and only these
calls are spared. So a new rule, metric or order of the folds finds the same entries.
"""

from __future__ import annotations

import hashlib
import pickle
import platform
import re
import sys
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
import sklearn
from sktime.base import BaseObject
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.workers import pickled
from sktime_ssre._core.common import Array, SeriesOrFrame, short_cause

#: The folder inside the store.
_FOLDER = "sktime_ssre"
#: Any forecast may depend on these, whatever the forecaster is made of.
_LIBRARIES = ("numpy", "pandas", "scipy", "sklearn", "sktime", "sktime_ssre")


class Entry(NamedTuple):
    """What a call of a model gave."""

    #: The forecasts of the series that it saw, (n_horizons, n_series, ...).
    forecast: Array
    #: The model after the call, if later folds go on from it.
    model: object
    #: What the call added to the candidate's route.
    ways: list[str]


@dataclass(eq=False)
class ForecastCache:
    """One forecaster's entries. Any fault of the disk costs only the entry."""

    memory: joblib.Memory
    #: The hash of the forecaster and of its libraries' versions.
    digest: str
    #: The cache of the fallback, if there is one.
    of_fallback: ForecastCache | None = None
    #: Why an entry could not be written. No other is then tried.
    fault: str | None = None

    @classmethod
    def of(cls, memory: joblib.Memory, forecaster: BaseForecaster) -> ForecastCache:
        """Return the cache of an unfitted forecaster, or raise if it has no hash."""
        parts: list[object] = []
        description = _described(forecaster, parts)
        surroundings = _versions(parts), sklearn.get_config()
        return cls(memory, joblib.hash((description, surroundings)))

    def key(self, *parts: object) -> str:
        """Return the name of an entry. Each part must show all of itself in `repr`."""
        text = repr((self.digest, *parts))
        return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()

    def read(self, key: str) -> Entry | None:
        """Return an entry, or None if it is missing or damaged."""
        with suppress(Exception):
            saved = self.memory.store_backend.load_item([_FOLDER, key], verbose=0)
            checksum, content = saved
            if checksum == _checksum(key, content):
                return Entry(*pickle.loads(content))
        return None

    def write(self, key: str, entry: Entry) -> None:
        """Keep an entry, or else set `fault`. joblib renames a finished file."""
        if self.fault is not None:
            return
        store = self.memory.store_backend
        try:
            content = pickled(tuple(entry))
            store.dump_item([_FOLDER, key], (_checksum(key, content), content), 0)
        except Exception as error:
            self.fault = short_cause(error)
            return
        if not store.contains_item([_FOLDER, key]):
            self.fault = "the disk may be full or read-only"


def as_memory(memory: str | Path | joblib.Memory | None) -> joblib.Memory | None:
    """Return the user's `memory`, or None if it keeps nothing.

    Raises
    ------
    OSError
        If its folder cannot be made.
    """
    if isinstance(memory, str | Path):
        return joblib.Memory(str(memory), verbose=0)
    return None if memory is None or memory.location is None else memory


def fingerprint(*frames: SeriesOrFrame | None) -> str:
    """Return a hash of all that a model can see of some data.

    A pickle of the frames would also differ by how pandas happens to hold them.
    """
    parts: list[object] = []
    for frame in frames:
        if frame is None:
            parts.append(None)
            continue
        index = frame.index
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        columns = [frame] if frame.ndim == 1 else [each for _, each in frame.items()]
        kind = type(index).__name__, frame.ndim, str(getattr(index, "freq", None))
        parts.append((kind, [_contents(each) for each in (*levels, *columns)]))
    return joblib.hash(parts)


def _contents(values: pd.Index | pd.Series) -> tuple[Hashable, str, object]:
    """Return the name, the type and the values of a column or a level of an index."""
    array, dtype = values.array, values.dtype
    contents: object
    if isinstance(dtype, pd.CategoricalDtype):
        contents = array.codes.tobytes(), dtype.ordered, _contents(dtype.categories)
    elif hasattr(array, "asi8"):  # times, periods or time spans
        contents = array.asi8.tobytes()
    elif isinstance(dtype, np.dtype) and dtype.kind != "O":
        contents = values.to_numpy().tobytes()
    elif dtype.kind == "O" and pd.api.types.infer_dtype(values, False) != "string":
        contents = values.tolist()  # 1, 1.0 and True would share a code.
    else:
        codes, distinct = pd.factorize(values)
        contents = codes.tobytes(), distinct.tolist()
    return values.name, str(dtype), contents


def _checksum(key: str, content: bytes) -> str:
    return hashlib.blake2b(key.encode() + content).hexdigest()


def _described(value: Any, parts: list[object]) -> object:
    """Return what a fit depends on of a forecaster, and list all its `parts`.

    A pickle would not do. It loses the order of a dict, and holds attributes that
    differ from one process to the next.
    """
    parts.append(value)
    if isinstance(value, dict):
        return "dict", [_described(item, parts) for item in value.items()]
    if isinstance(value, list | tuple):
        return type(value).__name__, [_described(item, parts) for item in value]
    if isinstance(value, type) or not hasattr(value, "get_params"):
        return value
    if isinstance(value, BaseObject):
        settings = value.get_config()
        has_learnt = getattr(value, "_state", "new") != "new"
    else:  # scikit-learn's, or a model that only has its interface
        kept_by_clone = "_sklearn_output_config", "_metadata_request"
        settings = {name: getattr(value, name, None) for name in kept_by_clone}
        has_learnt = any(name.endswith("_") for name in getattr(value, "__dict__", ()))
    parameters = _described(value.get_params(deep=False), parts)
    # What a clone still knows, it has been pretrained or frozen with.
    return type(value), parameters, settings, value if has_learnt else None


def _versions(parts: list[object]) -> list[tuple[str, str]]:
    """Return the versions of Python, and of the libraries of a forecaster's parts."""
    modules = set(_LIBRARIES)
    requirements: list[str] = []
    for part in parts:
        modules.add(str(getattr(part, "__module__", None)).partition(".")[0])
        if hasattr(part, "get_class_tag"):
            needed = part.get_class_tag("python_dependencies") or []
            # The tag is one text, or a list of texts and of lists of alternatives.
            for each in [needed] if isinstance(needed, str) else needed:
                requirements += [each] if isinstance(each, str) else each
    versions = {
        name: str(getattr(sys.modules.get(name), "__version__", None))
        for name in modules
    }
    versions["python"] = platform.python_version()
    for requirement in requirements:
        with suppress(metadata.PackageNotFoundError):
            name = re.split(r"[^\w.-]", requirement)[0]
            versions[name] = metadata.version(name)
    return sorted(versions.items())
