"""Migrating a whole pickle or JSON file from version 1 to version 2."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sktime_ssre._core.storage import tagged_values
from sktime_ssre._core.storage.damage import LONGEST_QUOTE, Damaged
from sktime_ssre._core.storage.fields import Data
from sktime_ssre._core.storage.v1.comparisons import migrate_result, migrate_stream
from sktime_ssre._core.storage.v1.estimators import migrate_recursive, migrate_selector
from sktime_ssre._core.storage.v1.stand_ins import OLD_NAMES, stand_in


class _OldPublicClass(NamedTuple):
    """Which attributes of a public class were the package's own, in release 0.1.0."""

    #: The attribute that tells this class from the others.
    marker: str
    #: The other attributes that held its state, separated by spaces.
    state: str
    #: The attributes that were derived from the state, which version 2 makes again.
    derived: str
    migrate: Callable[[Data], Data]

    def state_names(self) -> set[str]:
        """Return the names of all the attributes that held its state."""
        return {self.marker, *self.state.split()}


#: The classes, by the value of the key "kind" in version 2.
_OLD_CLASSES = {
    "selector": _OldPublicClass(
        marker="_outcomes",
        state="_setup _levels _pooled _warned _from_array _settings",
        derived="best_forecaster_ best_name_ best_index_ best_score_ decided_ n_steps_ "
        "confidence_set_ e_values_ scores_ cv_results_ result_ switches_ selection_ "
        "best_params_ n_best_forecasters_ n_best_scores_",
        migrate=migrate_selector,
    ),
    "recursive": _OldPublicClass(
        marker="_newton",
        state="_columns _centre _spread _recent _last",
        derived="",
        migrate=migrate_recursive,
    ),
    "stream": _OldPublicClass(
        marker="_feed",
        state="_times _columns _open",
        derived="",
        migrate=migrate_stream,
    ),
    "result": _OldPublicClass(
        marker="_standing",
        state="_score _notes _times _last_times",
        derived="best_name decided n_steps confidence_set guarantee omega log_e_values "
        "e_values p_values scores candidates _index",
        migrate=migrate_result,
    ),
}


def from_pickle(old_attributes: Data) -> Data:
    """Return the envelope of version 2 for the attributes of a pickled object."""
    envelope: Data = {"format_version": 2, "kind": None, "state": None}
    replaced_names = {"_format_version"}
    for kind, old_class in _OLD_CLASSES.items():
        if old_class.marker not in old_attributes:
            continue
        replaced_names.update(old_class.state_names(), old_class.derived.split())
        # A selector whose fit failed has no outcomes, and loads as unfitted.
        if old_attributes[old_class.marker]:
            envelope["kind"] = kind
            with _errors_as_damage():
                envelope["state"] = old_class.migrate(old_attributes)
    envelope["attributes"] = {
        name: value
        for name, value in old_attributes.items()
        if name not in replaced_names
    }
    return envelope


def from_json(tagged_state: object) -> Data:
    """Return the state of version 2 for the still tagged state in a stream's JSON."""
    attributes = tagged_values.decode(_tag_dict_items(tagged_state), _CONTAINERS)
    expected_names = _OLD_CLASSES["stream"].state_names()
    if not isinstance(attributes, dict) or set(attributes) != expected_names:
        raise Damaged("its keys are not those of a stream")
    with _errors_as_damage():
        return migrate_stream(attributes)


@contextmanager
def _errors_as_damage() -> Iterator[None]:
    """Report what a migration raises as damage, since it checks nothing itself."""
    try:
        yield
    except (
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        ArithmeticError,
    ) as error:
        reason = str(error)[:LONGEST_QUOTE]
        raise Damaged(f"it does not follow format version 1 ({reason})") from None


def _tag_dict_items(value: object, depth: int = 0) -> object:
    """Tag each "dict" item as a tuple, since version 1 wrote a bare [key, value]."""
    if depth > tagged_values.DEEPEST:
        return value  # Decoding refuses it.
    if isinstance(value, dict):
        return {key: _tag_dict_items(entry, depth + 1) for key, entry in value.items()}
    if not isinstance(value, list):
        return value
    entries = [_tag_dict_items(entry, depth + 1) for entry in value]
    if not entries or entries[0] != "dict":
        return entries
    items = [
        ["tuple", *item] if isinstance(item, list) else item for item in entries[1:]
    ]
    return ["dict", *items]


def _build_object(class_name: str, attributes: Data) -> object:
    """Return a stand-in with some attributes, for a class that release 0.1.0 had."""
    if class_name not in OLD_NAMES:
        raise LookupError(class_name)
    instance = stand_in(class_name)()
    vars(instance).update(attributes)
    return instance


_CONTAINERS: tagged_values.Builders = {
    **tagged_values.CONTAINERS,
    "dict": lambda *items: dict(items),
    "Known": stand_in("Known"),
    "object": _build_object,
}
