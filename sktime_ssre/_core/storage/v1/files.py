"""From a whole file of version 1 to version 2."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sktime_ssre._core.storage import tags
from sktime_ssre._core.storage.reader import Damaged, Data
from sktime_ssre._core.storage.v1 import comparisons, estimators
from sktime_ssre._core.storage.v1.stand_ins import NAMES, stand_in

#: Each kind of object: the attributes that it kept its state in, those that it derived
#: from them, and its migration. The first attribute tells the kind.
_KINDS: dict[str, tuple[str, str, Any]] = {
    "selector": (
        "_outcomes _setup _levels _pooled _warned _from_array _settings",
        "best_forecaster_ best_name_ best_index_ best_score_ decided_ n_steps_ "
        "confidence_set_ e_values_ scores_ cv_results_ result_ switches_ selection_ "
        "best_params_ n_best_forecasters_ n_best_scores_",
        estimators.selector,
    ),
    "recursive": (
        "_newton _columns _centre _spread _recent _last",
        "",
        estimators.recursive,
    ),
    "stream": ("_feed _times _columns _open", "", comparisons.stream),
    "result": (
        "_standing _score _notes _times _last_times",
        "best_name decided n_steps confidence_set guarantee omega log_e_values "
        "e_values p_values scores candidates _index",
        comparisons.result,
    ),
}


def from_pickle(old: Data) -> Data:
    """Return the state of a public object's pickle in version 2."""
    kind, state, ours = None, None, {"_format_version"}
    for name, (kept, derived, migrate) in _KINDS.items():
        if (mark := kept.split()[0]) in old:
            ours |= {*kept.split(), *derived.split()}
            if old[mark]:  # a selector whose fit failed has no outcomes
                with _migrating():
                    kind, state = name, migrate(old)
    attributes = {name: value for name, value in old.items() if name not in ours}
    return {"format_version": 2, "kind": kind, "state": state, "attributes": attributes}


def from_json(state: Any) -> Data:
    """Return the state in a stream's JSON in version 2."""
    old = tags.decode(_tagged(state), _CONTAINERS)
    if not isinstance(old, dict) or set(old) != set(_KINDS["stream"][0].split()):
        raise Damaged("its keys are not those of a stream")
    with _migrating():
        return comparisons.stream(old)


@contextmanager
def _migrating() -> Iterator[None]:
    try:
        yield
    except (
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        ArithmeticError,
    ) as error:
        raise Damaged(
            f"it does not follow format version 1 ({str(error)[:200]})"
        ) from None


def _tagged(value: Any, depth: int = 0) -> Any:
    """Tag the pairs of a dict, which version 1 wrote bare."""
    if depth > tags.DEEPEST:
        return value  # which decoding refuses
    if isinstance(value, dict):
        return {key: _tagged(each, depth + 1) for key, each in value.items()}
    if not isinstance(value, list):
        return value
    parts = [_tagged(each, depth + 1) for each in value]
    if parts[:1] == ["dict"]:
        return [
            "dict",
            *(["tuple", *p] if isinstance(p, list) else p for p in parts[1:]),
        ]
    return parts


def _object(name: str, attributes: Data) -> Any:
    if name not in NAMES:
        raise LookupError
    made = stand_in(name)()
    vars(made).update(attributes)
    return made


_CONTAINERS = {
    **tags.CONTAINERS,
    "dict": lambda *pairs: dict(pairs),
    "Known": stand_in("Known"),
    "object": _object,
}
