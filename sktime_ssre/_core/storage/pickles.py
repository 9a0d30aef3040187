"""Pickles that hold plain data and public names, so that private names may change."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from sktime_ssre._core.decision.findings import Findings
from sktime_ssre._core.decision.grouped import Grouped
from sktime_ssre._core.decision.stream import Stream
from sktime_ssre._core.recursive.autoregression import Autoregression
from sktime_ssre._core.selection.panel import Panel
from sktime_ssre._core.storage import v1, versions
from sktime_ssre._core.storage.damage import opening
from sktime_ssre._core.storage.fields import (
    Computed,
    Data,
    Field,
    Kind,
    Layout,
    Scope,
    Sizes,
    by_keywords,
)
from sktime_ssre._core.storage.kinds import AsIs, Choice, OnlyIf, OrNone
from sktime_ssre._core.storage.panel import PANEL
from sktime_ssre._core.storage.recursive import AUTOREGRESSION
from sktime_ssre._core.storage.result import FINDINGS
from sktime_ssre._core.storage.scores import AnyScore
from sktime_ssre._core.storage.stream import stream_layout
from sktime_ssre._core.storage.table import GROUPED

#: The class and the layout of each content, by the value of a pickle's key "kind".
_CONTENTS: dict[str, tuple[type, Layout]] = {
    "selector": (Panel, PANEL),
    "stream": (Stream, stream_layout(AnyScore())),
    "groups": (Grouped, GROUPED),
    "result": (Findings, FINDINGS),
    "recursive": (Autoregression, AUTOREGRESSION),
}
_KIND_OF_CLASS = {content_class: kind for kind, (content_class, _) in _CONTENTS.items()}

v1.serve_old_modules()


class _AnyContent(Kind):
    """What a public object holds. The key "kind" says which layout it has."""

    def write(self, value: object, sizes: Sizes) -> Data:
        """Save the content by the layout of its class."""
        _, layout = _CONTENTS[_KIND_OF_CLASS[type(value)]]
        return layout.write(value, sizes)

    def read(self, saved: object, path: str, scope: Scope) -> object:
        """Read the content, which needs nothing else of the envelope."""
        _, layout = _CONTENTS[scope["kind"]]
        return layout.read(saved, path, Scope())


class _Envelope(NamedTuple):
    """All that is pickled of a public object."""

    #: None for an estimator that has not been fitted.
    content: object
    attributes: dict[str, object]


def _kind_of_content(envelope: _Envelope) -> str | None:
    if envelope.content is None:
        return None
    return _KIND_OF_CLASS[type(envelope.content)]


_ENVELOPE = Layout(
    Computed("format_version", AsIs(), lambda envelope: versions.FORMAT_VERSION),
    Computed("kind", OrNone(Choice(_CONTENTS)), _kind_of_content),
    Field("state", OnlyIf(lambda scope: scope["kind"], _AnyContent()), "content"),
    Field("attributes", AsIs(dict), "attributes"),
    make=by_keywords(_Envelope),
)


class Saved:
    """A public class that keeps all its own state in `_content`, which is saved here.

    Its other attributes are parameters, or belong to sktime or to a user's subclass.
    They are saved as they are, except for what it caches. `copy.copy` and
    `copy.deepcopy` go through the saved form too.
    """

    _content: Any
    _cache: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return blank, (_VersionCheck(), type(self)), self.__getstate__()

    def __getstate__(self) -> Data:
        attributes = {
            name: value
            for name, value in vars(self).items()
            if name not in ("_content", "_cache")
            and not isinstance(getattr(type(self), name, None), cached_property)
        }
        envelope = _Envelope(getattr(self, "_content", None), attributes)
        return _ENVELOPE.write(envelope, {})

    def __setstate__(self, state: Data) -> None:
        class_name = type(self).__name__
        # Version 1 kept its number among the object's attributes.
        version = state.get("format_version", state.get("_format_version"))
        with opening(class_name):
            if versions.check_version(version, class_name) == 1:
                state = v1.from_pickle(state)
            envelope = _ENVELOPE.read(state, class_name, Scope())
        if envelope.content is not None:
            self._content = envelope.content
        self._cache = {}
        vars(self).update(_defaults(type(self)) | envelope.attributes)


class _VersionCheck:
    """Unpickles as a check of the version, before any class of the file is needed.

    A newer file may name classes that this release lacks. It should say "upgrade", and
    not fail on an import.
    """

    def __reduce__(self) -> tuple[Callable[..., int], tuple[int]]:
        return versions.check_version, (versions.FORMAT_VERSION,)


def blank(version: int, public_class: type) -> object:
    """Return an object that awaits its state. Pickles name this function.

    `version` is an argument only so that `_VersionCheck` is unpickled first.
    """
    return object.__new__(public_class)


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
