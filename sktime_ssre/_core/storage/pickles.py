"""Pickles that hold plain data and public names, so that private names may change."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.series.stream import StreamState
from sktime_ssre._core.decision.table.labelled import LabelledTable
from sktime_ssre._core.public_names import PublicClass, is_public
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
    by_keywords,
)
from sktime_ssre._core.storage.kinds import AsIs, Choice, OneOf, OnlyIf, OrNone
from sktime_ssre._core.storage.panel import PANEL
from sktime_ssre._core.storage.recursive import AUTOREGRESSION
from sktime_ssre._core.storage.result import LABELLED_STANDING
from sktime_ssre._core.storage.scores import AnyScore
from sktime_ssre._core.storage.stream import stream_layout
from sktime_ssre._core.storage.table import LABELLED_TABLE

#: The class and the layout of each content, by the value of a pickle's key "kind".
_CONTENTS: dict[str, tuple[type, Kind]] = {
    "selector": (Panel, PANEL),
    "stream": (StreamState, stream_layout(AnyScore())),
    "groups": (LabelledTable, LABELLED_TABLE),
    "result": (LabelledStanding, LABELLED_STANDING),
    "recursive": (Autoregression, AUTOREGRESSION),
}
_KIND_OF_CLASS = {content_class: kind for kind, (content_class, _) in _CONTENTS.items()}

v1.serve_old_modules()


#: What a public object holds. The key "kind" says which layout it has.
_CONTENT = OneOf(
    dict(_CONTENTS.values()),
    saved_class=lambda saved, scope: _CONTENTS[scope["kind"]][0],
)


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
    Field("state", OnlyIf(lambda scope: scope["kind"], _CONTENT), "content"),
    Field("attributes", AsIs(dict)),
    make=by_keywords(_Envelope),
)


class Saved(metaclass=PublicClass):
    """A public class that keeps all its own state in `_content`, which is saved here.

    Its other attributes are parameters, or belong to sktime or to a user's subclass.
    They are saved as they are, except for `_cache` and cached properties.
    `copy.copy` and `copy.deepcopy` go through the saved form too.
    """

    _content: Any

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
        vars(self).update(_default_parameters(type(self)) | envelope.attributes)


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


def _default_parameters(cls: type) -> Data:
    """Return an estimator's default parameters, for files from before some of them."""
    if not hasattr(cls, "get_params"):
        return {}
    public_class = next(filter(is_public, cls.__mro__))
    parameters = inspect.signature(public_class).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}
