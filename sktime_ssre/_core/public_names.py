"""Pickles name a public class as `sktime_ssre.Name`, wherever it is defined.

Saved files must open in every later release, so they may not name a private module.
Setting a class's `__module__` to the package would do that too, but `inspect` and
debuggers would then look for its source in the wrong file.
"""

from __future__ import annotations

import copyreg
import pkgutil
import sys
from abc import ABCMeta
from collections.abc import Callable

#: The name under which each public class is exported, as "module:Name".
_PUBLIC_NAMES: dict[type, str] = {}


class PublicClass(ABCMeta):
    """The metaclass of the public classes, which lets `copyreg` say how they pickle.

    It derives from `ABCMeta` so that a user's subclass may also be an abstract class.
    cloudpickle names it when it saves such a subclass, so it must keep its name.
    """


def pickle_by_public_name(module_name: str) -> None:
    """Have pickles name what a module exports by that module."""
    module = sys.modules[module_name]
    for name in module.__all__:
        exported = getattr(module, name)
        if isinstance(exported, PublicClass):
            _PUBLIC_NAMES[exported] = f"{module_name}:{name}"
        elif callable(exported):
            # `inspect` finds a function's source by its code, so this does no harm.
            exported.__module__ = module_name


def is_public(cls: type) -> bool:
    """Tell whether a class is one that the package exports, and not a subclass."""
    return cls in _PUBLIC_NAMES


def _reduce_class(cls: PublicClass) -> tuple[Callable[..., PublicClass], tuple] | str:
    if is_public(cls):
        return pkgutil.resolve_name, (_PUBLIC_NAMES[cls],)
    return cls.__qualname__  # which tells pickle to name it in the usual way


copyreg.pickle(PublicClass, _reduce_class)
