"""Pickles that hold plain data and public names."""

from __future__ import annotations

import inspect
import sys
from functools import cached_property
from typing import Any

from sktime_ssre._core.decision.findings import Findings
from sktime_ssre._core.decision.grouped import Grouped
from sktime_ssre._core.decision.stream import Stream
from sktime_ssre._core.recursive.autoregression import Autoregression
from sktime_ssre._core.selection.panel import Panel
from sktime_ssre._core.storage import (
    decision,
    recursive,
    results,
    selection,
    v1,
    versions,
)
from sktime_ssre._core.storage.reader import Data, Reader, opening

#: Each kind of content: its class, and how it is written and read.
_KINDS: dict[str, tuple[type, Any, Any]] = {
    "selector": (Panel, selection.write_panel, selection.read_panel),
    "stream": (Stream, decision.write_stream, decision.read_stream),
    "groups": (Grouped, results.write_grouped, results.read_grouped),
    "result": (Findings, results.write_findings, results.read_findings),
    "recursive": (
        Autoregression,
        recursive.write_autoregression,
        recursive.read_autoregression,
    ),
}

v1.serve_old_modules()


class Saved:
    """A public class that keeps all its own state in `_content`, which is saved here.

    Its other attributes are parameters, or belong to sktime or to a user's subclass.
    They are saved as they are, except for what it caches.
    """

    _content: Any
    _cache: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return blank, (_Version(), type(self)), self.__getstate__()

    def __getstate__(self) -> Data:
        content = getattr(self, "_content", None)
        kind = next((k for k, v in _KINDS.items() if isinstance(content, v[0])), None)
        attributes = {
            name: value
            for name, value in vars(self).items()
            if name not in ("_content", "_cache")
            and not isinstance(getattr(type(self), name, None), cached_property)
        }
        return {
            "format_version": versions.FORMAT_VERSION,
            "kind": kind,
            "state": kind and _KINDS[kind][1](content),
            "attributes": attributes,
        }

    def __setstate__(self, state: Data) -> None:
        what = type(self).__name__
        version = state.get("format_version", state.get("_format_version"))
        with opening(what):
            if versions.check_version(version, what) == 1:
                state = v1.from_pickle(state)
            Reader(state, what).whole_with(self._restore)

    def _restore(self, saved: Reader) -> None:
        saved.value("format_version")
        kind = saved.optional("kind", saved.choice, _KINDS)
        if kind is None:
            saved.value("state", type(None))
        else:
            self._content = saved.part("state", _KINDS[kind][2])
        self._cache = {}
        vars(self).update(_defaults(type(self)) | saved.value("attributes", dict))


class _Version:
    """Unpickles as a check of the version, before any class of the file is needed."""

    def __reduce__(self) -> tuple[Any, ...]:
        return versions.check_version, (versions.FORMAT_VERSION,)


def blank(version: Any, kind: type) -> Any:
    """Return an object that awaits its state. Pickles name this function."""
    return object.__new__(kind)


def pickle_by_public_name(module: str) -> None:
    """Have pickles name what a module exports by that module, not by a private one."""
    for name in sys.modules[module].__all__:
        value = getattr(sys.modules[module], name)
        if callable(value):
            value.__module__ = module


def _defaults(kind: type) -> Data:
    """Return an estimator's default parameters, for files from before some of them."""
    own = [k for k in kind.__mro__ if k.__module__ == "sktime_ssre"]
    if not (own and hasattr(kind, "get_params")):
        return {}
    parameters = inspect.signature(own[0]).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}
